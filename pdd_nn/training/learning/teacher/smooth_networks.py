"""Dense tanh networks fitted by Gauss-Newton steps, for numbers that follow a smooth law closely."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from pdd_nn.arrays import Array
from pdd_nn.core.tensors import to_device, to_host
from pdd_nn.training.learning.adam import descend, random_networks
from pdd_nn.training.learning.layout import Layout
from pdd_nn.training.learning.losses import Examples, means
from pdd_nn.training.learning.newton import Newton
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.passes import Pass
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.teacher.advisers import Folds, Labeller

WEIGHTS, MOST_INPUTS, MOST_ROWS = 110, 30, 3000
ADAM_STEPS, NEWTON_STEPS = 100, 24
RIDGE = 0.4
"""The weights' prior precision, against errors in units of the noise."""
NETWORKS = 8
"""In all folds together; a single fold has half as many."""


class SmoothNetworks:
    def __init__(
        self, rows: Rows, folds: Folds, noise: float, rng: np.random.Generator, like: Tensor, pace: Pace
    ) -> None:
        """`noise` is the variance that the other advisers leave unexplained."""
        width, each = rows.inputs.shape[1], NETWORKS // max(2, len(folds.learning))
        self._layout = Layout(width, (min(WEIGHTS // (width + 2), len(rows) // 10 + 1),), 1, "tanh")
        self._like, self._link, self._noise = like, rows.task.link, noise
        weights = np.array(
            [np.bincount(own, rows.weights[own], len(rows))[:MOST_ROWS] for own in folds.learning]
        )
        shares = (weights / weights.sum(1, keepdims=True)).repeat(each, axis=0)
        lesson = replace(self._examples(rows), weights=to_device(shares[:, None], like))
        W = random_networks(self._layout, len(shares), rng, like)
        W = descend(self._layout, W, lesson, rng, ADAM_STEPS, l2=1e-4, pace=pace.part(0.2))
        self._W = self._trained(W, lesson, NEWTON_STEPS, pace.part(0.7))
        pairs = zip(self._W.split(each), folds.judging, strict=True)
        self.held_out = np.concatenate([self._mean(W, rows.inputs[own]) for W, own in pairs])[None]

    def learned(self, rows: Rows, mixture: Array, pace: Pace) -> tuple[Labeller, Array]:
        self._W = W = self._trained(self._W, self._examples(rows), NEWTON_STEPS // 2, pace.part(0.5))
        return lambda X: self._mean(W, X), to_host(self._layout.leaning(W).mean(0))

    def _examples(self, rows: Rows) -> Examples:
        first = rows.take(slice(MOST_ROWS))
        return Examples.of(first.inputs, first.ideal, first.weights, self._like, self._link)

    def _trained(self, W: Tensor, examples: Examples, steps: int, pace: Pace) -> Tensor:
        ridge, all_rows = RIDGE * self._noise / len(examples), examples.inputs[:1]
        newton = Newton(self._layout, W, examples, ridge, all_rows, 0.01 * self._noise)
        for _ in pace.schedule(steps):
            newton.step(1)
        return newton.finish()[0]

    def _mean(self, W: Tensor, inputs: Array) -> Array:
        with_one = np.vstack([np.ones((1, len(inputs)), np.float32), inputs.T])
        return to_host(means(Pass(self._layout, W, to_device(with_one, W)).logits, self._link).mean(0).T)
