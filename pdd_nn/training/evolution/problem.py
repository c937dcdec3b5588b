"""Training as a problem for the run loop: few weights against low loss, with learning in each evaluation."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.core.tensors import Array, rows, to_device, to_host, to_index
from pdd_nn.training.context import FitContext
from pdd_nn.training.evolution.local_search import LocalSearch
from pdd_nn.training.nn.adam import BATCH, train_with_adam
from pdd_nn.training.nn.layout import sizes
from pdd_nn.training.nn.losses import Examples
from pdd_nn.training.time_budget import TimeBudget

BOX = 4.0  # tuned: optimizers vary weights within ±BOX, though training may take them outside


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

    def __init__(
        self,
        local_search: LocalSearch,
        for_paths: Examples,
        max_weights: int,
        context: FitContext,
        budget: TimeBudget,
    ) -> None:
        """`local_search` scores candidates, perhaps on a sample. The first population learns `for_paths`."""
        self.local_search, self.layout, self.config = local_search, local_search.layout, context.config.evolve
        box = np.full(self.layout.shape[0] * self.layout.shape[1] + 1, BOX)
        super().__init__(-box, box, 2, dtype=context.like.dtype, device=context.like.device)
        self.allowed = self.layout.allowed(context.like)
        self.ladder = ladder(min(max_weights, int(self.allowed.sum())))
        self._for_paths, self._context, self._budget = for_paths, context, budget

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
        config = self.config.local_search
        room = limits + config.excess_weights * (limits <= config.max_second_order_size)
        if (sizes(W) > room).any():
            W = self.layout.pruned_by_magnitude(W, room)
        W, loss = self.local_search.improve(self.layout.without_dead_units(W), limits)
        F = torch.stack([sizes(W).to(loss).log1p() / np.log1p(self.ladder[-1]), loss], 1)
        return Evaluation(F, X=torch.cat([W.flatten(1), X[:, -1:]], 1))

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        """Networks from all along the pruning paths, small and large alike."""
        return rows(self._paths, ((np.arange(n) + rng.random(n)) / n * len(self._paths)).astype(int))

    @cached_property
    def _paths(self) -> Tensor:
        """A linear model and several dense networks, pruned down the ladder. The smallest come first.

        This is iterative magnitude pruning: Han, Pool, Tran and Dally, NIPS 2015.
        """
        layout, examples, rng, config = self.layout, self._for_paths, self._context.rng, self.config.paths
        W = layout.random(len(config.penalties), rng, self.lower)
        W[0, : layout.n_units] = W[0, :, layout.first_unit :] = 0
        l1 = W.new_tensor(config.penalties)[:, None, None] * self.local_search.penalty_scale
        length = min(max(1, len(examples) / (config.dense_steps * BATCH / 8)) ** 0.75, config.max_lengthening)

        def trained(W: Tensor, steps: int, share: float) -> Tensor:
            schedule = budget.schedule(steps * length * self._context.effort, share)
            return train_with_adam(layout, W, examples, rng, schedule, rate=config.rate, l1=l1)

        with self._budget.part(config.time_share) as budget:
            W, stages = trained(W, config.dense_steps, config.dense_time_share), []
            for rung, limit in reversed(list(enumerate(self.ladder))):
                W = layout.without_dead_units(
                    layout.pruned_by_magnitude(W, torch.full((len(W),), limit, device=W.device))
                )
                is_large = limit > self.config.local_search.max_second_order_size
                W = trained(W, config.large_steps if is_large else config.small_steps, min(1, 2 / (rung + 1)))
                stages.append(W)
        return self.points(torch.cat(stages[::-1]), np.arange(len(stages)).repeat(len(W)))
