"""Conformal intervals, against noise whose quantiles are known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from pdd_nn import InputError, SparseNetRegressor, load_model, save_model
from pdd_nn.models.conformal import Calibration, NoiseModel

pytestmark = pytest.mark.filterwarnings("ignore:the error was still")
RNG = np.random.default_rng(0)
X, NOISE = RNG.uniform(-2, 2, (12_000, 4)), RNG.normal(size=12_000)
SPREAD = np.exp(0.6 * X[:, 2])  # of a column that says nothing of the mean
Y = 3 * X[:, 0] - 2 * X[:, 1] + SPREAD * NOISE
FIT, NEW = slice(3000), slice(3000, None)


def quick():
    return SparseNetRegressor(hidden=4, max_weights=12, max_evals=100, random_state=0)


def covers(intervals, values):
    return (intervals[:, 0] <= values) & (values <= intervals[:, 1])


@pytest.fixture(scope="module")
def fitted():
    return quick().fit(X[FIT], Y[FIT])


@pytest.mark.parametrize("coverage", [0.5, 0.9, 0.98])
def test_every_network_covers_as_asked(fitted, coverage):
    allowed = 4 * np.sqrt(coverage * (1 - coverage) / 600)  # standard errors of 600 validation rows
    for size in fitted.front_.n_weights:
        intervals = fitted.select(size).predict_interval(X[NEW], coverage)
        assert covers(intervals, Y[NEW]).mean() == pytest.approx(coverage, abs=allowed)


def test_widths_follow_the_noise(fitted):
    widths = np.ptp(fitted.predict_interval(X[NEW]), axis=1)
    ratios = widths / (2 * norm.ppf(0.95) * SPREAD[NEW])
    assert np.quantile(ratios, [0.05, 0.95]) == pytest.approx([1, 1], abs=0.2)


def test_a_limit_on_columns_holds_for_intervals():
    limited = quick().set_params(max_columns=2).fit(X[FIT], Y[FIT])
    rows = pd.DataFrame(X[NEW, :2], columns=["x0", "x1"])
    assert covers(limited.predict_interval(rows), Y[NEW]).mean() == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize(
    "values",
    [np.exp(X[:, 0] + 0.5 * NOISE), RNG.poisson(np.exp(X[:, 0])), (NOISE > 0.5) * RNG.gamma(2, 500, 12_000)],
    ids=["skewed", "counts", "mostly zero"],
)
def test_other_targets_are_covered_from_zero_up(values):
    intervals = quick().fit(X[FIT], values[FIT]).predict_interval(X[NEW])
    assert 0.865 < covers(intervals, values[NEW]).mean() < 0.97
    assert intervals.min() >= 0


def test_the_quantile_allows_for_the_new_row():
    """Of 19 errors, the 18th smallest: ⌈0.9 × 20⌉."""
    flat = NoiseModel(np.array([[0.0, 1.0]]), np.zeros((1, 2)))
    calibration = Calibration(
        np.arange(0), flat, np.arange(1.0, 20), np.ones(19), 19, False, np.zeros((2, 1))
    )
    assert calibration.bounds(np.array([100.0]), np.zeros((1, 1)), 0.9).tolist() == [[82, 118]]


def test_a_saved_front_has_the_same_intervals(fitted, tmp_path):
    save_model(fitted, tmp_path)
    loaded = load_model(tmp_path)
    for size in fitted.front_.n_weights:
        ours, theirs = (model.select(size).predict_interval(X[:50]) for model in (loaded, fitted))
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("coverage", "message"), [(90, "between 0 and 1"), ("0.9", "between 0 and 1"), (0.9999, "needs 9,999")]
)
def test_a_coverage_that_cannot_be_had_is_refused(fitted, coverage, message):
    with pytest.raises(InputError, match=message):
        fitted.predict_interval(X[:5], coverage)


def test_an_older_model_says_to_train_again():
    older = load_model(Path(__file__).parents[1] / "models" / "saved-v2" / "regressor")
    with pytest.raises(InputError, match="format 1 or 2: train it again"):
        older.to_model().predict_interval(None, 0.9)
    assert not hasattr(older, "feature_importances_")
