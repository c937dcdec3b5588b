"""Forward and backward passes of one large network, which takes thousands of short steps.

A step would cost less than slicing and allocating its tensors. So each layer gets a matrix of its own, every
tensor is made once, and each matrix product is bound to its operands beforehand.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pdd_nn.training.nn.activations import ACTIVATIONS
from pdd_nn.training.nn.layout import Layout
from pdd_nn.training.nn.losses import Examples, mixed_gradient

BATCH = 256  # tuned

Operation = Callable[[], object]


class SingleNetwork:
    """A copy of the network W, (1, rows, columns), that learns from `examples`, which must be shuffled."""

    def __init__(self, layout: Layout, W: Tensor, examples: Examples) -> None:
        # A layer reads the constant, perhaps the inputs, and the layer before.
        leading = [layout.first_unit, *[1] * len(layout.hidden)]
        if W[0, layout.n_units :, 1 : layout.first_unit].any():
            leading[-1] = layout.first_unit
        grid = torch.arange(W.numel(), device=W.device).view(layout.shape)
        blocks = [
            torch.cat([grid[rows, : leading[i]], grid[rows, before if i else slice(0)]], 1)
            for i, (rows, before) in enumerate(layout.layers)
        ]
        self.places = torch.cat([block.flatten() for block in blocks])
        """Where each of the `weights` is in the flat W."""
        self.weights = W.reshape(-1)[self.places]
        self.gradient = torch.zeros_like(self.weights)
        self.shapes = [block.shape for block in blocks]
        self._like = W

        count = -(-len(examples) // BATCH)
        width = -(-len(examples) // count)
        starts = np.linspace(0, len(examples) - width, count).round().astype(int).tolist()
        scaled = Examples(examples.inputs, examples.targets, examples.weights * count, examples.link)
        self._batches = [scaled.run(slice(start, start + width)) for start in starts]

        sources = [W.new_ones(columns, width) for _, columns in self.shapes]
        if leading[-1] > 1:
            sources[0] = sources[-1][: layout.first_unit]
        units = [source[lead:] for source, lead in zip(sources[1:], leading[1:], strict=True)]
        deltas = [W.new_empty(rows, width) for rows, _ in self.shapes]
        self._inputs, self._logits, self._delta = (
            sources[0],
            W.new_empty(deltas[-1][None].shape),
            deltas[-1][None],
        )

        activate_, through_ = ACTIVATIONS[layout.activation]
        matrices, gradients = self.by_layer(self.weights), self.by_layer(self.gradient)
        self._forward: list[Operation] = []
        self._backward = [bound_product(deltas[0], sources[0].T, gradients[0])]
        for i, own in enumerate(units):
            self._forward += [bound_product(matrices[i], sources[i], own), partial(activate_, own)]
            self._backward[:0] = [
                bound_product(deltas[i + 1], sources[i + 1].T, gradients[i + 1]),
                bound_product(matrices[i + 1][:, leading[i + 1] :].T, deltas[i + 1], deltas[i]),
                partial(through_, deltas[i], own),
            ]
        self._forward.append(bound_product(matrices[-1], sources[-1], self._logits[0]))

    def differentiate_(self, rng: np.random.Generator) -> None:
        """Sets `gradient`, from a random mini-batch."""
        batch = self._batches[int(rng.random() * len(self._batches))]
        self._inputs.copy_(batch.inputs)
        for operation in self._forward:
            operation()
        self._delta.copy_(mixed_gradient(self._logits, batch))
        for operation in self._backward:
            operation()

    def by_layer(self, values: Tensor) -> list[Tensor]:
        """Views of a value for each weight."""
        parts = values.split([shape.numel() for shape in self.shapes])
        return [part.view(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def as_matrix(self, values: Tensor) -> Tensor:
        """A value for each weight, in the shape of W."""
        return (
            self._like.new_zeros(self._like.numel()).index_copy_(0, self.places, values).view_as(self._like)
        )


def bound_product(a: Tensor, b: Tensor, out: Tensor) -> Operation:
    """Writes the product of whatever `a` and `b` then hold."""
    if a.shape[1] == 1:
        return partial(torch.mul, a, b, out=out)
    if a.is_cpu:
        return partial(np.matmul, a.numpy(), b.numpy(), out=out.numpy())
    return partial(torch.mm, a, b, out=out)
