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

from pdd_nn.core.tensors import to_host
from pdd_nn.training.nn.adam import BETA2, EPSILON, Adam
from pdd_nn.training.nn.backprop import ForwardPass, TrimmedBatch
from pdd_nn.training.nn.layout import Layout, sizes
from pdd_nn.training.nn.losses import Examples, Spherical, deviance_gradient
from pdd_nn.training.nn.soap import Soap
from pdd_nn.training.nn.thresholds import UNIT_WEIGHTS, ThresholdLayer
from pdd_nn.training.tasks import LOG_LOSS_WEIGHT

# All tuned.
BATCH = 256
_WEIGHT_DECAY = 0.01
_WARM_UP_STEPS = 50
_CUTS, _PRUNING_SHARE = 6, 0.6  # in this share of the steps; in the rest the rate falls to nothing
_ANNEALING_SHARE = 0.6  # of a dense network's steps


@dataclass(frozen=True, eq=False)
class Student:
    """A network with what Adam has learned about it."""

    layout: Layout
    W: Tensor
    """(1, rows, columns)."""
    second_moment: Tensor
    steps: int
    rng: np.random.Generator
    first_layer: ThresholdLayer | None = None
    """A fixed layer whose units are the layout's inputs."""
    is_dense: bool = True

    @classmethod
    def starting_at(
        cls, layout: Layout, W: Tensor, rng: np.random.Generator, first_layer: ThresholdLayer | None
    ) -> Self:
        return cls(layout, W, torch.zeros_like(W), 0, rng, first_layer)

    @property
    def size(self) -> int:
        """With the units of the first layer that it reads."""
        n_read = int(self.W[0, :, 1 : self.layout.first_unit].any(0).sum())
        return int(sizes(self.W)) + self._input_cost * n_read

    @property
    def _input_cost(self) -> int:
        return 0 if self.first_layer is None else UNIT_WEIGHTS

    def trained_dense(self, examples: Examples, schedule: Iterable[float], rate: float, decay: float) -> Self:
        """After training by SOAP, for a network that has not been pruned. `examples` must be shuffled."""
        W, batches, steps = self.W.clone(), list(examples.blocks(BATCH)), 0
        soap = Soap(self.layout, W)
        for steps, done in enumerate(schedule, 1):
            batch = batches[self.rng.integers(len(batches))]
            forward = ForwardPass(self.layout, W, batch.inputs)
            gradient = forward.gradient(_loss_gradient(forward.logits, batch).mul_(len(batches)))
            soap.step_(gradient, rate * _warm_up(steps) * min(1, (1 - done) / _ANNEALING_SHARE), decay)
        return replace(self, W=W, second_moment=soap.second_moment().view_as(W), steps=steps)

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
                live = live.pruned_(
                    trimmed.layout, round(size + excess * (1 - cuts / _CUTS) ** 2), self._input_cost
                )
            batch, steps = batches[self.rng.integers(len(batches))], steps + 1
            forward = ForwardPass(trimmed.layout, trimmed.W, batch.inputs)
            falling = min(1, (1 - done) / (1 - _PRUNING_SHARE))
            gradient = forward.gradient(_loss_gradient(forward.logits, batch))
            live.step_(gradient, len(batches), l1, rate * _warm_up(steps) * falling)
        live.pruned_(trimmed.layout, size, self._input_cost)
        return replace(
            self,
            W=trimmed.widened(trimmed.W),
            second_moment=trimmed.widened(moment),
            steps=steps,
            is_dense=False,
        )


class _LiveWeights:
    """The weights that exist, as a vector, so that a sparse network costs Adam little."""

    def __init__(self, W: Tensor, second_moment: Tensor) -> None:
        self._W, self._second_moment, self._edges = W, second_moment, W.view(-1).nonzero()[:, 0]
        self._adam = Adam(W.view(-1)[self._edges], second_moment.view(-1)[self._edges])

    def step_(self, gradient: Tensor, scale: float, l1: float, rate: float) -> None:
        gradient = gradient.view(-1).index_select(0, self._edges).mul_(scale).add_(1e-12)  # no subnormals
        self._adam.step_(gradient.add_(self._adam.weights.sign(), alpha=l1), rate, _WEIGHT_DECAY)
        self._W.view(-1).index_copy_(0, self._edges, self._adam.weights)

    def pruned_(self, layout: Layout, size: int, input_cost: int) -> "_LiveWeights":
        """Keeps the most salient weights. The first one to read an input also pays `input_cost`."""
        self._second_moment.view(-1)[self._edges] = self._adam.second_moment
        saliency = self._adam.weights.square() * self._adam.second_moment.add(EPSILON).sqrt()
        ranked = self._edges[saliency.argsort(descending=True, stable=True)]
        if input_cost:
            columns, firsts = np.unique(to_host(ranked) % layout.shape[1], return_index=True)
            costs = np.ones(len(ranked))
            costs[firsts[(columns > 0) & (columns < layout.first_unit)]] += input_cost
            size = int(costs.cumsum().searchsorted(size, "right"))
        self._W.view(-1)[ranked[size:]] = 0
        self._W *= layout.on_a_path(self._W)
        return _LiveWeights(self._W, self._second_moment)


def _warm_up(steps: int) -> float:
    """A factor on the rate, which also corrects the second moment's bias."""
    return (1 - BETA2**steps) ** 0.5 * min(1, steps / _WARM_UP_STEPS)


def _loss_gradient(logits: Tensor, batch: Examples) -> Tensor:
    gradient = deviance_gradient(logits, batch)
    if batch.link != "logit":
        return gradient
    return Spherical(logits, batch).gradient().add_(gradient, alpha=LOG_LOSS_WEIGHT)
