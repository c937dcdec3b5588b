"""Encoded rows with their answers, on the host."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.feature_selection import f_classif

from pdd_nn.arrays import Array
from pdd_nn.training.learning.tasks import Task

_CONTRAST_ROWS, _CONTRAST_CELLS = 500, 10_000_000


@dataclass(frozen=True, eq=False)
class Rows:
    task: Task
    inputs: Array
    targets: Array
    weights: Array
    groups: Array
    """Rows with the same number are not independent, and stay on one side of every split."""

    def __len__(self) -> int:
        return len(self.targets)

    def __add__(self, other: Self) -> Self:
        pairs = zip(self._arrays, other._arrays, strict=True)
        return type(self)(self.task, *map(np.concatenate, pairs))

    @property
    def ideal(self) -> Array:
        return self.task.ideal(self.targets)

    @property
    def strata(self) -> Array:
        return self.task.strata(self.targets)

    @property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()

    def take(self, index: Array | slice) -> Self:
        return type(self)(self.task, *(values[index] for values in self._arrays))

    def shuffled(self, rng: np.random.Generator) -> Self:
        return self.take(rng.permutation(len(self)))

    def reading(self, inputs: Array) -> Self:
        """With only the inputs at these positions."""
        if np.array_equal(inputs, np.arange(self.inputs.shape[1])):
            return self
        return replace(self, inputs=self.inputs.take(inputs, axis=1))

    def folds(self, count: int, rng: np.random.Generator) -> Array:
        """Each row's fold, from 0. Groups stay whole, and each fold gets its share of every stratum."""
        _, first, group = np.unique(self.groups, return_index=True, return_inverse=True)
        fold = np.empty(len(first), dtype=int)
        fold[np.lexsort((rng.random(len(first)), self.strata[first]))] = np.arange(len(first)) % count
        return fold[group]

    def telling_inputs(self, most: int) -> Array:
        """The positions of all inputs or, if they are too many, of those that differ most between classes."""
        if self.inputs.shape[1] <= most:
            return np.arange(self.inputs.shape[1])
        return np.sort(np.argsort(-self.contrasts(), kind="stable")[:most])

    def contrasts(self) -> Array:
        """For each input, the F statistic of its means in the strata, on the first rows."""
        first = self.take(slice(max(_CONTRAST_ROWS, _CONTRAST_CELLS // self.inputs.shape[1])))
        with warnings.catch_warnings(action="ignore"):  # a constant input has no statistic, and goes last
            return np.nan_to_num(f_classif(first.inputs, first.strata)[0])

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.inputs, self.targets, self.weights, self.groups
