"""What `auto` remembers, and which points survive."""

from dataclasses import dataclass, field, replace

import numpy as np

from pdd_nn.core.optimizer import Run, State
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array
from pdd_nn.operators.dominance import nondominated
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.optimizers.auto.local_search.guides import Guides
from pdd_nn.optimizers.auto.operator_selection import SURVIVAL_REWARD
from pdd_nn.optimizers.auto.strategy import Strategy

_GENERATIONS, _MIN_OFFSPRING = 50, 10  # tuned
_OFFSPRING_PER_ARCHIVED = 2  # tuned: sets the size of the infeasible archive


@dataclass(frozen=True)
class AutoState(State):
    rank: Array
    guides: Guides | None = None
    """None if the budget cannot pay for them, or while there is a strategy."""
    guide_evals: int = 0
    """How much of their budget the guides have been charged."""
    operator_quality: Array = field(default_factory=lambda: np.empty(0))
    """Per operator, a moving average of its offspring's rewards."""
    strategy: Strategy | None = None
    infeasible_archive: Population | None = None
    """The least infeasible of the points that would improve the front. They mate with the members."""
    hashes: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """Those of a `DuplicateFilter`."""


def n_offspring(run: Run) -> int:
    """The size of a generation: below the population's where the budget would allow few generations."""
    return min(run.pop_size, max(_MIN_OFFSPRING, run.budget.max_evals // _GENERATIONS))


def select(run: Run, state: AutoState, pool: Population) -> tuple[AutoState, Array]:
    """Environmental selection: the state whose members are the best of `pool`, and their positions in it."""
    survivors, rank = select_evenly(pool.scores, run.pop_size, run.progress)
    candidates = pool if state.infeasible_archive is None else pool + state.infeasible_archive
    archive = _infeasible_archive(candidates, n_offspring(run) // _OFFSPRING_PER_ARCHIVED)
    return replace(state, population=pool[survivors], rank=rank, infeasible_archive=archive), survivors


def select_and_reward(run: Run, state: AutoState, newcomers: Population) -> tuple[AutoState, Array]:
    """The state after `newcomers` have competed for places, and the reward of each.

    That is 0 unless it survives, and more for each member that it dominates.
    """
    pool, n = state.population + newcomers, len(state.population)
    state, survivors = select(run, state, pool)
    winners, rewards = survivors[survivors >= n], np.zeros(len(pool))
    beats = np.logical_and.reduce([values[winners, None] <= values[:n] for values in pool.scores.T.copy()])
    rewards[winners] = SURVIVAL_REWARD + beats.sum(1)
    return state, rewards[n:]


def _infeasible_archive(pool: Population, size: int) -> Population | None:
    """The least infeasible of the points that are non-dominated when violation is one more objective."""
    if (violation := pool.violation) is None:
        return None
    defined = np.flatnonzero(np.isfinite(violation))
    if not violation[defined].any():
        return None
    best = defined[nondominated(np.column_stack([pool.F, violation])[defined], copies=False)]
    best = best[violation[best] > 0]
    return pool[best[violation[best].argsort(kind="stable")[:size]]]
