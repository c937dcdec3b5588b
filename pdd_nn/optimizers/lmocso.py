"""LMOCSO. Tian, Zheng, Zhang and Jin, IEEE Transactions on Cybernetics 50(8), 2020."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device
from pdd_nn.operators.dominance import commensurate, nondominated
from pdd_nn.operators.niching import select_by_angle
from pdd_nn.operators.variation import mutate_
from pdd_nn.optimizers.shared import Mutating, OnePerVector
from pdd_nn.runtime.blocks import LARGE, by_blocks


@dataclass(frozen=True, kw_only=True)
class LMOCSO(OnePerVector, Mutating[State]):
    """A competitive swarm: in random pairs, the loser learns from the winner."""

    name = "lmocso"
    copies = 13
    pair_bytes = 24

    def start(self, run: Run) -> Exchange[State]:
        return self.begin(run, (yield _at_rest(run.sample(run.pop_size))))

    def begin(self, run: Run, population: Population) -> State:
        front = nondominated(population.scores)
        if len(front) > 1:
            scores = commensurate(run.problem, population.scores[front])
            front = front[select_by_angle(scores - scores.min(0), run.pop_size, run.progress)]
        return State(population[front])

    def step(self, run: Run, state: State) -> Exchange[State]:
        swarm = state.population
        order = _losers_then_winners(run.rng, swarm.scores)
        X, velocity, pairs = rows(swarm.X, order), rows(swarm.traits["velocity"], order), len(order) // 2
        r1, r2 = to_device(run.rng.random((2, pairs, 1)), X).unbind()
        by_blocks(_learn_, *X.chunk(2), velocity[:pairs], r1, r2, above=LARGE // 2)
        evaluated = yield Batch(mutate_(run, X, self.mutation_index), {"velocity": velocity})
        return self.survive(run, state, evaluated)

    def survive(self, run: Run, state: State, newcomers: Population) -> State:
        return self.begin(run, state.population + newcomers)

    def adopt(self, genes: Tensor, population: Population, sources: Array) -> Batch:
        return _at_rest(genes)


def _learn_(x: Tensor, winner: Tensor, v: Tensor, r1: Tensor, r2: Tensor) -> None:
    pulled = (winner - x).mul_(r2).addcmul_(v, r1)  # v′ = r₁v + r₂(w − x)
    x.add_(pulled).addcmul_(pulled - v, r1)  # x′ = x + v′ + r₁(v′ − v)
    v.copy_(pulled)


def _at_rest(X: Tensor) -> Batch:
    return Batch(X, {"velocity": torch.zeros_like(X)})


def _losers_then_winners(rng: np.random.Generator, scores: Array) -> Array:
    if len(scores) == 1:
        return np.zeros(2, dtype=int)
    pairs = rng.permutation(len(scores))[: len(scores) // 2 * 2].reshape(2, -1)
    fitness = shifted_distance(scores)[pairs]
    return np.where(fitness[0] >= fitness[1], pairs[::-1], pairs).ravel()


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
