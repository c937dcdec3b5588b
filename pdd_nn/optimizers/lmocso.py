"""LMOCSO. Tian, Zheng, Zhang and Jin, IEEE Transactions on Cybernetics 50(8), 2020."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, Box, copy_rows_, rows, to_device
from pdd_nn.operators.dominance import commensurate, nondominated
from pdd_nn.operators.niching import select_by_angle
from pdd_nn.operators.variation import mutate_clipped_
from pdd_nn.optimizers.shared import Mutating, OnePerVector
from pdd_nn.runtime.blocks import LARGE, new_rows
from pdd_nn.runtime.compilation import fused


@dataclass(frozen=True, kw_only=True)
class LMOCSO(OnePerVector, Mutating[State]):
    """A competitive swarm: in random pairs, the loser learns from the winner."""

    name = "lmocso"
    copies = 13
    pair_bytes = 24

    def start(self, run: Run) -> Exchange[State]:
        X = run.sample(run.pop_size)
        return self.begin(run, (yield Batch(X, {"velocity": torch.zeros_like(X)})))

    def begin(self, run: Run, population: Population) -> State:
        front = nondominated(population.scores)
        if len(front) > 1:
            scores = commensurate(run.problem, population.scores[front])
            front = front[select_by_angle(scores - scores.min(0), run.pop_size, run.progress)]
        return State(population[front])

    def step(self, run: Run, state: State) -> Exchange[State]:
        swarm, problem = state.population, run.problem
        losers, winners = _losers_and_winners(run.rng, swarm.scores)
        n, old_velocity = len(losers), swarm.traits["velocity"]
        X, velocity = run.new_offspring(swarm.X, 2 * n), new_rows(swarm.X, 2 * n)
        copy_rows_(velocity[n:], old_velocity, winners)
        fused(
            _learn,
            X[:n],
            X[n:],
            velocity[:n],
            losers,
            winners,
            *to_device(run.rng.random((2, n, 1)), X).unbind(),
            above=LARGE // 2,
            X=swarm.X,
            velocity=old_velocity,
            box=(problem.lower, problem.upper),
        )
        mutate_clipped_(run, X, self.mutation_index)
        evaluated = yield Batch(X, {"velocity": velocity}, clipped=True)
        return self.survive(run, state, evaluated)

    def survive(self, run: Run, state: State, newcomers: Population) -> State:
        return self.begin(run, state.population + newcomers)

    def adopt(self, genes: Tensor, population: Population, sources: Array) -> Batch:
        return Batch(genes, {"velocity": genes.new_zeros(()).expand_as(genes)})


def _learn(
    x: Tensor,
    winner: Tensor,
    new_v: Tensor,
    losers: Array,
    winners: Array,
    r1: Tensor,
    r2: Tensor,
    *,
    X: Tensor,
    velocity: Tensor,
    box: Box,
) -> None:
    v = rows(velocity, losers)
    torch.sub(copy_rows_(winner, X, winners), copy_rows_(x, X, losers), out=new_v)
    new_v.mul_(r2).addcmul_(v, r1)  # v′ = r₁v + r₂(w − x)
    x.add_(new_v).addcmul_(v.sub_(new_v), r1, value=-1).clamp_(*box)  # x′ = x + v′ + r₁(v′ − v)
    winner.clamp_(*box)


def _losers_and_winners(rng: np.random.Generator, scores: Array) -> Array:
    if len(scores) == 1:
        return np.zeros((2, 1), dtype=int)
    pairs = rng.permutation(len(scores))[: len(scores) // 2 * 2].reshape(2, -1)
    fitness = shifted_distance(scores)[pairs]
    return np.where(fitness[0] >= fitness[1], pairs[::-1], pairs)


def shifted_distance(scores: Array) -> Array:
    """The square of min over j of ‖max(0, f_j − f_i)‖, on normalised objectives. Larger is better."""
    extent = scores.max(0) - scores.min(0)
    if not extent.all():
        return np.zeros(len(scores))
    total = np.zeros((len(scores), len(scores)))
    for values in np.ascontiguousarray((scores / extent).T):
        worse = values[:, None] - values
        total += np.square(np.maximum(worse, 0, out=worse), out=worse)
    total.flat[:: len(scores) + 1] = np.inf
    return total.min(0)
