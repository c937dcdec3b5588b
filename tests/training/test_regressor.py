import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
import torch
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import r2_score, root_mean_squared_error
from sklearn.utils.estimator_checks import parametrize_with_checks

from pdd_nn import InputError, SparseNetRegressor, load_model, save_model
from pdd_nn.errors import PddWarning
from pdd_nn.training import export_model
from pdd_nn.training.estimators.target import response_for
from tests.models.compiled import Program
from tests.models.test_export import run_onnx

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


@pytest.mark.parametrize("share", [0.03, 0.3])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_every_network_keeps_the_total_of_claims(share, is_weighted):
    rng = np.random.default_rng(1)
    claims = (rng.random(1000) < share * np.exp(X[:, 0] / 2)) * rng.lognormal(7, 1.5, 1000)
    weights = rng.uniform(0.05, 1, 1000) if is_weighted else np.ones(1000)
    fitted = quick().fit(X, claims, weights)
    for size in fitted.front_.n_weights:
        assert fitted.select(size).predict(X) @ weights == pytest.approx(claims @ weights, rel=0.021)


def test_a_trend_goes_on():
    cost = 100 + np.arange(1000) ** 2 / 1000 + NOISE
    rows, price = cost[:, None], 1.2 * cost + X[:, 0]
    fitted = quick().fit(rows[:500], price[:500], times=np.arange(500))
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(fitted.predict(rows[500:]), price[500:], rtol=0.02)


def test_the_cap_covers_the_users_validation_rows():
    fitted = quick(hidden=()).fit(X[:300], LINE[:300], X_val=5 * X[300:], y_val=5 * LINE[300:])
    np.testing.assert_allclose(fitted.predict(5 * X[300:]), 5 * LINE[300:], atol=0.2)


def test_the_cap_warns_and_can_be_lifted():
    far = np.vstack([X[:2], [20, 0, 0, 0, 0]])
    with pytest.warns(PddWarning, match="1 of 3 predictions are capped"):
        capped = quick(hidden=()).fit(X, LINE).predict(far)
    assert capped[-1] == pytest.approx(LINE.max() + np.ptp(LINE))
    lifted = quick(hidden=(), outliers=(None, 100)).fit(X, LINE)
    assert lifted.predict(far)[-1] == pytest.approx(40, rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_every_export_keeps_the_targets_sign(sign, tmp_path):
    frame = pd.DataFrame(X, columns=list("abcde")).astype(float)
    fitted, wider = quick(hidden=()).fit(frame, sign * np.maximum(2.3 + LINE + NOISE, 0)), 1.5 * frame
    python = {}
    exec(export_model(fitted, "python"), python)
    headers = {
        name: export_model(fitted, "c", name=name, integer=name == "whole").decode()
        for name in ("real", "whole")
    }
    program = Program(headers, tmp_path)
    with warnings.catch_warnings(action="error", category=PddWarning):
        own = fitted.predict(wider)
    for answers in (
        own,
        fitted.predict_interval(wider),
        [python["predict"](row) for row in wider.to_dict("records")],
        run_onnx(fitted.to_model(), wider, ["prediction"])[0],
        fitted.to_module()(torch.tensor(1.5 * X)).detach().numpy(),
        *(program.answers(name, wider)[0] for name in headers),
    ):
        assert (sign * np.asarray(answers)).min() == 0


@pytest.mark.parametrize(
    "settings",
    [{"transform_output": "polars"}, {"transform_output": "pandas"}, {"enable_metadata_routing": True}],
)
def test_global_settings_change_nothing(settings):
    rows, y = X[:200], np.append(1e7, np.exp(LINE[1:200] / 2))
    with warnings.catch_warnings(action="ignore", category=PddWarning):
        expected = quick(max_evals=40).fit(rows, y).predict(rows)
        with sklearn.config_context(**settings):
            np.testing.assert_array_equal(quick(max_evals=40).fit(rows, y).predict(rows), expected)
            assert settings.items() <= sklearn.get_config().items()


def test_importances_are_shares_of_the_variance():
    frame = pd.DataFrame(
        {"a": X[:, 0], "idle": X[:, 1], "kind": np.where(X[:, 2] > 0, "p", "q"), "d": X[:, 3]}
    )
    y = LINE + 2 * (frame.kind == "p")
    fitted = quick().fit(frame, y)
    np.testing.assert_allclose(fitted.feature_importances_, np.array([4, 0, 1, 1]) / 6, atol=0.04)
    assert fitted.select(max_weights=1).feature_importances_.tolist() == [1, 0, 0, 0]


def test_importances_serve_feature_selection():
    assert SelectFromModel(quick(), threshold=0.05).fit(X, LINE).get_support(indices=True).tolist() == [0, 3]


def test_a_constant_target():
    np.testing.assert_allclose(quick().fit(X[:50], np.full(50, 7.5)).predict(X), 7.5)


def test_saved_and_as_a_module(tmp_path):
    frame = pd.DataFrame(X, columns=list("abcde"))
    fitted = quick().fit(frame, np.exp(LINE / 2))
    save_model(fitted, tmp_path)
    loaded = load_model(tmp_path)
    assert (type(loaded), loaded.get_params()) == (SparseNetRegressor, fitted.get_params())
    np.testing.assert_array_equal(loaded.predict(frame), fitted.predict(frame))
    np.testing.assert_array_equal(loaded.feature_importances_, fitted.feature_importances_)
    np.testing.assert_allclose(loaded.to_module()(torch.tensor(X)).detach(), fitted.predict(frame), rtol=1e-4)


@pytest.mark.parametrize(
    ("y", "message"), [(["a", "b"] * 20, "use SparseNetClassifier"), ([np.inf] + [1] * 39, "finite numbers")]
)
def test_bad_targets_are_named(y, message):
    with pytest.raises(InputError, match=message):
        quick().fit(X[:40], y)
