"""Synthetic rows that could have been in the table, in the spirit of MUNGE (Buciluǎ et al., KDD 2006)."""

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.training.config import AugmentationConfig
from pdd_nn.training.samples import TaskSamples

_ROWS_TO_TELL_KINDS = 2000  # a limit on time


class Augmenter:
    """Moves a row by part of the difference between two others, which keeps the inputs' correlations."""

    def __init__(self, samples: TaskSamples, config: AugmentationConfig) -> None:
        inputs, self._config = samples.inputs, config
        self._inputs, self._low, self._high = inputs, inputs.min(0), inputs.max(0)
        # Fewer rows than inputs span few of the directions in which new rows differ.
        unspanned = 1 - len(inputs) / inputs.shape[1]
        self._noise = config.noise * unspanned**0.5 * inputs.std(0) if unspanned > 0 else None
        some = inputs[:_ROWS_TO_TELL_KINDS]
        self._binary = np.flatnonzero(((some == self._low) | (some == self._high)).all(0))
        self._columns = np.unique(samples.columns[self._binary], return_inverse=True)[1]

    def near(self, start: Array, rng: np.random.Generator, min_spread: float = 0.0) -> Array:
        """A row near each of these. Its spread is random, from the share `min_spread` of the full one."""
        one, other = (self._inputs[index] for index in rng.integers(len(self._inputs), size=(2, len(start))))
        spread = self._config.spread * rng.uniform(min_spread, 1, (len(start), 1)).astype(np.float32)
        rows = start + spread * (one - other)
        if self._noise is not None:
            rows += self._noise * rng.standard_normal(rows.shape, dtype=np.float32)
        rows = rows.clip(self._low, self._high)
        if len(binary := self._binary):  # the indicators of a column change together
            draws = rng.random((len(rows), self._columns.max() + 1), dtype=np.float32)
            swapped = draws < self._config.swap_rate * spread
            rows[:, binary] = np.where(swapped[:, self._columns], one[:, binary], start[:, binary])
        return rows
