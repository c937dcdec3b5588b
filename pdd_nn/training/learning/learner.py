"""Learning for a whole population: networks of similar size go together, each by the method that suits it."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import to_device, to_host, to_index
from pdd_nn.training.learning.adam import BATCH, descend
from pdd_nn.training.learning.layout import Layout, sizes
from pdd_nn.training.learning.losses import Examples, fit_of
from pdd_nn.training.learning.newton import Newton
from pdd_nn.training.learning.passes import BLOCK_ROWS, Pass, Stack

NEWTON_LIMIT = 128
"""Second-order steps cost the square of a network's size, so larger ones learn by Adam."""
SPARE = 12
"""How far over its limit a network may be, to be pruned with care."""
RIDGE = 0.01
"""The penalty is RIDGE·‖w‖²/2, against the loss summed over the real rows."""
CHUNK = 600_000
"""Roughly the numbers in the largest tensor of one pass, which should stay in the cache."""


class Learner:
    def __init__(
        self, layout: Layout, examples: Examples, n_real_rows: int, rng: np.random.Generator
    ) -> None:
        self.layout, self.examples, self.rng = layout, examples, rng
        self._ridge = RIDGE / n_real_rows
        shape = (layout.n_outputs, min(len(examples), BLOCK_ROWS))
        self._signs = to_device(rng.choice([-1.0, 1.0], shape), examples.inputs)

    def improve(self, W: Tensor, limits: Tensor) -> tuple[Tensor, Tensor]:
        """Train briefly and prune to `limits`. Returns the networks and their penalised losses."""
        learned, loss = torch.empty_like(W), W.new_empty(len(W))
        for chunk, large in self._chunks(W):
            if large:
                learned[chunk] = self._descend(W[chunk], steps=20)
                loss[chunk] = self._loss(learned[chunk])
                continue
            newton = Newton(self.layout, W[chunk], self.examples, self._ridge, self._signs)
            newton.step(1)
            newton.prune(limits[chunk])
            newton.step(2)
            learned[chunk], loss[chunk] = newton.finish()
        return self.layout.tidied(learned), loss

    def settle(self, W: Tensor) -> Tensor:
        """Train for longer, keeping every connection."""
        learned = torch.empty_like(W)
        for chunk, large in self._chunks(W):
            if large:
                learned[chunk] = self._descend(W[chunk], steps=max(100, 3 * len(self.examples) // BATCH))
                continue
            newton = Newton(self.layout, W[chunk], self.examples, self._ridge, self._signs)
            newton.step(4)
            learned[chunk], _ = newton.finish()
        return learned

    def promise(self, W: Tensor) -> Tensor:
        """How much the loss stands to gain from each entry of each network."""
        promise = torch.empty_like(W)
        for chunk, _ in self._chunks(W):
            stack = Stack(self.layout, W[chunk], self.examples, all_inputs=True)
            forward = Pass(stack.layout, stack.W, stack.examples.inputs)
            promise[chunk] = stack.widened(forward.promise(fit_of(forward.logits, stack.examples).slope()))
        return promise

    def _descend(self, W: Tensor, steps: int) -> Tensor:
        return descend(self.layout, W, self.examples, self.rng, steps, l2=4 * self._ridge, rate=0.01)

    def _loss(self, W: Tensor) -> Tensor:
        stack = Stack(self.layout, W, self.examples)
        loss = W.square().sum((1, 2)) * (self._ridge / 2)
        for block in stack.examples.blocks(BLOCK_ROWS):
            loss += fit_of(Pass(stack.layout, stack.W, block.inputs).logits, block).loss()
        return loss

    def _chunks(self, W: Tensor) -> Iterator[tuple[Tensor, bool]]:
        """Positions of networks of similar size, and whether they are too large for second-order steps."""
        size = to_host(sizes(W))
        order, first = size.argsort(kind="stable"), 0
        size = size[order]
        large = size > NEWTON_LIMIT + SPARE
        cost = min(len(self.examples), BLOCK_ROWS) * (
            size.clip(max=NEWTON_LIMIT) // 2 + 4 * self.layout.n_outputs
        )
        for end in range(1, len(order) + 1):
            if (
                end == len(order)
                or large[end] != large[first]
                or (end + 1 - first) * cost[end] > CHUNK
                or (size[end] > 2 * size[first] + SPARE and not large[end])
            ):
                yield to_index(order[first:end], W), bool(large[first])
                first = end
