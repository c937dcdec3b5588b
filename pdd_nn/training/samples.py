"""Encoded rows together with their task."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.feature_selection import f_classif

from pdd_nn.arrays import Array
from pdd_nn.data.samples import Samples
from pdd_nn.data.splits import stratified_folds
from pdd_nn.models.network import Network
from pdd_nn.runtime.threads import Outcome, spread
from pdd_nn.training.config import ROWS_FOR_THREADS
from pdd_nn.training.tasks import RowLosses, Task

_F_TEST_ROWS, _F_TEST_CELLS = 500, 10_000_000  # limits on time
_BLOCK_CELLS = 250_000  # derived: a block's activations stay in the cache


@dataclass(frozen=True, eq=False)
class TaskSamples(Samples):
    task: Task
    columns: Array
    """For each input, the position of the table's column that it comes from."""

    @property
    def hard_targets(self) -> Array:
        """(rows, classes) one-hot, or (rows, 1) values."""
        return self.task.hard_targets(self.targets)

    @property
    def strata(self) -> Array:
        return self.task.strata(self.targets)

    def select_inputs(self, positions: Array) -> Self:
        return replace(super().select_inputs(positions), columns=self.columns[positions])

    def folds(self, count: int, rng: np.random.Generator) -> Array:
        return stratified_folds(self.strata, self.groups, count, rng)

    def f_scores(self) -> Array:
        """For each input, the F statistic of its means in the strata, on the first rows."""
        first = self.take(slice(max(_F_TEST_ROWS, _F_TEST_CELLS // self.inputs.shape[1])))
        with warnings.catch_warnings(action="ignore"):  # a constant input has no statistic, and goes last
            return np.nan_to_num(f_classif(first.inputs, first.strata)[0])

    def top_inputs(self, most: int) -> Array:
        """The positions of all inputs or, if they are too many, of those with the highest F statistics."""
        if self.inputs.shape[1] <= most:
            return np.arange(self.inputs.shape[1])
        return np.sort(np.argsort(-self.f_scores(), kind="stable")[:most])

    def for_each(self, networks: Iterable[Network], work: Callable[[Network], Outcome]) -> list[Outcome]:
        """`work`, a pass over these rows, for each network. Threads share the passes if they are long."""
        return spread(work, networks, alone=len(self) < ROWS_FOR_THREADS)

    def outputs_of(self, network: Network) -> Array:
        return np.concatenate([outputs for outputs, _ in self._outputs_and_targets(network)])

    def losses_of(self, network: Network) -> RowLosses:
        parts = [self.task.losses(*block) for block in self._outputs_and_targets(network)]
        return RowLosses(*map(np.concatenate, zip(*parts, strict=True)))

    def mean_loss_of(self, network: Network) -> float:
        return float(self.losses_of(network).loss @ self.shares)

    def errors_of(self, network: Network) -> Array:
        return np.concatenate([self.task.errors(*block) for block in self._outputs_and_targets(network)])

    def _outputs_and_targets(self, network: Network) -> Iterator[tuple[Array, Array]]:
        step = max(1, _BLOCK_CELLS // (len(network.inputs) + network.n_units + self.task.n_outputs))
        for start in range(0, len(self), step):
            yield network.outputs(self.inputs[start : start + step]), self.targets[start : start + step]
