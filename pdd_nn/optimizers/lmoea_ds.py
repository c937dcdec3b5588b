"""LMOEA-DS. Qin, Sun, Jin, Tan and Fieldsend, IEEE TEVC 25(4), 2021."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows
from pdd_nn.operators.dominance import normalised
from pdd_nn.operators.niching import attach
from pdd_nn.operators.rays import CornerRays
from pdd_nn.operators.survival import best_of, front_of
from pdd_nn.operators.variation import mutate_clipped_, one_child, two_children, without_duplicates
from pdd_nn.operators.vectors import (
    FLOOR,
    best_in_groups,
    kmeans,
    reference_directions,
    representatives,
    simplex_lattice,
    unit,
)
from pdd_nn.optimizers.shared import Mutating


@dataclass(frozen=True, kw_only=True)
class LMOEADS(Mutating[State]):
    """Directed sampling: rays from the box's corners find guides, with which the population is crossed."""

    name = "lmoea-ds"
    copies = 10
    pair_bytes = 24
    clusters: int = param(10, "search directions besides the axes", low=1)
    samples: int = param(30, "samples on each ray", low=1)
    crossover_index: float = param(20.0, "SBX's distribution index", low=0)
    crossover_rate: float = param(
        0.9, "chance to cross a guided pair, and then each variable", low=0.01, high=1
    )

    def step(self, run: Run, state: State) -> Exchange[State]:
        population = state.population
        leaders = rows(population.X, self._leaders(run, population.scores))
        rays = CornerRays(run.problem, leaders, lost_to_upper=True)
        guides = front_of((yield Batch(rays.sample(run.rng, self.samples), offspring=False)))

        pool, n = population + guides, len(population)
        pairs = np.stack([np.arange(n), n + run.rng.integers(len(guides), size=n)])
        first, second = np.where(run.rng.random(n) < 0.5, pairs, pairs[::-1])
        children = one_child(run, pool.X, first, second, self.crossover_index, self.crossover_rate)
        state = self.survive(run, State(pool), (yield self._mutants(run, children)))

        order = run.rng.permutation(len(state.population))
        parents = np.concatenate([order, order[: len(order) % 2]]).reshape(-1, 2).T.ravel()
        X, copy_rate = state.population.X, 1 - self.crossover_rate
        children = two_children(run, X, parents, self.crossover_index, copy_rate=copy_rate)[: len(order)]
        return self.survive(run, state, (yield self._mutants(run, children)))

    def survive(self, run: Run, state: State, newcomers: Population) -> State:
        pool = state.population + newcomers
        points = normalised(pool.scores)
        owner, cosine, length = attach(points, reference_directions(run.pop_size, run.problem.n_obj))
        best = best_in_groups(owner, length / np.maximum(cosine, FLOOR))
        if len(best) < 2 * run.pop_size / 3:
            return State(best_of(pool, run.pop_size))
        return State(pool[np.sort(best)])

    def _leaders(self, run: Run, scores: Array) -> Array:
        n_obj = run.problem.n_obj
        centres = kmeans(run.rng, simplex_lattice(run.pop_size, n_obj), self.clusters)
        targets, points = unit(np.vstack([np.maximum(np.eye(n_obj), FLOOR), centres])), normalised(scores)
        owner, cosine, length = attach(points, targets)
        return representatives(owner, cosine * length, fallback=-unit(points) @ targets.T)

    def _mutants(self, run: Run, children: Tensor) -> Batch:
        return Batch(without_duplicates(mutate_clipped_(run, children, self.mutation_index)), clipped=True)
