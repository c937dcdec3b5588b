"""The guides: where they start, what they descend, and what follows when one is spent."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, rows, to_device
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.optimizers.auto.secants import Secants

WIDEST, _AROUND_KNOWN_POINTS, _AT_REST = 0.5, 0.1, 0.002
_SWEEPS_PER_GUIDE, _SWEEPS_FOR_A_SPARE, _MEMBERS_PER_GUIDE = 40, 20, 10
_STRATUM = 0.25, 0.75  # the part of each that is used, which keeps guides apart
_LEAST_WEIGHT = 0.1  # shared among the objectives, so that a guide neglects none
_STANDS_OUT = 2  # times the conflict of any variable that does not steer
_FEW_LEVELS = 10  # an integer with no more has no slope worth probing


@dataclass(frozen=True)
class Guides(Memory):
    """Points that are kept however they rank. Lengths are shares of each variable's range."""

    members: Population
    weights: Array
    """(k, n_obj): each guide descends its own weighted sum of the objectives."""
    width: Array
    """(k,): how far each guide's probes reach; 0 for a guide that is spent."""
    drift: Array
    """(k, n_var): each guide's last move."""
    conflict: Array
    """(n_var,): the evidence that a variable trades one objective against another."""
    secants: Secants | None = None
    plateau: Array | float = 0.0
    """(k, n_var): a variable's own least reach, which grows while its probes change nothing."""

    def steering(self) -> Array:
        """The n_obj − 1 variables that most move a point along the front."""
        n = min(self.weights.shape[1], len(self.conflict)) - 1
        return np.sort((-self.conflict).argsort(kind="stable")[:n])

    def movable(self) -> Array:
        """(k, n_var). Steering variables that stand out are held, so that guides stay spread over the front.

        A guide that is looking for a feasible point may move any.
        """
        steering, movable = self.steering(), np.ones(self.drift.shape, dtype=bool)
        held = self.conflict[steering] > _STANDS_OUT * np.delete(self.conflict, steering).max()
        movable[:, steering[held]] = False
        movable[self.heed_constraints() & (self.members.violations() > 0)] = True
        return movable

    def heed_constraints(self) -> Array:
        """Every other guide ignores the constraints, and so passes through regions that they forbid."""
        return np.arange(len(self.members)) % 2 == 1

    def resting(self) -> Array:
        return self.width < _AT_REST


def probed_variables(problem: Problem) -> Array:
    """(n_var,): false for fixed variables, and for integers with few values."""
    return problem.host_upper - problem.host_lower > problem.integer * (_FEW_LEVELS - 1)


def first_guides(run: Run, ledger: DuplicateFilter, sweeps: int, population: Population) -> Exchange[Guides]:
    """As many guides as suit that many sweeps.

    After a start from known points they are the best members. Else they are a Latin hypercube, which is
    spread whichever variables turn out to steer.
    """
    problem, n_obj = run.problem, run.problem.n_obj
    least = n_obj + (sweeps > _SWEEPS_FOR_A_SPARE * n_obj)  # it takes n_obj guides to span a front
    k = max(least, min(sweeps // _SWEEPS_PER_GUIDE, run.pop_size // _MEMBERS_PER_GUIDE))
    if run.initial is not None:
        members = population[np.resize(select_evenly(population.scores, k)[0], k)]
    else:
        strata = run.rng.permuted(np.tile(np.arange(k)[:, None], problem.n_var), axis=0)
        shares = to_device((strata + run.rng.uniform(*_STRATUM, strata.shape)) / k, problem.lower)
        ledger.admit(X := torch.lerp(problem.lower, problem.upper, shares))
        members = yield Batch(X, offspring=False)
    weights = _random_weights(run, k)
    # The first guides make for the front's ends, but only part of the way if none is left for its middle.
    weights[:n_obj] = np.eye(n_obj) + (_LEAST_WEIGHT if k > n_obj else 1) / n_obj
    weights[n_obj : n_obj + 1] = 1
    width = np.full(k, WIDEST if run.initial is None else _AROUND_KNOWN_POINTS)
    return Guides(members, weights, width, np.zeros((k, problem.n_var)), np.zeros(problem.n_var))


def renewed(run: Run, ledger: DuplicateFilter, guides: Guides, population: Population) -> Exchange[Guides]:
    """Replace each spent guide by a random point, by a member steered elsewhere, or by a member."""
    spent, k = np.flatnonzero(guides.width == 0), len(guides.members)
    if not (n := len(spent)):
        return guides
    anywhere, steered = run.rng.integers(2, size=(2, n, 1), dtype=bool)
    redrawn = np.tile(anywhere, run.problem.n_var)
    redrawn[:, guides.steering()] |= steered
    members = population[run.rng.integers(len(population), size=n)]
    X = torch.lerp(members.X, run.uniform(n), to_device(redrawn, members.X))
    order, pool = np.arange(k), guides.members + members
    order[spent] = k + np.arange(n)
    if len(new := ledger.admit(X)):
        order[spent[new]] = k + n + np.arange(len(new))
        pool += yield Batch(rows(X, new), offspring=False)
    weights, width = guides.weights.copy(), guides.width.copy()
    weights[spent], width[spent] = _random_weights(run, n), WIDEST
    return replace(guides, members=pool[order], weights=weights, width=width)


def _random_weights(run: Run, k: int) -> Array:
    return run.rng.dirichlet(np.ones(run.problem.n_obj), k) + _LEAST_WEIGHT / run.problem.n_obj
