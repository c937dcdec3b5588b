"""Re-evaluation: the last phase of a run on noisy objectives, which measures its best points again.

Survival keeps whatever drew well, so the values that a search ends with are too good. The run's last part
therefore averages fresh draws: first of the whole population, to pick finalists, and then of the finalists.
Only the draws that took no part in the picking are reported.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum

import moocore
import numpy as np

from pdd_nn.core.optimizer import Exchange, Optimizer, Run, State
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, to_host

REEVALUATION_SHARE = 0.12
"""Tuned. The share of the budget and of the time limit that the search leaves for re-evaluation."""
_FINAL_SHARE = 0.08  # tuned: the share of the same limits that goes to the finalists
_LEAST_SCREENINGS = 2  # tuned: the draws that each candidate should get before the finalists are picked
_LEAST_FINAL_DRAWS = 2  # tuned: with independent noise, fewer finalists would cost more than their means gain


class Phase(Enum):
    """Only a run on a noisy problem has the second."""

    SEARCH = "search"
    REEVALUATION = "re-evaluation"


@dataclass(frozen=True)
class ReevaluationState(State):
    """The population's objectives are means over `draws` fresh evaluations, once there are any."""

    draws: int
    final: bool
    """Whether the population is down to the finalists."""
    searched: State | None
    """The optimizer's last state, from which a larger budget can go on."""
    max_evals: int = 0
    """The budget that this re-evaluation ends, or 0 if that is not known."""


@dataclass(frozen=True)
class ExtendedState(State):
    """How a checkpoint holds a search that went on after a re-evaluation."""

    searched: State
    n_evals: int
    seconds: float
    """With `n_evals`, the point from which it went on."""


@dataclass(frozen=True, kw_only=True)
class Reevaluation(Optimizer[ReevaluationState]):
    """Takes over from the optimizer. Each iteration evaluates every candidate once, in one batch."""

    def take_over(
        self, run: Run, candidates: Population, searched: State | None, *, patience: int | None = None
    ) -> ReevaluationState:
        screenings = (REEVALUATION_SHARE - _FINAL_SHARE) * run.budget.max_evals
        kept = _best(candidates, max(2, int(screenings / _LEAST_SCREENINGS)))
        return ReevaluationState(kept.bare(), 0, False, searched, run.budget.max_evals)

    def step(self, run: Run, state: ReevaluationState) -> Exchange[ReevaluationState]:
        if not state.final and run.progress >= 1 - _FINAL_SHARE:
            # As many finalists as draws of each. A small extension has fewer draws, not fewer finalists.
            left = run.budget.max_evals - run.budget.n_evals
            n = max(1, math.isqrt(left) if state.draws else min(left, n_finalists(run.budget.max_evals)))
            state = replace(state, population=_best(state.population, n), draws=0, final=True)
        return self._draw(run, state)

    def _draw(self, run: Run, state: ReevaluationState) -> Exchange[ReevaluationState]:
        old, draws = state.population, state.draws + 1
        new = yield run.for_the_front(old.X)
        if state.draws:
            violation = _mean(old.violations(), new.violations(), draws)
            new = Population(old.X, _mean(old.F, new.F, draws), violation if violation.any() else None)
        return replace(state, population=new, draws=draws)

    def survive(self, run: Run, state: ReevaluationState, newcomers: Population) -> ReevaluationState:
        """A draw of only some candidates is left out, so that all are compared on the same draws."""
        return state


@dataclass(frozen=True, kw_only=True)
class IndependentState(ReevaluationState):
    searched_F: Array
    """The values with which the candidates survived the search."""
    screened_at: int
    ends_at: int
    """The evaluations by which the screening, and the whole phase, should be over."""
    patience: int | None
    """That which ran out, if the search stopped early. Then `ends_at`, and no limit, ends the run."""

    def finalists(self, evals_left: int) -> Population:
        """The candidates that nothing dominates in the mean of all their draws, the search's included."""
        members = self.population
        pooled = Population(members.X, _mean(members.F, self.searched_F, self.draws + 1), members.violation)
        front = pooled[np.flatnonzero(moocore.is_nondominated(pooled.scores))]
        return _best(front, max(1, evals_left // _LEAST_FINAL_DRAWS))

    def front(self) -> Population:
        """All the finalists that are feasible. Dropping those that now look dominated would bias the rest."""
        violation = self.population.violations()
        kept = np.flatnonzero(violation == violation.min())
        return self.population[kept[self.population.F[kept, 0].argsort(kind="stable")]]

    def is_over(self, n_evals: int) -> bool:
        return bool(self.patience) and self.final and n_evals + len(self.population) > self.ends_at


@dataclass(frozen=True, kw_only=True)
class IndependentReevaluation(Reevaluation):
    """For a function with independent noise. It keeps as many finalists as the screening can tell apart.

    Its evaluations are in proportion to those of the search, which a time limit or patience may have cut.
    """

    def take_over(
        self, run: Run, candidates: Population, searched: State | None, *, patience: int | None = None
    ) -> ReevaluationState:
        spent, most = run.budget.n_evals, run.budget.max_evals
        reserve = min(most - spent, math.ceil(spent * REEVALUATION_SHARE / (1 - REEVALUATION_SHARE)) + 1)
        screenings = round(reserve * (1 - _FINAL_SHARE / REEVALUATION_SHARE))
        distinct = np.sort(np.unique(to_host(candidates.X), axis=0, return_index=True)[1])
        kept = _best(candidates[distinct], max(2, screenings)).bare()
        plan = {"screened_at": spent + screenings, "ends_at": spent + reserve}
        return IndependentState(kept, 0, False, searched, most, searched_F=kept.F, patience=patience, **plan)

    def step(self, run: Run, state: ReevaluationState) -> Exchange[ReevaluationState]:
        assert isinstance(state, IndependentState)
        if not state.final and run.budget.n_evals + len(state.population) > state.screened_at:
            finalists = state.finalists(state.ends_at - run.budget.n_evals)
            state = replace(state, population=finalists, draws=0, final=True)
        return self._draw(run, state)


def n_finalists(max_evals: int) -> int:
    return math.isqrt(int(_FINAL_SHARE * max_evals))


def _mean(mean: Array, latest: Array, n: int) -> Array:
    with np.errstate(invalid="ignore"):
        return mean * (1 - 1 / n) + latest / n


def _best(population: Population, n: int) -> Population:
    """At most `n` members: the best fronts, and of the last of these its ends and then the farthest apart."""
    if len(population) <= n:
        return population
    scores = population.scores
    rank = moocore.pareto_rank(scores)
    cut = np.sort(rank)[n - 1]
    chosen, last = list(np.flatnonzero(rank < cut)), np.flatnonzero(rank == cut)
    points = scores[last] / np.maximum(np.ptp(scores[last], axis=0), np.finfo(float).tiny ** 0.5)
    room = np.full(len(last), np.finfo(float).max)
    room[points.argmin(0)] = np.inf
    while len(chosen) < n:
        i = room.argmax()
        chosen.append(last[i])
        room = np.where(room == np.inf, room, np.minimum(room, np.square(points - points[i]).sum(1)))
        room[i] = -1
    return population[np.sort(chosen)]
