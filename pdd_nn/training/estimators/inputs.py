"""What `fit` is given, checked and put in an order that depends on its content alone."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d

from pdd_nn.arrays import Array, array_if_tensor
from pdd_nn.data import Dataset, as_frame
from pdd_nn.data.inference.missing_codes import missing_value_codes
from pdd_nn.data.limits import MAX_CLASSES
from pdd_nn.errors import InputError, MissingCodeWarning

_BLOCK_CELLS = 1_000_000  # a limit on memory
_MOST_NAMED = 5  # a limit on the length of a warning
_PERIODS = 16  # tuned: rows that are close in time depend on each other, so they count as this many groups


def as_dataset(
    X: pd.DataFrame, y: Array, sample_weight: Any = None, groups: Any = None, times: Any = None
) -> Dataset:
    """Without the rows that weigh nothing. Groups become codes, and times become ranks."""
    n = len(X)
    dataset = Dataset(
        "X",
        X,
        pd.Series(y, dtype=object if y.dtype.kind in "OSU" else None),
        weights=pd.Series(np.ones(n) if sample_weight is None else _weights(sample_weight, n)),
        groups=None if groups is None else pd.Series(pd.factorize(as_column("groups", groups, n))[0]),
        times=None if times is None else pd.Series(_ranks(as_column("times", times, n))),
    )
    return dataset if dataset.row_weights.all() else dataset.take(dataset.row_weights > 0)


def warn_of_codes(X: pd.DataFrame) -> None:
    """One warning for all the numbers that seem to stand for a missing value."""
    numbers, found = X.select_dtypes("number"), []
    step = max(1, _BLOCK_CELLS // len(X))
    for start in range(0, numbers.shape[1], step):
        block = numbers.iloc[:, start : start + step]
        for name, values in zip(block, block.to_numpy(float, na_value=np.nan).T, strict=True):
            codes = missing_value_codes(values)
            found += [f"{code:.10g} in {name!r} ({count:,} rows)" for code, count in codes.items()]
    if found:
        more = f" and {len(found) - _MOST_NAMED:,} more" if len(found) > _MOST_NAMED else ""
        warnings.warn(
            "X has numbers that look like codes for a missing value, but are learned as numbers: "
            f"{', '.join(found[:_MOST_NAMED])}{more}. If they are codes, replace them with NaN.",
            MissingCodeWarning,
            stacklevel=4,
        )


def subsampled(dataset: Dataset, count: int, rng: np.random.Generator) -> Dataset:
    """About this many rows at random, and the first of each class, so that none is lost."""
    chosen = rng.random(len(dataset.labels)) < count / len(dataset.labels)
    firsts = ~dataset.labels.duplicated().to_numpy()
    return dataset.take(chosen | firsts if firsts.sum() <= MAX_CLASSES else chosen)


def deduplicated(dataset: Dataset) -> Dataset:
    """In the order of the rows' hashes, with each row's copies as one heavier row.

    Copies from oversampling would otherwise stand on both sides of a split, and reward a network for
    learning rows by heart. Rows of a few coarse columns are equal by chance, and those stay as they are.
    """
    parts = [part.to_numpy() for part in (dataset.labels, dataset.groups, dataset.times) if part is not None]
    keys = _mixed(np.column_stack([_row_keys(dataset.features), *map(_hashed, parts)]))
    _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    distinct = dataset.take(first)
    if len(first) < len(keys) and _is_coarse(distinct.features):
        return dataset.take(np.lexsort((dataset.row_weights, keys)))
    return replace(distinct, weights=pd.Series(np.bincount(copy_of, dataset.row_weights)))


def dependence_groups(dataset: Dataset) -> Array:
    """A number for each row, the same for rows that depend on each other."""
    if dataset.groups is not None:
        return dataset.groups.to_numpy()
    if dataset.times is not None:
        times = dataset.times.to_numpy()
        return np.sort(times).searchsorted(times) * _PERIODS // len(times)
    return np.arange(len(dataset.labels))


def as_table(X: Any, estimator: BaseEstimator) -> tuple[pd.DataFrame, bool]:
    """X as a frame, and whether it was one. An array's columns are x0, x1, ..."""
    if (frame := as_frame(X)) is not None:
        if not frame.size:
            raise InputError(f"X has no {'rows' if frame.shape[1] else 'columns'}")
        return frame, True
    array = check_array(array_if_tensor(X), dtype=None, ensure_all_finite=False, estimator=estimator)
    return pd.DataFrame(array, columns=[f"x{i}" for i in range(array.shape[1])], copy=False), False


def as_column(name: str, values: Any, n_rows: int) -> Array:
    values = array_if_tensor(values)
    if isinstance(values, pd.Series):
        values = values.to_numpy()  # keeps Int64 labels whole
    column = column_or_1d(values, warn=True) if name == "y" else np.asarray(values)
    if column.ndim != 1:
        raise InputError(f"{name} must have one entry for each row, not the shape {column.shape}")
    if len(column) != n_rows:
        raise InputError(f"X has {n_rows} rows, but {name} has {len(column)}")
    if (missing := pd.isna(column)).any():
        raise InputError(f"{name} has no value (NaN) in row {missing.argmax()}")
    return pd.Series(column).infer_objects().to_numpy() if column.dtype == object else column


def _weights(asked: Any, n_rows: int) -> Array:
    weights = as_column("sample_weight", np.full(n_rows, asked) if np.isscalar(asked) else asked, n_rows)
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
