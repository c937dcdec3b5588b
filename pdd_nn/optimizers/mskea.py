"""MSKEA. Ding, Chen, Sun and Zhang, Swarm and Evolutionary Computation 73, 2022."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.parameters import param
from pdd_nn.core.tensors import Array, put_, rows, to_device, to_host
from pdd_nn.operators.dominance import crowded_fitness, ranks
from pdd_nn.operators.masks import cross_masks_, mutate_masks_, rewrite_bit_
from pdd_nn.operators.survival import split_fronts, thin_by_distance
from pdd_nn.operators.variation import sites
from pdd_nn.optimizers.sparseea import SparseEA, SparseState


@dataclass(frozen=True, kw_only=True)
class MSKEA(SparseEA):
    """SparseEA whose masks follow the probes at first, and the best members' masks later."""

    name = "mskea"
    pair_bytes = 40
    late_stage: float = param(
        0.618, "progress κ at which the last stage starts; the middle one at κ²", low=0, high=1
    )

    def _vary_masks_(self, run: Run, state: SparseState, mask: Tensor, mate: Tensor) -> SparseState:
        rng, progress = run.rng, run.progress
        front = (state.fitness <= 0).nonzero()[0]
        used = to_host(rows(state.population.traits["mask"], front).sum(0))
        frequency = (state.front_size * state.frequency + used) / (state.front_size + len(front))
        log_score = state.log_score
        if progress < self.late_stage:
            log_score = log_score + np.log1p((1 - frequency) * progress**0.5)

        if progress >= self.late_stage or (progress >= self.late_stage**2 and rng.random() < 0.5):
            _follow_frequency_(run, mask, mate, frequency)
        else:
            cross_masks_(rng, mask, mate, log_score)
            if rng.random() < progress:
                mutate_masks_(rng, mask, log_score)
            else:
                _follow_spread_(rng, mask, rows(state.population.X, front))
        return replace(state, log_score=log_score, frequency=frequency, front_size=len(front))

    def _select(self, scores: Array, n: int) -> tuple[Array, Array]:
        rank = ranks(scores)
        kept, last = split_fronts(rank, n)
        room, extent = n - len(kept), np.ptp(scores[rank == 0], axis=0)
        if len(last) > room:
            last = last[thin_by_distance(scores[last] / extent, room)] if extent.all() else last[-room:]
        survivors = np.sort(np.concatenate([kept, last]))
        return survivors, crowded_fitness(scores[survivors], rank[survivors])


def _follow_spread_(rng: np.random.Generator, mask: Tensor, front: Tensor) -> None:
    """Move one bit per row towards the variables that vary along the first front."""
    offsets = front - front[0]  # so that a constant variable has a spread of exactly 0
    spread = offsets.sub_(offsets.mean(0)).square_().sum(0)
    rewrite_bit_(rng, mask, mask ^ (spread > 0), rng.random(len(mask)) < 0.5, -to_host(spread))


def _follow_frequency_(run: Run, mask: Tensor, mate: Tensor, frequency: Array) -> None:
    """Redraw, from the front's frequencies, the bits on which the parents differ and one in D of all."""
    n, width = mask.shape
    drawn = run.noise.uniform(n, width) < to_device(frequency, run.problem.lower)
    mask ^= (mask ^ mate) & (mask ^ drawn)
    row, column = np.divmod(sites(run.rng, n * width, 1 / width), width)
    put_(mask, (row, column), run.rng.random(len(row)) < frequency[column])
