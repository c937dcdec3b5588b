"""A batch while it is being evaluated, which may be point by point."""

import zlib
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from pdd_nn.core.optimizer import Budget, Memory
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_host, to_index
from pdd_nn.engine.duplicates import Novelty
from pdd_nn.engine.gradients import GRADIENT_COST


@dataclass(frozen=True)
class Receipt(Memory):
    """What was paid for in one batch. A resumed run makes the same batch again, and takes these answers."""

    checksum: int
    max_evals: int
    time_share: float
    """With `max_evals`, the budget that the optimizer saw when it made the batch."""
    done: Array
    F: Array
    violation: Array | None
    X: Tensor | None


class Request:
    """The points of a batch that are new and that the budget allows, and their answers so far."""

    __slots__ = ("_F", "_X", "_done", "_novelty", "_violation", "batch", "points", "within_budget")

    def __init__(self, batch: Batch, novelty: Novelty | None, evaluations_left: int) -> None:
        self.batch, self._novelty = batch, novelty
        points = batch.X if novelty is None else novelty.points
        self.within_budget = points.shape[0] * (GRADIENT_COST if batch.weigh else 1) <= evaluations_left
        """If not, this is the last batch, whose gradients nothing would use."""
        self.points = points if self.within_budget else points[:evaluations_left]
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
        traits, novelty = self.batch.traits, self._novelty
        if not (self.within_budget and self.is_answered):
            if novelty is not None and not len(novelty.rows):
                return None
            at = self._answered() if novelty is None else novelty.rows[self._answered()]
            traits = {name: rows(trait, at) for name, trait in traits.items()}
        elif novelty is not None:
            evaluated = (evaluated + novelty.recalled)[novelty.sources]
        return Population(evaluated.X, evaluated.F, evaluated.violation, traits) if traits else evaluated

    def receipt(self, budget: Budget) -> Receipt:
        got = self.evaluated()
        changed = None if self._X is None else got.X
        limits = budget.max_evals, budget.time_share
        return Receipt(self.checksum(), *limits, self._answered(), got.F, got.violation, changed)

    def checksum(self) -> int:
        """Of the points before the budget cut them, so that a larger budget finds the same."""
        points = self.batch.X if self._novelty is None else self._novelty.points
        return zlib.crc32(np.ascontiguousarray(to_host(points)).data)

    def _answered(self) -> Array:
        return np.arange(len(self.points)) if self._done is None else np.flatnonzero(self._done)
