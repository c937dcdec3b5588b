"""SOAP: Adam in the eigenbasis of each layer's gradients. Vyas et al., arXiv 2409.11321.

A dense network of these sizes gets further in a few hundred such steps than in thousands of Adam's, above all
when its inputs are correlated. The rotations mix a layer's weights, so it does not suit a pruned network.
"""

from functools import partial

import torch
from torch import Tensor

from pdd_nn.runtime.kernels import eigenvectors, product
from pdd_nn.training.nn.adam import Adam
from pdd_nn.training.nn.single_network import Operation, SingleNetwork, bound_product

# Tuned.
_MEMORY = 0.95  # of the gradients' second moments, which are added to every few steps
_STATISTICS_EVERY, _BASIS_EVERY = 4, 64
_EARLY_BASES = (1, 8, 24)  # steps; the first gradients change fastest
_MOST_ROTATED = 256  # a longer side of a layer stays as it is


class Soap:
    """Changes the network's weights in place."""

    def __init__(self, network: SingleNetwork) -> None:
        self._network, self._steps = network, 0
        self._adam = Adam(network.weights)
        """Its moments are in the bases."""
        self._rotated = torch.zeros_like(network.weights)
        parts = network.gradient, self._rotated, self._adam.first_moment, self._adam.second_moment
        self._layers = [_Rotation(*own) for own in zip(*map(network.by_layer, parts), strict=True)]

    def step_(self, rate: float, decay: float) -> None:
        """Uses up the network's gradient."""
        self._steps += 1
        for layer in self._layers:
            if self._steps <= _EARLY_BASES[-1] or self._steps % _STATISTICS_EVERY == 0:
                layer.observe_()
            if self._steps in _EARLY_BASES or self._steps % _BASIS_EVERY == 0:
                layer.rebase_()
            for operation in layer.there:
                operation()
        self._adam.observe_(self._rotated)
        torch.rsqrt(self._adam.second_moment, out=self._rotated).mul_(self._adam.first_moment)
        for layer in self._layers:
            for operation in layer.back:
                operation()
        weights = self._network.weights
        weights.sub_(self._network.gradient.add_(weights, alpha=decay), alpha=rate)

    def second_moment(self) -> Tensor:
        """An estimate for each weight, in the usual basis, from which plain Adam can go on."""
        return torch.cat([layer.usual_second_moment().flatten() for layer in self._layers])


class _Rotation:
    """For one layer: the products that lead `there`, from `usual` to `rotated`, and `back`."""

    def __init__(self, usual: Tensor, rotated: Tensor, first_moment: Tensor, second_moment: Tensor) -> None:
        self._usual, self._first_moment, self._second_moment = usual, first_moment, second_moment
        self._moments = [usual.new_zeros(n, n) if 1 < n <= _MOST_ROTATED else None for n in usual.shape]
        self._bases = [None if own is None else torch.eye(len(own)).to(own) for own in self._moments]
        """Of the rows and of the columns."""
        left, right = self._bases
        self.there = _rotating(usual, left, right, rotated)
        self.back = _rotating(
            rotated, None if left is None else left.T, None if right is None else right.T, usual
        )

    def observe_(self) -> None:
        for moment, side in zip(self._moments, (self._usual, self._usual.T), strict=True):
            if moment is not None:
                moment.mul_(_MEMORY).add_(product(side, side.T))

    def rebase_(self) -> None:
        turns: list[Tensor | None] = [None, None]
        for side, (moment, basis) in enumerate(zip(self._moments, self._bases, strict=True)):
            if moment is not None and basis is not None:
                new = eigenvectors(moment)
                turns[side] = product(basis.T, new)
                basis.copy_(new)
        squares = [None if turn is None else turn.square() for turn in turns]
        self._first_moment.copy_(_rotated(self._first_moment, *turns))
        self._second_moment.copy_(_rotated(self._second_moment, *squares))

    def usual_second_moment(self) -> Tensor:
        return _rotated(
            self._second_moment, *(None if own is None else own.square().T for own in self._bases)
        )


def _rotating(matrix: Tensor, left: Tensor | None, right: Tensor | None, out: Tensor) -> list[Operation]:
    """What writes leftᵀ · matrix · right."""
    if left is None:
        return [partial(out.copy_, matrix) if right is None else bound_product(matrix, right, out)]
    if right is None:
        return [bound_product(left.T, matrix, out)]
    half = torch.empty_like(out)
    return [bound_product(left.T, matrix, half), bound_product(half, right, out)]


def _rotated(matrix: Tensor, left: Tensor | None, right: Tensor | None) -> Tensor:
    for operation in _rotating(matrix, left, right, out := torch.empty_like(matrix)):
        operation()
    return out
