"""Kernel ridge regression that learns its own metric, for smooth shapes in many dimensions.

The metric comes from the mean outer product of the last fit's gradients, as in the recursive feature machines
of Radhakrishnan, Beaglehole, Pandit and Belkin, Science 383, 2024.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.special import softmax

from pdd_nn.arrays import Array
from pdd_nn.runtime.threads import spread
from pdd_nn.training.calibration import inverse_temperature
from pdd_nn.training.config import KernelRidgeConfig
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.base_learner import Folds, prediction_loss
from pdd_nn.training.nn.activations import exp_
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget

_BLOCK_CELLS = 100_000  # derived: a block of distances stays in the cache
_MIN_METRIC_ROWS = 50  # tuned


class Metric(NamedTuple):
    root: Array
    """A scale for each input, or a matrix."""
    importance: Array

    def __call__(self, inputs: Array) -> Array:
        return inputs * self.root if self.root.ndim == 1 else inputs @ self.root


class KernelMachine:
    """Matérn's kernel (1 + r)·exp(−r), with r in units of the median distance."""

    def __init__(self, samples: TaskSamples, metric: Metric, config: KernelRidgeConfig) -> None:
        self._samples, self._metric, self._config = samples, metric, config
        points = metric(samples.inputs)
        self._unit = np.float32(np.median(_distances(points[:64], points[-256:])) or 1.0)
        self._points, targets = points / self._unit, samples.hard_targets
        self._mean = (samples.shares @ targets).astype(np.float32)
        self._targets = targets - self._mean

    def coefficients(self, ridges: tuple[float, ...]) -> list[Array]:
        gram = np.empty((len(self._points),) * 2, dtype=np.float32)
        for block in self._blocks(len(gram)):
            gram[block] = self._kernel(self._points[block])
        return [self._solved(gram, ridge) for ridge in ridges]

    def scores(self, inputs: Array, coefficients: Array) -> Array:
        """`coefficients` may be stacked, as (variants, rows, outputs)."""
        points = self._metric(inputs) / self._unit
        parts = [self._kernel(points[block]) @ coefficients for block in self._blocks(len(points))]
        return np.concatenate(parts, -2) + self._mean

    def next_metric(self, coefficients: Array) -> Metric:
        points, root = self._points, self._metric.root
        some = points[: self._config.gradient_rows]
        nearness, products = np.exp(-_distances(some, points)), 0
        for own in coefficients.T[-1:] if coefficients.shape[1] == 2 else coefficients.T:
            gradients = nearness @ (own[:, None] * points) - (nearness @ own)[:, None] * some
            gradients = gradients * root if root.ndim == 1 else gradients @ root.T
            products += (
                np.square(gradients).sum(0)
                if len(root) > self._config.max_rotated_inputs
                else gradients.T @ gradients
            )
        outer = np.asarray(products, dtype=np.float64)
        importance = outer if outer.ndim == 1 else outer.diagonal()
        if not importance.any():
            return self._metric
        outer = outer / importance.mean()
        if outer.ndim == 1:
            return Metric((outer**self._config.metric_power).astype(np.float32), importance)
        lengths, directions = np.linalg.eigh(outer)
        return Metric(
            (directions * lengths.clip(1e-9) ** self._config.metric_power).astype(np.float32), importance
        )

    def _solved(self, gram: Array, ridge: float) -> Array:
        system, weights = gram.copy(), self._samples.weights
        system[np.diag_indices_from(system)] += np.minimum(ridge * weights.mean() / weights, 1e6)
        try:
            factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
        except LinAlgError:  # float32 could not tell some rows apart
            return self._solved(gram, 10 * ridge)
        return cho_solve(factor, self._targets, check_finite=False)

    def _kernel(self, points: Array) -> Array:
        distances = _distances(points, self._points)
        falling = exp_(torch.from_numpy(distances).clamp(max=30).neg_()).numpy()
        distances += 1
        return np.multiply(distances, falling, out=distances)

    def _blocks(self, n: int) -> list[slice]:
        step = max(64, _BLOCK_CELLS // len(self._points))
        return [slice(start, start + step) for start in range(0, n, step)]


class KernelRidge:
    """The machine with the best ridge, with or without a learned metric."""

    def __init__(
        self, samples: TaskSamples, folds: Folds, by_fold: list[Array], inputs: Array, context: FitContext
    ) -> None:
        """Each fold reads its inputs `by_fold`, and the final machine reads `inputs`."""
        self._config = config = context.config.distill.kernel_ridge
        self._inputs, scored = inputs, samples.take(folds.scored)
        affordable = min(config.max_rows, (config.max_multiplications / len(inputs)) ** 0.5)
        self._n_rows = round(affordable * context.effort**0.5)
        wanted = round(config.metric_rows * context.effort**0.5)
        self._metric_rows = max(_MIN_METRIC_ROWS, min(wanted, self._n_rows // 2))
        ends = (0, config.metric_rounds)

        def scores_of(fold: int) -> Array:
            own = samples.take(folds.train[fold][: self._metric_rows]).select_inputs(by_fold[fold])
            test, scores, metric = samples.inputs[folds.test[fold]][:, by_fold[fold]], [], _euclidean(own)
            for done in range(config.metric_rounds + 1):
                machine = KernelMachine(own, metric, config)
                solutions = machine.coefficients(config.ridges if done in ends else config.ridges[1:2])
                if done in ends:
                    scores.append(machine.scores(test, np.stack(solutions)))
                if done < config.metric_rounds:
                    metric = machine.next_metric(solutions[len(solutions) // 2])
            return np.concatenate(scores)

        best, by_variant = np.inf, np.concatenate(spread(scores_of, range(len(by_fold))), 1)
        for (rounds, ridge), scores in zip(product(ends, config.ridges), by_variant, strict=True):
            factor = 1.0
            if scores.shape[1] > 1:
                factor = inverse_temperature(scores, scored, config.max_inverse_temperature)
            if (loss := prediction_loss(predictions := _predictions(scores, factor), scored)) < best:
                best, self.out_of_fold = loss, predictions[None]
                self._rounds, self._ridge, self._factor = rounds, ridge, factor
        self._metric: Metric | None = None

    def fit(self, samples: TaskSamples, weights: Array, budget: TimeBudget) -> None:
        own, config = samples.take(slice(self._n_rows)).select_inputs(self._inputs), self._config
        if self._metric is None:
            few, metrics = own.take(slice(self._metric_rows)), [_euclidean(own)]
            for _ in range(max(1, self._rounds)):
                machine = KernelMachine(few, metrics[-1], config)
                metrics.append(machine.next_metric(*machine.coefficients(config.ridges[1:2])))
            self._metric = Metric(metrics[self._rounds].root, metrics[-1].importance)
        self._machine = KernelMachine(own, self._metric, config)
        (self._coefficients,) = self._machine.coefficients((self._ridge,))
        self.importance = np.bincount(self._inputs, self._metric.importance, samples.inputs.shape[1])

    def predict(self, inputs: Array) -> Array:
        scores = self._machine.scores(inputs[:, self._inputs], self._coefficients)
        return _predictions(scores, self._factor)


def _euclidean(samples: TaskSamples) -> Metric:
    ones = np.ones(samples.inputs.shape[1], dtype=np.float32)
    return Metric(ones, ones)


def _predictions(scores: Array, factor: float) -> Array:
    return softmax(factor * scores, axis=1) if scores.shape[1] > 1 else scores


def _distances(some: Array, others: Array) -> Array:
    squares = (-2 * some) @ others.T
    squares += np.einsum("ij,ij->i", some, some)[:, None]
    squares += np.einsum("ij,ij->i", others, others)
    return np.sqrt(np.abs(squares, out=squares), out=squares)
