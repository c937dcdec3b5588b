"""Values of a continuous target that are plainly codes or typing errors. Every other value is data."""

import re
import warnings
from dataclasses import replace

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge

from pdd_nn.arrays import Array
from pdd_nn.data import Dataset, Encoder
from pdd_nn.data.inference.missing_codes import missing_value_codes
from pdd_nn.data.table import some
from pdd_nn.errors import MissingCodeWarning, PddWarning
from pdd_nn.training.estimators.inputs import deduplicated
from pdd_nn.training.estimators.target import most_correlated
from pdd_nn.training.parameters import OutlierRule

# Tuned: a typing error and a code lie so many times as far from the median as any true value.
_GAP, _CODE_GAP = 5, 2
# Derived: under a power law, a gap of so many mean spacings has a chance of (1 + 10/30)^-30, or 1 in 5,600.
_SURPRISE, _TAIL_ROWS = 10, 30
# Tuned: more far rows than this are a part of the distribution, unless they hold a code.
_MOST_SHARE, _ALWAYS_FEW = 0.02, 3
# Tuned: the R² from which inputs contradict a value, and how near, in decades, a slip is to a power of ten.
_PREDICTABLE, _SLIP = 0.5, 0.1
_FEWEST_ROWS = 30
_MOST_ROWS = 2000  # a limit on time
_NINES = re.compile(r"-?9{2,}(\.9+)?")


def target_outliers(dataset: Dataset, rule: OutlierRule, seed: int) -> Array:
    """Marks the rows that are not learned from."""
    values = dataset.labels.to_numpy(float)
    if isinstance(rule, tuple):
        return (values < rule[0]) | (values > rule[1])
    if rule == "keep" or len(values) < _FEWEST_ROWS:
        return np.zeros(len(values), dtype=bool)
    is_code = _far_codes(values)
    rest = dataset.take(~is_code)
    far = _beyond_a_gap(values[~is_code])
    return is_code | np.isin(values, _unexplained(rest, far, seed) if len(far) else [])


def warn_of_outliers(values: Array, is_outlier: Array, rule: OutlierRule) -> None:
    """Says what was left out, and what was kept though it looks like a code."""
    if is_outlier.any():
        rows = f"{is_outlier.sum():,} of {len(values):,} rows"
        named = some(np.unique(values[is_outlier]).tolist())
        message = (
            f"left out {rows}, whose target is outside the range that was given: {named}"
            if isinstance(rule, tuple)
            else f"left out {rows} as outliers, since their target looks like a code or a typing error: "
            f"{named}. If these values are real, say outliers='keep', or --outliers keep."
        )
        warnings.warn(message, PddWarning, stacklevel=5)
    for code, count in (missing_value_codes(values[~is_outlier]) if rule == "auto" else {}).items():
        warnings.warn(
            f"y is {code:.10g} in {count:,} rows, which looks like a code for a missing value, but is "
            "learned as a number. If it is a code, remove those rows, or give the range of true values as "
            "outliers=(low, high). If it is real, outliers='keep' says so.",
            MissingCodeWarning,
            stacklevel=5,
        )


def _far_codes(values: Array) -> Array:
    """Marks nines, and a repeated negative number among positive ones, if they are far from all else."""
    levels = np.unique(values)
    codes = [level for level in (*levels[:3], *levels[-3:]) if _NINES.fullmatch(f"{level:.15g}")]
    negative = [code for code in missing_value_codes(values) if code < 0]
    if np.isin(levels[levels < 0], codes + negative).all():
        codes += negative
    is_code = np.isin(values, codes)
    if len(np.unique(rest := values[~is_code])) < 3:
        return np.zeros(len(values), dtype=bool)
    # One stray 9999 may be the end of a long tail, so it needs the gap of a typing error.
    middle, is_repeated = np.median(rest), np.isin(values, list(missing_value_codes(values)))
    distances = np.abs(values - middle)
    reach = np.abs(rest[~np.isin(rest, _beyond_a_gap(rest))] - middle).max()
    return is_code & (distances > np.where(is_repeated, _CODE_GAP, _GAP) * reach)


