"""Forward and backward passes of many networks at once, written out by hand.

Values are laid out as (network, unit, row), so the inputs of all networks go through one matrix product.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, to_device, to_host, to_index
from pdd_nn.runtime.kernels import product
from pdd_nn.training.nn.activations import ACTIVATIONS
from pdd_nn.training.nn.layout import Layout
from pdd_nn.training.nn.losses import Examples, Link, inverse_link, training_loss

BLOCK_ROWS = 4096
"""Tuned. The most rows in one pass of a network that is being trained."""
_CACHED_NUMBERS = 600_000  # derived: the largest tensor of one pass should stay in the cache


class TrimmedBatch:
    """Networks cut down to the units and inputs that any of them uses, so the rest costs no arithmetic."""

    def __init__(self, layout: Layout, W: Tensor, examples: Examples, *, all_inputs: bool = False) -> None:
        used = to_host(W.abs().sum(0))
        rows, columns = used.sum(1) > 0, used.sum(0) > 0
        columns[: layout.first_unit if all_inputs else 1] = True
        rows[layout.n_units :] = True
        rows[: layout.n_units] |= columns[layout.first_unit :]
        columns[layout.first_unit :] = rows[: layout.n_units]
        hidden = tuple(n for layer, _ in layout.layers[:-1] if (n := int(rows[layer].sum())))
        self.layout = replace(layout, n_inputs=int(columns[1 : layout.first_unit].sum()), hidden=hidden)
        self._places = to_index((rows[:, None] & columns).ravel().nonzero()[0], W)
        self._full_shape = layout.shape
        self.W = self.narrowed(W)
        if self.layout.n_inputs < layout.n_inputs:
            inputs = to_index(columns[: layout.first_unit].nonzero()[0], W)
            examples = replace(examples, inputs=examples.inputs.index_select(0, inputs))
        self.examples = examples

    def narrowed(self, W: Tensor) -> Tensor:
        """Matrices of the shape that the networks came in, cut down like them."""
        return W.flatten(1).index_select(1, self._places).view(len(W), *self.layout.shape)

    def widened(self, W: Tensor) -> Tensor:
        """Matrices of this batch's shape, back in the shape that the networks came in."""
        full = W.new_zeros((len(W), *self._full_shape))
        full.flatten(1).index_copy_(1, self._places, W.flatten(1))
        return full


class ForwardPass:
    """A forward pass, and the backward passes from any `delta`: a loss's derivative by the logits."""

    def __init__(self, layout: Layout, W: Tensor, inputs: Tensor) -> None:
        self._layout, self._W, self._inputs = layout, W, inputs
        activate, self._through = ACTIVATIONS[layout.activation]
        self._units: list[Tensor] = []
        first, shape = layout.first_unit, (W.shape[0], -1, inputs.shape[1])
        for i, (rows, before) in enumerate(layout.layers):
            if 0 < i < len(layout.hidden):  # a middle layer reads no inputs
                z = product(W[:, rows, before], self._units[-1]).add_(W[:, rows, :1])
            else:
                z = product(W[:, rows, :first].reshape(-1, first), inputs).view(shape)
                if i:
                    z += product(W[:, rows, before], self._units[-1])
            if i < len(layout.hidden):
                self._units.append(activate(z))
        self.logits = z

    def gradient(self, delta: Tensor) -> Tensor:
        """By every weight that the layout allows, absent connections included."""
        return self._outer(self._backward(delta), self._inputs, self._units)

    def growth_scores(self, delta: Tensor) -> Tensor:
        """For every entry, Rao's score test of adding it: its squared gradient over that one's variance."""
        deltas, inputs = self._backward(delta), self._inputs
        variance = self._outer([s * s for s in deltas], inputs * inputs, [u * u for u in self._units])
        return self._outer(deltas, inputs, self._units).square_().div_(variance.add_(1e-14))

    def curvature(self, edges: Tensor, root: Tensor) -> Tensor:
        """The Gauss-Newton matrix of the entries at `edges`, (networks, k) positions in the flat matrices.

        `root` is a root of the loss's curvature in the logits, and may cover only the first rows.
        """
        layout, n = self._layout, root.shape[2]
        height, width = layout.shape
        network = torch.arange(len(edges), device=edges.device)[:, None]
        row, column = edges // width + network * height, edges % width
        sources = self._inputs[:, :n]
        if self._units:
            column = column + (column >= layout.first_unit) * network * layout.n_units
            units = torch.cat([layer[:, :, :n] for layer in self._units], 1)
            sources = torch.cat([sources, units.view(-1, n)])
        jacobian = torch.cat(self._backward(root), 1).view(-1, n).index_select(0, row.view(-1))
        jacobian = jacobian.mul_(sources.index_select(0, column.view(-1))).view(*edges.shape, n)
        return product(jacobian, jacobian.mT)

    def _backward(self, delta: Tensor) -> list[Tensor]:
        """For each layer, the derivative by what each of its units sums up in each row."""
        deltas = [delta]
        for (rows, before), units in zip(self._layout.layers[:0:-1], self._units[::-1], strict=True):
            above = product(self._W[:, rows, before].mT, deltas[0])
            deltas.insert(0, self._through(above, units[:, :, : above.shape[2]]))
        return deltas

    def _outer(self, deltas: list[Tensor], inputs: Tensor, units: list[Tensor]) -> Tensor:
        sums, first = torch.zeros_like(self._W), self._layout.first_unit
        for i, (rows, before) in enumerate(self._layout.layers):
            read = 1 if 0 < i < len(units) else first
            by_input = product(deltas[i].flatten(0, 1), inputs[:read].T)
            sums[:, rows, :read] = by_input.view(sums.shape[0], -1, read)
            if i:
                sums[:, rows, before] = product(deltas[i], units[i - 1].mT)
        return sums


def mean_losses(layout: Layout, W: Tensor, examples: Examples) -> Tensor:
    """Each network's training loss."""
    trimmed, losses = TrimmedBatch(layout, W, examples), W.new_zeros(len(W))
    for block in trimmed.examples.blocks(max(16, _CACHED_NUMBERS // (len(W) * trimmed.layout.shape[0]))):
        losses += training_loss(ForwardPass(trimmed.layout, trimmed.W, block.inputs).logits, block).loss()
    return losses


def predictions(layout: Layout, W: Tensor, inputs: Array, link: Link) -> Tensor:
    """(networks, outputs, rows) values or probabilities, from (rows, inputs) on the host."""
    with_one = np.vstack([np.ones((1, len(inputs)), np.float32), inputs.T])
    return inverse_link(ForwardPass(layout, W, to_device(with_one, W)).logits, link)
