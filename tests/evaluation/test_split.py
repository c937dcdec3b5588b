import warnings

import numpy as np
import pandas as pd
import pytest

from pdd_nn.data import Dataset
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.evaluation import Split


def table(labels, features=None, task="classify", **roles):
    features = pd.DataFrame(features or {"x": np.random.default_rng(len(labels)).random(len(labels))})
    roles = {role: pd.Series(values, name=role[:-1]) for role, values in roles.items()}
    return Dataset("made up", features, pd.Series(list(labels), name="y"), task=task, **roles)


def test_the_split_is_stratified_and_leaves_rare_classes_to_training():
    split = Split.stratified(table("a" * 80 + "b" * 20 + "c", {"x": np.arange(101.0)}), 0.25, seed=0)
    assert split.test()[1].value_counts().to_dict() == {"a": 20, "b": 5}
    assert sorted([*split.test()[0].x, *split.training()[0].x]) == list(range(101))


def test_a_continuous_target_is_tested_over_its_whole_range():
    tested = Split.stratified(table(np.arange(200.0), task="regress"), 0.25, seed=0).test()[1]
    assert np.histogram(tested, 4, (0, 200))[0] == pytest.approx([12.5] * 4, abs=3)


@pytest.mark.filterwarnings("ignore:groups stay whole")
@pytest.mark.parametrize("seed", range(5))
def test_groups_and_equal_times_stay_on_one_side(seed):
    rng = np.random.default_rng(seed)
    labels, groups, times = (
        rng.choice(["a", "b"], 200),
        rng.integers(30, size=200),
        rng.integers(25, size=200),
    )
    for roles in ({"groups": groups}, {"groups": groups, "times": groups + times / 10}):
        is_test = Split.stratified(table(labels, **roles), 0.25, seed).is_test
        assert not set(groups[is_test]) & set(groups[~is_test])
        assert is_test.mean() == pytest.approx(0.25, abs=0.08)
    is_test = Split.stratified(table(labels, times=times), 0.25, seed).is_test
    assert times[is_test].min() > times[~is_test].max()
    assert is_test.mean() == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (table("aabb"), r"too few rows \(4\)"),
        (table("ab" * 20, groups=["g"] * 40), r"too few different values of 'group' \(1\)"),
        (table("ab" * 20, times=[5.0] * 40), r"too few different values of 'time' \(1\)"),
        (table("ab" * 20, groups=list("pq" * 20), times=np.arange(40) // 2), "Give --time alone"),
        (table("a" * 35 + "b" * 5, times=np.arange(40.0)), "only class 'a' to learn from"),
        (table("ab" * 20, times=np.arange(40.0), weights=[1.0] * 20 + [0.0] * 20), "0 in all the test rows"),
    ],
)
def test_splits_that_cannot_be_made(dataset, message):
    with pytest.raises(InputError, match=message):
        Split.stratified(dataset, 0.25, seed=0)


def test_groups_that_overlap_in_time_are_warned_of():
    dataset = table("ab" * 20, groups=np.arange(40) % 4, times=np.arange(40))
    with pytest.warns(PddWarning, match="9 of the 10 test rows are no later"):
        assert Split.stratified(dataset, 0.25, seed=0).tested().groups.unique() == [3]


def test_a_class_that_comes_late_is_warned_of():
    with pytest.warns(PddWarning, match="only the test has rows of 'c'"):
        Split.stratified(table("ab" * 20 + "c", times=np.arange(41.0)), 0.25, seed=0)


def test_a_given_test_loses_the_groups_of_training():
    training = table("abab", groups=list("ppqq"))
    with pytest.warns(PddWarning, match="left 1 rows of made up out of the test.*'q'"):
        split = Split.given(training, table("aba", groups=list("qrs")))
    assert split.tested().groups.tolist() == ["r", "s"]
    assert split.learned().groups.tolist() == list("ppqq")
    for test, message in (
        (table("ab", groups=list("pq")), "cannot test on new groups"),
        (table("ab"), "no column 'group'"),
    ):
        with pytest.raises(InputError, match=message):
            Split.given(training, test)


def test_a_given_test_needs_no_times_or_weights():
    training = table("abab", {"c": pd.Categorical(list("uuvv"))}, times=np.arange(4.0), weights=[2.0] * 4)
    with pytest.warns(PddWarning, match="all weigh the same"):
        split = Split.given(training, table("ab", {"c": pd.Categorical(list("ww"))}))
    assert split.dataset.weights.tolist() == [2, 2, 2, 2, 1, 1]
    assert split.dataset.column_types() == {"c": "category"}
    assert split.learned().times.tolist() == [0, 1, 2, 3]


def test_copied_rows_are_warned_of_but_not_those_that_repeat_by_chance():
    rng = np.random.default_rng(0)
    with pytest.warns(PddWarning, match="test rows repeat a training row"):
        Split.stratified(
            table("ab" * 100, {name: np.tile(rng.random(100), 2) for name in "pq"}), 0.25, seed=0
        )
    switches = {name: rng.integers(2, size=200) for name in "pqr"}
    with warnings.catch_warnings(action="error"):
        Split.stratified(table(switches["p"], switches), 0.25, seed=0)
