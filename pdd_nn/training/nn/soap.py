"""SOAP: Adam in the eigenbasis of each layer's gradients. Vyas et al., arXiv 2409.11321.

A dense network of these sizes gets further in a few hundred such steps than in thousands of Adam's, above all
when its inputs are correlated. The rotations mix a layer's weights, so it does not suit a pruned network.
"""

import torch
from torch import Tensor

from pdd_nn.runtime.kernels import eigenvectors, product
from pdd_nn.training.nn.adam import Adam
from pdd_nn.training.nn.layout import Layout

# Tuned.
_MEMORY = 0.95  # of the gradients' second moments, which are added to every few steps
_STATISTICS_EVERY, _BASIS_EVERY = 4, 64
_EARLY_BASES = (1, 8, 24)  # steps; the first gradients change fastest
_MOST_ROTATED = 256  # a longer side of a layer stays as it is


class Soap:
    """Changes W, which is one network, in place. Rows and columns that are all zero stay so."""

    def __init__(self, layout: Layout, W: Tensor) -> None:
        self._flat, self._steps = W.view(-1), 0
        places = torch.arange(W.numel(), device=W.device).view(layout.shape)
        blocks = [places[rows][:, W[0, rows].any(0)] for rows, _ in layout.layers]
        self._layers = [_RotatedAdam(block, self._flat) for block in blocks if block.numel()]

    def step_(self, gradient: Tensor, rate: float, decay: float) -> None:
        self._steps += 1
        rebases = self._steps in _EARLY_BASES or self._steps % _BASIS_EVERY == 0
        for layer in self._layers:
            own = gradient.view(-1).index_select(0, layer.places).view_as(layer.weights)
            if self._steps <= _EARLY_BASES[-1] or self._steps % _STATISTICS_EVERY == 0:
                layer.observe_(own)
            if rebases:
                layer.rebase_()
            layer.step_(own, rate, decay)
            self._flat.index_copy_(0, layer.places, layer.weights.view(-1))

    def second_moment(self) -> Tensor:
        """An estimate for each weight, in the usual basis, from which plain Adam can go on."""
        moment = torch.zeros_like(self._flat)
        for layer in self._layers:
            squares = [None if basis is None else basis.square().T for basis in layer.bases]
            moment[layer.places] = _rotated(layer.adam.second_moment, *squares).flatten()
        return moment


class _RotatedAdam:
    """For one layer."""

    def __init__(self, places: Tensor, flat: Tensor) -> None:
        self.places, self.weights = places.flatten(), flat[places]
        self.adam = Adam(self.weights)
        """Its moments are in the bases."""
        self._moments = [flat.new_zeros(n, n) if 1 < n <= _MOST_ROTATED else None for n in places.shape]
        self.bases = [None if own is None else torch.eye(len(own)).to(own) for own in self._moments]
        """Of the rows and of the columns."""

    def observe_(self, gradient: Tensor) -> None:
        for moment, side in zip(self._moments, (gradient, gradient.T), strict=True):
            if moment is not None:
                moment.mul_(_MEMORY).add_(product(side, side.T))

    def rebase_(self) -> None:
        new = [None if moment is None else eigenvectors(moment) for moment in self._moments]
        turns = [
            None if a is None or b is None else product(a.T, b) for a, b in zip(self.bases, new, strict=True)
        ]
        squares = [None if turn is None else turn.square() for turn in turns]
        self.adam.first_moment = _rotated(self.adam.first_moment, *turns)
        self.adam.second_moment, self.bases = _rotated(self.adam.second_moment, *squares), new

    def step_(self, gradient: Tensor, rate: float, decay: float) -> None:
        left, right = self.bases
        self.adam.observe_(_rotated(gradient, left, right))
        move = self.adam.second_moment.rsqrt().mul_(self.adam.first_moment)
        move = _rotated(move, None if left is None else left.T, None if right is None else right.T)
        self.weights.mul_(1 - rate * decay).sub_(move, alpha=rate)


def _rotated(matrix: Tensor, left: Tensor | None, right: Tensor | None) -> Tensor:
    matrix = matrix if left is None else product(left.T, matrix)
    return matrix if right is None else product(matrix, right)
