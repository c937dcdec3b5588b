"""One large network that is pruned a little at a time while it learns. Zhu and Gupta, arXiv 1710.01878.

A weight's saliency is its square times the root of Adam's second moment, which stands in for the curvature in
optimal brain damage (LeCun, Denker and Solla, NIPS 1989).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.training.nn.adam import BETA2, EPSILON, Adam
from pdd_nn.training.nn.backprop import ForwardPass, TrimmedBatch
from pdd_nn.training.nn.layout import Layout, sizes
from pdd_nn.training.nn.losses import Examples, Spherical, deviance_gradient

# All tuned.
BATCH = 256
_WEIGHT_DECAY = 0.01
_WARM_UP_STEPS = 50
_CUTS, _PRUNING_SHARE = 6, 0.6  # in this share of the steps; in the rest the rate falls to nothing
_CROSS_ENTROPY_WEIGHT = 0.4  # beside the spherical loss, which alone would give up on rows too early


@dataclass(frozen=True, eq=False)
class Student:
    """A network with what Adam has learned about it."""

    layout: Layout
    W: Tensor
    """(1, rows, columns)."""
    second_moment: Tensor
    steps: int
    rng: np.random.Generator

    @classmethod
    def starting_at(cls, layout: Layout, W: Tensor, rng: np.random.Generator) -> Self:
        return cls(layout, W, torch.zeros_like(W), 0, rng)

    @property
    def size(self) -> int:
        return int(sizes(self.W))

    def trained(
        self, examples: Examples, schedule: Iterable[float], size: int, rate: float, l1: float
    ) -> Self:
        """After training in which it comes down to `size` weights. `examples` must be shuffled."""
        trimmed, excess = TrimmedBatch(self.layout, self.W, examples), max(0, self.size - size)
        moment, batches = trimmed.narrowed(self.second_moment), list(trimmed.examples.blocks(BATCH))
        live, cuts, steps = _LiveWeights(trimmed.W, moment), 0 if excess else _CUTS, self.steps
        for done in schedule:
            if cuts < _CUTS and done >= _PRUNING_SHARE * cuts / _CUTS:
                cuts += 1
                live = live.pruned_(trimmed.layout, round(size + excess * (1 - cuts / _CUTS) ** 2))
            batch, steps = batches[self.rng.integers(len(batches))], steps + 1
            forward = ForwardPass(trimmed.layout, trimmed.W, batch.inputs)
            rising = (1 - BETA2**steps) ** 0.5 * min(1, steps / _WARM_UP_STEPS)
            falling = min(1, (1 - done) / (1 - _PRUNING_SHARE))
            gradient = forward.gradient(_loss_gradient(forward.logits, batch))
            live.step_(gradient, len(batches), l1, rate * rising * falling)
        live.pruned_(trimmed.layout, size)
        return replace(self, W=trimmed.widened(trimmed.W), second_moment=trimmed.widened(moment), steps=steps)


class _LiveWeights:
    """The weights that exist, as a vector, so that a sparse network costs Adam little."""

    def __init__(self, W: Tensor, second_moment: Tensor) -> None:
        self._W, self._second_moment, self._edges = W, second_moment, W.view(-1).nonzero()[:, 0]
        self._adam = Adam(W.view(-1)[self._edges], second_moment.view(-1)[self._edges])

    def step_(self, gradient: Tensor, scale: float, l1: float, rate: float) -> None:
        gradient = gradient.view(-1).index_select(0, self._edges).mul_(scale).add_(1e-12)  # no subnormals
        self._adam.step_(gradient.add_(self._adam.weights.sign(), alpha=l1), rate, _WEIGHT_DECAY)
        self._W.view(-1).index_copy_(0, self._edges, self._adam.weights)

    def pruned_(self, layout: Layout, size: int) -> "_LiveWeights":
        """Keeps the `size` most salient weights."""
        self._second_moment.view(-1)[self._edges] = self._adam.second_moment
        saliency = self._adam.weights.square() * self._adam.second_moment.add(EPSILON).sqrt()
        self._W.view(-1)[self._edges[saliency.argsort(descending=True, stable=True)[size:]]] = 0
        self._W *= layout.on_a_path(self._W)
        return _LiveWeights(self._W, self._second_moment)


def _loss_gradient(logits: Tensor, batch: Examples) -> Tensor:
    gradient = deviance_gradient(logits, batch)
    if batch.link != "logit":
        return gradient
    return Spherical(logits, batch).gradient().add_(gradient, alpha=_CROSS_ENTROPY_WEIGHT)
