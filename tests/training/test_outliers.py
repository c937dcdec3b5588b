"""Codes and typing errors are left out or named. Everything else is data."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import root_mean_squared_error

from pdd_nn import InputError, SparseNetClassifier, SparseNetRegressor, load_model, save_model
from pdd_nn.data import Dataset
from pdd_nn.errors import MissingCodeWarning, PddWarning
from pdd_nn.training.estimators.outliers import target_outliers

pytestmark = pytest.mark.filterwarnings("ignore:the error was still")
RNG = np.random.default_rng(0)
X, NOISE, DRAW = RNG.normal(size=(1000, 4)), RNG.normal(size=1000), RNG.random(1000)
LINE = 20 + 2 * X[:, 0] - X[:, 3]
QUICK = {"hidden": 4, "max_weights": 16, "max_evals": 100, "random_state": 0}

REAL = {
    "a smooth tail": (LINE - 20) ** 3,
    "log-normal": np.exp(2.5 * NOISE),
    "Pareto": RNG.pareto(1, 1000),
    "both tails": RNG.standard_t(2, 1000),
    "a rare state": LINE + 500 * (X[:, 1] > 2.2),
    "one payout": np.where(DRAW < 0.02, 500.0, 0),
    "rare claims": (DRAW < 0.05) * np.exp(7 + 2 * NOISE),
    "common claims": (DRAW < 0.6) * np.exp(7 + 2 * NOISE),
    "large claims among small ones": np.where(DRAW < 0.015, np.exp(11 + NOISE), RNG.gamma(2, 100, 1000)),
}
WRONG = {
    "nines": (LINE, [9999, -9999, 999] * 4),
    "a common code": (LINE, [-200] * 180),
    "nines among claims": (REAL["rare claims"], [99999999] * 8),
    "one slip": (LINE, [LINE[0] * 100]),
    "slips of an unpredictable number": (70 + 5 * NOISE, 7000 + 500 * NOISE[:12]),
    "values that contradict their rows": (LINE, 1000 + 4000 * DRAW[:12]),
}


def left_out(values):
    return np.flatnonzero(
        target_outliers(Dataset("X", pd.DataFrame(X), pd.Series(values)), "auto", 0)
    ).tolist()


@pytest.mark.parametrize("name", REAL)
def test_real_values_stay(name):
    assert left_out(REAL[name]) == []


@pytest.mark.parametrize("name", WRONG)
def test_codes_and_typing_errors_go(name):
    values, wrong = WRONG[name]
    assert left_out(np.append(wrong, values[len(wrong) :])) == list(range(len(wrong)))


@pytest.mark.parametrize(("name", "target"), [("dataCar", "claimcst0"), ("planets", "orbital_period")])
def test_real_claims_and_orbits_stay(name, target, paper_data):
    if not (path := paper_data / f"{name}.csv.gz").exists():
        pytest.skip(f"PDD_NN_DATA lacks {path.name}")
    table = pd.read_csv(path).dropna(subset=target).select_dtypes("number").reset_index(drop=True)
    assert not target_outliers(Dataset(name, table.drop(columns=target), table[target]), "auto", 0).any()


def test_outliers_are_counted_and_not_learned_unless_kept():
    y = np.append([9999] * 6, (LINE + 0.1 * NOISE)[6:600])
    with pytest.warns(PddWarning, match=r"left out 6 of 600 rows.*9999.*outliers='keep'"):
        fitted = SparseNetRegressor(**QUICK).fit(X[:600], y)
    assert root_mean_squared_error(LINE[600:], fitted.predict(X[600:])) < 0.05
    kept = SparseNetRegressor(outliers="keep", **QUICK).fit(X[:600], y)
    assert kept.predict(X[:600]).mean() == pytest.approx(y.mean(), rel=0.021)


def test_a_range_leaves_out_rows_and_is_saved(tmp_path):
    with pytest.warns(PddWarning, match=f"left out {(LINE > 23).sum()} of 1,000 rows"):
        fitted = SparseNetRegressor(outliers=(-np.inf, 23), **QUICK).fit(X, LINE)
    save_model(fitted, tmp_path)
    loaded = load_model(tmp_path)
    assert loaded.outliers == (None, 23)
    np.testing.assert_allclose(loaded.predict(X), LINE.clip(max=23), atol=0.05)


@pytest.mark.parametrize(
    ("outliers", "message"), [("drop", "must be 'auto'"), ((2, 1), "must be 'auto'"), ((0, 1), "every value")]
)
def test_a_bad_rule_is_refused(outliers, message):
    with pytest.raises(InputError, match=message):
        SparseNetRegressor(outliers=outliers).fit(X, LINE)


def test_a_code_near_the_real_targets_is_named_but_learned():
    y = np.where(DRAW < 0.2, -1, LINE)
    with pytest.warns(MissingCodeWarning, match=f"y is -1 in {(DRAW < 0.2).sum()} rows"):
        fitted = SparseNetRegressor(**QUICK).fit(X, np.where(y < 0, y, 10 * (y - LINE.min())))
    assert fitted.to_model().target_range[0] == -1


@pytest.mark.parametrize(("container", "column"), [(np.asarray, "'x1'"), (pd.DataFrame, "1")])
def test_a_code_among_the_inputs_is_named(container, column):
    rows = X[:200].copy()
    rows[:36, 1] = -200
    with pytest.warns(MissingCodeWarning, match=rf"-200 in {column} \(36 rows\)"):
        SparseNetClassifier(**QUICK).fit(container(rows), LINE[:200] > 20)
