"""The run loop: ask the optimizer for a batch, evaluate it, and tell the optimizer the values.

Optimizers work in `OwnThreads`. A user's function is called outside, and so keeps torch's own threads.
"""

import secrets
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from torch import Tensor

from pdd_nn.core.noise import Noise
from pdd_nn.core.optimizer import Exchange, Optimizer, Run, State
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import CallRunner, Problem
from pdd_nn.core.result import Result
from pdd_nn.engine.archive import Archive
from pdd_nn.engine.evaluator import Evaluator, Request
from pdd_nn.engine.history import History, Metric
from pdd_nn.engine.initial_points import starting_points
from pdd_nn.engine.limits import possible_size
from pdd_nn.engine.log_scale import LogScaled
from pdd_nn.engine.reevaluation import (
    REEVALUATION_SHARE,
    ExtendedState,
    IndependentReevaluation,
    IndependentState,
    Phase,
    Reevaluation,
    ReevaluationState,
)
from pdd_nn.engine.replay import ReplayLog, ResumePoint, Snapshot
from pdd_nn.engine.termination import Termination
from pdd_nn.errors import InputError, whole_number
from pdd_nn.runtime.compilation import Compiling, can_compile
from pdd_nn.runtime.memory import keep_heap
from pdd_nn.runtime.threads import OwnThreads

_MOST_IDLE_ITERATIONS = 100  # a limit: after so many without a batch, the optimizer is taken to hang


def _of_termination(name: str) -> Any:
    """An attribute of `Search` that its `Termination` holds."""
    return property(
        lambda search: getattr(search.termination, name),
        lambda search, value: setattr(search.termination, name, value),
    )


