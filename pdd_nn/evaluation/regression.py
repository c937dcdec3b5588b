"""A regressor on its test rows, beside ridge regression and the mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from pdd_nn.arrays import Array
from pdd_nn.evaluation.assessment import CHOSEN, Assessment, Sample, Score
from pdd_nn.evaluation.intervals import Interval, rmse_interval
from pdd_nn.training.target import wild_values

_PENALTIES = np.logspace(-3, 5, 9)


@dataclass(frozen=True)
class ValueScore(Score):
    r2: float | None
    """None if the test rows all have one value."""
    mae: float


class ValueAssessment(Assessment):
    @cached_property
    def chosen(self) -> ValueScore:
        return self._score(CHOSEN, self.model.network.n_weights, self.answers)

    @cached_property
    def error_interval(self) -> Interval | None:
        return rmse_interval(self.units)

    @cached_property
    def wild(self) -> Array:
        """Marks the test rows whose target is wild, by the rule of training. No network has a say in it."""
        every = self._sample(self.split.dataset)
        return wild_values(every.inputs, every.truth, self.estimator.seed_)[self.split.is_test]

    @cached_property
    def tame(self) -> Assessment:
        weights = self.test.weights * ~self.wild
        if not (self.wild.any() and weights.any()):
            return self
        tame = ValueAssessment(self.estimator, self.split)
        tame.test = self.test._replace(weights=weights)
        return tame

    def _truth(self, labels: pd.Series) -> Array:
        return labels.to_numpy(float)

    def _losses(self, answers: Array, truth: Array) -> Array:
        return (answers - truth) ** 2

    def _error(self, answers: Array, sample: Sample) -> float:
        return super()._error(answers, sample) ** 0.5

    def _score(self, name: str, n_weights: int, answers: Array) -> ValueScore:
        _, truth, weights = self.test
        rmse = self._error(answers, self.test)
        spread = self._error(np.average(truth, weights=weights), self.test)
        r2 = 1 - (rmse / spread) ** 2 if np.ptp(truth[weights > 0]) else None
        return ValueScore(name, n_weights, rmse, r2, float(np.average(abs(answers - truth), weights=weights)))

    def _baselines(self, sample: Sample, judges: Array, rng: np.random.Generator) -> list[Score]:
        tame = ~wild_values(sample.inputs, sample.truth, self.estimator.seed_)  # as for the networks
        sample, judges = sample._replace(inputs=sample.inputs.astype(float)).take(tame), judges[:, tame]
        losses = [_squared_errors(sample.take(~held), sample.take(held)) for held in judges]
        ridge = Ridge(_PENALTIES[np.sum(losses, 0).argmin()] if np.any(losses) else 1.0).fit(*sample)
        mean = np.full(len(self.test.truth), np.average(sample.truth, weights=sample.weights))
        size = int(np.count_nonzero(ridge.coef_) + np.count_nonzero(ridge.intercept_))
        return [
            self._score("ridge regression", size, ridge.predict(self.test.inputs)),
            self._score("mean", 0, mean),
        ]


def _squared_errors(fitting: Sample, judging: Sample) -> Array:
    """On `judging`, for each penalty. Zeros if these rows cannot tell."""
    if not (len(fitting.truth) and len(judging.truth)):
        return np.zeros(len(_PENALTIES))
    # As targets of one fit, the penalties share its Gram matrix.
    copies = np.tile(fitting.truth[:, None], len(_PENALTIES))
    answers = Ridge(_PENALTIES).fit(fitting.inputs, copies, fitting.weights).predict(judging.inputs)
    return judging.weights @ (answers - judging.truth[:, None]) ** 2
