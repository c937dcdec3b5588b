"""SMPSO. Nebro, Durillo, García-Nieto, Coello Coello, Luna and Alba, IEEE MCDM 2009."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, Box, copy_rows_, to_device
from pdd_nn.operators.dominance import crowded_fitness, nondominated, tournament
from pdd_nn.operators.survival import best_of
from pdd_nn.operators.variation import mutate_clipped_
from pdd_nn.optimizers.shared import Mutating, RankedState
from pdd_nn.runtime.blocks import new_rows
from pdd_nn.runtime.compilation import fused


@dataclass(frozen=True)
class SMPSOState(RankedState):
    """`population` is the archive of leaders."""

    position: Tensor
    velocity: Tensor
    personal_best: Population


@dataclass(frozen=True, kw_only=True)
class SMPSO(Mutating[SMPSOState]):
    """A particle swarm with constricted speed and an archive of leaders."""

    name = "smpso"
    copies = 10
    mutation_share: float = param(0.15, "chance that a particle is mutated", low=0, high=1)
    wall_damping: float = param(0.001, "factor on a velocity that leaves the box", low=-1, high=1)

    def begin(self, run: Run, population: Population) -> SMPSOState:
        swarm = population if len(population) <= run.pop_size else best_of(population, run.pop_size)
        return SMPSOState(*_archive(run, population), swarm.X, torch.zeros_like(swarm.X), swarm)

    def step(self, run: Run, state: SMPSOState) -> Exchange[SMPSOState]:
        problem, n = run.problem, len(state.position)
        leaders = tournament(run.rng, state.fitness, n)
        position, velocity = run.new_offspring(state.position, n), new_rows(state.position, n)
        before = state.position, state.velocity, state.personal_best.X
        fused(
            _fly,
            position,
            velocity,
            *before,
            leaders,
            to_device(_factors(run.rng, n), position),
            archive=state.population.X,
            box=(problem.lower, problem.upper),
            damping=self.wall_damping,
        )
        mutants = (run.rng.random(n) < self.mutation_share).nonzero()[0]

        evaluated = yield Batch(mutate_clipped_(run, position, self.mutation_index, mutants), clipped=True)
        swarm = evaluated[:n]
        both = state.personal_best + swarm
        improved = (both.scores[n:] < both.scores[:n]).any(1)
        personal_best = both[np.arange(n) + n * improved]
        return SMPSOState(*_archive(run, state.population + evaluated), swarm.X, velocity, personal_best)

    def survive(self, run: Run, state: SMPSOState, newcomers: Population) -> SMPSOState:
        archive, fitness = _archive(run, state.population + newcomers)
        return replace(state, population=archive, fitness=fitness)


def _fly(
    new_x: Tensor,
    new_v: Tensor,
    x: Tensor,
    v: Tensor,
    best: Tensor,
    leaders: Array,
    factors: Tensor,
    *,
    archive: Tensor,
    box: Box,
    damping: float,
) -> None:
    (keep, own, social), limit = factors.unbind(1), (box[1] - box[0]) / 2
    copy_rows_(new_v, archive, leaders).sub_(x).mul_(social)
    free = x + new_v.addcmul_(best - x, own).addcmul_(v, keep).clamp_(-limit, limit)
    torch.clamp(free, *box, out=new_x)
    new_v.addcmul_(new_v, free.ne_(new_x), value=damping - 1)


def _factors(rng: np.random.Generator, n: int) -> Array:
    """(n, 3, 1): those of v, p − x and g − x in χ·[ωv + c₁r₁(p − x) + c₂r₂(g − x)], drawn per particle."""
    inertia, c, r = rng.uniform(0.1, 0.5, n), rng.uniform(1.5, 2.5, (2, n)), rng.random((2, n))
    phi = np.maximum(4, c.sum(0))
    constriction = 2 / np.abs(2 - phi - np.sqrt(phi**2 - 4 * phi))
    return (constriction[:, None] * np.column_stack([inertia, *(c * r)]))[..., None]


def _archive(run: Run, pool: Population) -> tuple[Population, Array]:
    front = nondominated(pool.scores)
    fitness = crowded_fitness(pool.scores[front], np.zeros(len(front), dtype=int))
    best = np.sort(fitness.argsort(kind="stable")[: run.pop_size])
    return pool[front[best]], fitness[best]
