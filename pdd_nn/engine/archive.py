"""What a run has found: the optimizer's population, and what the run loop keeps beside it."""

from typing import Any

import moocore
import numpy as np

from pdd_nn.core.optimizer import Optimizer, Run, State
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array


class Findings:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.unsettled: Population | None = None
        """The best of the iteration that is under way, in case it never finishes."""
        self.archive: Population | None = None
        """The best of what an optimizer must not lose: feasible points, the known points that it started
        from, and points with integers, which are never evaluated again."""

    def note(self, evaluated: Population, for_survival: Population | None) -> None:
        run = self._run
        if for_survival is not None:
            self.unsettled = _extended(self.unsettled, for_survival, run.pop_size)
        if run.initial is None:
            precious = evaluated.violation is not None or self.archive is not None
        else:
            precious = evaluated.violation is not None or run.budget.n_evals == 0
        if (
            precious or run.problem.has_integers
        ) and not run.problem.noisy:  # the best draws are the lucky ones
            self.archive = _extended(self.archive, evaluated, run.pop_size)

    def survivors(
        self, rules: Optimizer[Any], state: State | None, *, rule_is_suspect: bool
    ) -> Population | None:
        """The population, after any iteration that is under way has had its say."""
        if state is None:
            return self.unsettled
        if self.unsettled is None or not len(better := _gains(state.population, self.unsettled)):
            return state.population
        generator = self._run.rng.bit_generator
        before = generator.state
        try:
            return rules.survive(self._run, state, self.unsettled[better]).population
        except Exception:
            if not rule_is_suspect:
                raise
            return _completed(state.population, self.unsettled.bare(), self._run.pop_size)
        finally:
            generator.state = before

    def front(self, members: Population) -> Population:
        """The non-dominated members, by their first objective, with whatever the archive has to add."""
        run = self._run
        if self.archive is not None and (
            run.problem.has_integers or run.initial is not None or members.violations().all()
        ):
            members = _completed(members, self.archive, run.pop_size)
        front = _first_front(members.scores)
        return members[front[np.argsort(members.scores[front, 0], kind="stable")]]


def _first_front(scores: Array) -> Array:
    """The positions of the non-dominated points, with the first of each set of equal ones."""
    return np.flatnonzero(moocore.is_nondominated(scores))


def _gains(members: Population, newcomers: Population) -> Array:
    """The newcomers that nothing dominates. The rest may be probes that would upset a survival rule."""
    front = _first_front((members + newcomers).scores)
    return front[front >= len(members)] - len(members)


def _extended(held: Population | None, evaluated: Population, pop_size: int) -> Population:
    """The best of `held`, in bounded memory, and all of `evaluated`."""
    if held is None:
        return evaluated
    if len(held) > 4 * pop_size:
        held = held[_spread(held.scores, _first_front(held.scores), 2 * pop_size)]
    return held + evaluated


def _completed(members: Population, archive: Population, pop_size: int) -> Population:
    """At most `pop_size` non-dominated points: each objective's best, then members, then the archive's."""
    pool = members.bare() + archive
    front = _first_front(pool.scores)
    kept = np.unique(front[pool.scores[front].argmin(0)])[:pop_size]
    for others in (front[front < len(members)], front[front >= len(members)]):
        kept = np.append(kept, _spread(pool.scores, np.setdiff1d(others, kept), pop_size - len(kept)))
    return pool[kept]


def _spread(scores: Array, among: Array, n: int) -> Array:
    """At most `n` of the positions, evenly through the order of the first objective."""
    if len(among) <= n:
        return among
    ordered = among[np.argsort(scores[among, 0], kind="stable")]
    return np.sort(ordered[np.linspace(0, len(among) - 1, n).astype(int)])
