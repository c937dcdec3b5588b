"""Gradient-boosted trees, for steps and thresholds. Friedman, Annals of Statistics 29, 2001."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from threadpoolctl import ThreadpoolController

from pdd_nn.arrays import Array
from pdd_nn.training.calibration import inverse_temperature
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.base_learner import Folds
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget

_SENSITIVITY_ROWS = 200  # a limit on time


class GradientBoosting:
    """For a number or two classes. Each further class would take its own trees."""

    def __init__(self, samples: TaskSamples, folds: Folds, context: FitContext) -> None:
        self._config, self._effort = context.config.distill.gradient_boosting, context.effort
        self._seed, self._link = int(context.rng.integers(2**31)), samples.task.link
        pairs = zip(folds.train, folds.test, strict=True)
        outputs = np.concatenate(
            [self._outputs(self._fitted(samples.take(own)), samples.inputs[test]) for own, test in pairs]
        )
        self._factor = 1.0
        if self._link == "logit":
            self._factor = inverse_temperature(
                outputs, samples.take(folds.scored), self._config.max_inverse_temperature
            )
        self.out_of_fold = self._predictions(outputs)[None]

    def fit(self, samples: TaskSamples, weights: Array, budget: TimeBudget) -> None:
        self._model = self._fitted(samples)
        self.importance = self._sensitivity(samples.inputs[:_SENSITIVITY_ROWS])

    def predict(self, inputs: Array) -> Array:
        return self._predictions(self._outputs(self._model, inputs))

    def _sensitivity(self, inputs: Array) -> Array:
        """For each input, the mean squared change of the outputs when it comes from another row."""
        each = np.arange(inputs.shape[1])
        changed = np.repeat(inputs[None], len(each), 0)
        changed[each, :, each] = np.roll(inputs, 1, 0).T
        outputs = self._outputs(self._model, changed.reshape(-1, len(each))).reshape(
            len(each), len(inputs), -1
        )
        return np.square(outputs - self._outputs(self._model, inputs)).mean((1, 2))

    def _fitted(self, samples: TaskSamples) -> Any:
        config, n = self._config, len(samples)
        kind = HistGradientBoostingClassifier if self._link == "logit" else HistGradientBoostingRegressor
        trees = np.clip(config.trees_per_root_row * n**0.5, config.min_trees, config.max_trees)
        model = kind(
            learning_rate=config.rate,
            max_iter=max(
                1, round(trees * self._effort * (config.share_for_classes if self._link == "logit" else 1))
            ),
            max_leaf_nodes=int(
                np.clip(config.leaves_per_root_row * n**0.5, config.min_leaves, config.max_leaves)
            ),
            min_samples_leaf=config.leaf_size,
            l2_regularization=config.l2,
            max_features=config.features,
            early_stopping=False,
            random_state=self._seed,
        )
        weights = samples.weights / samples.weights.mean() if np.ptp(samples.weights) else None
        with _openmp().limit(limits=1):
            return model.fit(samples.inputs, samples.targets, weights)

    def _outputs(self, model: Any, inputs: Array) -> Array:
        with _openmp().limit(limits=1):
            if self._link == "logit":
                return np.pad(model.decision_function(inputs)[:, None], ((0, 0), (1, 0))).astype(np.float32)
            return model.predict(inputs)[:, None].astype(np.float32)

    def _predictions(self, outputs: Array) -> Array:
        return softmax(self._factor * outputs, axis=1) if self._link == "logit" else outputs


@cache
def _openmp() -> ThreadpoolController:
    """Its limit is each thread's own."""
    return ThreadpoolController().select(user_api="openmp")
