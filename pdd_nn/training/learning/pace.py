"""How much a stage of a fit may do."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Pace:
    effort: float = 1.0
    """Scales the number of steps. 1 is the full amount."""
    deadline: float = np.inf
    """A reading of `perf_counter`."""
    cuts: list[float] = field(default_factory=list)
    """The deadlines that have cut work short, of this stage or of any part of it."""

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.deadline - time.perf_counter())

    @property
    def is_over(self) -> bool:
        if over := time.perf_counter() > self.deadline:
            self.cuts.append(self.deadline)
        return over

    def part(self, share: float) -> Self:
        """For a stage that may take this share of the time that is left."""
        return replace(self, deadline=time.perf_counter() + share * self.seconds_left)

    def schedule(self, steps: float) -> Iterator[float]:
        """Before each step, the share that is done. Short of time, it reaches 1 in fewer steps."""
        steps, start, seconds = max(1, round(steps * self.effort)), time.perf_counter(), self.seconds_left
        for step in range(steps):
            if self.is_over:
                return
            yield max(step / steps, (time.perf_counter() - start) / seconds - 0.05)
