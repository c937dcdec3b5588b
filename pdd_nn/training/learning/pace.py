"""How much a stage of a fit may do, and on how many threads."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
import torch

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Pace:
    effort: float = 1.0
    """Scales the number of steps. 1 is the full amount."""
    deadline: float = np.inf
    """A reading of `perf_counter`."""
    pool: ThreadPoolExecutor | None = None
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

    def map(self, work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        """The pieces of work must share no random generator, so that their order does not matter."""
        items = list(items)
        if self.pool is None or len(items) < 2:
            return list(map(work, items))
        return list(self.pool.map(torch.inference_mode()(work), items))