def _beyond_a_gap(values: Array) -> Array:
    """The few values beyond a gap that the tail below it cannot account for.

    In a tail that falls like a power, the k-th gap between the logarithms of the largest distances, times k,
    is exponential with the same mean for every k (Rényi's representation). Hill's estimator is that mean. So
    the heavier a tail is, the wider the gaps that it may have.
    """
    distances = np.abs(values - np.median(values))
    ordered = -np.sort(-distances[distances > 0])
    # Where most rows hold one value, as claims hold zero, the far values are all that there is to learn.
    if 2 * len(ordered) <= len(values):
        return values[:0]
    most = max(_ALWAYS_FEW, int(_MOST_SHARE * len(values)))
    gaps = -np.diff(np.log(ordered[: min(most + _TAIL_ROWS + 1, len(ordered) // 2)]))
    for place in np.flatnonzero(gaps[:most] >= np.log(_GAP))[::-1]:
        below = gaps[place + 1 :][:_TAIL_ROWS]
        hill = np.mean(below * np.arange(1, len(below) + 1))
        if (place + 1) * gaps[place] > _SURPRISE * hill:
            return np.unique(values[distances >= ordered[place]])
    return values[:0]


def _unexplained(dataset: Dataset, far: Array, seed: int) -> Array:
    """Those of the `far` values for which the inputs show no reason.

    A line shows the reason for a row whose inputs are far out too, and a forest that for a rare state.
    """
    dataset, rng = deduplicated(replace(dataset, groups=None, times=None)), np.random.default_rng(seed)
    is_far = dataset.labels.isin(far).to_numpy()
    dataset = dataset.take(is_far | (rng.random(len(is_far)) < _MOST_ROWS / len(is_far)))
    values = dataset.labels.to_numpy(float)
    is_far, offsets = np.isin(values, far), values - np.median(values)
    offsets /= np.abs(offsets).max() or 1
    inputs = Encoder.fit(dataset.features[~is_far]).transform(dataset.features)

    X = inputs[:, most_correlated(inputs[~is_far], offsets[~is_far])].astype(float)
    expected = Ridge().fit(X[~is_far], offsets[~is_far]).predict(X)
    # The encoder clips far inputs, so it is enough that the line leaves the other values' range.
    is_explained = expected * np.sign(offsets) > 2 * np.abs(offsets[~is_far]).max()
    for side in (is_far & (offsets > 0), is_far & (offsets < 0)):
        if side.sum() > 1:
            forest = RandomForestRegressor(30, max_features=0.4, oob_score=True, random_state=seed)
            with warnings.catch_warnings(action="ignore"):  # of a row that every tree has seen
                forest.fit(inputs[:, most_correlated(inputs, side.astype(float))], side)
            if np.median(forest.oob_prediction_[side]) > 0.3:
                is_explained |= side
    is_odd = is_far & ~is_explained
    if len(np.unique(values[is_odd])) > _ALWAYS_FEW and not _are_errors(X, values, is_odd, ~is_far, seed):
        return far[:0]
    return np.setdiff1d(far, values[is_far & is_explained])


def _are_errors(X: Array, values: Array, is_odd: Array, is_usual: Array, seed: int) -> bool:
    """Whether many different far values contradict their rows, or are usual ones with the point misplaced.

    If not, they are rare events, as large claims are among small ones.
    """
    forest = RandomForestRegressor(30, min_samples_leaf=3, oob_score=True, random_state=seed)
    with warnings.catch_warnings(action="ignore"):  # of a row that every tree has seen, or of a zero
        forest.fit(X[is_usual], values[is_usual])
        decades = np.log10(values[is_odd] / forest.predict(X[is_odd]))
        return bool(forest.oob_score_ > _PREDICTABLE or np.median(np.abs(decades - decades.round())) < _SLIP)
