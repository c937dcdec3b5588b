"""A regressor on its test rows, beside ridge regression and the mean."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from pdd_nn.arrays import Array
from pdd_nn.data import Dataset
from pdd_nn.data.samples import Samples
from pdd_nn.evaluation.assessment import CHOSEN, Assessment, Score
from pdd_nn.evaluation.intervals import Interval, rate_interval, rmse_interval
from pdd_nn.training.estimators.base import default_sklearn_settings
from pdd_nn.training.estimators.outliers import target_outliers
from pdd_nn.training.parameters import outlier_rule

_PENALTIES = np.logspace(-3, 5, 9)
COVERAGE = 0.9
"""That of the prediction intervals which are tested."""


@dataclass(frozen=True)
class ValueScore(Score):
    r2: float | None
    """None if the test rows all have one value."""
    mae: float


@dataclass(frozen=True)
class IntervalScore:
    """The chosen network's prediction intervals on the test rows."""

    coverage: float
    """As it was asked for."""
    test_coverage: float
    test_coverage_interval: Interval
    median_width: float
    extra_columns: list[str]
    """Those that the noise depends on, beside the network's own."""


class ValueAssessment(Assessment):
    @cached_property
    def chosen(self) -> ValueScore:
        return self._score(CHOSEN, self.model.network.n_weights, self.predictions)

    @cached_property
    def error_interval(self) -> Interval | None:
        return rmse_interval(self.units)

    @cached_property
    def outliers(self) -> Array:
        """Marks the test rows whose target is an outlier by the rule of training. No network has a say."""
        return self._outliers_among(self.split.dataset)[self.split.is_test]

    @cached_property
    def training_outliers(self) -> Array:
        """Marks those of the other rows that the networks did not learn from."""
        return self._outliers_among(self.split.learned())

    @cached_property
    def interval_score(self) -> IntervalScore | None:
        """Without the outliers, which no interval is meant to hold. None with too few validation rows."""
        if not (self.model.calibrations and self.model.calibration.supports(COVERAGE)):
            return None
        test = self.inliers.test
        low, high = self.model.intervals(test.inputs, COVERAGE).T
        covered = self.inliers.units_of((low <= test.targets) & (test.targets <= high))
        width = float(np.median((high - low)[test.weights > 0]))
        read, own = self.model.encoder.restrict(self.model.interval_inputs).columns, self.model.used.columns
        extra = [name for name in read if name not in own]
        return IntervalScore(COVERAGE, covered.mean, rate_interval(covered), width, extra)

    @cached_property
    def inliers(self) -> Assessment:
        weights = self.test.weights * ~self.outliers
        if not (self.outliers.any() and weights.any()):
            return self
        inliers = ValueAssessment(self.estimator, self.split)
        inliers.test = replace(self.test, weights=weights)
        return inliers

    @default_sklearn_settings()
    def _outliers_among(self, rows: Dataset) -> Array:
        return target_outliers(rows, outlier_rule(self.estimator.outliers), self.estimator.seed_)

    def _learned(self) -> Dataset:
        return self.split.learned().take(~self.training_outliers)

    def _targets(self, labels: pd.Series) -> Array:
        return labels.to_numpy(float)

    def _losses(self, predictions: Array, targets: Array) -> Array:
        return (predictions - targets) ** 2

    def _error(self, predictions: Array, samples: Samples) -> float:
        return super()._error(predictions, samples) ** 0.5

    def _score(self, name: str, n_weights: int, predictions: Array) -> ValueScore:
        targets, weights = self.test.targets, self.test.weights
        rmse = self._error(predictions, self.test)
        spread = self._error(np.average(targets, weights=weights), self.test)
        r2 = 1 - (rmse / spread) ** 2 if np.ptp(targets[weights > 0]) else None
        return ValueScore(
            name, n_weights, rmse, r2, float(np.average(abs(predictions - targets), weights=weights))
        )

    def _baselines(self, samples: Samples, holdouts: Array, rng: np.random.Generator) -> list[Score]:
        samples = replace(samples, inputs=samples.inputs.astype(float))
        losses = [_squared_errors(samples.take(~held), samples.take(held)) for held in holdouts]
        ridge = Ridge(_PENALTIES[np.sum(losses, 0).argmin()] if np.any(losses) else 1.0)
        ridge.fit(samples.inputs, samples.targets, samples.weights)
        mean = np.full(len(self.test.targets), np.average(samples.targets, weights=samples.weights))
        size = int(np.count_nonzero(ridge.coef_) + np.count_nonzero(ridge.intercept_))
        return [
            self._score("ridge regression", size, ridge.predict(self.test.inputs)),
            self._score("mean", 0, mean),
        ]


def _squared_errors(fitting: Samples, held_out: Samples) -> Array:
    """On `held_out`, for each penalty. Zeros if these rows cannot tell."""
    if not (len(fitting.targets) and len(held_out.targets)):
        return np.zeros(len(_PENALTIES))
    # As targets of one fit, the penalties share its Gram matrix.
    copies = np.tile(fitting.targets[:, None], len(_PENALTIES))
    predictions = Ridge(_PENALTIES).fit(fitting.inputs, copies, fitting.weights).predict(held_out.inputs)
    return held_out.weights @ (predictions - held_out.targets[:, None]) ** 2
