"""Sharing `max_seconds` among the stages of a fit."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

Trained = TypeVar("Trained")

_SLACK = 0.05  # tuned: how far a schedule may lag behind the clock before it skips ahead


@dataclass(frozen=True)
class TimeBudget:
    deadline: float = math.inf
    """A reading of `perf_counter`."""
    missed_deadlines: list[float] = field(default_factory=list)
    """Those of the parts, at any depth, that ended late and so may have been cut short."""

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.deadline - time.perf_counter())

    @property
    def expired(self) -> bool:
        return self.seconds_left == 0

    @contextmanager
    def part(self, share: float) -> Iterator[Self]:
        """A budget of this share of the time that is left."""
        part = replace(self, deadline=time.perf_counter() + share * self.seconds_left)
        yield part
        if part.expired:
            self.missed_deadlines.append(part.deadline)

    def schedule(self, steps: float, share: float = 1.0) -> Iterator[float]:
        """Before each step, the share that is done. Short of time, it reaches 1 in fewer steps."""
        with self.part(share) as part:
            steps, start, seconds = max(1, round(steps)), time.perf_counter(), part.seconds_left
            for step in range(steps):
                if part.expired:
                    break
                yield max(step / steps, (time.perf_counter() - start) / seconds - _SLACK)


def on_schedule(
    train: Callable[[Iterator[float]], Trained], steps: float, deadline: float, share: float
) -> tuple[Trained, list[float]]:
    """What `train` makes of a schedule, and the deadlines that it missed. Another process may call this."""
    budget = TimeBudget(deadline)
    return train(budget.schedule(steps, share)), budget.missed_deadlines
