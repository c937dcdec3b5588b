"""A classifier on its test rows, beside logistic regression and the majority class."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from pdd_nn.arrays import Array
from pdd_nn.data import Dataset
from pdd_nn.data.samples import Samples
from pdd_nn.evaluation.assessment import CHOSEN, Assessment, Score
from pdd_nn.evaluation.intervals import Interval, rate_interval
from pdd_nn.models.model import Model

# Tuned, or limits on time and memory.
_INVERSE_PENALTIES = (0.01, 0.1, 1.0, 10.0, 100.0)
_ROWS_FOR_TUNING = 8_000
_MOST_LOGITS = 10_000_000  # rows × classes: logistic regression holds several such arrays
_LEAST_PROBABILITY = 1e-12


@dataclass(frozen=True)
class ClassScore(Score):
    balanced_accuracy: float
    auc: float | None
    """For two classes, if the test has rows of both."""


class ClassAssessment(Assessment):
    @cached_property
    def classes(self) -> pd.Index:
        """Sorted, with any that only the test has. Codes, `confusion` and `recalls` follow this order."""
        return pd.Index(list(self.split.class_sizes()))

    @property
    def is_weighted(self) -> bool:
        return super().is_weighted or self.estimator.class_weight is not None

    @cached_property
    def chosen(self) -> ClassScore:
        network = self.model.network
        margins = network.outputs(self.test.inputs)[:, 0] if len(self.classes) == 2 else None
        return self._score(CHOSEN, network.n_weights, self.predictions, margins)

    @cached_property
    def error_interval(self) -> Interval:
        return rate_interval(self.units)

    @cached_property
    def confusion(self) -> Array:
        """Of the chosen network: test rows by true class and predicted class."""
        n = len(self.classes)
        return np.bincount(self.test.targets * n + self.predictions, minlength=n**2).reshape(n, n)

    @cached_property
    def recalls(self) -> Array:
        """Of the chosen network; NaN for a class with no test rows."""
        return self._recalls(self.predictions)

    @cached_property
    def never_predicted(self) -> list[Any]:
        """The classes of training that the chosen network gives to no row, for training or for the test."""
        if len(absent := np.setdiff1d(self._codes, self.predictions)):
            inputs = self.model.encoded(self.split.learned().features)
            absent = np.setdiff1d(absent, self._predict(self.model, inputs))
        return self.classes[absent].tolist()

    @cached_property
    def _codes(self) -> Array:
        """Those of the model's classes."""
        return self.classes.get_indexer(self.model.labels)

    @cached_property
    def _class_weights(self) -> Array:
        """Balancing goes by the training rows, as it does in the classifier."""
        asked = self.estimator.class_weight
        if not isinstance(asked, str):
            return np.array([(asked or {}).get(label, 1.0) for label in self.classes.tolist()])
        learned = self.split.learned()
        sizes = np.bincount(self._targets(learned.labels), learned.row_weights, len(self.classes))
        return np.divide(sizes[sizes > 0].mean(), sizes, out=np.ones_like(sizes), where=sizes > 0)

    def _samples(self, part: Dataset) -> Samples:
        samples = super()._samples(part)
        return replace(samples, weights=samples.weights * self._class_weights[samples.targets])

    def _targets(self, labels: pd.Series) -> Array:
        return self.classes.get_indexer(labels)

    def _predict(self, model: Model, inputs: Array) -> Array:
        return self._codes[super()._predict(model, inputs)]

    def _losses(self, predictions: Array, targets: Array) -> Array:
        return (predictions != targets).astype(float)

    def _recalls(self, predictions: Array) -> Array:
        targets, weights = self.test.targets, self.test.weights
        right, every = (
            np.bincount(targets, w, len(self.classes)) for w in (weights * (predictions == targets), weights)
        )
        return np.divide(right, every, out=np.full(len(every), np.nan), where=every > 0)

    def _score(self, name: str, n_weights: int, predictions: Array, margins: Array | None) -> ClassScore:
        """With two classes, `margins` grow with the belief in the second."""
        recalls, auc = self._recalls(predictions), None
        if len(self.classes) == 2 and not np.isnan(recalls).any():
            auc = float(roc_auc_score(self.test.targets, margins, sample_weight=self.test.weights))
        return ClassScore(
            name, n_weights, self._error(predictions, self.test), float(np.nanmean(recalls)), auc
        )

    def _baselines(self, samples: Samples, holdouts: Array, rng: np.random.Generator) -> list[Score]:
        most_rows = _MOST_LOGITS // len(self.classes)
        few = min(_ROWS_FOR_TUNING, most_rows // len(_INVERSE_PENALTIES))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            losses = [
                _log_losses(samples.take(~held).subsampled(few, rng), samples.take(held).subsampled(few, rng))
                for held in holdouts
            ]
            C = _INVERSE_PENALTIES[np.sum(losses, 0).argmin()] if np.any(losses) else 1.0
            logistic = LogisticRegression(C=C, max_iter=200)
            learned = samples.subsampled(most_rows, rng)
            logistic.fit(learned.inputs, learned.targets, learned.weights)
        size = int(np.count_nonzero(logistic.coef_) + np.count_nonzero(logistic.intercept_))
        inputs = self.test.inputs
        margins = logistic.decision_function(inputs) if len(self.classes) == 2 else None
        majority = np.full(len(inputs), np.bincount(samples.targets, samples.weights).argmax())
        return [
            self._score("logistic regression", size, logistic.predict(inputs), margins),
            self._score("majority class", 0, majority, majority),
        ]


def _log_losses(fitting: Samples, held_out: Samples) -> Array:
    """On `held_out`, for each penalty. Zeros if these rows cannot tell."""
    held_out, losses = (
        held_out.take(np.isin(held_out.targets, fitting.targets)),
        np.zeros(len(_INVERSE_PENALTIES)),
    )
    if not len(held_out.targets) or len(np.unique(fitting.targets)) < 2:
        return losses
    logistic = LogisticRegression(max_iter=200, warm_start=True)
    for index, C in enumerate(_INVERSE_PENALTIES):
        logistic.set_params(C=C).fit(fitting.inputs, fitting.targets, fitting.weights)
        probabilities = logistic.predict_proba(held_out.inputs)
        right = probabilities[
            np.arange(len(probabilities)), np.searchsorted(logistic.classes_, held_out.targets)
        ]
        losses[index] = -np.log(right.clip(_LEAST_PROBABILITY)) @ held_out.weights
    return losses
