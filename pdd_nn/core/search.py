"""The run loop, as ask and tell. It alone counts evaluations."""

import secrets
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import moocore
import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.confirmation import CONFIRMING_SHARE, Confirmation, Confirmed
from pdd_nn.core.draws import seeded_globals
from pdd_nn.core.gradients import GRADIENT_COST, differentiate
from pdd_nn.core.memory import keep_heap
from pdd_nn.core.noise import Noise
from pdd_nn.core.optimizer import Budget, Exchange, Optimizer, Run, State
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.core.result import Result
from pdd_nn.core.tensors import Array, as_matrix, to_device
from pdd_nn.errors import InputError, PddWarning, whole_number

Metric = Callable[[Array], float]

MOST_MEMBERS = 20_000  # several selection rules compare all pairs
MOST_NUMBERS = 2**31  # in one population
_MOST_IDLE_ITERATIONS = 100


class Boundary(NamedTuple):
    """A run between two iterations: enough to go on from there, bit for bit."""

    state: State
    n_evals: int
    rng: Mapping[str, Any]
    seconds: float
    history: list[dict[str, float]]


class Search:
    """One run of one optimizer: `while not search.done: search.tell(f(search.ask()))`."""

    def __init__(
        self,
        problem: Problem,
        optimizer: Optimizer[Any],
        *,
        pop_size: int | None,
        max_evals: int,
        seed: int | None = None,
        max_seconds: float | None = None,
        metrics: Mapping[str, Metric] | None = None,
        history_points: int = 20,
    ) -> None:
        if max_seconds is not None and not max_seconds > 0:
            raise InputError(f"max_seconds must be positive, not {max_seconds!r}")
        self.problem, self.optimizer = problem, optimizer
        self.seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
        self.max_evals, self.max_seconds = whole_number("max_evals", max_evals, 1), max_seconds
        self.pop_size = optimizer.population_size(_possible_size(pop_size, problem), problem.n_obj)
        rng = np.random.default_rng(self.seed)
        self._share = 1 - CONFIRMING_SHARE * problem.noisy  # of the limits, for the rules in force
        self._rules = optimizer
        budget = Budget(max(1, int(self._share * self.max_evals)))
        self.run = Run(problem, self.pop_size, budget, rng, Noise(self.seed, rng, problem.lower))
        optimizer.check(self.run)
        keep_heap()

        self.stopped = ""
        self.boundary: Boundary | None = None
        """The run as it stood after its last whole iteration."""
        self._history: list[dict[str, float]] = []
        self._metrics = dict(metrics or {})
        self._history_points = whole_number("history_points", history_points, 0)
        self._started = time.perf_counter()
        self._exchange: Exchange[State] = optimizer.start(self.run)
        self._batch: Batch | None = None
        self._asked: Tensor | None = None
        self._unsettled: Population | None = None  # evaluated since the boundary
        self._warned_undefined = False

    @property
    def n_evals(self) -> int:
        return self.run.budget.n_evals

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def done(self) -> bool:
        return bool(self.stopped)

    @property
    def confirmed(self) -> bool:
        """Whether the front of a noisy problem has been measured again."""
        state = self.boundary and self.boundary.state
        return isinstance(state, Confirmed) and state.draws > 0

    def ask(self) -> Tensor:
        """The next points to evaluate, never more than the budget allows. Do not change them in place."""
        if self.done:
            raise InputError("the search is over; read its result()")
        if self._asked is None:
            if self._batch is None:
                self._batch = self._next_batch()
            X, left = self._batch.X, self.run.budget.max_evals - self.n_evals
            if X.shape[0] == 0:
                raise InputError(f"{self.optimizer.label()} asked for an empty batch")
            if X.shape[0] * (GRADIENT_COST if self._batch.weigh else 1) > left:
                X = X[:left]  # the last batch, whose gradients nothing would use
            if self.problem.clips:
                X.clamp_(self.problem.lower, self.problem.upper)
            self._asked = X
        return self._asked

    def tell(self, F: Any, G: Any = None, X: Tensor | None = None) -> None:
        """Report the objectives F of the points last asked for, and any constraints G (feasible: <= 0).

        Give X if the evaluation changed the points; they are then kept in their place. Where the optimizer
        wants gradients too, they are taken from the problem, and charged.
        """
        if self._asked is None or self._batch is None:
            raise InputError("tell() answers an ask(), and none is open")
        with self._draw():
            self._answer(F, G, X, self._gradients()[1])

    def advance(self) -> None:
        """Ask, have the problem evaluate, and tell."""
        X = self.ask()
        with self._draw():
            evaluation, gradient = self._gradients()
            self._answer(*(evaluation or self.problem.assess(X)), gradient)

    def _draw(self) -> AbstractContextManager[None]:
        """A noisy problem's draw for this batch, which depends only on the seed and the count so far."""
        if not self.problem.noisy:
            return nullcontext()
        seed = np.random.SeedSequence([self.seed, self.n_evals]).generate_state(1)[0]
        return seeded_globals(int(seed), self.problem.device)

    def _gradients(self) -> tuple[Evaluation, Tensor] | tuple[None, None]:
        batch = self._batch
        if batch is None or batch.weigh is None or self._asked is not batch.X:
            return None, None
        return differentiate(self.problem, batch.X, batch.weigh)

    def _answer(self, F: Any, G: Any, X: Tensor | None, gradient: Tensor | None) -> None:
        assert self._asked is not None and self._batch is not None
        whole, traits = self._asked is self._batch.X, self._batch.traits
        if not whole:
            traits = {name: trait[: len(self._asked)] for name, trait in traits.items()}
        evaluated = self._population(self._asked, traits, F, G, X)
        self._asked = self._batch = None
        self._hold(evaluated)
        budget = self.run.budget
        budget.n_evals += len(evaluated) * (1 if gradient is None else GRADIENT_COST)
        if gradient is not None:
            evaluated = Population(evaluated.X, evaluated.F, evaluated.violation, {"gradient": gradient})
        if self.max_seconds is not None:
            budget.time_share = min(1.0, self.seconds / (self._share * self.max_seconds))
        if whole:
            try:
                self._batch = self._exchange.send(evaluated)
            except StopIteration as finished:
                self._settle(finished.value)
        if not whole or budget.n_evals >= budget.max_evals:
            self._end("budget")
        elif budget.time_share >= 1:
            self._end("time")

    def resume(self, boundary: Boundary) -> None:
        """Go on from a boundary of an earlier run with the same settings."""
        self.run.budget.n_evals = boundary.n_evals
        self.run.rng.bit_generator.state = boundary.rng
        self._started = time.perf_counter() - boundary.seconds
        self._history, self.boundary = boundary.history, boundary
        if isinstance(boundary.state, Confirmed):
            self._start_confirming()
        self._exchange = self._rules.step(self.run, boundary.state)
        self.stopped = ""
        if boundary.n_evals >= self.run.budget.max_evals:
            self._end("budget")

    def exclude_time(self, since: float) -> None:
        """Leave the time from `since` (a `perf_counter` reading) until now out of the run's seconds."""
        self._started += time.perf_counter() - since

    def front(self) -> Population | None:
        """The non-dominated points so far; None before the first evaluation. Looking changes nothing."""
        if (best := self._survivors()) is None:
            return None
        front = _nondominated(best.scores)
        return best[front[np.argsort(best.scores[front, 0], kind="stable")]]

    def result(self) -> Result:
        seconds, like, front = self.seconds, self.problem.lower, self.front()
        history = self._history
        if front is None:
            front = Population(like.new_empty((0, len(like))), np.empty((0, self.problem.n_obj)))
        elif self._history_points and not (history and history[-1]["n_evals"] == self.n_evals):
            history = [*history, self._history_row(front)]
        violation = np.zeros(len(front)) if front.violation is None else front.violation
        F, violation_there = to_device(front.F, like), to_device(violation, like)
        return Result(front.X, F, violation_there, self.n_evals, self.seed, seconds, self.stopped, history)

    def _survivors(self) -> Population | None:
        """The population, after any iteration that is under way has had its say."""
        if self.boundary is None:
            return self._unsettled
        state, held = self.boundary.state, self._unsettled
        if held is not None and len(gains := _gains(state.population, held)):
            before = self.run.rng.bit_generator.state
            state = self._rules.survive(self.run, state, held[gains])
            self.run.rng.bit_generator.state = before
        return state.population

    def _end(self, reason: str) -> None:
        """Stop, unless a share of the limits was kept back to confirm the front."""
        if self._share == 1 or self.n_evals >= self.max_evals or (candidates := self._survivors()) is None:
            self.stopped = reason
            return
        searched = self.boundary.state if self.boundary else None
        self._settle(self._start_confirming().take_over(self.run, candidates, searched))

    def _start_confirming(self) -> Confirmation:
        self._rules = rules = Confirmation()
        self.run.budget.time_share *= self._share
        self._share, self.run.budget.max_evals, self._batch = 1, self.max_evals, None
        return rules

    def _next_batch(self) -> Batch:
        for _ in range(_MOST_IDLE_ITERATIONS):
            try:
                return next(self._exchange)
            except StopIteration as finished:
                self._settle(finished.value)
        raise InputError(f"{self.optimizer.label()} goes through its iterations without evaluating anything")

    def _population(self, asked: Tensor, traits: Mapping[str, Tensor], F: Any, G: Any, X: Any) -> Population:
        n = asked.shape[0]
        F = _numbers("objectives", F)
        if F.shape != (n, self.problem.n_obj):
            raise InputError(f"objectives must have the shape {(n, self.problem.n_obj)}, not {F.shape}")
        if X is None:
            X = asked
        elif (X := torch.as_tensor(X, dtype=asked.dtype, device=asked.device)).shape != asked.shape:
            raise InputError(f"X must have the shape {tuple(asked.shape)}, not {tuple(X.shape)}")
        violation = None
        if G is not None:
            G = _numbers("constraints", G)
            if G.ndim not in (1, 2) or len(G) != n:
                raise InputError(f"constraints must have the shape ({n}, n_constr), not {G.shape}")
            violation = np.maximum(G.reshape(n, -1), 0).sum(1)
        if not np.isfinite(F).all() or (violation is not None and np.isnan(violation).any()):
            violation = self._rank_undefined_last(F, np.zeros(n) if violation is None else violation)
        return Population(X, F, violation, traits)

    def _rank_undefined_last(self, F: Array, violation: Array) -> Array:
        if not self._warned_undefined:
            self._warned_undefined = True
            message = f"{self.problem.name} gave NaN or infinite values; such points rank last"
            warnings.warn(message, PddWarning, stacklevel=4)
        return np.where(np.isfinite(F).all(1) & ~np.isnan(violation), violation, np.inf)

    def _hold(self, evaluated: Population) -> None:
        """Keep the best of an unfinished iteration, in bounded memory, in case it never finishes."""
        if self.boundary is None:
            evaluated = Population(evaluated.X, evaluated.F, evaluated.violation)
        held = self._unsettled
        if held is not None and len(held) > 4 * self.pop_size:
            front = _nondominated(held.scores)
            if len(front) > 2 * self.pop_size:
                ordered = front[np.argsort(held.scores[front, 0], kind="stable")]
                front = np.sort(ordered[np.linspace(0, len(front) - 1, 2 * self.pop_size).astype(int)])
            held = held[front]
        self._unsettled = evaluated if held is None else held + evaluated

    def _settle(self, state: State) -> None:
        last = self._history[-1]["n_evals"] * self._history_points // self.max_evals if self._history else -1
        if self._history_points and self.n_evals * self._history_points // self.max_evals > last:
            now, best = time.perf_counter(), state.population
            self._history = [*self._history, self._history_row(best[_nondominated(best.scores)])]
            self.exclude_time(now)
        rng = self.run.rng.bit_generator.state
        self.boundary, self._unsettled = Boundary(state, self.n_evals, rng, self.seconds, self._history), None
        self._exchange = self._rules.step(self.run, state)

    def _history_row(self, front: Population) -> dict[str, float]:
        row = {"n_evals": self.n_evals, "seconds": self.seconds, "front_size": len(front)}
        row |= {f"best_f{m + 1}": float(best) for m, best in enumerate(front.F.min(0))}
        feasible = front.violation is None or not front.violation.any()
        return row | {name: metric(front.F) if feasible else np.nan for name, metric in self._metrics.items()}


def _possible_size(pop_size: int | None, problem: Problem) -> int:
    pop_size = problem.default_pop_size() if pop_size is None else whole_number("pop_size", pop_size, 2)
    most = min(MOST_MEMBERS, MOST_NUMBERS // problem.n_var)
    if pop_size > most:
        raise InputError(f"pop_size is {pop_size:,}; with {problem.n_var:,} variables the limit is {most:,}")
    return pop_size


def _nondominated(scores: Array) -> Array:
    return np.flatnonzero(moocore.is_nondominated(scores))


def _gains(members: Population, newcomers: Population) -> Array:
    """The newcomers that nothing dominates. The rest may be probes that would upset a survival rule."""
    front = _nondominated((members + newcomers).scores)
    return front[front >= len(members)] - len(members)


def _numbers(what: str, values: Any) -> Array:
    try:
        return as_matrix(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a matrix of numbers: {error}") from None
