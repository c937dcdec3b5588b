"""What the assessments of a classifier and of a regressor share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array
from pdd_nn.data import Dataset
from pdd_nn.data.samples import Samples
from pdd_nn.evaluation.holdout import Split
from pdd_nn.evaluation.intervals import Interval, UnitLosses
from pdd_nn.evaluation.permutation_importance import permutation_importance
from pdd_nn.models.model import Model
from pdd_nn.training.estimators.base import SparseNet, default_sklearn_settings

CHOSEN = "chosen network"
# Tuned, or limits on time and memory.
_TUNING_SHARE = 0.2
_MOST_TUNING_SPLITS = 5  # a single fifth of a small table would choose a penalty by luck
_TUNING_WORK = 1_000_000  # splits × rows × inputs × outputs
_ROUNDING = 1e-6  # derived: weights are float32
_ROWS_AT_ONCE = 4_096  # with 1,000 classes, all rows' logits would not fit in memory


@dataclass(frozen=True)
class Score:
    """One model on the test rows. Each task adds figures of its own."""

    name: str
    n_weights: int
    error: float
    """The share of wrong predictions, or the RMSE; with the rows' and the classes' weights."""


class Assessment(ABC):
    """A fitted estimator on the test rows of its split. Each figure is worked out when first asked for."""

    def __init__(self, estimator: SparseNet, split: Split) -> None:
        self.estimator, self.split, self.model = estimator, split, estimator.to_model()

    @cached_property
    def test(self) -> Samples:
        tested = self.split.tested()
        self.model.schema.apply(tested.features, self.model.encoder)  # warns of what training never saw
        return self._samples(tested)

    @cached_property
    def predictions(self) -> Array:
        """The chosen network's, like `test.targets`."""
        return self._predict(self.model, self.test.inputs)

    @property
    def is_weighted(self) -> bool:
        return self.split.dataset.weights is not None

    @property
    def inliers(self) -> "Assessment":
        """Without the test rows whose target is an outlier, which would drown every comparison."""
        return self

    @cached_property
    def test_errors(self) -> list[float]:
        """Of each network of the front."""
        models = (replace(self.model, chosen=index) for index in range(len(self.model.networks)))
        return [self._error(self._predict(model, self.test.inputs), self.test) for model in models]

    @cached_property
    def units(self) -> UnitLosses:
        return self.units_of(self._losses(self.predictions, self.test.targets))

    def units_of(self, losses: Array) -> UnitLosses:
        """A figure of each test row, by independent unit."""
        groups = self.split.dataset.group_codes
        return UnitLosses.of(
            losses, self.test.weights, None if groups is None else groups[self.split.is_test]
        )

    @cached_property
    def importances(self) -> dict[str, float]:
        """How much the test error rises when a column is shuffled, from the largest rise."""

        def error(model: Model, inputs: Array, rows: Array) -> float:
            marked = Samples.independent(inputs, self.test.targets[rows], self.test.weights[rows])
            return self._error(self._predict(model, inputs), marked)

        rows = np.flatnonzero(self.test.weights)
        return permutation_importance(self.model, self.test.inputs, rows, error, self._generator())

    @cached_property
    @default_sklearn_settings()
    def baselines(self) -> list[Score]:
        """A linear model and a constant, with the estimator's rows, inputs and weights."""
        learned, rng = self._learned(), self._generator()
        samples = self._samples(learned)
        affordable = _TUNING_WORK // (samples.inputs.size * max(len(self.model.labels) - 1, 1))
        splits = 1 if learned.times is not None else min(max(affordable, 1), _MOST_TUNING_SPLITS)
        holdouts = np.stack([learned.holdout(_TUNING_SHARE, rng) for _ in range(splits)])
        counted = samples.weights > 0
        samples = replace(samples, weights=samples.weights / samples.weights[counted].mean())
        return self._baselines(samples.take(counted), holdouts[:, counted], rng)

    @property
    def better_baselines(self) -> list[Score]:
        """Those whose test error is below the chosen network's by more than rounding, the best first."""
        error = self.inliers.chosen.error
        better = [score for score in self.inliers.baselines if score.error < (1 - _ROUNDING) * error]
        return sorted(better, key=lambda score: score.error)

    @property
    @abstractmethod
    def chosen(self) -> Score: ...

    @property
    @abstractmethod
    def error_interval(self) -> Interval | None:
        """A 95% interval for `chosen.error`."""

    @abstractmethod
    def _targets(self, labels: pd.Series) -> Array: ...

    @abstractmethod
    def _losses(self, predictions: Array, targets: Array) -> Array: ...

    @abstractmethod
    def _baselines(self, samples: Samples, holdouts: Array, rng: np.random.Generator) -> list[Score]:
        """Each row of `holdouts` marks rows of `samples` on which to choose a penalty."""

    def _learned(self) -> Dataset:
        """The rows that the networks learned from."""
        return self.split.learned()

    def _error(self, predictions: Array, samples: Samples) -> float:
        return float(np.average(self._losses(predictions, samples.targets), weights=samples.weights))

    def _predict(self, model: Model, inputs: Array) -> Array:
        starts = range(0, len(inputs), _ROWS_AT_ONCE)
        return np.concatenate([model.answers(inputs[start : start + _ROWS_AT_ONCE]) for start in starts])

    def _samples(self, part: Dataset) -> Samples:
        return Samples.independent(
            self.model.encoder.transform(part.features), self._targets(part.labels), part.row_weights
        )

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self.estimator.seed_)
