"""WOF, the weighted optimization framework. Zille, Ishibuchi, Mostaghim and Nojima, IEEE TEVC 22(2), 2018."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, rows, to_host, to_index
from pdd_nn.frameworks.base import Framework, relay
from pdd_nn.operators.dominance import commensurate, distinct, tournament
from pdd_nn.operators.survival import best_of
from pdd_nn.operators.variation import mutate_clipped_, two_children
from pdd_nn.operators.vectors import unit
from pdd_nn.optimizers.shared import variant


@dataclass(frozen=True, kw_only=True)
class WOF(Framework[State]):
    """Alternates the inner optimizer with a search over one weight for each group of variables."""

    name = "wof"
    wraps = ("nsga2", "nsga3")
    groups: int = param(4, "groups of variables", low=1)
    plain_evals: int = param(1000, "evaluations on the real problem in each round", low=1)
    weight_evals: int = param(500, "evaluations in each search over weights", low=1)
    weight_vectors: int = param(10, "population size of that search", low=2)
    rate: float = param(0.5, "share of the budget before the inner optimizer takes over", low=0, high=1)
    variant: str = variant("the search over weights tries only one new point per generation")

    def step(self, run: Run, state: State) -> Exchange[State]:
        if run.progress >= self.rate:
            return (yield from self.inner.step(run, state))
        population = (yield from self._run_inner(run, state, self.plain_evals)).population
        pool = population
        for pivot in _picks(commensurate(run.problem, population.scores)):
            transform = Transform(run.problem, population.X[pivot], self.groups)
            weights = yield from self._search_weights(run, transform)
            for pick in _picks(commensurate(run.problem, weights.scores)):
                pool += yield Batch(transform.of_all(population.X, weights.X[pick]), offspring=False)
            pool += yield Batch(transform.of_pivot(weights.X), offspring=False)
        # With fewer than pop_size distinct points, the inner optimizer's next generation fills the gap.
        return self.inner.begin(run, best_of(pool[np.sort(distinct(pool.scores))], run.pop_size))

    def _run_inner(self, run: Run, state: State, evaluations: int) -> Exchange[State]:
        end = run.budget.n_evals + evaluations
        while run.budget.n_evals < end:
            state = yield from self.inner.step(run, state)
        return state

    def _search_weights(self, run: Run, transform: "Transform") -> Exchange[Population]:
        real = run.problem
        box = Problem(np.zeros(self.groups), 2.0, real.n_obj, dtype=real.dtype, device=real.device)
        box.paper_units = real.paper_units
        small = replace(
            run, problem=box, pop_size=self.inner.population_size(self.weight_vectors, real.n_obj)
        )

        def search() -> Exchange[State]:
            state = yield from self.inner.start(small)
            return (yield from self._run_inner(small, state, self.weight_evals - small.pop_size))

        def through_pivot(batch: Batch) -> Exchange[Population]:
            points = yield Batch(transform.of_pivot(batch.X), offspring=False)
            return Population(batch.X, points.F, points.violation)

        chosen = self._search_as_platemo(small) if self.variant == "platemo" else search()
        return (yield from relay(chosen, through_pivot)).population

    def _search_as_platemo(self, run: Run) -> Exchange[State]:
        """PlatEMO hands each offspring the whole batch of children instead of its own child.

        So the offspring are all alike, weighted by the first components of the first children, and the
        pool of parents can grow tenfold with each generation.
        """
        end, index = run.budget.n_evals + self.weight_evals, getattr(self.inner, "crossover_index", 20.0)
        first = yield Batch(run.sample(run.pop_size))
        batches = list(first.X.split(1))

        def tagged(members: Population, batch: Array) -> Population:
            return Population(members.X, members.F, members.violation, {"batch": to_index(batch, members.X)})

        state = self.inner.begin(run, tagged(first, np.arange(len(first))))
        while run.budget.n_evals < end:
            fitness = getattr(state, "fitness", np.zeros(len(state.population)))
            parents = to_host(state.population.traits["batch"])[tournament(run.rng, fitness, run.pop_size)]
            pool = torch.cat([batches[i] for i in parents])
            children = mutate_clipped_(run, two_children(run, pool, np.arange(len(pool)), index), index)
            weight = rows(children, np.arange(self.groups) % len(children))[:, 0]
            offspring = yield Batch(weight.repeat(len(children), 1))
            state = self.inner.survive(run, state, tagged(offspring, np.full(len(children), len(batches))))
            batches.append(children)
        return state


class Transform:
    """ψ: a weight of 0, 1 or 2 takes a group's variables to their lower bound, nowhere, or their upper."""

    def __init__(self, problem: Problem, pivot: Tensor, groups: int) -> None:
        self._lower, self._upper = problem.lower, problem.upper
        place = pivot.argsort(stable=True).argsort()
        self._group = (place // max(1, len(pivot) // groups)).clamp_max(groups - 1)
        member = self._group == torch.arange(groups, device=pivot.device)[:, None]
        self._basis = torch.cat([member * (pivot - self._lower), member * (self._upper - pivot)])

    def of_pivot(self, weights: Tensor) -> Tensor:
        """The pivot under each row of weights."""
        return torch.addmm(self._lower, torch.cat(_below_and_above_one(weights), 1), self._basis)

    def of_all(self, X: Tensor, weights: Tensor) -> Tensor:
        """Each row of X under one vector of weights."""
        below, above = _below_and_above_one(weights[self._group])
        return torch.addcmul((1 - below) * self._lower + above * self._upper, X, below - above)


def _below_and_above_one(weights: Tensor) -> tuple[Tensor, Tensor]:
    below = weights.clamp_max(1)
    return below, weights - below


def _picks(scores: Array) -> list[int]:
    """The member nearest by angle to each axis, and to the diagonal."""
    n_obj = scores.shape[1]
    return (unit(scores) @ np.vstack([np.eye(n_obj), np.ones(n_obj)]).T).argmax(0).tolist()
