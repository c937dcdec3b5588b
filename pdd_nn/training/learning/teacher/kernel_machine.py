"""Kernel ridge regression that learns its own metric, for smooth shapes in many dimensions.

The metric comes from the mean outer product of the last fit's gradients, as in Radhakrishnan, Beaglehole,
Pandit and Belkin's recursive feature machines.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.special import softmax

from pdd_nn.arrays import Array
from pdd_nn.runtime.threads import spread
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.teacher.advisers import Folds, Labeller, held_out_loss, sharpness_for

ROUNDS = 3
RIDGES = (3e-4, 0.02, 0.5)
"""The middle one serves while the metric is learned."""
METRIC_ROWS, MOST_ROWS, GRADIENT_ROWS = 1800, 6400, 300
KNOTS = 24
FULL_METRIC = 300
"""More inputs than this are only scaled, not also rotated."""
CAUTION = 0.3
"""The metric's root is the gradients' outer product to this power. A half would trust them wholly."""
_WORK = 8e9
"""The most multiplications in one matrix of distances."""
_BLOCK = 100_000


class Metric(NamedTuple):
    root: Array
    """A scale for each input, or a matrix."""
    relevance: Array

    def __call__(self, inputs: Array) -> Array:
        return inputs * self.root if self.root.ndim == 1 else inputs @ self.root


class Warp:
    """Moves each input halfway to its rank, so that crowded values count as far apart as rare ones do."""

    def __init__(self, inputs: Array) -> None:
        self._knots = []
        if inputs.shape[1] <= FULL_METRIC:
            shares = (np.arange(KNOTS) + 0.5) / KNOTS
            for place, quantiles in enumerate(np.quantile(inputs, shares, axis=0, method="nearest").T):
                values, knot = np.unique(quantiles, return_inverse=True)
                if len(values) > 2:
                    ranks = np.bincount(knot, (shares - 0.5) * 12**0.5) / np.bincount(knot)
                    self._knots.append((place, values, ranks))

    def __call__(self, inputs: Array) -> Array:
        warped = inputs.copy()
        for place, values, ranks in self._knots:
            warped[:, place] = (inputs[:, place] + np.interp(inputs[:, place], values, ranks)) / 2
        return warped


class Machine:
    """Matérn's kernel (1 + r)·exp(−r), with r in units of the median distance."""

    def __init__(self, rows: Rows, metric: Metric) -> None:
        self._rows, self._metric = rows, metric
        points = metric(rows.inputs)
        self._unit = np.float32(np.median(_distances(points[:64], points[-256:])) or 1.0)
        self._points, ideal = points / self._unit, rows.ideal
        self._mean = (rows.shares @ ideal).astype(np.float32)
        self._targets = ideal - self._mean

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
        some = points[:GRADIENT_ROWS]
        nearness, products = np.exp(-_distances(some, points)), 0
        for own in coefficients.T[-1:] if coefficients.shape[1] == 2 else coefficients.T:
            slope = nearness @ (own[:, None] * points) - (nearness @ own)[:, None] * some
            slope = slope * root if root.ndim == 1 else slope @ root.T
            products += np.square(slope).sum(0) if len(root) > FULL_METRIC else slope.T @ slope
        outer = np.asarray(products, dtype=np.float64)
        relevance = outer if outer.ndim == 1 else outer.diagonal()
        if not relevance.any():
            return self._metric
        outer = outer / relevance.mean()
        if outer.ndim == 1:
            return Metric((outer**CAUTION).astype(np.float32), relevance)
        lengths, directions = np.linalg.eigh(outer)
        return Metric((directions * lengths.clip(1e-9) ** CAUTION).astype(np.float32), relevance)

    def _solved(self, gram: Array, ridge: float) -> Array:
        system, weights = gram.copy(), self._rows.weights
        system[np.diag_indices_from(system)] += np.minimum(ridge * weights.mean() / weights, 1e6)
        try:
            factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
        except LinAlgError:  # float32 could not tell some rows apart
            return self._solved(gram, 10 * ridge)
        return cho_solve(factor, self._targets, check_finite=False)

    def _kernel(self, points: Array) -> Array:
        distances = _distances(points, self._points)
        falling = np.exp(-distances.clip(max=30))
        distances += 1
        return np.multiply(distances, falling, out=distances)

    def _blocks(self, n: int) -> list[slice]:
        step = max(64, _BLOCK // len(self._points))
        return [slice(start, start + step) for start in range(0, n, step)]


class Kernels:
    """The machine with the best ridge, with or without a learned metric."""

    def __init__(self, rows: Rows, folds: Folds, by_fold: list[Array], inputs: Array, pace: Pace) -> None:
        """Each fold reads its inputs `by_fold`, and the last machine reads `inputs`."""
        self._inputs, self._warp = inputs, Warp(rows.inputs)
        rows, judged = replace(rows, inputs=self._warp(rows.inputs)), rows.take(folds.judged)
        self._most = round(min(MOST_ROWS, (_WORK / len(inputs)) ** 0.5) * pace.effort**0.5)
        self._for_metric = max(50, min(round(METRIC_ROWS * pace.effort**0.5), self._most // 2))

        def tried(fold: int) -> Array:
            own = rows.take(folds.learning[fold][: self._for_metric]).reading(by_fold[fold])
            asked, scores = rows.inputs[folds.judging[fold]][:, by_fold[fold]], []
            metric = _plain(own)
            for done in range(ROUNDS + 1):
                machine, is_tried = Machine(own, metric), done in (0, ROUNDS)
                solutions = machine.coefficients(RIDGES if is_tried else RIDGES[1:2])
                if is_tried:
                    scores.append(machine.scores(asked, np.stack(solutions)))
                if done < ROUNDS:
                    metric = machine.next_metric(solutions[len(solutions) // 2])
            return np.concatenate(scores)

        best, by_variant = np.inf, np.concatenate(spread(tried, range(len(by_fold))), 1)
        for (rounds, ridge), scores in zip(product((0, ROUNDS), RIDGES), by_variant, strict=True):
            sharpness = sharpness_for(scores, judged, 60) if scores.shape[1] > 1 else 1.0
            if (loss := held_out_loss(means := _means(scores, sharpness), judged)) < best:
                best, self._ridge, self._sharpness, self.held_out = loss, ridge, sharpness, means[None]
                self._rounds = rounds
        self._metric: Metric | None = None

    def learned(self, rows: Rows, mixture: Array, pace: Pace) -> tuple[Labeller, Array]:
        own = rows.take(slice(self._most))
        own = replace(own, inputs=self._warp(own.inputs)).reading(self._inputs)
        if self._metric is None:
            few, metrics = own.take(slice(self._for_metric)), [_plain(own)]
            for _ in range(max(1, self._rounds)):
                machine = Machine(few, metrics[-1])
                metrics.append(machine.next_metric(*machine.coefficients(RIDGES[1:2])))
            self._metric = Metric(metrics[self._rounds].root, metrics[-1].relevance)
        machine = Machine(own, self._metric)
        (coefficients,) = machine.coefficients((self._ridge,))
        relevance = np.bincount(self._inputs, self._metric.relevance, rows.inputs.shape[1])
        return lambda X: _means(
            machine.scores(self._warp(X)[:, self._inputs], coefficients), self._sharpness
        ), relevance


def _plain(rows: Rows) -> Metric:
    ones = np.ones(rows.inputs.shape[1], dtype=np.float32)
    return Metric(ones, ones)


def _means(scores: Array, sharpness: float) -> Array:
    return softmax(sharpness * scores, axis=1) if scores.shape[1] > 1 else scores


def _distances(some: Array, others: Array) -> Array:
    squares = (-2 * some) @ others.T
    squares += np.einsum("ij,ij->i", some, some)[:, None]
    squares += np.einsum("ij,ij->i", others, others)
    return np.sqrt(np.abs(squares, out=squares), out=squares)