class Search:
    """One run of one optimizer. `ask_tell` returns one, and `minimize` hands one to its callback.

    Args:
        problem: The problem. It stays available as `search.problem`.
        optimizer: The optimizer.
        pop_size: The size of the population, or None for the problem's default.
        max_evals: The budget of evaluations.
        seed: The run's seed. None draws one.
        max_seconds: A limit on the time.
        patience: The evaluations without improvement after which the run stops.
        initial: Known points to start from.
        metrics: Functions of the front's objectives, by name, for the history.
        history_points: How many rows the history gets.
        compile: Whether to fuse the optimizer's steps with `torch.compile`.

    Examples:
        >>> from pdd_nn import ask_tell
        >>> search = ask_tell("zdt1", "nsga2", pop_size=10, max_evals=25, seed=0)
        >>> while not search.done:
        ...     search.tell(search.problem.evaluate(search.ask()))
        >>> search.n_evals, search.stopped
        (25, 'budget')
    """

    max_evals: int = _of_termination("max_evals")
    max_seconds: float | None = _of_termination("max_seconds")
    patience: int | None = _of_termination("patience")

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
        compile: bool = False,
    ) -> None:
        self.problem, self.optimizer = problem, optimizer
        self.seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
        reserve = REEVALUATION_SHARE * problem.front_is_noisy
        self.termination = Termination(max_evals, max_seconds, patience, reserve=reserve)
        self.pop_size = possible_size(pop_size, problem, optimizer)
        rng = np.random.default_rng(self.seed)
        noise, initial = Noise(self.seed, rng, problem.lower), starting_points(problem, initial)
        self.run = Run(problem, self.pop_size, self.termination.budget, rng, noise, initial)
        self._searcher = LogScaled.of(optimizer, self.run) if problem.log_variables else optimizer
        self._searcher.check(self.run)
        self._reevaluation = IndependentReevaluation() if problem.independent_noise else Reevaluation()
        if not isinstance(compile, bool | np.bool_):
            raise InputError(f"compile must be True or False, not {compile!r}")
        self.compile = bool(compile)
        self.compiled = self.compile and can_compile(problem.device)
        """Whether kernels are compiled: as `compile` asks, unless there is no compiler."""
        keep_heap()

        self.evaluator = Evaluator(self.run, self.seed)
        self.archive = Archive(self.run)
        self.history = History(problem, metrics or {}, history_points, self.max_evals)
        self.replay = ReplayLog(self.run.budget)

        self.phase = Phase.SEARCH
        self.stopped = ""
        """Why the run has ended, as in `Result.stopped`."""
        self.snapshot: Snapshot | None = None
        """The run as it stood after its last whole iteration."""
        self._iteration: Exchange[State] = self._searcher.start(self.run)
        self._batch: Batch | None = None  # yielded by the optimizer, and not yet asked for
        self._request: Request | None = None  # asked for, and not yet told
        self.termination.start_clock()

    @property
    def n_evals(self) -> int:
        """The evaluations so far."""
        return self.run.budget.n_evals

    @property
    def seconds(self) -> float:
        """The time that the run has taken, as in `Result.seconds`."""
        return self.termination.seconds

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return bool(self.stopped)

    @property
    def reevaluated(self) -> bool:
        """Whether the front of a noisy problem holds the means of fresh evaluations, or exact validation."""
        if self.problem.has_validation and not self.run.problem.front_is_noisy:
            return True
        state = self._state
        return isinstance(state, ReevaluationState) and state.draws > 0

    # The names under which two of these were released.
    confirmed = reevaluated
    boundary = property(lambda search: search.snapshot)

    def ask(self) -> Tensor:
        """Return the next points to evaluate, of shape (n, n_var). Do not change them in place.

        There are never more than the budget allows. Asking again before `tell` gives the same points.
        """
        self._answer_validation()
        return self._ask().open_points()

    def tell(self, F: Any, G: Any = None, X: Tensor | None = None) -> None:
        """Report the values of the points last asked for.

        Where the optimizer wants gradients too, they are taken from the problem, and charged to the budget.
        So is any validation.

        Args:
            F: The objectives, of shape (n, n_obj), or a tuple of `n_obj` columns.
            G: Any constraints. A point is feasible where all are <= 0.
            X: The points, if the evaluation changed them. They are then kept in place of those asked for.
        """
        if (request := self._request) is None:
            raise InputError("tell() answers an ask(), and none is open")
        request.answer(None, *self.evaluator.reader.read(request.open_points(), F, G, X))
        with self.evaluator.seeded():
            traced = self.evaluator.add_gradients(request)
            if traced and self.problem.has_validation:  # training mode has values and buffers of its own
                request.answer(None, *self.evaluator.reader.read(request.points, *traced))
            self._tell(request)
        self._answer_validation()

    def advance(self, calls: CallRunner | None = None, after_call: Callable[[], None] = lambda: None) -> None:
        """Ask, evaluate and tell one batch. With the problem's `calls`, each call counts as it ends."""
        request = self._ask()
        with self._kernels():
            self.evaluator.evaluate(request, calls, self.termination.has_time, after_call)
        self._tell(request)

    def stop(self, reason: str) -> None:
        """End the run for this `reason`, and keep the finished calls of a batch that broke off."""
        self.stopped = reason
        if self._request is not None and self._request.is_begun:
            self._commit(self._request)

    def exclude_time(self, since: float) -> None:
        """Leave the time from `since` (a `perf_counter` reading) until now out of the run's seconds."""
        self.termination.exclude_time(since)

    def front(self) -> Population | None:
        """The non-dominated points so far, minimised; None before any. Looking changes nothing."""
        if isinstance(state := self._state, IndependentState) and state.final:
            return state.front()
        return None if (best := self._survivors()) is None else self.archive.front(best)

    def result(self) -> Result:
        """Return the result so far. The run can go on afterwards."""
        seconds, front = self.seconds, self.front()
        history = self.history.ending_with(front, self.n_evals, seconds)
        run = {"n_evals": self.n_evals, "seed": self.seed, "seconds": seconds, "stopped": self.stopped}
        return Result.of(self.problem, front, **run, history=history, compiled=self.compiled)

    # One batch

    def _kernels(self) -> Compiling:
        return Compiling(self.exclude_time if self.compiled else None)

    def _ask(self) -> Request:
        if self.done:
            raise InputError("the search is over; read its result()")
        if self._request is None:
            with OwnThreads(), self._kernels():
                batch = self._next_batch() if self._batch is None else self._batch
                if not len(batch):
                    raise InputError(f"{self.optimizer.label()} asked for an empty batch")
                batch.clipped = batch.clipped and self.optimizer.is_built_in()
                self._batch, self._request = None, self.evaluator.request(batch, self.termination.evals_left)
        return self._request

    def _answer_validation(self) -> None:
        """Under ask and tell the caller sees no batch for validation, and so cannot mix the two up."""
        while self.problem.has_validation and not self.done and self._ask().batch.validation:
            self.advance()

    def _tell(self, request: Request, *, clock: bool = True) -> None:
        candidates = self._candidates(request)
        reply = self._commit(request)
        if candidates:
            self.archive.add_validated(self.evaluator.validated(candidates.X))
        self._update_budget()
        if not request.is_answered:
            self._end_phase("time")
        elif reply is None or not request.within_budget:
            self._end_phase("budget")
        else:
            try:
                with OwnThreads(), self._kernels():
                    self._batch = self._iteration.send(reply)
            except StopIteration as finished:
                self._end_iteration(finished.value)
            self._end_phase_if_due(clock=clock)

    def _candidates(self, request: Request) -> Population | None:
        """The points of a batch that the run loop validates on the optimizer's behalf."""
        batch = request.batch
        if not (self.problem.has_validation and batch.candidates and request.is_begun) or batch.validation:
            return None
        evaluated = request.evaluated()
        most = min(self.pop_size, self.termination.evals_left - request.cost)
        return self.archive.worth_validating(evaluated, self._state, most)

    def _commit(self, request: Request) -> Population | None:
        """Log, archive and charge for the answers. Returns the reply for the optimizer."""
        self.replay.record(request)
        evaluated, self._request = request.evaluated(), None
        reply = request.reply(evaluated)
        if request.batch.validation:
            self.archive.add_validated(evaluated)
        elif request.batch.candidates or not self.problem.has_validation:
            self.archive.add(evaluated, reply if self.snapshot or reply is None else reply.bare())
        self.evaluator.charge(request, evaluated)
        return reply if request.gradient is None else request.reply_with_gradient(evaluated)

    def _update_budget(self) -> None:
        self.termination.update_budget()
        self.replay.rewind_budget()

    # One iteration

    @property
    def _state(self) -> State | None:
        return self.snapshot.state if self.snapshot else None

    @property
    def _active_optimizer(self) -> Optimizer[Any]:
        return self._searcher if self.phase is Phase.SEARCH else self._reevaluation

    @property
    def _is_validating(self) -> bool:
        """Whether the front comes from the validated points, and not from the optimizer's population."""
        return self.problem.has_validation and self.phase is Phase.SEARCH

    def _next_batch(self) -> Batch:
        for _ in range(_MOST_IDLE_ITERATIONS):
            try:
                return next(self._iteration)
            except StopIteration as finished:
                self._end_iteration(finished.value)
        raise InputError(f"{self.optimizer.label()} goes through its iterations without evaluating anything")

    def _end_iteration(self, state: State) -> None:
        """Take a snapshot, and start the next iteration from it."""
        members = self.archive.elite if self._is_validating else state.population
        if members is not None:
            if self.history.is_due(self.n_evals):
                began = time.perf_counter()
                self.history.record(self.archive.front_values(members), self.n_evals, self.seconds)
                self.exclude_time(began)
            self.termination.observe(lambda: self.archive.front_values(members))
        self.snapshot = Snapshot(
            state=state,
            n_evals=self.n_evals,
            rng=self.run.rng.bit_generator.state,
            seconds=self.seconds,
            history=self.history.entries,
            archive=self.archive.elite,
            early_stopping=self.termination.early_stopping,
            n_cached=len(self.evaluator.cache or ()),
        )
        self.archive.pending, self.replay.records = None, []
        self._iteration = self._active_optimizer.step(self.run, state)

    def _survivors(self) -> Population | None:
        if self._is_validating:
            return self.archive.elite
        with OwnThreads():
            after_error = self.stopped == "error"
            return self.archive.survivors(self._active_optimizer, self._state, after_error=after_error)

    # One phase

    def _end_phase_if_due(self, *, clock: bool) -> None:
        if reason := self.termination.reason(exhausted=self.evaluator.exhausted, clock=clock):
            self._end_phase(reason)
        elif isinstance(state := self._state, IndependentState) and state.is_over(self.n_evals):
            self._end_phase("stalled")

    def _end_phase(self, reason: str) -> None:
        """Stop, unless the front of a noisy problem is still to be re-evaluated."""
        goes_on = (
            self.run.problem.front_is_noisy and self.phase is Phase.SEARCH and self.n_evals < self.max_evals
        )
        if goes_on and (candidates := self._survivors()) is not None:
            patience = self.patience if reason == "stalled" else None
            self._start_reevaluation()
            self._end_iteration(
                self._reevaluation.take_over(self.run, candidates, self._state, patience=patience)
            )
        else:
            self.stopped = reason

    def _start_reevaluation(self) -> None:
        self.phase, self._batch = Phase.REEVALUATION, None
        self.termination.release_reserve()
        self._update_budget()

    # Resuming

    def resume_point(self) -> ResumePoint:
        """All that `resume` needs."""
        snapshot, cache = self.snapshot, self.evaluator.cache
        cached = cache.first(snapshot.n_cached) if cache and snapshot else None
        if snapshot and self.phase is Phase.SEARCH and any(since := self.termination.extended_from):
            snapshot = snapshot._replace(
                state=ExtendedState(snapshot.state.population, snapshot.state, *since)
            )
        return ResumePoint(snapshot, cached, self.replay.since_snapshot(self._request), self.seconds)

    def resume(self, point: ResumePoint) -> None:
        """Go on from an earlier run with the same settings, or with a smaller budget."""
        self.termination.start_clock(point.seconds)
        self.replay.queue.extend(point.records)
        if self.evaluator.cache is not None and point.cache is not None:
            self.evaluator.cache.restore(point.cache)
        if point.snapshot is not None:
            self._restore(point.snapshot)
        self._update_budget()
        while self.replay.queue and not self.done:
            self.replay.answer(request := self._ask())
            if request.is_answered:
                self._tell(request, clock=False)

    def _restore(self, snapshot: Snapshot) -> None:
        state = snapshot.state
        if isinstance(state, ExtendedState):
            self.termination.extended_from = state.n_evals, state.seconds
            snapshot = snapshot._replace(state=state.searched)
        elif isinstance(state, ReevaluationState):
            stalled = (
                isinstance(state, IndependentState) and self.patience and self.patience == state.patience
            )
            ended_early = snapshot.n_evals < self.termination.eval_limit and not stalled
            has_grown = 0 < state.max_evals < self.max_evals or ended_early
            if state.searched and has_grown:
                self.termination.extended_from = snapshot.n_evals, snapshot.seconds
                snapshot = snapshot._replace(state=state.searched)
                self.replay.queue.clear()
            else:
                self._start_reevaluation()
        self.snapshot, self.history.entries, self.archive.elite = snapshot, snapshot.history, snapshot.archive
        self.run.rng.bit_generator.state = snapshot.rng
        self.termination.restore(snapshot.n_evals, snapshot.early_stopping)
        self._update_budget()
        self._iteration = self._active_optimizer.step(self.run, snapshot.state)
        self._end_phase_if_due(clock=False)
