"""Training a whole population briefly, and keeping the result: Lamarckian local search.

Networks of similar size go together, each by the method that suits its size.
"""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import to_device, to_host, to_index
from pdd_nn.runtime.threads import Outcome, spread
from pdd_nn.training.config import ROWS_FOR_THREADS, LocalSearchConfig
from pdd_nn.training.nn.adam import BATCH, train_with_adam
from pdd_nn.training.nn.backprop import BLOCK_ROWS, ForwardPass, TrimmedBatch, mean_losses
from pdd_nn.training.nn.layout import Layout, sizes
from pdd_nn.training.nn.levenberg_marquardt import LevenbergMarquardt
from pdd_nn.training.nn.losses import Examples, training_loss

_UNSCORED = 1e9  # derived: worse than any loss, for a candidate that there was no time for
_CHUNK_NUMBERS = 1_600_000  # tuned: in the largest tensor. Fewer cost more calls, and more leave the cache


class LocalSearch:
    def __init__(
        self,
        layout: Layout,
        examples: Examples,
        *,
        n_real_rows: int,
        noise: float,
        config: LocalSearchConfig,
        rng: np.random.Generator,
        schedule: Callable[[float], Iterator[float]],
        is_late: Callable[[], bool],
    ) -> None:
        """`noise` is the variance of a number that nothing explains. Penalties and damping scale with it.

        `schedule` fits a number of Adam's steps into the time that is left.
        """
        self.layout, self.examples, self.config = layout, examples, config
        self._rng, self._schedule, self._is_late = rng, schedule, is_late
        self.penalty_scale = 1.0 if examples.link == "logit" else min(1.0, config.noise_factor * noise)
        self._ridge = config.ridge * self.penalty_scale / n_real_rows
        shape = (layout.n_outputs, min(len(examples), BLOCK_ROWS))
        self._signs = to_device(rng.choice([-1.0, 1.0], shape), examples.inputs)

    def improve(self, W: Tensor, limits: Tensor) -> tuple[Tensor, Tensor]:
        """Train briefly and prune to `limits`. Returns the networks and their penalised losses."""

        def improved(chunk: Tensor, large: bool, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
            if self._is_late():
                return self.layout.pruned_by_magnitude(W[chunk], limits[chunk]), W.new_full(
                    (len(chunk),), _UNSCORED
                )
            if large:
                learned = self._by_adam(W[chunk], self.config.adam_steps, rng)
                penalty = learned.square().sum((1, 2)) * (self._ridge / 2)
                return learned, mean_losses(self.layout, learned, self.examples) + penalty
            optimizer = self._second_order(W[chunk])
            optimizer.step(1)
            optimizer.prune(limits[chunk])
            optimizer.step(2, new_curvature=False)
            return optimizer.finish()

        learned, loss = torch.empty_like(W), W.new_empty(len(W))
        for chunk, outcome in self._by_chunk(W, improved):
            learned[chunk], loss[chunk] = outcome
        return self.layout.without_dead_units(learned), loss

    def fine_tune(self, W: Tensor) -> Tensor:
        """Train for longer, keeping every connection."""
        config = self.config

        def tuned(chunk: Tensor, large: bool, rng: np.random.Generator) -> Tensor:
            if self._is_late():
                return W[chunk]
            if large:
                steps = config.fine_tuning_epochs * len(self.examples) // BATCH
                return self._by_adam(W[chunk], max(config.min_fine_tuning_steps, steps), rng)
            optimizer = self._second_order(W[chunk])
            optimizer.step(config.fine_tuning_steps)
            return optimizer.finish()[0]

        return self._gathered(W, tuned)

    def growth_scores(self, W: Tensor) -> Tensor:
        """How much the loss stands to gain from each entry of each network."""

        def scores(chunk: Tensor, *_: object) -> Tensor:
            batch = TrimmedBatch(self.layout, W[chunk], self.examples, all_inputs=True)
            forward = ForwardPass(batch.layout, batch.W, batch.examples.inputs)
            return batch.widened(
                forward.growth_scores(training_loss(forward.logits, batch.examples).gradient())
            )

        return self._gathered(W, scores)

    def _second_order(self, W: Tensor) -> LevenbergMarquardt:
        damping = self.config.damping * self.penalty_scale
        return LevenbergMarquardt(self.layout, W, self.examples, self._ridge, self._signs, damping)

    def _by_adam(self, W: Tensor, steps: int, rng: np.random.Generator) -> Tensor:
        rate, l2 = self.config.adam_rate, self.config.adam_ridge_factor * self._ridge
        return train_with_adam(self.layout, W, self.examples, rng, self._schedule(steps), rate=rate, l2=l2)

    def _gathered(self, W: Tensor, work: Callable[[Tensor, bool, np.random.Generator], Tensor]) -> Tensor:
        whole = torch.empty_like(W)
        for chunk, outcome in self._by_chunk(W, work):
            whole[chunk] = outcome
        return whole

    def _by_chunk(
        self, W: Tensor, work: Callable[[Tensor, bool, np.random.Generator], Outcome]
    ) -> Iterator[tuple[Tensor, Outcome]]:
        chunks = list(self._chunks(W))
        tasks = [(*chunk, rng) for chunk, rng in zip(chunks, self._rng.spawn(len(chunks)), strict=True)]
        outcomes = spread(lambda task: work(*task), tasks, alone=len(self.examples) < ROWS_FOR_THREADS)
        return zip([chunk for chunk, _ in chunks], outcomes, strict=True)

    def _chunks(self, W: Tensor) -> Iterator[tuple[Tensor, bool]]:
        """Positions of networks of similar size, and whether they are too large for second-order steps."""
        size, most, excess = to_host(sizes(W)), self.config.max_second_order_size, self.config.excess_weights
        order, first = size.argsort(kind="stable"), 0
        size = size[order]
        large = size > most + excess
        cost = min(len(self.examples), BLOCK_ROWS) * (size.clip(max=most) // 2 + 4 * self.layout.n_outputs)
        for end in range(1, len(order) + 1):
            if (
                end == len(order)
                or large[end] != large[first]
                or (end + 1 - first) * cost[end] > _CHUNK_NUMBERS
                or (size[end] > 2 * size[first] + excess and not large[end])
            ):
                yield to_index(order[first:end], W), bool(large[first])
                first = end
