"""NSGA-II. Deb, Pratap, Agarwal and Meyarivan, IEEE TEVC 6(2), 2002."""

from dataclasses import dataclass

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.operators.dominance import tournament
from pdd_nn.operators.survival import select_crowded
from pdd_nn.operators.variation import mutate_clipped_, two_children
from pdd_nn.optimizers.shared import Genetic, RankedState


@dataclass(frozen=True, kw_only=True)
class NSGA2(Genetic[RankedState]):
    """A genetic algorithm that selects by front and crowding."""

    name = "nsga2"

    def begin(self, run: Run, population: Population) -> RankedState:
        survivors, fitness = select_crowded(population.scores, run.pop_size)
        return RankedState(population[survivors], fitness)

    def step(self, run: Run, state: RankedState) -> Exchange[RankedState]:
        parents = tournament(run.rng, state.fitness, run.pop_size)
        children = two_children(run, state.population.X, parents, self.crossover_index, self.crossover_rate)
        evaluated = yield Batch(mutate_clipped_(run, children, self.mutation_index), clipped=True)
        return self.survive(run, state, evaluated)

    def survive(self, run: Run, state: RankedState, newcomers: Population) -> RankedState:
        return self.begin(run, state.population + newcomers)
