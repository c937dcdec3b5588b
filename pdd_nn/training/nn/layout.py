"""Networks of one architecture as matrices, a row per unit or output and a column per thing that it may read.

    rows     hidden units, layer by layer | outputs
    columns  the constant 1 | inputs | hidden units

A zero is an absent connection, so the weights are their own mask.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, to_host
from pdd_nn.models.network import Layer, Network
from pdd_nn.training.nn.thresholds import ThresholdLayer


@dataclass(frozen=True)
class Layout:
    n_inputs: int
    hidden: tuple[int, ...]
    n_outputs: int
    activation: str

    @property
    def n_units(self) -> int:
        return sum(self.hidden)

    @property
    def first_unit(self) -> int:
        """The column of the first hidden unit."""
        return 1 + self.n_inputs

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_units + self.n_outputs, self.first_unit + self.n_units

    @cached_property
    def layers(self) -> list[tuple[slice, slice]]:
        """For each layer, the outputs last: its rows, and the columns of the layer before."""
        rows = [slice(*ends) for ends in pairwise(accumulate([0, *self.hidden, self.n_outputs]))]
        units = [slice(self.first_unit + layer.start, self.first_unit + layer.stop) for layer in rows[:-1]]
        return list(zip(rows, [slice(1, self.first_unit), *units], strict=True))

    def allowed(self, like: Tensor) -> Tensor:
        """1 where a connection may exist: biases, from layer to layer, and from inputs to outputs."""
        allowed = like.new_zeros(self.shape)
        allowed[:, 0] = allowed[self.n_units :, : self.first_unit] = 1
        for rows, before in self.layers:
            allowed[rows, before] = 1
        return allowed

    def random(self, n: int, rng: np.random.Generator, like: Tensor) -> Tensor:
        """Dense networks to start from, with tuned gains and their direct connections near zero."""
        W = torch.from_numpy(rng.standard_normal((n, *self.shape), dtype=np.float32)).to(like)
        for rows, before in self.layers:
            W[:, rows, before] *= 0.7 * (before.stop - before.start) ** -0.5
        W[:, self.n_units :, : self.first_unit] *= 0.01
        W[:, :, 0] *= 0.5
        return W * self.allowed(like)

    def on_a_path(self, W: Tensor) -> Tensor:
        """1 for each weight of a unit that an input reaches and that reaches an output, or of an output."""
        present, steps = W.sign().abs_(), list(pairwise(self.layers))
        for (rows, before), (after, columns) in steps:
            present[:, after, columns] *= present[:, rows, before].sum(2).sign()[:, None]
        for (rows, _), (after, columns) in reversed(steps):
            present[:, rows] *= present[:, after, columns].sum(1).sign()[:, :, None]
        return present

    def without_dead_units(self, W: Tensor) -> Tensor:
        """The same functions, without the units that no input reaches or that reach no output; live first."""
        W, activate = W.clone(), getattr(torch.nn.functional, self.activation)
        for (rows, before), (after, columns) in pairwise(self.layers):  # the next biases take over a constant
            is_fed = W[:, rows, before].abs().sum(2).sign()
            W[:, after, 0] += (W[:, after, columns] * (activate(W[:, rows, 0]) * (1 - is_fed))[:, None]).sum(
                2
            )
            W[:, after, columns] *= is_fed[:, None]
        W *= self.on_a_path(W)
        for (rows, _), (after, columns) in pairwise(self.layers):
            order = W[:, after, columns].abs().sum(1).sign().argsort(dim=1, descending=True, stable=True)
            W[:, rows] = W[:, rows].gather(1, order[:, :, None].expand_as(W[:, rows]))
            W[:, after, columns] = W[:, after, columns].take_along_dim(order[:, None], 2)
        return W

    def pruned_by_magnitude(self, W: Tensor, counts: Tensor) -> Tensor:
        """Each network with only so many of its weights: those that carry the most to the outputs.

        A weight's own magnitude would not do, since a layer of small weights could then go as a whole.
        """
        carried = W.abs()
        for (rows, _), (after, columns) in pairwise(self.layers):
            received = carried[:, rows].norm(dim=2)
            carried[:, after, columns] *= received.clamp(max=1)[:, None]  # a unit saturates at 1
        for (rows, _), (after, columns) in reversed(list(pairwise(self.layers))):
            share = carried[:, rows] / carried[:, rows].norm(dim=2, keepdim=True).clamp(min=1e-12)
            carried[:, rows] = share * carried[:, after, columns].norm(dim=1)[:, :, None]
        flat = W.flatten(1)
        most = min(int(counts.max()), flat.shape[1])
        where = carried.flatten(1).topk(most).indices
        kept = flat.gather(1, where) * (torch.arange(most, device=W.device) < counts[:, None])
        return torch.zeros_like(flat).scatter_(1, where, kept).view_as(W)

    def sensitivity(self, W: Tensor) -> Tensor:
        """(networks, inputs): roughly the squared derivative of the outputs by each input."""
        squares = W.square()
        slopes = squares[:, self.n_units :, self.layers[-1][1]].sum(1, keepdim=True)
        for rows, before in self.layers[-2::-1]:
            slopes = slopes @ squares[:, rows, before]
        direct = squares[:, self.n_units :, 1 : self.first_unit].sum(1) if self.hidden else 0
        return slopes[:, 0] + direct

    def network(self, matrix: Array) -> Network:
        layers = [Layer(matrix[rows, before], matrix[rows, 0]) for rows, before in self.layers]
        direct = matrix[self.n_units :, 1 : self.first_unit] if self.hidden else None
        return Network.compacted(layers, direct, self.activation)


@dataclass(frozen=True, eq=False)
class NetworkBatch:
    """Trained networks of one layout."""

    layout: Layout
    W: Tensor
    inputs: Array
    """The positions, among the samples' inputs, of those that the layout has, or that `first_layer` reads."""
    first_layer: ThresholdLayer | None = None
    """A fixed layer whose units are the layout's inputs."""

    def __len__(self) -> int:
        return len(self.W)

    def take(self, index: Array) -> Self:
        return replace(self, W=self.W[index.tolist()])

    def compacted(self) -> list[Network]:
        networks = map(self.layout.network, to_host(self.W))
        if self.first_layer is not None:
            networks = map(self.first_layer.under, networks)
        return [replace(network, inputs=self.inputs[network.inputs]) for network in networks]


def sizes(W: Tensor) -> Tensor:
    """The number of weights in each network."""
    return W.sign().abs_().sum((1, 2)).long()
