"""What stacking asks of each kind of model."""

from typing import NamedTuple, Protocol

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget


class Folds(NamedTuple):
    """For each fold, the positions of the rows that it learns from and of those that it is scored on."""

    train: list[Array]
    test: list[Array]

    @property
    def scored(self) -> Array:
        return np.concatenate(self.test)


class BaseLearner(Protocol):
    """One kind of model in one or more variants, which its constructor cross-validates."""

    out_of_fold: Array
    """(variants, scored rows, classes or 1): each row's prediction from the fold that did not learn it."""
    importance: Array
    """After `fit`, how much the predictions depend on each input."""

    def fit(self, samples: TaskSamples, weights: Array, budget: TimeBudget) -> None:
        """Train this mixture of the variants on all rows, going on from what was learned before.

        It may set attributes but changes no array in place, so a shallow copy is a model of its own.
        """

    def predict(self, inputs: Array) -> Array:
        """(rows, classes) probabilities, or (rows, 1) values."""


def prediction_loss(predictions: Array, samples: TaskSamples) -> float:
    """The log-loss, or half the squared error."""
    if samples.task.link == "logit":
        return float(-np.log(predictions[np.arange(len(samples)), samples.targets] + 1e-6) @ samples.shares)
    return float((predictions[:, 0] - samples.targets) ** 2 @ samples.shares / 2)
