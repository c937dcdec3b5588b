"""The run loop, as ask and tell. It alone counts evaluations.

Optimizers work in `OwnThreads`. A user's function is called outside, and so keeps torch's own threads.
"""

import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from pdd_nn.core.noise import Noise
from pdd_nn.core.objectives import Told
from pdd_nn.core.optimizer import Budget, Exchange, Optimizer, Run, State
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import Evaluation, Evaluator, Problem
from pdd_nn.core.result import Result
from pdd_nn.core.tensors import clamp_
from pdd_nn.engine.archive import Findings
from pdd_nn.engine.duplicates import Repeats
from pdd_nn.engine.gradients import GRADIENT_COST, differentiate
from pdd_nn.engine.history import Historian, Mark, Metric, Row
from pdd_nn.engine.initial_points import starting_points
from pdd_nn.engine.limits import possible_size
from pdd_nn.engine.reevaluation import CONFIRMING_SHARE, Confirmation, Confirmed
from pdd_nn.engine.request import Request
from pdd_nn.errors import InputError, whole_number
from pdd_nn.runtime.blocks import keep_heap
from pdd_nn.runtime.seeding import seeded_globals
from pdd_nn.runtime.threads import OwnThreads

_MOST_IDLE_ITERATIONS = 100


class Boundary(NamedTuple):
    """A run between two iterations: enough to go on from there, bit for bit."""

    state: State
    n_evals: int
    rng: Mapping[str, Any]
    seconds: float
    history: list[Row]
    archive: Population | None = None
    mark: Mark | None = None
    n_known: int = 0
    """How many points `Repeats` remembers."""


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
        patience: int | None = None,
        initial: Any = None,
        metrics: Mapping[str, Metric] | None = None,
        history_points: int = 20,
    ) -> None:
        if max_seconds is not None and not max_seconds > 0:
            raise InputError(f"max_seconds must be positive, not {max_seconds!r}")
        self.problem, self.optimizer = problem, optimizer
        self.seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
        self.max_evals, self.max_seconds = whole_number("max_evals", max_evals, 1), max_seconds
        self.patience = None if patience is None else whole_number("patience", patience, 1)
        self.pop_size = possible_size(pop_size, problem, optimizer)
        rng = np.random.default_rng(self.seed)
        self._share = 1 - CONFIRMING_SHARE * problem.noisy  # of the limits, for the rules in force
        self._rules = optimizer
        noise, known = Noise(self.seed, rng, problem.lower), starting_points(problem, initial)
        self.run = Run(problem, self.pop_size, Budget(self._limit), rng, noise, known)
        optimizer.check(self.run)
        keep_heap()

        self.stopped = ""
        self.boundary: Boundary | None = None
        """The run as it stood after its last whole iteration."""
        self._history: list[Row] = []
        self._historian = Historian(problem, metrics or {}, history_points, self.max_evals)
        self._told = Told(problem.name, problem.signs)
        self._repeats = Repeats(self.run) if problem.has_integers and not problem.noisy else None
        self._started = time.perf_counter()
        self._exchange: Exchange[State] = optimizer.start(self.run)
        self._batch: Batch | None = None
        self._request: Request | None = None
        self._findings = Findings(self.run)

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
        return self._open().open_points()

    def tell(self, F: Any, G: Any = None, X: Tensor | None = None) -> None:
        """Report the objectives F of the points last asked for, and any constraints G (feasible: <= 0).

        Give X if the evaluation changed the points; they are then kept in their place. Where the optimizer
        wants gradients too, they are taken from the problem, and charged.
        """
        if (request := self._request) is None:
            raise InputError("tell() answers an ask(), and none is open")
        request.answer(None, *self._told.read(request.open_points(), F, G, X))
        with self._draw():
            self._close(request, self._gradients(request)[1])

    def advance(
        self, evaluator: Evaluator | None = None, after_call: Callable[[], None] = lambda: None
    ) -> None:
        """Ask, have the problem evaluate, and tell. With its `evaluator`, each call counts as it ends."""
        request, gradient = self._open(), None
        X = request.open_points()
        if evaluator is None or request.batch.weigh:
            with self._draw():
                evaluation, gradient = self._gradients(request)
                request.answer(None, *self._told.read(X, *(evaluation or self.problem.assess(X))))
        else:
            at = request.open_rows()
            with closing(evaluator(X, self._seeds(len(request.points))[at], self._has_time)) as pieces:
                for rows, F, G in pieces:
                    request.answer(at[rows], *self._told.scored(F, G))
                    after_call()
        self._close(request, gradient)

    def stop(self, reason: str) -> None:
        """End the run, and keep the finished calls of a batch that broke off."""
        self.stopped = reason
        if self._request is not None and self._request.is_begun:
            self._book(self._request)

    def exclude_time(self, since: float) -> None:
        """Leave the time from `since` (a `perf_counter` reading) until now out of the run's seconds."""
        self._started += time.perf_counter() - since

    def front(self) -> Population | None:
        """The non-dominated points so far, minimised; None before any. Looking changes nothing."""
        return None if (best := self._survivors()) is None else self._findings.front(best)

    def result(self) -> Result:
        seconds, front, history = self.seconds, self.front(), self._history
        if front and self._historian.points and not (history and history[-1]["n_evals"] == self.n_evals):
            history = [*history, self._historian.row(front, self.n_evals, seconds)]
        run = {"n_evals": self.n_evals, "seed": self.seed, "seconds": seconds, "stopped": self.stopped}
        return Result.of(self.problem, front, **run, history=history)

    @property
    def _limit(self) -> int:
        return max(1, int(self._share * self.max_evals))

    def _has_time(self) -> bool:
        return self.max_seconds is None or self.seconds < self._share * self.max_seconds

    def _seeds(self, n: int) -> Any:
        """For users' global generators. They depend only on the run's seed and its count so far."""
        return np.random.SeedSequence([self.seed, self.n_evals]).generate_state(n)

    def _draw(self) -> AbstractContextManager[None]:
        noisy = self.problem.noisy
        return seeded_globals(int(self._seeds(1)[0]), self.problem.device) if noisy else nullcontext()

    def _gradients(self, request: Request) -> tuple[Evaluation, Tensor] | tuple[None, None]:
        if request.batch.weigh is None or not request.within_budget:
            return None, None
        return differentiate(self.problem, request.points, request.batch.weigh)

    def _open(self) -> Request:
        if self.done:
            raise InputError("the search is over; read its result()")
        if self._request is None:
            with OwnThreads():
                batch = self._next_batch() if self._batch is None else self._batch
                self._batch, self._request = None, self._request_for(batch)
        return self._request

    def _request_for(self, batch: Batch) -> Request:
        problem = self.problem
        if not len(batch):
            raise InputError(f"{self.optimizer.label()} asked for an empty batch")
        if problem.clips:
            clamp_(batch.X, problem.lower, problem.upper)
        if problem.has_integers:
            problem.round_(batch.X)
        novelty = None if self._repeats is None or batch.weigh else self._repeats.sift(batch)
        return Request(batch, novelty, self._limit - self.n_evals)

    def _next_batch(self) -> Batch:
        for _ in range(_MOST_IDLE_ITERATIONS):
            try:
                return next(self._exchange)
            except StopIteration as finished:
                self._settle(finished.value)
        raise InputError(f"{self.optimizer.label()} goes through its iterations without evaluating anything")

    def _book(self, request: Request, gradient: Tensor | None = None) -> Population | None:
        """Charge for the answers, and keep the best of them in case the iteration never finishes."""
        evaluated, self._request = request.evaluated(), None
        if self._repeats is not None:
            self._repeats.remember(evaluated)
        reply = request.reply(evaluated)
        self._findings.note(evaluated, reply if self.boundary or reply is None else reply.bare())
        self.run.budget.n_evals += len(evaluated) * (1 if gradient is None else GRADIENT_COST)
        if gradient is None:
            return reply
        return Population(evaluated.X, evaluated.F, evaluated.violation, {"gradient": gradient})

    def _close(self, request: Request, gradient: Tensor | None, *, clock: bool = True) -> None:
        reply = self._book(request, gradient)
        self._update_budget()
        if not request.is_answered:
            self._end("time")
        elif reply is None or not request.within_budget:
            self._end("budget")
        else:
            try:
                with OwnThreads():
                    self._batch = self._exchange.send(reply)
            except StopIteration as finished:
                self._settle(finished.value)
            self._end_if_due(clock=clock)

    def _update_budget(self) -> None:
        budget = self.run.budget
        budget.max_evals = self._limit
        if self.max_seconds is not None:
            budget.time_share = min(1.0, self.seconds / (self._share * self.max_seconds))

    def _end_if_due(self, *, clock: bool) -> None:
        mark = self.boundary and self.boundary.mark
        if self._repeats is not None and self._repeats.exhausted:
            self._end("exhausted")
        elif self.n_evals >= self._limit:
            self._end("budget")
        elif clock and self.run.budget.time_share >= 1:
            self._end("time")
        elif self.boundary and mark and mark.has_run_out(self.boundary.n_evals, self.patience):
            self._end("stalled")

    def _end(self, reason: str) -> None:
        """Stop, unless a share of the limits was kept back to confirm the front."""
        if self._share == 1 or self.n_evals >= self.max_evals or (candidates := self._survivors()) is None:
            self.stopped = reason
            return
        searched = self.boundary.state if self.boundary else None
        self._settle(self._start_confirming().take_over(self.run, candidates, searched))

    def _start_confirming(self) -> Confirmation:
        self._rules = rules = Confirmation()
        self._share, self._batch, self.patience = 1, None, None
        self._update_budget()
        return rules

    def _survivors(self) -> Population | None:
        state = self.boundary.state if self.boundary else None
        with OwnThreads():
            return self._findings.survivors(self._rules, state, rule_is_suspect=self.stopped == "error")

    def _settle(self, state: State) -> None:
        n_evals, mark, began = self.n_evals, self.boundary and self.boundary.mark, time.perf_counter()
        if self._historian.is_due(self._history, n_evals):
            row = self._historian.row(self._findings.front(state.population), n_evals, self.seconds)
            self._history = [*self._history, row]
            self.exclude_time(began)
        if self.patience is None:
            mark = None
        elif not mark or mark.patience != self.patience or mark.has_run_out(n_evals, self.patience):
            mark = Mark.after(mark, self._findings.front(state.population), n_evals, self.patience)
        rng, n_known = self.run.rng.bit_generator.state, len(self._repeats or ())
        boundary = Boundary(
            state, n_evals, rng, self.seconds, self._history, self._findings.archive, mark, n_known
        )
        self.boundary, self._findings.unsettled = boundary, None
        self._exchange = self._rules.step(self.run, state)
