import io

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.datasets import load_iris, make_circles
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from pdd_nn import InputError, SparseNetClassifier
from pdd_nn.training.config import Config

pytestmark = pytest.mark.filterwarnings("ignore:the chosen network never", "ignore:the error was still")
IRIS = load_iris(return_X_y=True)


def quick(**changes):
    settings = {"hidden": 3, "max_weights": 8, "max_evals": 32, "random_state": 0}
    return SparseNetClassifier(**settings | changes)


def customers(n, seed):
    """Churn follows plan and age; the other columns are noise."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.normal(40, 10, n), "plan": rng.choice(["a", "b", "c"], n)})
    X[["u", "v", "w"]] = rng.normal(size=(n, 3))
    y = np.where(X.age + 15 * (X.plan == "b") > 45, "leaves", "stays")
    X.loc[::25, "age"] = X.loc[::30, "plan"] = np.nan
    return X, y


@pytest.fixture(scope="module")
def churn():
    return quick(max_weights=24, max_evals=200).fit(*customers(400, 0))


@parametrize_with_checks([quick()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_pipeline_and_cross_validation():
    assert cross_val_score(make_pipeline(StandardScaler(), quick(max_evals=100)), *IRIS, cv=3).mean() > 0.9


def test_categories_missing_values_and_string_labels(churn):
    X, y = customers(500, 1)
    assert churn.score(X, y) > 0.93
    assert set(churn.predict(X.assign(plan="never seen"))) == {"leaves", "stays"}


@pytest.mark.parametrize(
    ("dtype", "kind"), [("Int64", "i"), ("category", "i"), ("string", "O"), (object, "i")]
)
def test_labels_come_back_as_they_were_given(dtype, kind):
    assert quick().fit(IRIS[0], pd.Series(IRIS[1]).astype(dtype)).predict(IRIS[0]).dtype.kind == kind


def test_a_selected_network_needs_only_its_columns(churn):
    X, _ = customers(50, 1)
    small = churn.select(max_weights=3)
    assert small.columns_used_ == ["age", "plan"]
    np.testing.assert_array_equal(small.predict_proba(X[["plan", "age"]]), small.predict_proba(X))
    with pytest.raises(InputError, match="'age'"):
        small.predict(X[["plan", "u"]])


def test_select_obeys_every_limit_and_changes_nothing(churn):
    before, front = churn.chosen_, churn.front_
    assert front.n_weights.is_monotonic_increasing
    assert front.n_weights.is_unique
    for limit in range(1, 26):
        small = churn.select(max_weights=limit)
        counted = sum(int(values.count_nonzero()) for values in small.to_module().parameters())
        assert counted == small.network_.n_weights == front.n_weights[front.n_weights <= limit].max()
    assert churn.chosen_ == before
    with pytest.raises(InputError, match="max_weights"):
        churn.select(max_weights=2.5)
    with pytest.raises(NotFittedError):
        quick().select(max_weights=4)


def test_train_error_is_that_of_the_delivered_network(churn):
    assert 1 - churn.score(*customers(400, 0)) == pytest.approx(churn.front_.train_error[churn.chosen_])


def test_the_module_takes_raw_rows_and_is_plain_torch():
    X, y = IRIS[0].copy(), IRIS[1]
    X[::9, 3] = np.nan
    fitted = quick().fit(X, y)
    module, stored = fitted.to_module(), io.BytesIO()
    ours = module(torch.tensor(X, dtype=torch.float32)).softmax(1).detach()
    np.testing.assert_allclose(ours, fitted.predict_proba(X), atol=1e-5)
    torch.save(module, stored)
    assert b"pdd_nn" not in stored.getvalue()


def test_with_categories_the_module_takes_encoded_rows(churn):
    X, _ = customers(50, 1)
    logits = churn.to_module()(torch.tensor(churn.encoder_.transform(X)))
    np.testing.assert_allclose(logits.softmax(1).detach(), churn.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize("hidden", [8, (6, 3)])
def test_it_finds_what_no_linear_model_can(hidden):
    X, y = make_circles(1600, noise=0.08, factor=0.4, random_state=0)
    X = np.column_stack([X, np.random.default_rng(0).normal(size=(1600, 4))])
    fitted = quick(hidden=hidden, max_weights=20, max_evals=400).fit(X[:1300], y[:1300])
    assert fitted.score(X[1300:], y[1300:]) > 0.97


def test_the_same_seed_gives_the_same_front_and_global_state_is_left_alone():
    state = torch.get_rng_state()
    one, same, other = (quick(random_state=seed, max_evals=100).fit(*IRIS) for seed in (1, 1, 2))
    one.to_module()
    assert one.front_.equals(same.front_)
    assert not one.front_.equals(other.front_)
    assert torch.equal(state, torch.get_rng_state())


def test_validation_rows_are_not_learned_before_they_are_scored():
    rng = np.random.default_rng(0)
    fitted = quick(hidden=8, max_weights=128, max_evals=100, validation_fraction=0.5)
    front = fitted.fit(rng.normal(size=(300, 60)), rng.integers(2, size=300)).front_
    assert front.val_error.min() > 0.36


def test_class_weights_move_the_boundary():
    rng = np.random.default_rng(0)
    y = (rng.random(1500) < 0.08).astype(int)
    X = rng.normal(size=(1500, 2)) + y[:, None]
    plain, balanced = (quick(class_weight=w).fit(X, y).predict(X)[y == 1].mean() for w in (None, "balanced"))
    assert plain < 0.35
    assert balanced > 0.65


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_class_with_very_few_rows(rows):
    fitted = quick().fit(IRIS[0][: 100 + rows], IRIS[1][: 100 + rows])
    assert fitted.predict_proba(IRIS[0]).shape == (150, 3)
    assert fitted.score(IRIS[0][:100], IRIS[1][:100]) > 0.95


def test_constant_columns_give_the_commonest_class():
    assert set(quick().fit(np.ones((60, 2)), [0] * 10 + [1] * 10 + [2] * 40).predict(np.ones((3, 2)))) == {2}


def test_long_and_wide_tables_are_sampled_and_screened(monkeypatch):
    limits = {"evolve.max_rows": 1100, "distill.max_rows": 500, "distill.max_inputs": 6}
    monkeypatch.setattr(SparseNetClassifier, "_config", Config().changed(limits))
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 40))
    y = rng.logistic(size=6000) < 2 * X[:, 31] - 2 * X[:, 17] - 4
    tiny = quick(max_evals=100).fit(X, y).select(max_weights=3)
    assert tiny.columns_used_ == ["x17", "x31"]
    assert tiny.predict_proba(X)[:, 1].mean() == pytest.approx(y.mean(), abs=0.015)


@pytest.mark.parametrize(
    "optimizer", ["rewire", "pdd-rewire:guides=2:grow=2", "nsga2", "pdd-lmocso", "mskea"]
)
def test_any_optimizer_can_be_named(optimizer, monkeypatch):
    monkeypatch.setattr(SparseNetClassifier, "_config", Config().changed({"evolve.evaluations": 300}))
    assert quick(optimizer=optimizer, max_evals=None).fit(*IRIS).score(*IRIS) > 0.9


@pytest.mark.parametrize("rows", [slice(50, None), slice(None)], ids=["two classes", "three"])
def test_the_papers_protocol(rows):
    X, y = IRIS[0][rows], IRIS[1][rows]
    fitted = quick(protocol="paper", max_evals=1500, pop_size=50).fit(X, y)
    assert fitted.score(X, y) > 0.85
    assert (fitted.n_evals_, fitted.network_.direct) == (1500, None)


def test_progress_is_reported_and_can_end_the_search():
    seen = []
    fitted = quick(max_evals=5000).fit(*IRIS, progress=lambda p: seen.append(p) or len(seen) == 3)
    assert (fitted.stopped_, fitted.n_evals_) == ("callback", seen[-1].n_evals)
    assert 0 < seen[0].share < seen[1].share < 1


def test_a_time_limit_ends_the_search():
    assert quick(max_evals=10**6, max_seconds=1e-3).fit(*IRIS).stopped_ == "time"


@pytest.mark.parametrize("protocol", ["default", "paper"])
def test_ctrl_c_keeps_the_front_so_far(protocol):
    def interrupt(progress):
        if progress.n_evals > 300:
            raise KeyboardInterrupt

    fitted = quick(protocol=protocol, max_evals=5000)
    with pytest.raises(KeyboardInterrupt):
        fitted.fit(*IRIS, progress=interrupt)
    assert fitted.stopped_ == "interrupt"
    assert fitted.score(*IRIS) > 0.6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"protocol": "papre"}, "Did you mean 'paper'"),
        ({"optimizer": "nsag2"}, "Did you mean 'nsga2'"),
        ({"optimizer": "pdd-rewire:gro=2"}, "Did you mean 'grow'"),
        ({"activation": "tan"}, "Did you mean 'tanh'"),
        ({"hidden": (4, 0)}, "hidden must be"),
        ({"hidden": 10**6}, "hidden"),
        ({"max_evals": 0}, "max_evals must be"),
        ({"max_seconds": -1}, "max_seconds must be"),
        ({"validation_fraction": 1}, "validation_fraction"),
        ({"class_weight": {7: 1}}, "class in class_weight 7"),
        ({"class_weight": {1: -1}}, "positive"),
        ({"device": "cuda:99"}, "not available"),
        ({"protocol": "paper"}, "needs at least"),
        ({"protocol": "paper", "hidden": (2, 2)}, "one hidden layer"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        quick(**settings).fit(*IRIS)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.zeros(150), "one class"),
        (np.linspace(0, 1, 150), "continuous"),
        (["a", None, "b"] * 50, "row 1"),
        (np.array(["a", 1] * 75, dtype=object), "all text or all whole numbers"),
        ([0, 1], "150 rows"),
    ],
)
def test_bad_labels_are_named(y, message):
    with pytest.raises(InputError, match=message):
        quick().fit(IRIS[0], y)
