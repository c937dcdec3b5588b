"""Small networks under a range of penalties, for shapes that are nearly linear, or have few inputs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pdd_nn.arrays import Array
from pdd_nn.core.tensors import to_device, to_host, to_index
from pdd_nn.training.learning.adam import descend, random_networks
from pdd_nn.training.learning.layout import Layout
from pdd_nn.training.learning.losses import Examples, means
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.passes import Pass
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.teacher.advisers import Folds, Labeller

MOST_INPUTS = 128
"""For each fold."""


class Family(NamedTuple):
    units: int
    steps: int
    penalties: tuple[tuple[float, float], ...]
    """(L1, L2), one for each variant."""


# Under the stronger penalties the hidden units fade, which leaves a lasso or a ridge model.
CAUTIOUS = Family(
    16, 200, ((3e-4, 0), (1.5e-3, 0), (5e-3, 0), (1.5e-2, 0), (4e-2, 0), (0, 2e-3), (0, 1.5e-2), (0, 1e-1))
)
LINEAR = CAUTIOUS._replace(units=0)
THOROUGH = Family(32, 700, ((1e-4, 0), (5e-4, 0)))
"""For classes that follow a rule, with hardly any noise."""


class SmallNetworks:
    def __init__(
        self, rows: Rows, folds: Folds, family: Family, rng: np.random.Generator, like: Tensor, pace: Pace
    ) -> None:
        units, self._steps, penalties = family
        self._rng, self._like, self._link = rng, like, rows.task.link
        # Each fold screens for itself. Inputs chosen on all rows would make noise look like signal.
        screened = [rows.take(own).telling_inputs(MOST_INPUTS) for own in folds.learning]
        self._inputs = np.unique(screened)
        self._layout = Layout(len(self._inputs), (units,) if units else (), rows.task.n_outputs, "relu")
        reads = np.tile([np.isin(self._inputs, own) for own in screened], (len(penalties), 1))
        weights = np.array([np.bincount(own, rows.weights[own], len(rows)) for own in folds.learning])
        shares = np.tile(weights / weights.sum(1, keepdims=True), (len(penalties), 1))

        W = random_networks(self._layout, len(reads), rng, like)
        W[:, :, 1 : self._layout.first_unit] *= to_device(reads[:, None], like)
        self._penalties = to_device(np.repeat(penalties, len(screened), axis=0).T, like)[:, :, None, None]
        lesson = replace(self._examples(rows), weights=to_device(shares[:, None], like))
        self._W = self._trained(
            W, self._penalties, lesson, self._steps * (2 if len(screened) == 1 else 1), pace.part(0.4)
        )
        by_fold = self._W.unflatten(0, (len(penalties), -1)).unbind(1)
        pairs = zip(by_fold, folds.judging, strict=True)
        self.held_out = np.concatenate([self._means(W, rows.inputs[own]) for W, own in pairs], 1)

    def learned(self, rows: Rows, mixture: Array, pace: Pace) -> tuple[Labeller, Array]:
        shares = np.repeat(mixture, len(self._W) // len(mixture))
        chosen, shares = to_index(np.flatnonzero(shares), self._W), shares[shares > 0] / shares.sum()
        W = self._trained(
            self._W[chosen],
            self._penalties[:, chosen],
            self._examples(rows),
            self._steps // 3,
            pace.part(0.3),
            0.02,
        )
        relevance = np.bincount(self._inputs, shares @ to_host(self._layout.leaning(W)), rows.inputs.shape[1])
        return lambda X: np.einsum("m,mrc->rc", shares.astype(np.float32), self._means(W, X)), relevance

    def _examples(self, rows: Rows) -> Examples:
        return Examples.of(rows.inputs[:, self._inputs], rows.ideal, rows.weights, self._like, self._link)

    def _trained(
        self, W: Tensor, penalties: Tensor, examples: Examples, steps: int, pace: Pace, rate: float = 0.05
    ) -> Tensor:
        l1, l2 = penalties
        return descend(self._layout, W, examples, self._rng, steps, l1=l1, l2=l2, rate=rate, pace=pace)

    def _means(self, W: Tensor, inputs: Array) -> Array:
        """(networks, rows, classes or 1)."""
        with_one = np.vstack([np.ones((1, len(inputs)), np.float32), inputs[:, self._inputs].T])
        found = means(Pass(self._layout, W, to_device(with_one, W)).logits, self._link)
        binary = self._link == "logit" and self._layout.n_outputs == 1
        return to_host((torch.cat([1 - found, found], 1) if binary else found).mT)
