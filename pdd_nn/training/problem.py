"""Training as a problem for the run loop: few weights against low loss, with learning in each evaluation."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.core.tensors import Array, rows, to_device, to_host, to_index
from pdd_nn.training.learning.adam import BATCH, descend, random_networks
from pdd_nn.training.learning.layout import sizes
from pdd_nn.training.learning.learner import NEWTON_LIMIT, SPARE, Learner
from pdd_nn.training.learning.losses import Examples
from pdd_nn.training.learning.pace import Pace

BOX = 4.0
"""Optimizers vary weights within ±BOX. Learning may take them outside."""
PATH_PENALTIES = (1e-3, 1e-4, 7e-4, 4e-3)
"""The L1 penalty of each pruning path. The first is the linear model's."""
DENSE_STEPS, LARGE_STEPS, SMALL_STEPS = 250, 40, 12
LONGEST = 6
"""A long table gets more steps, up to this many times as many."""


def ladder(largest: int) -> Array:
    """The sizes to aim for: 1 to 8, 10, 12, 14, 16, 20, 24, ... 128, 192, 256, 384, ... and the largest."""
    fine = [step << octave for octave in range(5) for step in (5, 6, 7, 8)]
    coarse = [step << octave for octave in range(6, 24) for step in (3, 4)]
    return np.unique(np.minimum([1, 2, 3, 4, *fine, *coarse], largest))


class TrainingProblem(Problem):
    """A point is a network's flat matrix, then a gene that picks its limit on weights from the `ladder`.

    Evaluating it trains the weights that are not zero, prunes down to the limit, and trains on. The
    objectives are the logarithm of its size, scaled to [0, 1], and its penalised loss.
    """

    name = "training"
    clips = False

    def __init__(self, learner: Learner, whole: Examples, max_weights: int, pace: Pace) -> None:
        """`learner` scores candidates, perhaps on a sample. The pruning paths learn from `whole`."""
        self.learner, self.layout, like = learner, learner.layout, learner.examples.inputs
        box = np.full(self.layout.shape[0] * self.layout.shape[1] + 1, BOX)
        super().__init__(-box, box, 2, dtype=like.dtype, device=like.device)
        self.allowed = self.layout.allowed(like)
        self.ladder = ladder(min(max_weights, int(self.allowed.sum())))
        self._whole, self._pace = whole, pace

    def matrices(self, X: Tensor) -> Tensor:
        return X[:, :-1].reshape(len(X), *self.layout.shape)

    def rungs(self, X: Tensor) -> Array:
        """Each point's position on the ladder."""
        share = (to_host(X[:, -1]) / BOX + 1) / 2
        return (share * len(self.ladder)).clip(0, len(self.ladder) - 1).astype(int)

    def points(self, W: Tensor, rungs: Array) -> Tensor:
        genes = ((rungs + 0.5) / len(self.ladder) * 2 - 1) * BOX
        return torch.cat([W.flatten(1), to_device(genes[:, None], W)], 1)

    def assess(self, X: Tensor) -> Evaluation:
        W, limits = self.matrices(X) * self.allowed, to_index(self.ladder[self.rungs(X)], X)
        room = limits + SPARE * (limits <= NEWTON_LIMIT)
        if (sizes(W) > room).any():
            W = self.layout.strongest(W, room)
        W, loss = self.learner.improve(self.layout.tidied(W), limits)
        F = torch.stack([sizes(W).to(loss).log1p() / np.log1p(self.ladder[-1]), loss], 1)
        return Evaluation(F, X=torch.cat([W.flatten(1), X[:, -1:]], 1))

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        """Networks from all along the pruning paths, small and large alike."""
        return rows(self._paths, ((np.arange(n) + rng.random(n)) / n * len(self._paths)).astype(int))

    @cached_property
    def _paths(self) -> Tensor:
        """A linear model and several dense networks, pruned by magnitude down the ladder. Smallest first."""
        layout, examples, rng = self.layout, self._whole, self.learner.rng
        W = random_networks(layout, len(PATH_PENALTIES), rng, self.lower)
        W[0, : layout.n_units] = W[0, :, layout.first_unit :] = 0
        l1 = W.new_tensor(PATH_PENALTIES)[:, None, None] * self.learner.scale
        length = min(max(1, len(examples) / (DENSE_STEPS * BATCH / 8)) ** 0.75, LONGEST)

        def trained(W: Tensor, steps: int, share: float) -> Tensor:
            return descend(layout, W, examples, rng, steps * length, l1=l1, pace=self._pace.part(share))

        W, stages = trained(W, DENSE_STEPS, 0.3), []
        for rung, limit in reversed(list(enumerate(self.ladder))):
            W = layout.tidied(layout.strongest(W, torch.full((len(W),), limit, device=W.device)))
            W = trained(W, LARGE_STEPS if limit > NEWTON_LIMIT else SMALL_STEPS, min(1, 2 / (rung + 1)))
            stages.append(W)
        return self.points(torch.cat(stages[::-1]), np.arange(len(stages)).repeat(len(W)))
