"""Evaluating a batch. Only the `Evaluator` calls the problem, and only it counts evaluations."""

import math
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext

import numpy as np
from torch import Tensor

from pdd_nn.core.objectives import EvaluationReader
from pdd_nn.core.optimizer import Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import CallRunner, Evaluation
from pdd_nn.core.tensors import Array, clamp_, rows, to_host, to_index
from pdd_nn.engine.duplicates import CacheLookup, EvaluationCache
from pdd_nn.engine.gradients import GRADIENT_COST, differentiate

_VALIDATION_SHARE = 0.25  # tuned: of the evaluations that are left, which a batch leaves for its validation


class Request:
    """The points of a batch that are new and that the budget allows, and their answers so far.

    The answers may come all at once, or call by call.
    """

    __slots__ = ("_F", "_X", "_done", "_lookup", "_violation", "batch", "gradient", "points", "within_budget")

    def __init__(self, batch: Batch, lookup: CacheLookup | None, evals_left: int) -> None:
        self.batch, self._lookup = batch, lookup
        points = batch.X if lookup is None else lookup.points
        self.within_budget = points.shape[0] * (GRADIENT_COST if batch.weigh else 1) <= evals_left
        """If not, this is the last batch, whose gradients nothing would use."""
        self.points = points if self.within_budget else points[:evals_left]
        self.gradient: Tensor | None = None
        self._F: Array | None = None
        self._violation: Array | None = None
        self._X: Tensor | None = None
        self._done: Array | None = None  # None while all points are answered, or none

    @property
    def is_begun(self) -> bool:
        return self._F is not None

    @property
    def is_answered(self) -> bool:
        return self._F is not None and (self._done is None or bool(self._done.all()))

    @property
    def has_changed_points(self) -> bool:
        """Whether the evaluation gave other points in the place of those asked for."""
        return self._X is not None

    @property
    def cost(self) -> int:
        """The evaluations that the answers so far are charged as."""
        n = len(self.points) if self._done is None else int(self._done.sum())
        return n * (1 if self.gradient is None else GRADIENT_COST)

    def answered_rows(self) -> Array:
        return np.arange(len(self.points)) if self._done is None else np.flatnonzero(self._done)

    def open_rows(self) -> Array:
        return np.arange(len(self.points)) if self._done is None else np.flatnonzero(~self._done)

    def open_points(self) -> Tensor:
        return self.points if self._done is None else rows(self.points, self.open_rows())

    def answer(self, at: Array | None, F: Array, violation: Array | None, X: Tensor | None = None) -> None:
        """Take the values of the points `at`, or of all that are open. X is what they were changed to."""
        if at is None and self._done is None:
            self._F, self._violation, self._X = F, violation, X
            return
        n, at = len(self.points), self.open_rows() if at is None else at
        if self._F is None or self._done is None:
            self._done, self._F = np.zeros(n, dtype=bool), np.zeros((n, F.shape[1]))
        self._F[at] = F
        if violation is not None:
            self._violation = np.zeros(n) if self._violation is None else self._violation
            self._violation[at] = violation
        if X is not None:
            self._X = self.points.clone() if self._X is None else self._X
            self._X.index_copy_(0, to_index(at, X), X)
        self._done[at] = True

    def evaluated(self) -> Population:
        """The points that are answered."""
        assert self._F is not None
        whole = Population(self.points if self._X is None else self._X, self._F, self._violation)
        return whole if self._done is None else whole[np.flatnonzero(self._done)]

    def reply(self, evaluated: Population) -> Population | None:
        """For the optimizer: its batch with the values and traits, or as much of it as is answered."""
        traits, lookup = self.batch.traits, self._lookup
        if not (self.within_budget and self.is_answered):
            if lookup is not None and not len(lookup.rows):
                return None
            at = self.answered_rows() if lookup is None else lookup.rows[self.answered_rows()]
            traits = {name: rows(trait, at) for name, trait in traits.items()}
        elif lookup is not None:
            evaluated = (evaluated + lookup.hits)[lookup.sources]
        return Population(evaluated.X, evaluated.F, evaluated.violation, traits) if traits else evaluated

    def reply_with_gradient(self, evaluated: Population) -> Population:
        assert self.gradient is not None
        return Population(evaluated.X, evaluated.F, evaluated.violation, {"gradient": self.gradient})

    def checksum(self) -> int:
        """Of the points before the budget cut them, so that a larger budget finds the same."""
        points = self.batch.X if self._lookup is None else self._lookup.points
        return zlib.crc32(np.ascontiguousarray(to_host(points)).data)


