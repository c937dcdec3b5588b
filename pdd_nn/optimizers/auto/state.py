"""What `auto` remembers, and which points it keeps."""

from dataclasses import dataclass, field, replace

import numpy as np

from pdd_nn.core.optimizer import Run, State
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array
from pdd_nn.operators.dominance import nondominated
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.optimizers.auto.guides import Guides
from pdd_nn.optimizers.auto.specialist import Specialist

_GENERATIONS, _LEAST_BROOD = 50, 10
_CHILDREN_PER_SCOUT = 2
_SURVIVAL_CREDIT = 0.1  # beside 1 for each member that a point dominates


@dataclass(frozen=True)
class AutoState(State):
    rank: Array
    guides: Guides | None = None
    """None if the budget cannot pay for them, or while there is a specialist."""
    guide_evals: int = 0
    """How much of their budget the guides have been charged."""
    credit: Array = field(default_factory=lambda: np.empty(0))
    """Per move, a moving average of what one of its points earns."""
    specialist: Specialist | None = None
    idle: int = 0
    """The guides' iterations since one of their points last dominated a member."""
    scouts: Population | None = None
    """The least infeasible of the points that would improve the front. They breed with the members."""
    evaluated: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """The hashes of a `DuplicateFilter`."""


def brood_size(run: Run) -> int:
    """The children of one generation: fewer than the members where the budget would allow few generations."""
    return min(run.pop_size, max(_LEAST_BROOD, run.budget.max_evals // _GENERATIONS))


def selected(run: Run, state: AutoState, pool: Population) -> tuple[AutoState, Array]:
    """The state whose members are the best of `pool`, and their positions in it."""
    survivors, rank = select_evenly(pool.scores, run.pop_size, run.progress)
    scouts = _scouts(
        pool if state.scouts is None else pool + state.scouts, brood_size(run) // _CHILDREN_PER_SCOUT
    )
    return replace(state, population=pool[survivors], rank=rank, scouts=scouts), survivors


def admitted(run: Run, state: AutoState, newcomers: Population) -> tuple[AutoState, Array]:
    """The state after `newcomers` have competed for places, and what each has earned.

    That is nothing unless it survives, and more for each member that it dominates.
    """
    pool, n = state.population + newcomers, len(state.population)
    state, survivors = selected(run, state, pool)
    winners, earnings = survivors[survivors >= n], np.zeros(len(pool))
    beats = np.logical_and.reduce([values[winners, None] <= values[:n] for values in pool.scores.T.copy()])
    earnings[winners] = _SURVIVAL_CREDIT + beats.sum(1)
    return state, earnings[n:]


def _scouts(pool: Population, most: int) -> Population | None:
    if (violation := pool.violation) is None:
        return None
    defined = np.flatnonzero(np.isfinite(violation))
    if not violation[defined].any():
        return None
    best = defined[nondominated(np.column_stack([pool.F, violation])[defined], copies=False)]
    best = best[violation[best] > 0]
    return pool[best[violation[best].argsort(kind="stable")[:most]]]
