"""What `fit` is given, checked and put in an order of its own."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d

from pdd_nn.arrays import Array
from pdd_nn.data import as_frame
from pdd_nn.data.limits import MAX_CLASSES
from pdd_nn.data.splits import latest, stratified_holdout
from pdd_nn.errors import InputError

_BLOCK_CELLS = 1_000_000
_PERIODS = 16
"""Rows that are close in time depend on each other, so a table with times counts as this many groups."""


@dataclass(frozen=True, eq=False)
class LabelledTable:
    X: pd.DataFrame
    y: Array
    weights: Array
    groups: Array | None = None
    times: Array | None = None
    """Ranks, from 0."""

    @classmethod
    def checked(
        cls, X: pd.DataFrame, y: Any, sample_weight: Any = None, groups: Any = None, times: Any = None
    ) -> Self:
        """Without the rows that weigh nothing."""
        table = cls(
            X,
            _column("y", y, len(X)),
            np.ones(len(X)) if sample_weight is None else _weights(sample_weight, len(X)),
            None if groups is None else pd.factorize(_column("groups", groups, len(X)))[0],
            None if times is None else _ranks(_column("times", times, len(X))),
        )
        return table if table.weights.all() else table.take(table.weights > 0)

    def __len__(self) -> int:
        return len(self.y)

    def take(self, index: Array) -> Self:
        groups, times = (None if values is None else values[index] for values in (self.groups, self.times))
        return type(self)(self.X.iloc[index], self.y[index], self.weights[index], groups, times)

    def sampled(self, count: int, rng: np.random.Generator) -> Self:
        """About this many rows at random, and the first of each class, so that none is lost."""
        chosen = rng.random(len(self)) < count / len(self)
        firsts = ~pd.Series(self.y).duplicated().to_numpy()
        return self.take(chosen | firsts if firsts.sum() <= MAX_CLASSES else chosen)

    def merged(self) -> Self:
        """In an order that depends on the rows' content alone, with each row's copies as one heavier row.

        Copies from oversampling would otherwise stand on both sides of a split, and reward a network for
        learning rows by heart. Rows of a few coarse columns are equal by chance, and those stay as they are.
        """
        parts = [self.y, *(values for values in (self.groups, self.times) if values is not None)]
        keys = _mixed(np.column_stack([_row_keys(self.X), *map(_hashed, parts)]))
        _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
        distinct = self.take(first)
        if len(first) < len(self) and _is_coarse(distinct.X):
            return self.take(np.lexsort((self.weights, keys)))
        weights = np.bincount(copy_of, self.weights)
        return type(self)(distinct.X, distinct.y, weights, distinct.groups, distinct.times)

    def held_back(self, strata: Array, share: float, rng: np.random.Generator) -> Array:
        """Marks the validation rows."""
        if self.times is None:
            return stratified_holdout(strata, share, rng, self.groups)
        return latest(self.times, share, self.groups)

    def independent_units(self) -> Array:
        """A number for each row, the same for rows that depend on each other."""
        if self.groups is not None:
            return self.groups
        if self.times is not None:
            return np.sort(self.times).searchsorted(self.times) * _PERIODS // len(self)
        return np.arange(len(self))


def as_table(X: Any, estimator: BaseEstimator) -> tuple[pd.DataFrame, bool]:
    """X as a frame, and whether it was one. An array's columns are x0, x1, ..."""
    if (frame := as_frame(X)) is not None:
        if not frame.size:
            raise InputError(f"X has no {'rows' if frame.shape[1] else 'columns'}")
        return frame, True
    array = check_array(X, dtype=None, ensure_all_finite=False, estimator=estimator)
    return pd.DataFrame(array, columns=[f"x{i}" for i in range(array.shape[1])], copy=False), False


def _column(name: str, values: Any, n_rows: int) -> Array:
    if isinstance(values, pd.Series):
        values = values.to_numpy()  # keeps Int64 labels whole
    column = column_or_1d(values, warn=True) if name == "y" else np.asarray(values)
    if column.ndim != 1:
        raise InputError(f"{name} must have one entry for each row, not the shape {column.shape}")
    if len(column) != n_rows:
        raise InputError(f"X has {n_rows} rows, but {name} has {len(column)}")
    if (gaps := pd.isna(column)).any():
        raise InputError(f"{name} has no value (NaN) in row {gaps.argmax()}")
    return pd.Series(column).infer_objects().to_numpy() if column.dtype == object else column


def _weights(asked: Any, n_rows: int) -> Array:
    weights = _column("sample_weight", np.full(n_rows, asked) if np.isscalar(asked) else asked, n_rows)
    if weights.dtype.kind not in "biuf":
        raise InputError(f"sample_weight must hold numbers, not {weights[0]!r}")
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        raise InputError(
            f"sample_weight is {weights[wrong][0]} in row {wrong.argmax()}; it must be 0 or more"
        )
    if not weights.any():
        raise InputError("sample_weight is zero in every row")
    return weights.astype(np.float64)


def _ranks(times: Array) -> Array:
    if pd.api.types.infer_dtype(times) in ("string", "mixed", "mixed-integer"):  # text sorts by its letters
        raise InputError(f"times must be numbers or dates, not text such as {times[0]!r}: use pd.to_datetime")
    return pd.factorize(times, sort=True)[0]


def _is_coarse(X: pd.DataFrame) -> bool:
    """Whether the columns' values allow so few combinations that different cases are likely to look alike."""
    bits, enough = 0.0, 2 * np.log2(len(X)) + 8
    for _, cells in X.items():
        counts = np.unique(_hashed(cells.to_numpy()), return_counts=True)[1]
        bits -= np.log2(np.square(counts / len(X)).sum())
        if bits > enough or len(counts) > max(len(X) / 2, 5):
            return False
    return True


def _row_keys(X: pd.DataFrame) -> Array:
    numeric = np.array([dtype.kind in "biuf" for dtype in X.dtypes])
    step = max(1, _BLOCK_CELLS // X.shape[1])
    numbers = [
        _mixed(_hashed(X.iloc[start : start + step, numeric].to_numpy(np.float64, na_value=np.nan)))
        for start in range(0, len(X), step)
    ]
    texts = [_hashed(X.iloc[:, place].to_numpy()) for place in np.flatnonzero(~numeric)]
    return _mixed(np.column_stack([np.concatenate(numbers), *texts]))


def _hashed(values: Array) -> Array:
    flat = values.ravel()
    plain = (
        flat.astype(np.float64) if flat.dtype.kind in "biuf" else pd.Series(flat).map(str).to_numpy(object)
    )
    return pd.util.hash_array(plain).reshape(values.shape)


def _mixed(hashes: Array) -> Array:
    """One hash for each row of hashes."""
    by_place = pd.util.hash_array(np.arange(1, hashes.shape[1] + 1)) | np.uint64(1)
    return pd.util.hash_array((hashes * by_place).sum(1, dtype=np.uint64))
