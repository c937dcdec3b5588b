"""Forward and backward passes of many networks at once, written out by hand.

Values are laid out as (network, unit, row), so the inputs of all networks go through one matrix product.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, to_device, to_host, to_index
from pdd_nn.training.layout import Layout

_aten = torch.ops.aten

# For each activation: the function, in place, and (slope from above, the function's value) -> slope below.
_ACTIVATIONS: dict[str, tuple[Callable[[Tensor], Tensor], Callable[[Tensor, Tensor], Tensor]]] = {
    "tanh": (lambda z: z.add_(z).sigmoid_().mul_(2).sub_(1), _aten.tanh_backward.default),
    "relu": (torch.relu_, lambda slope, value: _aten.threshold_backward.default(slope, value, 0)),
    "elu": (
        lambda z: torch.maximum(z, z.clamp(-30, 0).exp_().sub_(1)),
        lambda s, v: s.addcmul_(s, v.clamp(max=0)),
    ),
}
_FLOOR = -30.0
"""Log-probabilities stop here: below lie subnormal numbers, on which a CPU is many times slower."""


@dataclass(frozen=True)
class Examples:
    """Rows to learn from, along the last axis."""

    inputs: Tensor
    """(1 + inputs, rows); the first is the constant 1."""
    targets: Tensor
    """(outputs, rows), probabilities. Two classes have one output, that of class 1."""
    weights: Tensor
    """(1, 1, rows), or (networks, 1, rows) for networks that learn from different rows. They sum to 1."""

    @classmethod
    def of(cls, inputs: Array, probabilities: Array, weights: Array, like: Tensor) -> "Examples":
        with_one = like.new_ones((1 + inputs.shape[1], len(inputs)))
        with_one[1:] = torch.tensor(inputs).T
        targets = probabilities[:, 1:] if probabilities.shape[1] == 2 else probabilities
        shares = to_device(weights / weights.sum(), like)
        return cls(with_one, to_device(targets.T.copy(), like), shares.view(1, 1, -1))

    def __len__(self) -> int:
        return self.inputs.shape[1]

    def __getitem__(self, rows: slice) -> "Examples":
        return Examples(self.inputs[:, rows], self.targets[:, rows], self.weights[:, :, rows])

    def blocks(self, most: int) -> Iterator["Examples"]:
        """All rows, in nearly equal runs of at most `most`."""
        n_blocks = -(-len(self) // most)
        for i in range(n_blocks):
            yield self[i * len(self) // n_blocks : (i + 1) * len(self) // n_blocks]


class Stack:
    """Networks cut down to the units and inputs that any of them uses, so the rest costs no arithmetic."""

    def __init__(self, layout: Layout, W: Tensor, examples: Examples, *, all_inputs: bool = False) -> None:
        used = to_host(W.abs().sum(0)) > 0
        rows, columns = used.any(1), used.any(0)
        columns[: layout.first_unit if all_inputs else 1] = True
        rows[layout.n_units :] = True
        rows[: layout.n_units] |= columns[layout.first_unit :]
        columns[layout.first_unit :] = rows[: layout.n_units]
        hidden = tuple(n for layer, _ in layout.layers[:-1] if (n := int(rows[layer].sum())))
        self.layout = replace(layout, n_inputs=int(columns[1 : layout.first_unit].sum()), hidden=hidden)
        self._places = to_index((rows[:, None] & columns).ravel().nonzero()[0], W)
        self._full_shape = layout.shape
        self.W = W.flatten(1).index_select(1, self._places).view(len(W), *self.layout.shape)
        if self.layout.n_inputs < layout.n_inputs:
            inputs = to_index(columns[: layout.first_unit].nonzero()[0], W)
            examples = replace(examples, inputs=examples.inputs.index_select(0, inputs))
        self.examples = examples

    def widened(self, W: Tensor) -> Tensor:
        """Matrices of this stack's shape, back in the shape that the networks came in."""
        full = W.new_zeros((len(W), *self._full_shape))
        full.flatten(1).index_copy_(1, self._places, W.flatten(1))
        return full


