"""NSGA-III. Deb and Jain, IEEE TEVC 18(4), 2014."""

from dataclasses import dataclass

import numpy as np

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array
from pdd_nn.operators.dominance import normalised
from pdd_nn.operators.niching import niching_bytes, select_by_niche
from pdd_nn.operators.variation import mutate_clipped_, two_children
from pdd_nn.optimizers.shared import Genetic, OnePerVector


@dataclass(frozen=True)
class NSGA3State(State):
    ideal: Array


@dataclass(frozen=True, kw_only=True)
class NSGA3(OnePerVector, Genetic[NSGA3State]):
    """A genetic algorithm that selects by front and by niches round reference vectors."""

    name = "nsga3"

    def selection_bytes(self, pop_size: int, n_obj: int) -> int:
        return niching_bytes(pop_size, n_obj)

    def begin(self, run: Run, population: Population) -> NSGA3State:
        return NSGA3State(population, population.ideal())

    def step(self, run: Run, state: NSGA3State) -> Exchange[NSGA3State]:
        parents = run.rng.integers(len(state.population), size=run.pop_size)
        children = two_children(run, state.population.X, parents, self.crossover_index, self.crossover_rate)
        evaluated = yield Batch(mutate_clipped_(run, children, self.mutation_index), clipped=True)
        return self.survive(run, state, evaluated)

    def survive(self, run: Run, state: NSGA3State, newcomers: Population) -> NSGA3State:
        pool, ideal = state.population + newcomers, np.minimum(state.ideal, newcomers.ideal())
        origin = ideal if np.isfinite(ideal[0]) else pool.scores.min(0)
        scores = pool.scores
        if not run.problem.paper_units:  # the search for extreme points compares objectives with one another
            origin, scores = np.split(normalised(np.vstack([origin, scores])), [1])
        return NSGA3State(pool[select_by_niche(run.rng, scores, origin, run.pop_size)], ideal)
