"""A memetic search over which variables are zero, and over the values of the others."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device, to_host
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.optimizers.auto.operator_selection import SURVIVAL_REWARD, offspring_counts, updated_quality
from pdd_nn.optimizers.auto.sparse.coordinate_search import CoordinateSearch, coordinate_step
from pdd_nn.optimizers.auto.sparse.evaluation import SparseEvaluator, SuccessCounts, differences
from pdd_nn.optimizers.auto.sparse.momentum import Trajectories, momentum_steps
from pdd_nn.optimizers.auto.sparse.variation import OPERATORS, SparseMatingPool
from pdd_nn.optimizers.auto.state import n_offspring
from pdd_nn.optimizers.auto.strategy import Strategy

_LOCAL_SEARCH_SHARE = 0.75  # tuned: of the evaluations, at most
_COORDINATE_SEARCH_ENDS = 0.85  # tuned: of the run, which leaves the rest for spacing the front evenly


@dataclass(frozen=True)
class SparseSearch(Strategy):
    """Evolves sparse points. Between generations it converges a few, by momentum or coordinate search."""

    members: Population
    """The best points as they were asked for. Among equals, the newest."""
    rank: Array
    usefulness: SuccessCounts
    """How often a point was better in some objective with the variable than without."""
    operator_quality: Array
    """Per operator, a moving average of its offspring's rewards."""
    hashes: Array
    """Those of a `DuplicateFilter`."""
    trajectories: Trajectories | None = None
    coordinate_search: CoordinateSearch | None = None
    local_search_evals: int = 0

    @classmethod
    def suits(cls, run: Run) -> bool:
        return run.problem.sparse

    @classmethod
    def start(cls, run: Run) -> Exchange[tuple[Self, Population]]:
        evaluator, n_var = SparseEvaluator(run), run.problem.n_var
        yield from evaluator.evaluate(_initial_points(run, evaluator.mutator.zero), offspring=True)
        asked, returned = evaluator.asked[-1], evaluator.returned[-1]
        survivors, rank = select_evenly(asked.scores, run.pop_size)
        state = cls(
            asked[survivors],
            rank,
            SuccessCounts.empty(n_var),
            np.ones(len(OPERATORS)),
            evaluator.duplicates.hashes,
        )
        if not bool((returned.X[: len(asked)] == asked.X).all()):
            state = replace(state, trajectories=Trajectories.initial(asked, evaluator.mutator.zero))
        if evaluator.mutator.has_values.any():
            state = replace(
                state, coordinate_search=CoordinateSearch(state._front()[:1], SuccessCounts.empty(n_var))
            )
        return state, returned

    def is_due(self, run: Run) -> bool:
        return True

    def step(self, run: Run, population: Population) -> Exchange[tuple[Self, Population]]:
        evaluator, state = SparseEvaluator(run, self.hashes), self
        if self.local_search_evals <= _LOCAL_SEARCH_SHARE * run.budget.n_evals:
            state = yield from self._local_search(evaluator)
        if not evaluator.returned:
            state = yield from state._generation(evaluator)
        if not evaluator.returned:  # all offspring were duplicates
            evaluator.returned.append((yield Batch(run.uniform(1))))
        return replace(state, hashes=evaluator.duplicates.hashes), reduce(add, evaluator.returned, population)

    def _local_search(self, evaluator: SparseEvaluator) -> Exchange[Self]:
        run, evals_before, state = evaluator.run, evaluator.run.budget.n_evals, self
        if self.trajectories is not None:
            trajectories = yield from momentum_steps(evaluator, self.trajectories, self._front())
            state = replace(state, trajectories=trajectories)
        search = self.coordinate_search
        if not evaluator.returned and search is not None and run.progress < _COORDINATE_SEARCH_ENDS:
            weights = self.usefulness.sampling_weights()
            search = yield from coordinate_step(evaluator, search, self._front(), weights, n_offspring(run))
            state = replace(state, coordinate_search=search)
        if not evaluator.returned:
            return state
        spent = self.local_search_evals + run.budget.n_evals - evals_before
        return replace(state._select_and_reward(evaluator)[0], local_search_evals=spent)

    def _generation(self, evaluator: SparseEvaluator) -> Exchange[Self]:
        run, mutator, size = evaluator.run, evaluator.mutator, n_offspring(evaluator.run)
        weights = self.usefulness.sampling_weights()
        pool = SparseMatingPool(run, mutator, self.members, self.rank, weights, self.coordinate_search)
        quality = self.operator_quality
        if len(quality) != len(OPERATORS):  # an earlier release's checkpoint
            quality = np.ones(len(OPERATORS))
        counts = offspring_counts(run.rng, quality, pool.usable(), size)
        parents = pool.parents(size)
        X = rows(self.members.X, parents)
        for vary, part in zip(OPERATORS, X.split(counts.tolist()), strict=True):
            if len(part):
                vary(pool, part)
        if not len(new := (yield from evaluator.evaluate(X, offspring=True))):
            return self

        state, rewards = self._select_and_reward(evaluator)
        quality = updated_quality(quality, counts, new, rewards)
        usefulness = self._updated_usefulness(self.members[parents[new]], evaluator.asked[-1], mutator.zero)
        return replace(state, operator_quality=quality, usefulness=usefulness)

    def _select_and_reward(self, evaluator: SparseEvaluator) -> tuple[Self, Array]:
        """The state after survival, and each new point's reward, those of the last batch first."""
        pool = reduce(add, [*reversed(evaluator.asked), self.members])
        survivors, rank = select_evenly(pool.scores, evaluator.run.pop_size)
        n = len(pool) - len(self.members)
        winners, rewards = survivors[survivors < n], np.zeros(n)
        change = pool.scores[winners, None] - pool.scores[n:][self.rank == 0]
        rewards[winners] = SURVIVAL_REWARD + ((change <= 0).all(2) & (change < 0).any(2)).sum(1)
        return replace(self, members=pool[survivors], rank=rank), rewards

    def _updated_usefulness(self, parents: Population, offspring: Population, zero: Tensor) -> SuccessCounts:
        """Learns from the offspring that have just one variable more than their parents, or one fewer."""
        toggles = to_host((zero != offspring.X).to(torch.int8) - (zero != parents.X).to(torch.int8))
        single = np.flatnonzero(np.count_nonzero(toggles, axis=1) == 1)
        row, variable = toggles[single].nonzero()
        effect = differences(parents, offspring)[single] * toggles[single][row, variable, None]
        return self.usefulness.updated(variable, effect.min(1) < 0)

    def _front(self) -> Population:
        return self.members[np.flatnonzero(self.rank == 0)]


def _initial_points(run: Run, zero: Tensor) -> Tensor:
    """Any known points, then the problem's own, thinned to nothing and to every order of density."""
    X = run.sample(n_offspring(run))
    drawn = X[0 if run.initial is None else len(run.initial) :]
    density = np.geomspace(1 / run.problem.n_var, 1, len(drawn)) * (np.arange(len(drawn)) > 0)
    if len(drawn):
        drawn.copy_(
            torch.where(run.noise.uniform(*drawn.shape) < to_device(density[:, None], X), drawn, zero)
        )
    return X
