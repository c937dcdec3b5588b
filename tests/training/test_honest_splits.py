"""Groups, times, weights, copies and a validation set of the user's own."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pdd_nn import InputError, SparseNetClassifier, SparseNetRegressor
from pdd_nn.data.splits import latest, stratified_folds, stratified_holdout, with_every_level_learned
from pdd_nn.training.estimators.inputs import as_dataset, deduplicated

pytestmark = pytest.mark.filterwarnings("ignore:the chosen network never", "ignore:the error was still")


def quick(**changes):
    return SparseNetClassifier(
        **{"hidden": 8, "max_weights": 64, "max_evals": 100, "random_state": 0} | changes
    )


def patients(n=60, visits=8):
    """Each patient has a signature and a label that has nothing to do with it."""
    rng = np.random.default_rng(0)
    who = np.arange(n).repeat(visits)
    return (
        rng.normal(size=(n, 12))[who] + 0.02 * rng.normal(size=(len(who), 12)),
        rng.integers(2, size=n)[who],
        who,
    )


@pytest.mark.parametrize("seed", range(20))
def test_groups_stay_whole_and_every_class_is_learned(seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(rng.integers(8, 80), size=400)
    classes = rng.choice(3, 400, p=[0.8, 0.19, 0.01]) if seed % 2 else groups % 3
    held = stratified_holdout(classes, 0.25, rng, groups)
    assert not set(groups[held]) & set(groups[~held])
    assert set(classes[~held]) == set(classes)
    assert 0.1 < held.mean() < 0.42
    fold = stratified_folds(classes, groups, 4, rng)
    assert pd.Series(fold).groupby(groups).nunique().max() == 1
    assert set(fold) == {0, 1, 2, 3}


def test_the_latest_rows_keep_ties_and_groups_together():
    assert latest(np.array([5, 1, 2, 3, 4, 4, 1, 2]), 0.35).tolist() == [1, 0, 0, 0, 1, 1, 0, 0]
    assert latest(np.array([1, 2, 3, 4, 5, 6]), 0.3, np.array(list("abcdea"))).tolist() == [1, 0, 0, 0, 0, 1]
    assert not latest(np.ones(5), 0.5).any()


def test_with_groups_nothing_is_gained_by_recognising_a_patient():
    X, y, who = patients()
    assert quick().fit(X, y).front_.val_error.min() < 0.15
    assert quick(validation_fraction=0.5).fit(X, y, groups=who).front_.val_error.min() > 0.25


def test_oversampled_copies_do_not_reach_validation():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, 12)).repeat(6, axis=0), rng.integers(2, size=100).repeat(6)
    assert quick(validation_fraction=0.5).fit(X, y).front_.val_error.min() > 0.3


def test_equal_rows_of_a_coarse_table_are_not_copies():
    X = pd.DataFrame(np.random.default_rng(0).integers(2, size=(500, 3)))
    assert len(deduplicated(as_dataset(X, X[0].to_numpy())).labels) == 500


def test_with_times_the_latest_rows_judge():
    x, day = np.random.default_rng(0).normal(size=500), pd.date_range("2020-01-01", periods=500)
    turned = np.where(np.arange(500) < 400, x > 0, x < 0)
    front = quick(refit=False).fit(x[:, None], turned, times=day).front_
    assert front.val_error.min() > 0.3


def test_a_validation_set_is_scored_and_never_learned():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("abc"))
    y = np.where(X.a + rng.normal(size=500) > 0, "up", "down")
    fitted = quick().fit(X[:300], y[:300], X_val=X[300:][["c", "b", "a"]], y_val=y[300:])
    for size, error in zip(fitted.front_.n_weights, fitted.front_.val_error, strict=True):
        assert 1 - fitted.select(size).score(X[300:], y[300:]) == pytest.approx(error)


def test_weights_decide_between_rows_that_disagree():
    x = np.random.default_rng(0).normal(size=(600, 1))
    trusted = np.arange(600) < 200
    fitted = quick().fit(x, (x[:, 0] > 0) == trusted, sample_weight=np.where(trusted, 10, 0.1))
    assert fitted.score(x, x[:, 0] > 0) > 0.95


def test_neither_the_order_of_rows_nor_the_kind_of_frame_matters():
    X, y, _ = patients(40, 3)
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    one, other = quick().fit(frame, y), quick().fit(pl.from_pandas(frame[::-1]), y[::-1])
    np.testing.assert_array_equal(
        one.predict_proba(pl.from_pandas(frame.iloc[:, ::-1])), other.predict_proba(frame)
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"groups": [1, 2]}, "40 rows, but groups has 2"),
        ({"groups": [None] + [1] * 39}, r"groups has no value \(NaN\) in row 0"),
        ({"times": ["1/2/2020"] * 40}, "numbers or dates"),
        ({"sample_weight": [-1] + [1] * 39}, "is -1 in row 0"),
        ({"sample_weight": ["a"] * 40}, "must hold numbers"),
        ({"X_val": np.zeros((2, 2))}, "both or neither"),
        ({"X_val": np.zeros((2, 2)), "y_val": [0, 7]}, "classes that y lacks: 7"),
        ({"X_val": np.zeros((2, 3)), "y_val": [0, 1]}, "3 features"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(InputError, match=message):
        quick().fit(np.arange(80.0).reshape(40, 2), np.arange(40) % 2, **given)


@pytest.mark.parametrize("shown_as", ["category", "indicator"])
def test_a_category_of_the_latest_rows_is_learned(shown_as):
    rng, day = np.random.default_rng(0), np.arange(600)
    is_new = (day >= 500) & (rng.random(600) < 0.7)
    shop = np.where(is_new, "airport", rng.choice(["north", "south"], 600))
    X = pd.DataFrame({"a": rng.normal(size=600), "shop": shop if shown_as == "category" else 1.0 * is_new})
    y = 3 * X.a + 10 * is_new + rng.normal(size=600)
    fitted = SparseNetRegressor(hidden=4, max_weights=16, max_evals=100, random_state=0).fit(X, y, times=day)
    assert (fitted.predict(X) - 3 * X.a)[is_new].mean() == pytest.approx(10, abs=0.7)


def test_a_class_of_the_latest_rows_is_learned():
    rng, day = np.random.default_rng(0), np.arange(600)
    is_new = (day >= 500) & (rng.random(600) < 0.7)
    X = rng.normal(size=(600, 2)) + np.outer(is_new, [0, 6])
    y = np.where(is_new, 2, X[:, 0] > 0)
    assert quick().fit(X, y, times=day).score(X[is_new], y[is_new]) > 0.9


def test_only_the_earlier_half_of_a_late_level_leaves_validation():
    times, codes = np.arange(20), np.repeat([0, 1], [16, 4])
    held = with_every_level_learned(times >= 14, [codes], None, times)
    assert np.flatnonzero(held).tolist() == [14, 15, 18, 19]


def test_class_weight_may_name_a_class_that_a_fold_lacks():
    X = np.random.default_rng(0).normal(size=(80, 2))
    y, weights = np.where(X[:, 0] > 0, "ok", "worn"), {"ok": 1, "worn": 2}
    plain, wider = (quick(class_weight=own).fit(X, y) for own in (weights, weights | {"broken": 9}))
    np.testing.assert_array_equal(wider.predict_proba(X), plain.predict_proba(X))
    with pytest.raises(InputError, match="Did you mean 'worn'"):
        quick(class_weight={"ok": 1, "wron": 2}).fit(X, y)
