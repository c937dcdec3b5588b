"""SMPSO. Nebro, Durillo, García-Nieto, Coello Coello, Luna and Alba, IEEE MCDM 2009."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device
from pdd_nn.operators.dominance import crowded_fitness, nondominated, tournament
from pdd_nn.operators.survival import best_of
from pdd_nn.operators.variation import mutate_
from pdd_nn.optimizers.shared import Mutating, RankedState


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
        limit = (problem.upper - problem.lower) / 2
        velocity = _velocity(run, state).clamp_(-limit, limit)
        free = state.position + velocity
        position = free.clamp(problem.lower, problem.upper)
        velocity.addcmul_(velocity, free.ne_(position), value=self.wall_damping - 1)
        mutants = (run.rng.random(n) < self.mutation_share).nonzero()[0]

        evaluated = yield Batch(mutate_(run, position, self.mutation_index, among=mutants))
        swarm = evaluated[:n]
        both = state.personal_best + swarm
        improved = (both.scores[n:] < both.scores[:n]).any(1)
        personal_best = both[np.arange(n) + n * improved]
        return SMPSOState(*_archive(run, state.population + evaluated), swarm.X, velocity, personal_best)

    def survive(self, run: Run, state: SMPSOState, newcomers: Population) -> SMPSOState:
        archive, fitness = _archive(run, state.population + newcomers)
        return replace(state, population=archive, fitness=fitness)


def _velocity(run: Run, state: SMPSOState) -> Tensor:
    """χ·[ωv + c₁r₁(p − x) + c₂r₂(g − x)], with one draw of each factor per particle."""
    x, n = state.position, len(state.position)
    leaders = rows(state.population.X, tournament(run.rng, state.fitness, n))
    inertia, c, r = run.rng.uniform(0.1, 0.5, n), run.rng.uniform(1.5, 2.5, (2, n)), run.rng.random((2, n))
    phi = np.maximum(4, c.sum(0))
    constriction = 2 / np.abs(2 - phi - np.sqrt(phi**2 - 4 * phi))
    keep, own, social = to_device((constriction * np.vstack([inertia, c * r]))[..., None], x)
    return (
        leaders.sub_(x).mul_(social).addcmul_(state.personal_best.X - x, own).addcmul_(state.velocity, keep)
    )


def _archive(run: Run, pool: Population) -> tuple[Population, Array]:
    front = nondominated(pool.scores)
    fitness = crowded_fitness(pool.scores[front], np.zeros(len(front), dtype=int))
    best = np.sort(fitness.argsort(kind="stable")[: run.pop_size])
    return pool[front[best]], fitness[best]
