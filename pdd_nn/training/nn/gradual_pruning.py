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
from pdd_nn.training.nn.backprop import TrimmedBatch
from pdd_nn.training.nn.layout import Layout, sizes
from pdd_nn.training.nn.losses import Examples
from pdd_nn.training.nn.single_network import SingleNetwork
from pdd_nn.training.nn.soap import Soap
from pdd_nn.training.nn.thresholds import UNIT_WEIGHTS, ThresholdLayer

# All tuned.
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
        network, steps = SingleNetwork(self.layout, self.W, examples), 0
        soap = Soap(network)
        for steps, done in enumerate(schedule, 1):
            network.differentiate_(self.rng)
            soap.step_(rate * _warm_up(steps) * min(1, (1 - done) / _ANNEALING_SHARE), decay)
        W, moment = network.as_matrix(network.weights), network.as_matrix(soap.second_moment())
        return replace(self, W=W, second_moment=moment, steps=steps)

    def trained(
        self, examples: Examples, schedule: Iterable[float], size: int, rate: float, l1: float
    ) -> Self:
        """After training in which it comes down to `size` weights. `examples` must be shuffled."""
        excess = max(0, self.size - size)
        live, cuts, steps = _LiveWeights(self, examples), 0 if excess else _CUTS, self.steps
        for done in schedule:
            if cuts < _CUTS and done >= _PRUNING_SHARE * cuts / _CUTS:
                cuts += 1
                live.prune_(round(size + excess * (1 - cuts / _CUTS) ** 2), self._input_cost)
            steps, falling = steps + 1, min(1, (1 - done) / (1 - _PRUNING_SHARE))
            live.step_(self.rng, l1, rate * _warm_up(steps) * falling)
        live.prune_(size, self._input_cost)
        W, moment = live.matrices()
        return replace(self, W=W, second_moment=moment, steps=steps, is_dense=False)


class _LiveWeights:
    """The weights that exist, as a vector, so that a sparse network costs Adam little."""

    def __init__(self, student: Student, examples: Examples) -> None:
        self._trimmed = trimmed = TrimmedBatch(student.layout, student.W, examples)
        self._network = network = SingleNetwork(trimmed.layout, trimmed.W, trimmed.examples)
        self._edges = network.weights.nonzero()[:, 0]
        moment = trimmed.narrowed(student.second_moment).view(-1)[network.places]
        self._adam = Adam(network.weights[self._edges], moment[self._edges])

    def step_(self, rng: np.random.Generator, l1: float, rate: float) -> None:
        self._network.differentiate_(rng)
        gradient = self._network.gradient.index_select(0, self._edges)
        penalty = self._adam.weights.sign()
        self._adam.step_(gradient.add_(penalty, alpha=l1 + 1e-12), rate, _WEIGHT_DECAY)  # no subnormals
        self._network.weights.index_copy_(0, self._edges, self._adam.weights)

    def prune_(self, size: int, input_cost: int) -> None:
        """Keeps the most salient weights. The first one to read an input also pays `input_cost`."""
        network, layout, adam = self._network, self._trimmed.layout, self._adam
        saliency = adam.weights.square() * adam.second_moment.add(EPSILON).sqrt()
        ranked = self._edges[saliency.argsort(descending=True, stable=True)]
        if input_cost:
            columns, firsts = np.unique(to_host(network.places[ranked]) % layout.shape[1], return_index=True)
            costs = np.ones(len(ranked))
            costs[firsts[(columns > 0) & (columns < layout.first_unit)]] += input_cost
            size = int(costs.cumsum().searchsorted(size, "right"))
        network.weights[ranked[size:]] = 0
        network.weights *= layout.on_a_path(network.as_matrix(network.weights)).view(-1)[network.places]
        kept = network.weights[self._edges] != 0
        self._edges, self._adam = self._edges[kept], Adam(adam.weights[kept], adam.second_moment[kept])

    def matrices(self) -> tuple[Tensor, Tensor]:
        """The weights and their second moments, in the student's layout."""
        network, widened = self._network, self._trimmed.widened
        moment = torch.zeros_like(network.weights).index_copy_(0, self._edges, self._adam.second_moment)
        return widened(network.as_matrix(network.weights)), widened(network.as_matrix(moment))


def _warm_up(steps: int) -> float:
    """A factor on the rate, which also corrects the second moment's bias."""
    return (1 - BETA2**steps) ** 0.5 * min(1, steps / _WARM_UP_STEPS)
