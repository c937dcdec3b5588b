"""Rows that could have been in the table."""

import numpy as np

from pdd_nn.arrays import Array

SPREAD = 0.35
"""A number moves by up to this share of the difference between two other rows, which keeps correlations."""
SWAP = 0.5
"""Times the spread, the chance that a category is taken from another row."""
UNSPANNED = 0.7
"""Fewer rows than inputs span few of the directions in which new rows differ. Noise stands for the rest."""
_ROWS_TO_TELL_KINDS = 2000


class Inventor:
    def __init__(self, inputs: Array, columns: Array) -> None:
        """`columns` has each input's column. The indicators of a column change together."""
        self._inputs, self._low, self._high = inputs, inputs.min(0), inputs.max(0)
        lacking = 1 - len(inputs) / inputs.shape[1]
        self._unspanned = UNSPANNED * lacking**0.5 * inputs.std(0) if lacking > 0 else None
        some = inputs[:_ROWS_TO_TELL_KINDS]
        self._two_valued = np.flatnonzero(((some == self._low) | (some == self._high)).all(0))
        self._columns = np.unique(columns[self._two_valued], return_inverse=True)[1]

    def near(self, start: Array, rng: np.random.Generator, least: float = 0.0) -> Array:
        """A row near each of these. Its spread is random, from the share `least` of the full one."""
        one, other = (self._inputs[index] for index in rng.integers(len(self._inputs), size=(2, len(start))))
        spread = SPREAD * rng.uniform(least, 1, (len(start), 1)).astype(np.float32)
        rows = start + spread * (one - other)
        if self._unspanned is not None:
            rows += self._unspanned * rng.standard_normal(rows.shape, dtype=np.float32)
        rows = rows.clip(self._low, self._high)
        if len(kinds := self._two_valued):
            swapped = rng.random((len(rows), self._columns.max() + 1), dtype=np.float32) < SWAP * spread
            rows[:, kinds] = np.where(swapped[:, self._columns], one[:, kinds], start[:, kinds])
        return rows
