"""Training as a problem for the run loop: few weights against low loss, with learning inside each evaluation."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.core.tensors import Array, to_device, to_host, to_index
from pdd_nn.training.adam import descend, random_networks
from pdd_nn.training.kernel import Examples, Pass, Stack
from pdd_nn.training.layout import Layout, sizes, strongest
from pdd_nn.training.newton import BLOCK_ROWS, Newton

BOX = 4.0
SPARE = 12
"""How far over its limit a candidate may be and still be pruned with care."""
NEWTON_LIMIT = 160
CHUNK = 600_000
RIDGE = 0.03
BEFORE, AFTER = 1, 2
PATHS = (2e-4, 1e-3, 4e-3)
DENSE_STEPS, ROUND_STEPS = 300, 30


def ladder(largest: int) -> Array:
    """The sizes to aim for: 1 to 8, 10, 12, 14, 16, 20, 24, ... 128, 192, 256, ... and the largest."""
    fine = [step << octave for octave in range(5) for step in (5, 6, 7, 8)]
    coarse = [step << octave for octave in range(6, 24) for step in (3, 4)]
    return np.unique(np.minimum([1, 2, 3, 4, *fine, *coarse], largest))


class TrainingProblem(Problem):
    """A point is a network's flat matrix, then a gene that sets its limit on weights.

    Evaluating it trains the weights that are not zero, prunes down to the limit and trains on.
    """

    name = "training"
    clips = False

    def __init__(
        self, layout: Layout, examples: Examples, *, n_rows: int, max_weights: int, rng: np.random.Generator
    ) -> None:
        like = examples.inputs
        box = np.full(layout.shape[0] * layout.shape[1] + 1, BOX)
        super().__init__(-box, box, 2, dtype=like.dtype, device=like.device)
        self.layout, self.examples, self.allowed = layout, examples, layout.allowed(like)
        self.ladder = ladder(min(max_weights, int(self.allowed.sum())))
        self._ridge, self._rng = RIDGE / n_rows, rng
        self._signs = to_device(rng.choice([-1.0, 1.0], (layout.n_outputs, BLOCK_ROWS)), like)

    def matrices(self, X: Tensor) -> Tensor:
        return X[:, :-1].reshape(len(X), *self.layout.shape)

    def points(self, W: Tensor, rungs: Array) -> Tensor:
        """Networks with the limits at these positions of the ladder."""
        genes = ((rungs + 0.5) / len(self.ladder) * 2 - 1) * BOX
        return torch.cat([W.flatten(1), to_device(genes[:, None], W)], 1)

    def rungs(self, X: Tensor) -> Array:
        share = (to_host(X[:, -1]) / BOX + 1) / 2
        return (share * len(self.ladder)).clip(0, len(self.ladder) - 1).astype(int)

    def assess(self, X: Tensor) -> Evaluation:
        W, limits = self.matrices(X) * self.allowed, to_index(self.ladder[self.rungs(X)], X)
        room = limits + SPARE * (limits <= NEWTON_LIMIT)
        if (sizes(W) > room).any():
            W = strongest(W, room)
        W, loss = self.learn(self.layout.tidied(W), limits)
        F = torch.stack([sizes(W).to(loss).log1p() / np.log1p(self.ladder[-1]), loss], 1)
        return Evaluation(F, X=torch.cat([W.flatten(1), X[:, -1:]], 1))

    def learn(self, W: Tensor, limits: Tensor, extra_steps: int = 0) -> tuple[Tensor, Tensor]:
        """The networks after training and pruning, and their penalised losses."""
        learned, loss = torch.empty_like(W), W.new_empty(len(W))
        for chunk in self._chunks(W):
            if int(limits[chunk].min()) > NEWTON_LIMIT and int(sizes(W[chunk]).min()) > NEWTON_LIMIT:
                steps = 30 * (AFTER + extra_steps)
                part = descend(
                    self.layout, W[chunk], self.examples, self._rng, steps=steps, l2=self._ridge, rate=0.01
                )
                learned[chunk], loss[chunk] = part, self._loss(part)
                continue
            newton = Newton(self.layout, W[chunk], self.examples, self._ridge, self._signs)
            for _ in range(BEFORE):
                newton.step()
            newton.prune(limits[chunk])
            for _ in range(AFTER + extra_steps):
                newton.step()
            learned[chunk], loss[chunk] = newton.finish()
        return self.layout.tidied(learned), loss

    def promise(self, W: Tensor) -> Tensor:
        """How much each absent connection stands to gain."""
        promise = torch.empty_like(W)
        for chunk in self._chunks(W):
            stack = Stack(self.layout, W[chunk], self.examples, all_inputs=True)
            promise[chunk] = stack.widened(Pass(stack.layout, stack.W, stack.examples).promise())
        return promise * self.allowed * (W == 0)

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        """Networks from all along the pruning paths of a linear model and of several dense networks."""
        layout = self.layout
        W = random_networks(layout, len(PATHS) + 1, rng, self.lower)
        W[0, : layout.n_units] = W[0, :, layout.first_unit :] = 0
        l1 = W.new_tensor([PATHS[1], *PATHS])[:, None, None]
        W = descend(layout, W, self.examples, rng, steps=DENSE_STEPS, l1=l1)
        paths = []
        for limit in self.ladder[::-1]:
            W = layout.tidied(strongest(W, torch.full((len(W),), limit, device=W.device)))
            W = descend(layout, W, self.examples, rng, steps=ROUND_STEPS, l1=l1)
            paths.append(W)
        rungs = np.repeat(np.arange(len(paths)), len(W))
        chosen = np.linspace(0, len(rungs) - 1, n).round().astype(int)
        return self.points(torch.cat(paths[::-1]), rungs)[to_index(chosen, W)]

    def _loss(self, W: Tensor) -> Tensor:
        stack = Stack(self.layout, W, self.examples)
        fit = sum(Pass(stack.layout, stack.W, block).loss() for block in stack.examples.blocks(BLOCK_ROWS))
        return W.square().sum((1, 2)) * (self._ridge / 2) + fit

    def _chunks(self, W: Tensor) -> Iterator[Tensor]:
        """Positions of networks of similar size, few enough for their values to stay in the cache."""
        size = to_host(sizes(W))
        order, first = size.argsort(kind="stable"), 0
        size, rows = size[order], min(len(self.examples), BLOCK_ROWS)
        cost = rows * (size // 2 + 4 * self.layout.n_outputs)
        for end in range(1, len(order) + 1):
            if (
                end == len(order)
                or (end + 1 - first) * cost[end] > CHUNK
                or size[end] > 2 * size[first] + 12
                or size[end] > NEWTON_LIMIT >= size[first]
            ):
                yield to_index(order[first:end], W)
                first = end
