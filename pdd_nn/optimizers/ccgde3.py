"""CCGDE3. Antonio and Coello Coello, IEEE CEC 2013."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device
from pdd_nn.operators.dominance import nondominated, ranks
from pdd_nn.operators.survival import best_of, split_fronts, thin_by_crowding
from pdd_nn.operators.variation import differential, mutate_, mutate_clipped_
from pdd_nn.optimizers.shared import Mutating, variant


@dataclass(frozen=True)
class CCGDE3State(State):
    species: list[Population]
    stocks: list[Tensor]
    """The vectors that each species breeds from. Only its own part of them counts."""
    in_first_part: Array


@dataclass(frozen=True, kw_only=True)
class CCGDE3(Mutating[CCGDE3State]):
    """Cooperative coevolution: two species, each running differential evolution on half the variables."""

    name = "ccgde3"
    copies = 11
    species_share: float = param(0.8, "size of each species, as a share of the population", low=0.01)
    scale: float = param(0.5, "differential evolution's F", low=0)
    crossover_rate: float = param(0.5, "differential evolution's CR", low=0, high=1)
    variant: str = variant("the second species breeds from the first, so its progress is lost")

    def start(self, run: Run) -> Exchange[CCGDE3State]:
        n, width = math.ceil(self.species_share * run.pop_size), run.problem.n_var
        in_first_part = run.rng.permutation(width) < width // 2
        if run.initial is not None:
            known = yield Batch(run.sample(n))
            best = best_of(known, n)
            return CCGDE3State(best_of(known, run.pop_size), [best, best], [best.X, best.X], in_first_part)
        stock, species = run.uniform(n), []
        for own in (in_first_part, ~in_first_part):
            species.append((yield Batch(_completed_(run, stock.clone(), own, stock, np.arange(n)))))
        return CCGDE3State(
            best_of(species[0] + species[1], run.pop_size), species, [stock, stock], in_first_part
        )

    def step(self, run: Run, state: CCGDE3State) -> Exchange[CCGDE3State]:
        species, stocks = list(state.species), list(state.stocks)
        for k, own in enumerate((state.in_first_part, ~state.in_first_part)):
            stock, n = stocks[k], len(species[k])
            a, b = run.rng.integers(n, size=(2, n))
            children = differential(
                run, stock, rows(stock, a), rows(stock, b), self.scale, self.crossover_rate
            )
            # Twice at the rate 1/D is, to first order, once at the rate of a part of D/2 variables.
            mutate_clipped_(run, mutate_(run, children, self.mutation_index), self.mutation_index)
            partners = nondominated(state.species[1 - k].scores)
            evaluated = yield Batch(_completed_(run, children, own, state.stocks[1 - k], partners))
            species[k] = _gde3(species[k], evaluated)
            stocks[k] = species[0 if self.variant == "platemo" else k].X
        return CCGDE3State(
            best_of(species[0] + species[1], run.pop_size), species, stocks, state.in_first_part
        )

    def survive(self, run: Run, state: CCGDE3State, newcomers: Population) -> CCGDE3State:
        return replace(state, population=best_of(state.population + newcomers, run.pop_size))


def _completed_(run: Run, X: Tensor, own: Array, others: Tensor, among: Array) -> Tensor:
    """Overwrite the variables that are not X's `own` with those of random rows of `others`."""
    partners = rows(others, among[run.rng.integers(len(among), size=len(X))])
    return torch.lerp(partners, X, to_device(own, X), out=X)


def _gde3(members: Population, children: Population) -> Population:
    """Child i replaces member i, joins it, or is dropped; then the species is cut back to its size."""
    n, pool = len(members), members + children
    old, new = pool.scores[:n], pool.scores[n : 2 * n]
    replaces = (new <= old).all(1)
    joins = n + np.flatnonzero(~replaces & (new < old).any(1))
    entrants = np.concatenate([np.arange(n) + n * replaces, joins, np.arange(2 * n, len(pool))])
    kept, last = split_fronts(ranks(pool.scores[entrants]), n)
    last = last[thin_by_crowding(pool.scores[entrants[last]], n - len(kept))]
    return pool[entrants[np.concatenate([kept, last])]]
