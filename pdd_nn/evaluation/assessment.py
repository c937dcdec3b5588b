"""What the assessments of a classifier and of a regressor share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array
from pdd_nn.data import Dataset
from pdd_nn.evaluation.holdout import Split, group_codes, held_out
from pdd_nn.evaluation.intervals import Interval, Units
from pdd_nn.evaluation.permutation_importance import rises_when_shuffled
from pdd_nn.models.model import Model
from pdd_nn.training.base import SparseNet

CHOSEN = "chosen network"
_TUNING_SHARE = 0.2
_MOST_TUNING_SPLITS = 5  # a single fifth of a small table would choose a penalty by luck
_TUNING_WORK = 1_000_000  # splits × rows × inputs × outputs
_ROWS_AT_ONCE = 4_096  # with 1,000 classes, all rows' logits would not fit in memory


@dataclass(frozen=True)
class Score:
    """One model on the test rows. Each task adds figures of its own."""

    name: str
    n_weights: int
    error: float
    """The share of wrong answers, or the RMSE; with the rows' and the classes' weights."""


class Sample(NamedTuple):
    inputs: Array
    truth: Array
    """Class codes, or values."""
    weights: Array

    def take(self, rows: Array) -> "Sample":
        return Sample(self.inputs[rows], self.truth[rows], self.weights[rows])

    def thinned(self, most: int, rng: np.random.Generator) -> "Sample":
        return self if len(self.truth) <= most else self.take(rng.permutation(len(self.truth))[:most])


class Assessment(ABC):
    """A fitted estimator on the test rows of its split. Each figure is worked out when first asked for."""

    def __init__(self, estimator: SparseNet, split: Split) -> None:
        self.estimator, self.split, self.model = estimator, split, estimator.to_model()

    @cached_property
    def test(self) -> Sample:
        return self._sample(self.split.tested())

    @cached_property
    def answers(self) -> Array:
        """The chosen network's, like `test.truth`."""
        return self._answers(self.model, self.test.inputs)

    @property
    def is_weighted(self) -> bool:
        return self.split.dataset.weights is not None

    @property
    def tame(self) -> "Assessment":
        """Without the test rows whose target is wild, which would drown every comparison. Mostly itself."""
        return self

    @cached_property
    def test_errors(self) -> list[float]:
        """Of each network of the front."""
        models = (replace(self.model, chosen=index) for index in range(len(self.model.networks)))
        return [self._error(self._answers(model, self.test.inputs), self.test) for model in models]

    @cached_property
    def units(self) -> Units:
        groups = group_codes(self.split.dataset)
        tested = None if groups is None else groups[self.split.is_test]
        return Units.of(self._losses(self.answers, self.test.truth), self.test.weights, tested)

    @cached_property
    def leaning(self) -> dict[str, float]:
        """How much the test error rises when a column is shuffled, from the largest rise."""

        def error(model: Model, inputs: Array, rows: Array) -> float:
            marked = Sample(inputs, self.test.truth[rows], self.test.weights[rows])
            return self._error(self._answers(model, inputs), marked)

        rows = np.flatnonzero(self.test.weights)
        return rises_when_shuffled(self.model, self.test.inputs, rows, error, self._generator())

    @cached_property
    def baselines(self) -> list[Score]:
        """A linear model and a constant, with the estimator's rows, inputs and weights."""
        learned, rng = self.split.learned(), self._generator()
        sample = self._sample(learned)
        affordable = _TUNING_WORK // (sample.inputs.size * max(len(self.model.labels) - 1, 1))
        splits = 1 if learned.times is not None else min(max(affordable, 1), _MOST_TUNING_SPLITS)
        judges = np.stack([held_out(learned, _TUNING_SHARE, rng) for _ in range(splits)])
        counted = sample.weights > 0
        sample = sample._replace(weights=sample.weights / sample.weights[counted].mean())
        return self._baselines(sample.take(counted), judges[:, counted], rng)

    @property
    @abstractmethod
    def chosen(self) -> Score: ...

    @property
    @abstractmethod
    def error_interval(self) -> Interval | None:
        """A 95% interval for `chosen.error`."""

    @abstractmethod
    def _truth(self, labels: pd.Series) -> Array: ...

    @abstractmethod
    def _losses(self, answers: Array, truth: Array) -> Array: ...

    @abstractmethod
    def _baselines(self, sample: Sample, judges: Array, rng: np.random.Generator) -> list[Score]:
        """Each row of `judges` marks rows of `sample` on which to choose a penalty."""

    def _error(self, answers: Array, sample: Sample) -> float:
        return float(np.average(self._losses(answers, sample.truth), weights=sample.weights))

    def _answers(self, model: Model, inputs: Array) -> Array:
        starts = range(0, len(inputs), _ROWS_AT_ONCE)
        return np.concatenate([model.answers(inputs[start : start + _ROWS_AT_ONCE]) for start in starts])

    def _sample(self, part: Dataset) -> Sample:
        return Sample(
            self.model.encoder.transform(part.features), self._truth(part.labels), row_weights(part)
        )

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self.estimator.seed_)


def row_weights(part: Dataset) -> Array:
    return np.ones(len(part.labels)) if part.weights is None else part.weights.to_numpy(float)
