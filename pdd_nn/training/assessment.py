"""Held-out rows: setting them aside before training, and scoring on them once after it."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.stats import binomtest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from pdd_nn.core.tensors import Array
from pdd_nn.data import Dataset
from pdd_nn.errors import InputError
from pdd_nn.training.estimator import SparseNetClassifier
from pdd_nn.training.front import held_back

_PENALTIES = (0.01, 0.1, 1.0, 10.0, 100.0)
_ROWS_FOR_TUNING = 10_000


@dataclass(frozen=True, eq=False)
class Split:
    dataset: Dataset
    is_test: Array

    @classmethod
    def stratified(cls, dataset: Dataset, test_fraction: float, seed: int) -> Self:
        if not 0 < test_fraction < 1:
            raise InputError(f"the test fraction must lie between 0 and 1, not {test_fraction}")
        codes = pd.factorize(dataset.labels, sort=True)[0]
        # A stream of its own, since the classifier draws its validation rows from the plain seed.
        is_test = held_back(codes, test_fraction, np.random.default_rng([seed, 0x7E57]))
        if not is_test.any():
            raise InputError(
                f"{dataset.name} has too few rows ({len(codes)}) to hold out a fraction of {test_fraction} "
                f"for the test"
            )
        return cls(dataset, is_test)

    def training(self) -> tuple[pd.DataFrame, pd.Series]:
        return self.dataset.features[~self.is_test], self.dataset.labels[~self.is_test]

    def test(self) -> tuple[pd.DataFrame, pd.Series]:
        return self.dataset.features[self.is_test], self.dataset.labels[self.is_test]


@dataclass(frozen=True)
class Score:
    """One model on the test rows."""

    name: str
    n_weights: int
    error: float
    """With the class weights, if there are any."""
    balanced_accuracy: float


@dataclass(frozen=True, eq=False)
class Assessment:
    split: Split
    classifier: SparseNetClassifier
    """Its `front_` has a column test_error."""
    chosen: Score
    confusion: Array
    """Of the chosen network: test rows by true class and predicted class."""

    @property
    def error_interval(self) -> tuple[float, float] | None:
        """Wilson's 95% interval, which does not apply to a weighted error."""
        if self.classifier.class_weight is not None:
            return None
        rows = int(self.confusion.sum())
        return tuple(binomtest(rows - int(self.confusion.trace()), rows).proportion_ci(method="wilson"))


def assess(classifier: SparseNetClassifier, split: Split) -> Assessment:
    """Score every network on the test rows. The classifier has already chosen, and nothing is chosen here."""
    inputs, codes = _encoded(classifier, *split.test())
    weights = _class_weights(classifier, split)
    predictions = [network.predict(inputs) for network in classifier.networks_]
    errors = [float(np.average(predicted != codes, weights=weights[codes])) for predicted in predictions]
    classifier.front_.insert(classifier.front_.columns.get_loc("val_error") + 1, "test_error", errors)
    confusion = _confusion(codes, predictions[classifier.chosen_], len(weights))
    chosen = _score("chosen network", classifier.network_.n_weights, confusion, weights)
    return Assessment(split, classifier, chosen, confusion)


def baselines(classifier: SparseNetClassifier, split: Split) -> list[Score]:
    """The majority class and logistic regression, with the classifier's rows, inputs and class weights."""
    inputs, codes = _encoded(classifier, *split.training())
    test_inputs, test_codes = _encoded(classifier, *split.test())
    weights = _class_weights(classifier, split)
    majority = np.full(len(test_codes), (np.bincount(codes) * weights).argmax())
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        logistic = _logistic(inputs, codes, weights[codes], np.random.default_rng(classifier.seed_))
    size = int(np.count_nonzero(logistic.coef_) + np.count_nonzero(logistic.intercept_))
    return [
        _score(name, n_weights, _confusion(test_codes, predicted, len(weights)), weights)
        for name, n_weights, predicted in (
            ("logistic regression", size, logistic.predict(test_inputs)),
            ("majority class", 0, majority),
        )
    ]


def _logistic(inputs: Array, codes: Array, weights: Array, rng: np.random.Generator) -> LogisticRegression:
    """With the L2 penalty that has the least log-loss on a fifth of the training rows."""
    spare = held_back(codes, max(0.0, 1 - _ROWS_FOR_TUNING / len(codes)), rng)
    judging = np.zeros_like(spare)
    judging[~spare] = held_back(codes[~spare], 0.2, rng)
    fitting = ~spare & ~judging
    model, losses = LogisticRegression(max_iter=200, warm_start=True), {1.0: np.inf}
    for C in _PENALTIES if judging.any() else ():
        model.set_params(C=C).fit(inputs[fitting], codes[fitting], sample_weight=weights[fitting])
        right = model.predict_proba(inputs[judging])[np.arange(judging.sum()), codes[judging]]
        losses[C] = -np.log(right.clip(1e-12)) @ weights[judging]
    return model.set_params(C=min(losses, key=losses.__getitem__)).fit(inputs, codes, sample_weight=weights)


def _encoded(classifier: SparseNetClassifier, features: pd.DataFrame, labels: Any) -> tuple[Array, Array]:
    return classifier.encoder_.transform(features), pd.Index(classifier.classes_).get_indexer(labels)


def _class_weights(classifier: SparseNetClassifier, split: Split) -> Array:
    """A weight per class. "balanced" goes by the training rows, as it does in the classifier."""
    sizes = split.dataset.labels[~split.is_test].value_counts()[classifier.classes_].to_numpy()
    asked = classifier.class_weight
    if isinstance(asked, str):
        return sizes.mean() / sizes
    return np.array([(asked or {}).get(label, 1.0) for label in classifier.classes_.tolist()])


def _confusion(true: Array, predicted: Array, n_classes: int) -> Array:
    return np.bincount(true * n_classes + predicted, minlength=n_classes**2).reshape(n_classes, n_classes)


def _score(name: str, n_weights: int, confusion: Array, weights: Array) -> Score:
    rows = confusion.sum(1)
    error = (rows - confusion.diagonal()) @ weights / (rows @ weights)
    recalls = confusion.diagonal()[rows > 0] / rows[rows > 0]
    return Score(name, n_weights, float(error), float(recalls.mean()))
