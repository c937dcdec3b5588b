"""One large network that learns by Adam while it is pruned, a little at a time."""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.training.learning.layout import Layout, sizes
from pdd_nn.training.learning.losses import Examples, Spherical, deviance_slope
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.passes import Pass, Stack

BATCH = 256
DECAY = 0.01
WARM_UP = 50
PRUNING_SHARE = 0.6
"""Of a lesson's steps. In the rest the rate falls to nothing."""
CUTS = 6
CROSS_ENTROPY = 0.4
"""Its weight beside the spherical loss, which alone would give up on rows too early."""


class Student:
    def __init__(self, layout: Layout, W: Tensor, rng: np.random.Generator) -> None:
        """`W` is one network, as (1, rows, columns)."""
        self.layout, self.W, self._rng = layout, W, rng
        self._square, self._steps = torch.zeros_like(W), 0

    @property
    def size(self) -> int:
        return int(sizes(self.W))

    def learn(self, examples: Examples, steps: float, size: int, rate: float, l1: float, pace: Pace) -> None:
        """Train, and on the way come down to `size` weights. `examples` must be shuffled."""
        stack, excess = Stack(self.layout, self.W, examples), max(0, self.size - size)
        squares, batches = stack.narrowed(self._square), list(stack.examples.blocks(BATCH))
        adam, cuts = _Adam(stack.W, squares), 0 if excess else CUTS
        for done in pace.schedule(steps):
            if cuts < CUTS and done >= PRUNING_SHARE * cuts / CUTS:
                cuts += 1
                adam = adam.pruned(stack.layout, round(size + excess * (1 - cuts / CUTS) ** 2))
            batch = batches[self._rng.integers(len(batches))]
            forward = Pass(stack.layout, stack.W, batch.inputs)
            self._steps += 1
            starting = (1 - 0.99**self._steps) ** 0.5 * min(1, self._steps / WARM_UP)
            falling = min(1, (1 - done) / (1 - PRUNING_SHARE))
            gradient = forward.gradient(_slope(forward.logits, batch))
            adam.step(gradient, len(batches), l1, rate * starting * falling)
        adam.pruned(stack.layout, size)
        self.W, self._square = stack.widened(stack.W), stack.widened(squares)


class _Adam:
    """Works on a list of the weights that exist, so a sparse network costs little. Changes W in place."""

    def __init__(self, W: Tensor, squares: Tensor) -> None:
        self._W, self._squares, self._edges = W, squares, W.view(-1).nonzero()[:, 0]
        self._weights, self._square = W.view(-1)[self._edges], squares.view(-1)[self._edges]
        self._mean = torch.zeros_like(self._weights)

    def step(self, gradient: Tensor, scale: float, l1: float, rate: float) -> None:
        gradient = gradient.view(-1).index_select(0, self._edges).mul_(scale).add_(1e-12)  # no subnormals
        gradient.add_(self._weights.sign(), alpha=l1)
        self._mean.lerp_(gradient, 0.1)
        self._square.lerp_(gradient.square_().add_(1e-14), 0.01)
        self._weights.mul_(1 - rate * DECAY).addcmul_(self._mean, self._square.rsqrt(), value=-rate)
        self._W.view(-1).index_copy_(0, self._edges, self._weights)

    def pruned(self, layout: Layout, size: int) -> "_Adam":
        """Keeps the weights whose loss would cost most: their square times the root of the second moment."""
        self._squares.view(-1)[self._edges] = self._square
        worth = self._weights.square() * self._square.add(1e-14).sqrt()
        self._W.view(-1)[self._edges[worth.argsort(descending=True, stable=True)[size:]]] = 0
        self._W *= layout.on_a_path(self._W)
        return _Adam(self._W, self._squares)


def _slope(logits: Tensor, batch: Examples) -> Tensor:
    slope = deviance_slope(logits, batch)
    return (
        Spherical(logits, batch).slope().add_(slope, alpha=CROSS_ENTROPY) if batch.link == "logit" else slope
    )
