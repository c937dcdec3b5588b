"""`auto`: local search on a few guides, alternating with generations of an evolutionary algorithm."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pdd_nn.core.optimizer import Exchange, Optimizer, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import concatenated, rows
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.operators.spacing import PAIR_BYTES
from pdd_nn.optimizers.auto.gradient.search import GradientSearch
from pdd_nn.optimizers.auto.local_search.basin_hopping import basin_hopping
from pdd_nn.optimizers.auto.local_search.finite_differences import Neighbourhood
from pdd_nn.optimizers.auto.local_search.guides import (
    Guides,
    initial_guides,
    probed_variables,
    reevaluated,
    restarted,
)
from pdd_nn.optimizers.auto.local_search.line_search import line_search
from pdd_nn.optimizers.auto.operator_selection import UNIFORM_SHARE, offspring_counts, updated_quality
from pdd_nn.optimizers.auto.pruning.search import PruningSearch
from pdd_nn.optimizers.auto.sparse.search import SparseSearch
from pdd_nn.optimizers.auto.state import AutoState, n_offspring, select, select_and_reward
from pdd_nn.optimizers.auto.strategy import Strategy
from pdd_nn.optimizers.auto.variation import NEED_GUIDES, OPERATORS, MatingPool, Operator

_STRATEGIES: tuple[type[Strategy], ...] = (PruningSearch, SparseSearch, GradientSearch)
"""The first that suits is used."""
_GRADIENT_REVISION = 5  # counts changes to gradient search too, so raise it along with `Auto.revision`
_INITIAL_GENERATIONS = 2  # tuned: the size of the first sample
_FEW_VARIABLES = 5  # tuned: with so many, the guides' share is halved, since variation alone does well
_MAX_LINE_SEARCHES = 400  # tuned: more would only starve variation on small problems
_GUIDES_LEAD = 0.1  # tuned: they spend their share a little early, so that the run ends by filling the front


@dataclass(frozen=True, kw_only=True)
class Auto(Optimizer[AutoState]):
    """Converges a few guides deeply and fills the front between them. There is nothing to tune.

    It is the default of `minimize`, as in `minimize(get_problem("zdt1"), max_evals=2000)`.
    """

    name = "auto"
    revision = 3
    pair_bytes = 2**2 * PAIR_BYTES  # members and offspring compete together
    # One configuration serves all problems. The ablation overrides these.
    operators: ClassVar[tuple[Operator, ...]] = OPERATORS
    guide_share: ClassVar[float] = 0.7  # tuned: the most of the budget that local search gets
    uniform_share: ClassVar[float] = UNIFORM_SHARE

    def revision_on(self, problem: Problem) -> int:
        return _GRADIENT_REVISION if problem.differentiable else self.revision

    def start(self, run: Run) -> Exchange[AutoState]:
        for kind in _STRATEGIES:
            if kind.suits(run):
                strategy, pool = yield from kind.start(run)
                return select(run, AutoState(pool, np.empty(0), strategy=strategy), pool)[0]
        duplicates = DuplicateFilter(run)
        duplicates.admit(X := run.sample(min(run.pop_size, _INITIAL_GENERATIONS * n_offspring(run))))
        pool = yield Batch(X)
        state = select(run, AutoState(pool, np.empty(0), hashes=duplicates.hashes), pool)[0]
        if self._line_searches_left(run, 0) >= run.problem.n_obj:
            state = yield from self._add_guides(run, state)
        return state

    def step(self, run: Run, state: AutoState) -> Exchange[AutoState]:
        if state.strategy is not None and state.strategy.is_due(run):
            return self._strategy_step(run, state, state.strategy)
        if state.strategy is None and state.guides is None:
            # A strategy has ended, or a finished run has been given a larger budget.
            missed = int(self._guide_budget(run) * run.progress)
            if self._line_searches_left(run, missed) >= run.problem.n_obj:
                return self._add_guides(run, replace(state, guide_evals=missed))
        if state.guides is not None:
            budget, cost = self._guide_budget(run), len(state.guides.members) * _line_search_cost(run)
            share = budget / run.budget.max_evals + _GUIDES_LEAD
            if state.guide_evals <= min(share * run.budget.n_evals, budget - cost):
                return self._local_search(run, state, state.guides)
        return self._generation(run, state)

    def survive(self, run: Run, state: AutoState, newcomers: Population) -> AutoState:
        return select(run, state, state.population + newcomers)[0]

    def _strategy_step(self, run: Run, state: AutoState, strategy: Strategy) -> Exchange[AutoState]:
        successor, pool = yield from strategy.step(run, state.population)
        return select(run, replace(state, strategy=successor), pool)[0]

    def _generation(self, run: Run, state: AutoState) -> Exchange[AutoState]:
        """Choose operators, make offspring, select survivors, and reward the operators."""
        size, duplicates, operators = n_offspring(run), DuplicateFilter(run, state.hashes), self.operators
        quality = state.operator_quality
        if len(quality) != len(operators):  # the first generation
            quality = np.ones(len(operators))
        usable = np.array([state.guides is not None or operator not in NEED_GUIDES for operator in operators])
        counts = offspring_counts(run.rng, quality, usable, size, self.uniform_share)
        parents = MatingPool.of(run, state, size)
        X = concatenated([vary(parents, n) for vary, n in zip(operators, counts.tolist(), strict=True) if n])
        if not len(new := duplicates.admit(X)):
            return select_and_reward(run, state, (yield Batch(run.uniform(size))))[0]

        offspring = yield Batch(X if len(new) == len(X) else rows(X, new))
        state, rewards = select_and_reward(run, state, offspring)
        quality = updated_quality(quality, counts, new, rewards)
        return replace(state, operator_quality=quality, hashes=duplicates.hashes)

    def _local_search(self, run: Run, state: AutoState, guides: Guides) -> Exchange[AutoState]:
        """A line search for every guide, or basin hopping for those that have converged."""
        evals_before, duplicates = run.budget.n_evals, DuplicateFilter(run, state.hashes)
        guides = yield from restarted(run, duplicates, guides, state.population)
        if run.problem.independent_noise:
            guides = yield from reevaluated(guides)
        neighbourhood = Neighbourhood(run, duplicates, guides, state.population)
        guides = yield from (basin_hopping if guides.converged().any() else line_search)(
            neighbourhood, guides
        )
        # An iteration of nothing but duplicates has a cost too, or the guides could go on for ever.
        cost = run.budget.n_evals - evals_before or _line_search_cost(run)
        state = replace(state, guides=guides, guide_evals=state.guide_evals + cost, hashes=duplicates.hashes)
        return self.survive(run, state, neighbourhood.candidates())

    def _add_guides(self, run: Run, state: AutoState) -> Exchange[AutoState]:
        duplicates = DuplicateFilter(run, state.hashes)
        line_searches = self._line_searches_left(run, state.guide_evals)
        guides = yield from initial_guides(run, duplicates, line_searches, state.population)
        return self.survive(run, replace(state, guides=guides, hashes=duplicates.hashes), guides.members)

    def _guide_budget(self, run: Run) -> int:
        n_var = int(probed_variables(run.problem).sum())
        share = self.guide_share * n_var / (n_var + _FEW_VARIABLES)
        return min(int(share * run.budget.max_evals), _MAX_LINE_SEARCHES * _line_search_cost(run))

    def _line_searches_left(self, run: Run, charged: int) -> int:
        return (self._guide_budget(run) - charged) // max(1, _line_search_cost(run))


def _line_search_cost(run: Run) -> int:
    """The evaluations of one guide's finite differences."""
    return 2 * int(probed_variables(run.problem).sum())
