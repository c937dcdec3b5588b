"""Learning for a whole population: networks of similar size go together, each by the method that suits it."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import to_device, to_host, to_index
from pdd_nn.runtime.threads import Outcome, spread
from pdd_nn.training.learning.adam import BATCH, descend
from pdd_nn.training.learning.layout import Layout, sizes
from pdd_nn.training.learning.losses import Examples, fit_of
from pdd_nn.training.learning.newton import Newton
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.passes import BLOCK_ROWS, Pass, Stack

NEWTON_LIMIT = 128
"""Second-order steps cost the square of a network's size, so larger ones learn by Adam."""
SPARE = 12
"""How far over its limit a network may be, to be pruned with care."""
RIDGE = 0.01
"""The penalty is RIDGE·‖w‖²/2, against the loss summed over the real rows."""
NOISE_FACTOR = 5.0
"""A number whose noise is a fifth of its variance is penalised as classes are."""
SETTLING = {"logit": 4, "identity": 16, "log": 24}
"""Steps, by link."""
DAMPING = 1e-3
UNSCORED = 1e9
"""The loss of a candidate that there was no time for."""
CHUNK = 600_000
"""Roughly the numbers in the largest tensor of one pass, which should stay in the cache."""
SHARED_ROWS = 2048
"""With fewer rows, the operations are so short that threads only wait for the interpreter's lock."""


class Learner:
    def __init__(
        self,
        layout: Layout,
        examples: Examples,
        n_real_rows: int,
        rng: np.random.Generator,
        pace: Pace,
        noise: float = 1.0,
    ) -> None:
        """`noise` is the variance of a number that nothing explains. Penalties and damping scale with it."""
        self.layout, self.examples, self.rng, self._pace = layout, examples, rng, pace
        self.scale = 1.0 if examples.link == "logit" else min(1.0, NOISE_FACTOR * noise)
        self._ridge = RIDGE * self.scale / n_real_rows
        shape = (layout.n_outputs, min(len(examples), BLOCK_ROWS))
        self._signs = to_device(rng.choice([-1.0, 1.0], shape), examples.inputs)

    def improve(self, W: Tensor, limits: Tensor) -> tuple[Tensor, Tensor]:
        """Train briefly and prune to `limits`. Returns the networks and their penalised losses."""

        def improved(chunk: Tensor, large: bool, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
            if self._pace.is_over:
                return self.layout.strongest(W[chunk], limits[chunk]), W.new_full((len(chunk),), UNSCORED)
            if large:
                learned = self._descend(W[chunk], 20, rng)
                penalty = learned.square().sum((1, 2)) * (self._ridge / 2)
                return learned, mean_losses(self.layout, learned, self.examples) + penalty
            newton = self._newton(W[chunk])
            newton.step(1)
            newton.prune(limits[chunk])
            newton.step(2)
            return newton.finish()

        learned, loss = torch.empty_like(W), W.new_empty(len(W))
        for chunk, outcome in self._by_chunk(W, improved):
            learned[chunk], loss[chunk] = outcome
        return self.layout.tidied(learned), loss

    def settle(self, W: Tensor) -> Tensor:
        """Train for longer, keeping every connection."""

        def settled(chunk: Tensor, large: bool, rng: np.random.Generator) -> Tensor:
            if self._pace.is_over:
                return W[chunk]
            if large:
                return self._descend(W[chunk], max(100, 3 * len(self.examples) // BATCH), rng)
            newton = self._newton(W[chunk])
            newton.step(SETTLING[self.examples.link])
            return newton.finish()[0]

        learned = torch.empty_like(W)
        for chunk, outcome in self._by_chunk(W, settled):
            learned[chunk] = outcome
        return learned

    def promise(self, W: Tensor) -> Tensor:
        """How much the loss stands to gain from each entry of each network."""

        def promised(chunk: Tensor, *_: object) -> Tensor:
            stack = Stack(self.layout, W[chunk], self.examples, all_inputs=True)
            forward = Pass(stack.layout, stack.W, stack.examples.inputs)
            return stack.widened(forward.promise(fit_of(forward.logits, stack.examples).slope()))

        promise = torch.empty_like(W)
        for chunk, outcome in self._by_chunk(W, promised):
            promise[chunk] = outcome
        return promise

    def _newton(self, W: Tensor) -> Newton:
        return Newton(self.layout, W, self.examples, self._ridge, self._signs, DAMPING * self.scale)

    def _descend(self, W: Tensor, steps: int, rng: np.random.Generator) -> Tensor:
        return descend(
            self.layout, W, self.examples, rng, steps, l2=4 * self._ridge, rate=0.01, pace=self._pace
        )

    def _by_chunk(
        self, W: Tensor, work: Callable[[Tensor, bool, np.random.Generator], Outcome]
    ) -> Iterator[tuple[Tensor, Outcome]]:
        chunks = list(self._chunks(W))
        tasks = [(*chunk, rng) for chunk, rng in zip(chunks, self.rng.spawn(len(chunks)), strict=True)]
        outcomes = spread(lambda task: work(*task), tasks, alone=len(self.examples) < SHARED_ROWS)
        return zip([chunk for chunk, _ in chunks], outcomes, strict=True)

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


def mean_losses(layout: Layout, W: Tensor, examples: Examples) -> Tensor:
    stack, losses = Stack(layout, W, examples), W.new_zeros(len(W))
    for block in stack.examples.blocks(max(16, CHUNK // (len(W) * stack.layout.shape[0]))):
        losses += fit_of(Pass(stack.layout, stack.W, block.inputs).logits, block).loss()
    return losses
