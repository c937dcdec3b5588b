import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import r2_score, root_mean_squared_error
from sklearn.utils.estimator_checks import parametrize_with_checks

from pdd_nn import InputError, SparseNetRegressor, load_model, save_model
from pdd_nn.data import Dataset
from pdd_nn.errors import PddWarning
from pdd_nn.training.estimators.outliers import target_outliers
from pdd_nn.training.estimators.target import response_for

pytestmark = pytest.mark.filterwarnings("ignore:the error was still")
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(1000, 5)).astype(np.float32), RNG.normal(size=1000)
LINE = 2 * X[:, 0].astype(float) - X[:, 3]


def quick(**changes):
    return SparseNetRegressor(
        **{"hidden": 4, "max_weights": 16, "max_evals": 150, "random_state": 0} | changes
    )


@parametrize_with_checks([quick(hidden=3, max_weights=8, max_evals=32)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("unit", "zero"), [(1, 0), (1e-9, 0), (1e6, -1e12)])
def test_a_line_is_found_in_any_units(unit, zero):
    y = (LINE + 0.1 * NOISE) * unit + zero
    fitted = quick().fit(X[:600], y[:600])
    assert fitted.select(max_weights=2).columns_used_ == ["x0", "x3"]
    assert root_mean_squared_error(y[600:], fitted.predict(X[600:])) == pytest.approx(0.1 * unit, rel=0.15)
    reported = fitted.front_.train_error[fitted.chosen_]
    assert reported == pytest.approx(root_mean_squared_error(y[:600], fitted.predict(X[:600])), rel=1e-3)


def test_it_finds_what_no_line_can():
    y = np.sin(1.5 * X[:, 1]) + np.abs(X[:, 2])
    assert quick(max_weights=24, max_evals=400).fit(X[:600], y[:600]).score(X[600:], y[600:]) > 0.9


def test_a_skewed_target_gets_a_log_link_and_keeps_its_mean():
    mean = 50 * np.exp(0.6 * LINE)
    y = mean * np.exp(0.3 * NOISE - 0.3**2 / 2)
    fitted = quick().fit(X[:600], y[:600])
    predicted = fitted.select(max_weights=3).predict(X[600:])
    assert r2_score(np.log(mean[600:]), np.log(predicted)) > 0.98
    assert predicted.mean() == pytest.approx(mean[600:].mean(), rel=0.12)


def test_a_line_of_a_skewed_column_gets_no_log_link():
    column = np.exp(X[:, :1])
    y = 3.0 * column[:, 0] + 0.1 * NOISE
    assert response_for(column, y, np.ones(len(y)), given=y).offset is None


def test_outliers_are_named_and_not_learned():
    y = LINE + 0.1 * NOISE
    y[:12] = [9999, -9999, 45] * 4
    with pytest.warns(PddWarning, match="left out 12 of 600 rows"):
        fitted = quick().fit(X[:600], y[:600])
    assert root_mean_squared_error(y[600:], fitted.predict(X[600:])) < 0.12


@pytest.mark.parametrize(
    "values",
    [LINE**3, np.exp(2 * NOISE), LINE + 100 * (X[:, 1] > 1.9), np.where(NOISE > 2, 500.0, 0)],
    ids=["a smooth tail", "a long tail of noise", "a rare state", "mostly zero"],
)
def test_far_values_with_a_reason_are_no_outliers(values):
    assert not target_outliers(Dataset("X", pd.DataFrame(X), pd.Series(values)), "auto", 0).any()


def test_a_constant_target():
    np.testing.assert_allclose(quick().fit(X[:50], np.full(50, 7.5)).predict(X), 7.5)


def test_saved_and_as_a_module(tmp_path):
    frame = pd.DataFrame(X, columns=list("abcde"))
    fitted = quick().fit(frame, np.exp(LINE / 2))
    save_model(fitted, tmp_path)
    loaded = load_model(tmp_path)
    assert (type(loaded), loaded.get_params()) == (SparseNetRegressor, fitted.get_params())
    np.testing.assert_array_equal(loaded.predict(frame), fitted.predict(frame))
    np.testing.assert_allclose(loaded.to_module()(torch.tensor(X)).detach(), fitted.predict(frame), rtol=1e-4)


@pytest.mark.parametrize(
    ("y", "message"), [(["a", "b"] * 20, "use SparseNetClassifier"), ([np.inf] + [1] * 39, "finite numbers")]
)
def test_bad_targets_are_named(y, message):
    with pytest.raises(InputError, match=message):
        quick().fit(X[:40], y)
