"""Detecting target leakage: a column that gives the target away, or several that add up to it."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.dataset import Task
from pdd_nn.data.inference.identifiers import MIN_ROWS_FOR_CHECKS, count_changes
from pdd_nn.data.parsing.columns import ColumnValues
from pdd_nn.data.table import some
from pdd_nn.errors import PddWarning

# Limit: the rows on which leakage is tested.
_SAMPLE_ROWS = 5_000
# Tuned: a feature that correlates more than this with a continuous target leaks it.
_CORRELATION = 0.9999
# Tuned: a weighted sum is the target if it misses by less than this share of the target's deviation. That
# allows for rounding, and is less than a day's high, low and open miss a share's closing price by.
_SUM_TOLERANCE = 0.004
# Tuned: the share of rows in which a sum may be wrong, as typed totals are.
_WRONG_SHARE = 0.02
# Tuned: a least-squares fit needs this many rows for each column, or it fits by chance.
_ROWS_PER_TERM = 4
# Limits: the columns among which a sum is sought, and the numbers of terms that are tried.
_MAX_CANDIDATES, _TERMS = 200, (2, 3, 4, 6, 8, 12, 16, 24, 32, 64)


def warn_of_leakage(features: Mapping[str, ColumnValues], labels: pd.Series, task: Task) -> None:
    rows = np.random.default_rng(0).permutation(len(labels))[:_SAMPLE_ROWS]
    classes = pd.factorize(labels.iloc[rows])[0]
    if len(rows) < MIN_ROWS_FOR_CHECKS or not classes.any():
        return
    # A count may have been read as classes.
    is_quantity = task == "regress" or (labels.dtype.kind == "i" and classes.max() > 1)
    quantity = labels.to_numpy(float)[rows] if is_quantity else np.empty(0)
    numbers = {}
    for name, column in features.items():
        values = (column.codes if isinstance(column, pd.Categorical) else column)[rows]
        if _is_rescaled(values, quantity) if task == "regress" else _gives_classes(values, classes):
            _warn(f"column {name!r} alone gives {labels.name!r} away", "it is", name)
        elif is_quantity and values.dtype.kind == "f":
            numbers[name] = values
    if len(numbers) > 1 and (terms := _terms_of_sum(np.column_stack(list(numbers.values())), quantity)):
        names = [name for place, name in enumerate(numbers) if place in terms]
        _warn(
            f"a weighted sum of the columns {some(names, 10)} gives {labels.name!r} away", "one is", names[0]
        )


def _warn(finding: str, subject: str, column: str) -> None:
    message = (
        f"{finding} (target leakage). If {subject} not known at the time of prediction, "
        f"leave it out with --drop {column!r}."
    )
    warnings.warn(message, PddWarning, stacklevel=4)


def _gives_classes(values: NDArray, classes: NDArray[np.intp]) -> bool:
    """Whether numbers or category codes predict the labels: in all rows, or in those that have a value."""
    if _predicts(values, classes):
        return True
    present = ~np.isnan(values) if values.dtype.kind == "f" else values >= 0
    if present.all() or present.sum() < MIN_ROWS_FOR_CHECKS:
        return False
    minority = present.sum() - np.bincount(classes[present]).max()
    return minority >= MIN_ROWS_FOR_CHECKS / 2 and _predicts(values[present], classes[present])


def _predicts(values: NDArray, classes: NDArray[np.intp]) -> bool:
    """Whether a look-up table or a few thresholds on a column predict nearly every label."""
    sizes = np.bincount(classes)
    n_classes, max_errors = len(sizes), 0.02 * (len(classes) - sizes.max())
    max_entries = min(len(classes) / 5, 10 * n_classes)
    if count_changes(classes[values.argsort()]) > max(max_entries, n_classes) + 2 * max_errors:
        return False  # a fast path, which nearly every column takes
    different, groups = np.unique(values, return_inverse=True)
    counts = np.bincount(groups * n_classes + classes, minlength=len(different) * n_classes)
    counts = counts.reshape(-1, n_classes)
    if len(classes) - counts.max(axis=1).sum() > max_errors:
        return False
    by_thresholds = values.dtype.kind == "f" and count_changes(counts.argmax(axis=1)) < n_classes
    return len(different) <= max_entries or by_thresholds


@np.errstate(all="ignore")
def _is_rescaled(values: NDArray, quantity: NDArray[np.float64]) -> bool:
    """Whether a column, where it has a value, is the target in other units."""
    if values.dtype.kind != "f" or (present := ~np.isnan(values)).sum() < MIN_ROWS_FOR_CHECKS:
        return False
    x, y = _standardized(values[present]), _standardized(quantity[present])
    return bool(abs(x @ y) > _CORRELATION * len(x))


def _terms_of_sum(columns: NDArray[np.float64], quantity: NDArray[np.float64]) -> set[int]:
    """The columns of which the target is a weighted sum, or none.

    A fit with imputed values ranks the columns. The first few are then tried on the rows that have them all.
    """
    inputs, target = _standardized(columns), _standardized(quantity)
    most = min(_MAX_CANDIDATES, len(target) // _ROWS_PER_TERM)
    candidates = np.argsort(-abs(target @ inputs))[:most]
    weights, residuals = _least_squares(inputs[:, candidates], target)
    if residuals.var() > 0.75:  # even with half of the cells missing, a sum explains more
        return set()
    ranked = candidates[np.argsort(-abs(weights))]
    for size in sorted({min(size, len(ranked)) for size in _TERMS}):
        terms = ranked[:size]
        rows = np.flatnonzero(~np.isnan(columns[:, terms]).any(axis=1))
        if len(rows) < max(MIN_ROWS_FOR_CHECKS, _ROWS_PER_TERM * size):
            break
        residuals = _least_squares(inputs[np.ix_(rows, terms)], target[rows])[1]
        rows = rows[np.argsort(abs(residuals))[: len(rows) - int(_WRONG_SHARE * len(rows))]]
        weights, residuals = _least_squares(inputs[np.ix_(rows, terms)], target[rows])
        tolerance = _SUM_TOLERANCE * target[rows].std()
        if np.ptp(target[rows]) and residuals.std() < tolerance:
            needed = set(terms[abs(weights) > tolerance].tolist())
            return needed if len(needed) > 1 else set()
    return set()


def _least_squares(inputs: NDArray, target: NDArray) -> tuple[NDArray, NDArray]:
    """The weights and the residuals of a fit with an intercept."""
    inputs, target = inputs - inputs.mean(axis=0), target - target.mean()
    weights = np.linalg.lstsq(inputs.T @ inputs, inputs.T @ target)[0]
    return weights, target - inputs @ weights


@np.errstate(all="ignore")
def _standardized(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each column with mean 0 and deviation 1. Missing values and constant columns become 0."""
    present = ~np.isnan(values)
    values = np.where(present, values, 0)
    values = values / abs(values).max(axis=0)  # so that squares stay within float64's range
    centered = np.where(present, values - values.sum(axis=0) / present.sum(axis=0), 0)
    deviation = np.sqrt((centered**2).sum(axis=0) / present.sum(axis=0))
    return np.where(deviation > 1e-14, centered / deviation, 0)
