from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LinearRegression
from sklearn.utils.class_weight import compute_class_weight

from pdd_nn.data import Dataset, load_dataset
from pdd_nn.evaluation import Split, assess, baselines
from pdd_nn.training import SparseNetClassifier, SparseNetRegressor

QUICK = {"max_evals": 200, "max_weights": 8, "random_state": 0}


def made_up(task, n=400, **roles):
    """The target follows `strong`, less so `kind`, and not `idle`."""
    rng = np.random.default_rng(0)
    strong, idle, kind = rng.normal(size=n), rng.normal(size=n), rng.integers(3, size=n)
    values = 50 + 3 * strong + 2 * (kind - 1) + rng.normal(size=n)
    features = pd.DataFrame(
        {"idle": idle, "kind": pd.Categorical.from_codes(kind, list("uvw")), "strong": strong}
    )
    labels = pd.Series(values if task == "regress" else np.where(values > 52, "high", "low"), name="y")
    return Dataset("made up", features, labels, task=task, **roles)


def assessed(split, **settings):
    rows = split.learned()
    estimator = (SparseNetRegressor if rows.task == "regress" else SparseNetClassifier)(**QUICK | settings)
    return assess(estimator.fit(rows.features, rows.labels, rows.weights), split)


@pytest.fixture(scope="module")
def weights():
    return pd.Series(np.random.default_rng(1).choice([0.0, 1.0, 5.0], 400), name="w")


@pytest.mark.parametrize("class_weight", [None, "balanced", {"class_2": 4.0}])
def test_scores_match_scikit_learn(class_weight):
    split = Split.stratified(load_dataset("wine"), 0.25, seed=0)
    assessment = assessed(split, max_weights=4, class_weight=class_weight)
    classifier, (X, y) = assessment.estimator, split.test()
    classes, predicted = classifier.classes_, classifier.predict(X)
    by_class = compute_class_weight(class_weight, classes=classes, y=split.training()[1])
    weights = by_class[np.searchsorted(classes, y)]
    np.testing.assert_array_equal(assessment.confusion, metrics.confusion_matrix(y, predicted))
    assert assessment.chosen.balanced_accuracy == pytest.approx(metrics.balanced_accuracy_score(y, predicted))
    assert assessment.chosen.error == pytest.approx(
        metrics.zero_one_loss(y, predicted, sample_weight=weights)
    )
    assert assessment.chosen.auc is None
    errors = [
        metrics.zero_one_loss(y, classifier.select(size).predict(X), sample_weight=weights)
        for size in classifier.front_.n_weights
    ]
    np.testing.assert_allclose(classifier.front_.test_error, errors)
    logistic, majority = baselines(classifier, split)
    assert logistic.error < 0.1
    assert majority.balanced_accuracy == pytest.approx(1 / 3)


def test_weighted_scores_of_two_classes_match_scikit_learn(weights):
    split = Split.stratified(made_up("classify", weights=weights), 0.25, seed=0)
    assessment, (X, y), w = assessed(split), split.test(), weights[split.is_test]
    chosen, predicted = assessment.chosen, assessment.estimator.predict(X)
    beliefs = assessment.estimator.predict_proba(X)[:, 1]
    assert chosen.error == pytest.approx(metrics.zero_one_loss(y, predicted, sample_weight=w))
    assert chosen.balanced_accuracy == pytest.approx(
        metrics.balanced_accuracy_score(y, predicted, sample_weight=w)
    )
    assert chosen.auc == pytest.approx(metrics.roc_auc_score(y, beliefs, sample_weight=w))
    logistic, majority = assessment.baselines
    assert logistic.auc > 0.9
    assert majority.auc == 0.5


def test_weighted_scores_of_a_regressor_match_scikit_learn(weights):
    split = Split.stratified(made_up("regress", weights=weights), 0.25, seed=0)
    assessment, (X, y), w = assessed(split), split.test(), weights[split.is_test]
    chosen, predicted = assessment.chosen, assessment.estimator.predict(X)
    assert chosen.error == pytest.approx(metrics.root_mean_squared_error(y, predicted, sample_weight=w))
    assert chosen.r2 == pytest.approx(metrics.r2_score(y, predicted, sample_weight=w))
    assert chosen.mae == pytest.approx(metrics.mean_absolute_error(y, predicted, sample_weight=w))
    assert assessment.error_interval[0] < chosen.error < assessment.error_interval[1]
    assert assessment.inliers is assessment

    (ridge, mean), rows = assessment.baselines, split.learned()
    plain = LinearRegression().fit(pd.get_dummies(rows.features), rows.labels, rows.weights)
    assert ridge.r2 == pytest.approx(plain.score(pd.get_dummies(X), y, w), abs=0.005)
    level = np.full(len(y), np.average(rows.labels, weights=rows.weights))
    assert mean.error == pytest.approx(metrics.root_mean_squared_error(y, level, sample_weight=w))


def test_importance_is_permutation_importance_by_column():
    split = Split.stratified(made_up("regress"), 0.25, seed=0)
    assessment, (X, y) = assessed(split), split.test()
    theirs = permutation_importance(
        assessment.estimator, X, y, scoring="neg_root_mean_squared_error", n_repeats=15, random_state=0
    )
    assert list(assessment.importances)[:2] == ["strong", "kind"]
    assert [assessment.importances.get(name, 0) for name in X] == pytest.approx(
        theirs.importances_mean, abs=0.15
    )


def test_a_class_that_training_lacks_counts_as_wrong():
    training, test = made_up("classify"), made_up("classify", 40)
    test = replace(test, labels=test.labels.where(test.labels.index >= 10, "huge"))
    assessment = assessed(Split.given(training, test))
    predicted = assessment.estimator.predict(test.features)
    np.testing.assert_array_equal(assessment.confusion, metrics.confusion_matrix(test.labels, predicted))
    assert assessment.chosen.error == pytest.approx(np.mean(predicted != test.labels))
    assert all(0.25 <= score.error < 0.6 for score in (assessment.chosen, *assessment.baselines))
    assert assessment.never_predicted == []


def test_the_baselines_tune_on_other_groups(monkeypatch):
    groups, held_out, marked = pd.Series(np.arange(400) % 40, name="g"), Dataset.holdout, []
    split = Split.stratified(made_up("classify", groups=groups), 0.25, seed=0)
    assessment = assessed(split)
    monkeypatch.setattr(Dataset, "holdout", lambda *given: marked.append(held_out(*given)) or marked[-1])
    assert assessment.baselines[0].error < 0.2
    learned = split.learned().groups
    assert len(marked) == 5
    for held in marked:
        assert held.any()
        assert not set(learned[held]) & set(learned[~held])
