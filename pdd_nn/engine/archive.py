"""The archive: good points that the run loop keeps beside the optimizer's population."""

from functools import reduce
from operator import add
from typing import Any

import moocore
import numpy as np

from pdd_nn.core.optimizer import Optimizer, Run, State
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array

# Limits on memory, in populations: a store that has grown beyond the first is thinned to the second.
_THINNED_ABOVE, _THINNED_TO = 4, 2


class Archive:
    """Makes a run's front from the optimizer's population and from two stores of its own."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.pending: Population | None = None
        """The best of the iteration that is under way, in case it never finishes."""
        self.elite: Population | None = None
        """The best of what an optimizer must not lose: feasible points, the initial points, and points with
        integers, which are never evaluated again. With validation, it holds the validated points instead."""

    def add(self, evaluated: Population, for_survival: Population | None) -> None:
        """Take a batch before it is charged for. `for_survival` has the traits that `survive` needs."""
        pop_size = self._run.pop_size
        if for_survival is not None:
            self.pending = _extended(self.pending, for_survival, pop_size)
        if self._is_for_elite(evaluated):
            self.elite = _extended(self.elite, evaluated, pop_size)

    def add_validated(self, validated: Population) -> None:
        if self.elite is not None and not self._run.problem.front_is_noisy:
            validated = validated[_nondominated_newcomers(self.elite, validated)]
        if len(validated):
            self.elite = _extended(self.elite, validated, self._run.pop_size)

    def worth_validating(self, evaluated: Population, state: State | None, most: int) -> Population:
        """At most `most` points of a batch, which nothing so far dominates in the training objectives."""
        held = [
            points for points in (state.population if state else None, self.pending) if points is not None
        ]
        pool = reduce(add, [*held, evaluated])
        front, n_held = _first_front(pool.scores), len(pool) - len(evaluated)
        return evaluated[_thinned(pool.scores, front[front >= n_held], most) - n_held]

    def survivors(
        self, optimizer: Optimizer[Any], state: State | None, *, after_error: bool
    ) -> Population | None:
        """The population, as it would be if the iteration that is under way ended now.

        `after_error` allows for a survival rule that fails, since it may be what broke the run.
        """
        if state is None:
            return self.pending
        if self.pending is None or not len(better := _nondominated_newcomers(state.population, self.pending)):
            return state.population
        generator = self._run.rng.bit_generator
        before = generator.state
        try:
            return optimizer.survive(self._run, state, self.pending[better]).population
        except Exception:
            if not after_error:
                raise
            return _merged(state.population, self.pending.bare(), self._run.pop_size)
        finally:
            generator.state = before

    def front(self, members: Population) -> Population:
        """The non-dominated members, by their first objective, with whatever the elite has to add."""
        return self._front(members, self.elite)

    def front_values(self, members: Population) -> Population:
        """`front` without its points, whose copy would cost a large run a tenth of its time."""
        elite = None if self.elite is None else self.elite.without_points()
        return self._front(members.without_points(), elite)

    def _front(self, members: Population, elite: Population | None) -> Population:
        run = self._run
        if run.problem.has_validation:
            members = members[_spread(members.scores, run.pop_size)]
        elif elite is not None and (
            run.problem.has_integers or run.initial is not None or members.violations().all()
        ):
            members = _merged(members, elite, run.pop_size)
        front = _first_front(members.scores)
        return members[front[np.argsort(members.scores[front, 0], kind="stable")]]

    def _is_for_elite(self, evaluated: Population) -> bool:
        run = self._run
        if run.problem.noisy or run.problem.has_validation:  # the best are lucky draws, or overfitted
            return False
        if run.problem.has_integers or evaluated.violation is not None:
            return True
        return self.elite is not None if run.initial is None else run.budget.n_evals == 0


def _first_front(scores: Array) -> Array:
    """The positions of the non-dominated points, with the first of each set of equal ones."""
    return np.flatnonzero(moocore.is_nondominated(scores))


def _nondominated_newcomers(members: Population, newcomers: Population) -> Array:
    """The newcomers that nothing dominates. The rest may be probes that would upset a survival rule."""
    front = _first_front((members + newcomers).scores)
    return front[front >= len(members)] - len(members)


def _extended(held: Population | None, evaluated: Population, pop_size: int) -> Population:
    """The best of `held`, in bounded memory, and all of `evaluated`."""
    if held is None:
        return evaluated
    if len(held) > _THINNED_ABOVE * pop_size:
        held = held[_thinned(held.scores, _first_front(held.scores), _THINNED_TO * pop_size)]
    return held + evaluated


def _merged(members: Population, others: Population, pop_size: int) -> Population:
    """At most `pop_size` non-dominated points: each objective's best, then members, then the others."""
    pool = members.bare() + others
    front = _first_front(pool.scores)
    kept = np.unique(front[pool.scores[front].argmin(0)])[:pop_size]
    for group in (front[front < len(members)], front[front >= len(members)]):
        kept = np.append(kept, _thinned(pool.scores, np.setdiff1d(group, kept), pop_size - len(kept)))
    return pool[kept]


def _spread(scores: Array, n: int) -> Array:
    """At most `n` positions of the first front, with each objective's best."""
    front = _first_front(scores)
    ends = np.unique(front[scores[front].argmin(0)])[:n]
    return np.union1d(ends, _thinned(scores, np.setdiff1d(front, ends), n - len(ends)))


def _thinned(scores: Array, among: Array, n: int) -> Array:
    """At most `n` of the positions, evenly through the order of the first objective."""
    if len(among) <= n:
        return among
    ordered = among[np.argsort(scores[among, 0], kind="stable")]
    return np.sort(ordered[np.linspace(0, len(among) - 1, n).astype(int)])
