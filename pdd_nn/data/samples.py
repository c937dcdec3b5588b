"""Encoded rows with their targets: what every model here learns from or is scored on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pdd_nn.arrays import Array


@dataclass(frozen=True, eq=False)
class Samples:
    """Rows as arrays on the host. An `Encoder` makes their inputs from a `Dataset`'s columns."""

    inputs: Array
    """(rows, inputs)."""
    targets: Array
    """Class codes from 0, numbers, or a row of soft targets for each row."""
    weights: Array
    groups: Array
    """Rows with the same number are not independent, and stay on one side of every split."""

    @staticmethod
    def independent(inputs: Array, targets: Array, weights: Array | None = None) -> "Samples":
        """Rows that are each a group of their own, and weigh the same unless `weights` says otherwise."""
        n = len(targets)
        return Samples(inputs, targets, np.ones(n) if weights is None else weights, np.arange(n))

    @classmethod
    def concatenated(cls, parts: Sequence[Self]) -> Self:
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_ROW}
        return replace(parts[0], **joined)

    def __len__(self) -> int:
        return len(self.targets)

    def __add__(self, other: Self) -> Self:
        return self.concatenated([self, other])

    @property
    def shares(self) -> Array:
        """The weights, scaled to sum to 1."""
        return self.weights / self.weights.sum()

    def take(self, index: Array | slice) -> Self:
        return replace(self, **{name: getattr(self, name)[index] for name in _BY_ROW})

    def shuffled(self, rng: np.random.Generator) -> Self:
        return self.take(rng.permutation(len(self)))

    def subsampled(self, most: int, rng: np.random.Generator) -> Self:
        return self if len(self) <= most else self.take(rng.permutation(len(self))[:most])

    def select_inputs(self, positions: Array) -> Self:
        if np.array_equal(positions, np.arange(self.inputs.shape[1])):
            return self
        return replace(self, inputs=self.inputs.take(positions, axis=1))


_BY_ROW = ("inputs", "targets", "weights", "groups")