class Pass:
    """A forward pass, and all that follows from it."""

    def __init__(self, layout: Layout, W: Tensor, examples: Examples) -> None:
        self.layout, self.W, self.examples = layout, W, examples
        activate, self._through = _ACTIVATIONS[layout.activation]
        self.units: list[Tensor] = []
        for i, (rows, before) in enumerate(layout.layers):
            own = W[:, rows, : layout.first_unit]
            z = (own.reshape(-1, layout.first_unit) @ examples.inputs).view(len(W), -1, len(examples))
            if i:
                z.baddbmm_(W[:, rows, before], self.units[-1])
            if i < len(layout.hidden):
                self.units.append(activate(z))
        self.logits = z
        if layout.n_outputs == 1:
            self.probabilities = z.clamp(_FLOOR, -_FLOOR).sigmoid_()
        else:
            self._shifted = z - z.amax(1, keepdim=True)
            odds = self._shifted.clamp(min=_FLOOR).exp_()
            self._total = odds.sum(1, keepdim=True)
            self.probabilities = odds.div_(self._total)

    def row_losses(self) -> Tensor:
        """Cross-entropy, (networks, 1, rows)."""
        z, targets = self.logits, self.examples.targets
        if self.layout.n_outputs == 1:
            larger = torch.maximum(self.probabilities, 1 - self.probabilities)
            return z.relu().sub_(larger.log_()).addcmul_(z, targets, value=-1)
        return self._total.log().sub_((self._shifted * targets).sum(1, keepdim=True))

    def loss(self) -> Tensor:
        return self.row_losses().mul_(self.examples.weights).sum((1, 2))

    def slopes(self) -> list[Tensor]:
        """For each layer, the loss's derivative by what each of its units sums up in each row."""
        return self._backward((self.probabilities - self.examples.targets).mul_(self.examples.weights))

    def gradient(self) -> Tensor:
        """By every entry of the matrices, absent connections included."""
        return self._outer(self.slopes(), self.examples.inputs, self.units)

    def promise(self) -> Tensor:
        """For every entry, its gradient squared over that gradient's variance: a score test of adding it."""
        slopes, inputs = self.slopes(), self.examples.inputs
        variance = self._outer([s * s for s in slopes], inputs * inputs, [u * u for u in self.units])
        return self._outer(slopes, inputs, self.units).square_().div_(variance.add_(1e-14))

    def curvature(self, edges: Tensor, signs: Tensor) -> Tensor:
        """The Gauss-Newton matrix of the entries at `edges`, (networks, k) positions in the flat matrices.

        It sums over as many rows as `signs`, (outputs, rows), has. It is exact for two classes. For more, one
        backward pass along the random signs stands in for a pass per class, and is exact on average.
        """
        layout, n = self.layout, signs.shape[1]
        p, weights = self.probabilities[:, :, :n], self.examples.weights[:, :, :n]
        if layout.n_outputs == 1:
            probe = torch.addcmul(p, p, p, value=-1).mul_(weights).sqrt_()
        else:
            probe = p.sqrt().mul_(signs)
            probe.addcmul_(p, probe.sum(1, keepdim=True), value=-1).mul_(weights.sqrt())
        height, width = layout.shape
        network = torch.arange(len(edges), device=edges.device)[:, None]
        row, column = edges // width + network * height, edges % width
        sources = self.examples.inputs[:, :n]
        if self.units:
            column = column + (column >= layout.first_unit) * network * layout.n_units
            units = torch.cat([layer[:, :, :n] for layer in self.units], 1)
            sources = torch.cat([sources, units.view(-1, n)])
        jacobian = torch.cat(self._backward(probe), 1).view(-1, n).index_select(0, row.view(-1))
        jacobian = jacobian.mul_(sources.index_select(0, column.view(-1))).view(*edges.shape, n)
        return jacobian @ jacobian.mT

    def _backward(self, at_outputs: Tensor) -> list[Tensor]:
        slopes = [at_outputs]
        for (rows, before), units in zip(self.layout.layers[:0:-1], self.units[::-1], strict=True):
            back = self.W[:, rows, before].mT
            above = back * slopes[0] if back.shape[2] == 1 else back @ slopes[0]
            slopes.insert(0, self._through(above, units[:, :, : above.shape[2]]))
        return slopes

    def _outer(self, slopes: list[Tensor], inputs: Tensor, units: list[Tensor]) -> Tensor:
        sums, first = torch.zeros_like(self.W), self.layout.first_unit
        for i, (rows, before) in enumerate(self.layout.layers):
            sums[:, rows, :first] = (slopes[i].flatten(0, 1) @ inputs.T).view(len(sums), -1, first)
            if i:
                sums[:, rows, before] = slopes[i] @ units[i - 1].mT
        return sums
