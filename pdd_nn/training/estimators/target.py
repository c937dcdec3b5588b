"""A continuous target: the scale that it is learned on, and the outliers that are not learned."""

import warnings

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import PoissonRegressor, Ridge
from sklearn.preprocessing import StandardScaler

from pdd_nn.arrays import Array
from pdd_nn.models.response import Response

# All tuned.
SKEWED = 2.5
"""The ratio of the upper tail's length to the lower's from which a log link is tried."""
FAR = 3.0
"""A value this many half-widths of the middle nine tenths away from the median may be an outlier..."""
SURPRISE = 1.5
"""...and is, if it is also e to this power times as far as similar rows' values."""
_MOST_ROWS, _MOST_FAR_ROWS, _MOST_INPUTS, _FEWEST_ROWS = 2000, 300, 40, 30


def target_outliers(inputs: Array, values: Array, seed: int) -> Array:
    """Marks the values that lie far from the rest for no reason that the inputs show, as 9999 would."""
    if _is_skewed(values):  # a long tail is no outlier, so it is drawn in first
        low, median = np.quantile(values, [0.05, 0.5])
        values = np.arcsinh((values - low) / (median - low or np.quantile(values, 0.95) - low))
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    if high == low or len(values) < _FEWEST_ROWS:
        return np.zeros(len(values), dtype=bool)
    distance = np.arcsinh((values - median) / ((high - low) / 2))
    far = np.abs(distance) > np.arcsinh(FAR)
    if far.any():
        far[far] = np.abs(distance[far] - _expected(inputs, distance, far, seed)) > SURPRISE
    return far


def response_for(inputs: Array, values: Array) -> Response:
    """A log link if the values are skewed and a linear model does better with one; else standard units.

    Predictions are held to the values' range, widened on each side by its width; under a log link, to twice
    the largest. So one odd row cannot get an absurd answer.
    """
    least, most = float(values.min()), float(values.max())
    width = most - least
    if _is_skewed(values) and len(values) >= _FEWEST_ROWS:
        offset = 0.0 if 0 <= least <= np.median(values) / 2 else least
        mean = float(np.mean(values - offset))
        if _suits_a_log_link(inputs[:_MOST_ROWS], (values[:_MOST_ROWS] - offset) / mean):
            center = float(np.log(mean))
            return Response(center, 1.0, center - 15, float(np.log(2 * (most - offset))), offset)
    if not width:
        return Response(least, abs(least) or 1.0, least, most)
    spread = float(np.std(values / width) * width)
    return Response(float(values.mean()), spread, least - width, most + width)


def _expected(inputs: Array, values: Array, asked: Array, seed: int) -> Array:
    """For each row that is `asked`, the value that other rows like it have."""
    rng = np.random.default_rng(seed)
    known = rng.random(len(values)) < np.where(asked, _MOST_FAR_ROWS / asked.sum(), _MOST_ROWS / len(values))
    reads = _most_correlated(inputs[known], values[known])
    forest = RandomForestRegressor(
        30, min_samples_leaf=2, max_features=0.4, oob_score=True, random_state=seed
    )
    expected = forest.fit(inputs[known][:, reads], values[known]).predict(inputs[asked][:, reads])
    expected[known[asked]] = forest.oob_prediction_[asked[known]]
    return expected


def _is_skewed(values: Array) -> bool:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    return bool(high - median > SKEWED * (median - low))


def _suits_a_log_link(inputs: Array, ratios: Array) -> bool:
    X = (
        StandardScaler()
        .fit_transform(inputs[:, _most_correlated(inputs, ratios)].astype(np.float64))
        .clip(-5, 5)
    )
    models = PoissonRegressor(alpha=1 / len(X), solver="newton-cholesky", tol=1e-3), Ridge(1.0)
    with warnings.catch_warnings(action="ignore"):  # a fit that fails just loses the comparison
        linked, plain = (np.mean((model.fit(X, ratios).predict(X) - ratios) ** 2) for model in models)
    return bool(linked < plain)


def _most_correlated(inputs: Array, values: Array) -> Array:
    most = min(_MOST_INPUTS, max(1, len(values) // 5))
    strength = np.abs((values - values.mean()).astype(np.float32) @ inputs)
    return np.argsort(-strength, kind="stable")[:most]