class Evaluator:
    """Turns a batch into a `Request`, has the problem answer it, and charges the budget for the answers."""

    def __init__(self, run: Run, seed: int) -> None:
        problem = run.problem
        self._problem, self._budget, self._seed = problem, run.budget, seed
        self.reader = EvaluationReader(problem.name, problem.signs)
        """Turns values as a user gives them into objectives to minimise, and a violation."""
        self.cache = EvaluationCache(run) if problem.has_integers and not problem.noisy else None

    @property
    def exhausted(self) -> bool:
        """Whether every point of the box has been evaluated."""
        return self.cache is not None and self.cache.exhausted

    def request(self, batch: Batch, evals_left: int) -> Request:
        """Clip and round the batch in place, and leave out what is cached or beyond the budget."""
        problem = self._problem
        if problem.clips and not batch.clipped:
            clamp_(batch.X, problem.lower, problem.upper)
        if problem.has_integers:
            problem.round_(batch.X)
        lookup = None if self.cache is None or batch.weigh or batch.validation else self.cache.look_up(batch)
        if problem.has_validation and batch.candidates and not batch.validation:
            evals_left -= math.ceil(_VALIDATION_SHARE * (evals_left - 1))
        return Request(batch, lookup, evals_left)

    def evaluate(
        self,
        request: Request,
        calls: CallRunner | None,
        has_time: Callable[[], bool],
        after_call: Callable[[], None],
    ) -> None:
        """Answer the open points: all at once, or by `calls` for as long as there is time to start one."""
        if calls is None or request.batch.weigh or request.batch.validation:
            self.answer_at_once(request)
            return
        X, at = request.open_points(), request.open_rows()
        with closing(calls(X, self._seeds(len(request.points))[at], has_time)) as pieces:
            for finished, F, G in pieces:
                request.answer(at[finished], *self.reader.scored(F, G))
                after_call()

    def answer_at_once(self, request: Request) -> None:
        X, problem = request.open_points(), self._problem
        measure = problem.validate if request.batch.validation else problem.assess
        with self.seeded():
            request.answer(None, *self.reader.read(X, *(self.add_gradients(request) or measure(X))))

    def validated(self, X: Tensor) -> Population:
        """The points with their validation values, which are charged."""
        request = Request(Batch(X, offspring=False, validation=True), None, len(X))
        self.answer_at_once(request)
        self.charge(request, evaluated := request.evaluated())
        return evaluated

    def add_gradients(self, request: Request) -> Evaluation | None:
        """Give the request any gradients that it wants and can afford. Returns the values at its points."""
        if request.batch.weigh is None or not request.within_budget:
            return None
        evaluation, request.gradient = differentiate(self._problem, request.points, request.batch.weigh)
        return evaluation

    def charge(self, request: Request, evaluated: Population) -> None:
        """Count the request's answered points, and cache them so that none is paid for twice."""
        if self.cache is not None and not request.batch.validation:
            self.cache.add(evaluated)
        self._budget.n_evals += request.cost

    def seeded(self) -> AbstractContextManager[None]:
        """Inside, a noisy problem draws from global generators that are seeded for this batch."""
        problem = self._problem
        draws = problem.noisy or problem.draws or problem.has_validation  # training mode may have dropout
        return problem.seeded(int(self._seeds(1)[0])) if draws else nullcontext()

    def _seeds(self, n: int) -> Array:
        """They depend only on the run's seed and its count so far, so a resumed run has the same."""
        return np.random.SeedSequence([self._seed, self._budget.n_evals]).generate_state(n)
