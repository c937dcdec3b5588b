import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score, confusion_matrix, zero_one_loss
from sklearn.utils.class_weight import compute_class_weight

from pdd_nn.data import Dataset, load_dataset
from pdd_nn.errors import InputError
from pdd_nn.training import SparseNetClassifier
from pdd_nn.training.assessment import Split, assess, baselines


def dataset_with(sizes):
    labels = pd.Series(np.repeat(list(sizes), list(sizes.values())), name="y")
    return Dataset("made up", pd.DataFrame({"x": np.arange(len(labels), dtype=float)}), labels)


def test_the_split_is_stratified_and_leaves_rare_classes_to_training():
    split = Split.stratified(dataset_with({"a": 80, "b": 20, "c": 1}), 0.25, seed=0)
    assert split.test()[1].value_counts().to_dict() == {"a": 20, "b": 5}
    assert sorted([*split.test()[0].x, *split.training()[0].x]) == list(range(101))
    with pytest.raises(InputError, match="too few rows"):
        Split.stratified(dataset_with({"a": 2, "b": 2}), 0.25, seed=0)


@pytest.mark.parametrize("class_weight", [None, "balanced", {"class_2": 4.0}])
def test_scores_match_scikit_learn(class_weight):
    split = Split.stratified(load_dataset("wine"), 0.25, seed=0)
    classifier = SparseNetClassifier(max_evals=200, max_weights=4, class_weight=class_weight, random_state=0)
    assessment = assess(classifier.fit(*split.training()), split)
    X, y = split.test()
    classes, predicted = classifier.classes_, classifier.predict(X)
    by_class = compute_class_weight(class_weight, classes=classes, y=split.training()[1])
    weights = by_class[np.searchsorted(classes, y)]
    np.testing.assert_array_equal(assessment.confusion, confusion_matrix(y, predicted))
    assert assessment.chosen.balanced_accuracy == pytest.approx(balanced_accuracy_score(y, predicted))
    assert assessment.chosen.error == pytest.approx(zero_one_loss(y, predicted, sample_weight=weights))
    errors = [
        zero_one_loss(y, classes[network.predict(classifier.encoder_.transform(X))], sample_weight=weights)
        for network in classifier.networks_
    ]
    np.testing.assert_allclose(classifier.front_.test_error, errors)
    logistic, majority = baselines(classifier, split)
    assert logistic.error < 0.1
    assert majority.balanced_accuracy == pytest.approx(1 / 3)
