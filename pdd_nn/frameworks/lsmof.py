"""LSMOF, problem reformulation. He, Li, Tian, Zhang, Cheng, Jin and Yao, IEEE TEVC 23(6), 2019."""

import math
from dataclasses import dataclass

import numpy as np

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array
from pdd_nn.frameworks.base import Framework
from pdd_nn.operators.dominance import nondominated
from pdd_nn.operators.rays import CornerRays
from pdd_nn.operators.survival import best_of, front_of, select_crowded
from pdd_nn.operators.variation import distinct_others
from pdd_nn.operators.volume import dominated_volume


@dataclass(frozen=True, kw_only=True)
class LSMOF(Framework[State]):
    """First searches a few distances along rays from the box's corners, then runs the inner optimizer."""

    name = "lsmof"
    wraps = ("nsga2", "nsga3")
    references: int = param(10, "members through which rays are drawn", low=1)
    weight_vectors: int = param(30, "population size of the search over distances", low=4)
    round_share: float = param(0.05, "share of the budget for one search over distances", low=0, high=1)
    rate: float = param(0.6, "share of the budget before the inner optimizer takes over", low=0, high=1)
    weight_crossover: float = param(0.2, "differential evolution's CR in that search", low=0, high=1)

    def step(self, run: Run, state: State) -> Exchange[State]:
        if run.progress >= self.rate:
            return (yield from self.inner.step(run, state))
        found = yield from self._weight_round(run, state.population)
        return self.inner.begin(run, best_of(state.population + found, run.pop_size))

    def _weight_round(self, run: Run, population: Population) -> Exchange[Population]:
        """Differential evolution on the distances, for hypervolume. Returns the front of all it met."""
        rng, n, references = run.rng, self.weight_vectors, best_of(population, self.references)
        rays, nadir = CornerRays(run.problem, references.X, lost_to_upper=True), population.scores.max(0)
        # The paper's objectives start at 0. Others may start anywhere, and get a floor well below the best.
        floor = None if run.problem.paper_units else 2 * population.scores.min(0) - nadir
        reach, shape = rays.diagonal / 2, (n, 2 * len(references))

        weights = reach * rng.random(shape)
        archive = yield Batch(rays.at(weights.reshape(n, 2, -1)), offspring=False)
        fitness = _hypervolumes(archive, n, nadir, floor)
        for _ in range(math.ceil(self.round_share * run.budget.max_evals / weights.size)):
            donors, scale = distinct_others(rng, n, 3), rng.uniform(0.2, 0.8, shape)
            crossed = rng.random(shape) < self.weight_crossover
            crossed[np.arange(n), rng.integers(shape[1], size=n)] = True
            before = weights.copy()
            for wave in _waves(donors):
                sources = donors[:, wave]
                a, b, c = np.where((sources < wave)[..., None], weights[sources], before[sources])
                trials = np.where(crossed[wave], np.clip(a + scale[wave] * (b - c), 0, reach), weights[wave])
                points = yield Batch(rays.at(trials.reshape(len(wave), 2, -1)), offspring=False)
                gained = _hypervolumes(points, len(wave), nadir, floor)
                better = gained > fitness[wave]
                weights[wave[better]], fitness[wave[better]] = trials[better], gained[better]
                archive += points
            front = nondominated(archive.scores)
            if len(front) > 4 * run.pop_size:  # bounds the memory; only pop_size of them can survive
                front = front[select_crowded(archive.scores[front], 4 * run.pop_size)[0]]
            archive = archive[front]
        return front_of(archive)


def _waves(donors: Array) -> list[Array]:
    """Batches that give the same outcome as going through the trials one by one.

    Trial i must wait only for those of its donors that come before it.
    """
    depth: list[int] = []
    for i, sources in enumerate(donors.T.tolist()):
        depth.append(max((depth[j] + 1 for j in sources if j < i), default=0))
    return [np.flatnonzero(np.equal(depth, level)) for level in range(max(depth) + 1)]


def _hypervolumes(points: Population, n: int, nadir: Array, floor: Array | None) -> Array:
    """The hypervolume of each of `n` equal runs of points; infeasible ones add nothing."""
    F = points.F if points.violation is None else np.where(points.violation[:, None] > 0, np.inf, points.F)
    F = F.reshape(n, -1, len(nadir))
    low = np.minimum(F.min(1, keepdims=True), 0) if floor is None else floor
    scaled = np.minimum((F - low) / np.maximum(1.1 * (nadir - low), 1e-150), 1)
    start = scaled.min(1, keepdims=True, initial=0)  # a point may lie below the floor
    volumes = [dominated_volume(group) for group in (scaled - start) / (1 - start)]
    return np.array(volumes) * (1 - start).prod((1, 2))
