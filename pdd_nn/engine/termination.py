"""When a run ends: at its budget, at its time limit, by early stopping, or with no point left to evaluate."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import moocore
import numpy as np

from pdd_nn.core.optimizer import Budget, Memory
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array
from pdd_nn.errors import InputError, whole_number

LEAST_GAIN = 1e-3
"""Tuned. A front has improved if it has moved by this share of its extent, or its violation by this share."""


@dataclass(frozen=True)
class EarlyStoppingState(Memory):
    """A front as it stood when it had last improved."""

    n_evals: int
    patience: int
    F: Array
    violation: float

    def has_run_out(self, n_evals: int, patience: int | None) -> bool:
        return patience == self.patience and n_evals - self.n_evals >= self.patience

    def improves_on(self, earlier: "EarlyStoppingState") -> bool:
        """By the violation, or between feasible fronts by IGD+ (Ishibuchi et al., 2015), both ways."""
        if earlier.violation > 0 or self.violation > 0:
            return self.violation < (1 - LEAST_GAIN) * earlier.violation
        both = np.concatenate([self.F, earlier.F])
        extent = np.ptp(both, axis=0)
        new, old = np.split((both - both.min(0)) / np.where(extent > 0, extent, 1), [len(self.F)])
        # Points that only change places along one front are as far ahead of the old ones as behind them.
        return bool(moocore.igd_plus(old, new) - moocore.igd_plus(new, old) > LEAST_GAIN)


class Termination:
    """Holds a run's limits and its clock, and shows them to the optimizer as a `Budget`.

    `reserve` is the share of the budget and of the time limit that is held back until `release_reserve`.
    It is a share of what lies beyond `extended_from`, so that every extension has a part for the search.
    """

    def __init__(
        self,
        max_evals: int,
        max_seconds: float | None = None,
        patience: int | None = None,
        *,
        reserve: float = 0.0,
    ) -> None:
        if max_seconds is not None and not max_seconds > 0:
            raise InputError(f"max_seconds must be positive, not {max_seconds!r}")
        self.max_evals, self.max_seconds = whole_number("max_evals", max_evals, 1), max_seconds
        self.patience = None if patience is None else whole_number("patience", patience, 1)
        self._reserve = reserve
        self.extended_from = 0, 0.0
        """The evaluations and seconds that were spent when the reserve had last been used up."""
        self.budget = Budget(self.eval_limit)
        self.early_stopping: EarlyStoppingState | None = None
        self._observed_at = 0  # the evaluations at the end of the last iteration
        self.start_clock()

    @property
    def eval_limit(self) -> int:
        """`max_evals` without the reserve."""
        spent = self.extended_from[0]
        return max(1, spent + int((1 - self._reserve) * (self.max_evals - spent)))

    @property
    def time_limit(self) -> float | None:
        """`max_seconds` without the reserve."""
        if self.max_seconds is None:
            return None
        return self.max_seconds - self._reserve * max(0.0, self.max_seconds - self.extended_from[1])

    @property
    def evals_left(self) -> int:
        return self.eval_limit - self.budget.n_evals

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def start_clock(self, seconds: float = 0.0) -> None:
        """Count on from `seconds`."""
        self._started = time.perf_counter() - seconds

    def exclude_time(self, since: float) -> None:
        self._started += time.perf_counter() - since

    def has_time(self) -> bool:
        return (limit := self.time_limit) is None or self.seconds < limit

    def update_budget(self) -> None:
        """Called between batches only, so that the optimizer sees one budget while it makes a batch."""
        limit = self.time_limit
        self.budget.max_evals = self.eval_limit
        self.budget.time_share = 0.0 if limit is None else min(1.0, self.seconds / limit)

    def release_reserve(self) -> None:
        """Allow the whole of both limits. The rest is not meant to improve the front, so patience ends."""
        self._reserve, self.patience = 0.0, None

    def observe(self, front: Callable[[], Population]) -> None:
        """Update the early-stopping state after an iteration. `front` is called only if a check is due."""
        n_evals = self._observed_at = self.budget.n_evals
        if self.patience is None:
            self.early_stopping = None
            return
        last = self.early_stopping
        if last is not None and last.patience != self.patience:  # resumed with another patience
            last = None
        if last is None or last.has_run_out(n_evals, self.patience):
            points = front()
            now = EarlyStoppingState(n_evals, self.patience, points.F, float(points.violations().min()))
            if last is None or now.improves_on(last):
                self.early_stopping = now

    def restore(self, n_evals: int, early_stopping: EarlyStoppingState | None) -> None:
        """Go back to the end of an iteration."""
        self.budget.n_evals = self._observed_at = n_evals
        self.early_stopping = early_stopping

    def reason(self, *, exhausted: bool = False, clock: bool = True) -> str | None:
        """Why the run should end now, if it should.

        `exhausted` says that every point has been evaluated. Without `clock`, the time limit is ignored, as
        it is for batches that are only replayed.
        """
        if exhausted:
            return "exhausted"
        if self.evals_left <= 0:
            return "budget"
        if clock and self.budget.time_share >= 1:
            return "time"
        if self.early_stopping and self.early_stopping.has_run_out(self._observed_at, self.patience):
            return "stalled"
        return None
