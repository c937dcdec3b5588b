"""The guides: where they start, which weighted sums they minimise, and how they restart."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, rows, to_device
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.optimizers.auto.local_search.lbfgs import LBFGS

MAX_STEP_SIZE, _WARM_START_STEP_SIZE, _CONVERGED_STEP_SIZE = 0.5, 0.1, 0.002  # tuned
_LINE_SEARCHES_PER_GUIDE, _LINE_SEARCHES_FOR_A_SPARE, _MEMBERS_PER_GUIDE = 40, 20, 10  # tuned
_STRATUM = 0.25, 0.75  # tuned: the part of each that is used, which keeps guides apart
_MIN_WEIGHT = 0.1  # tuned: shared among the objectives, so that a guide neglects none
_CONFLICT_RATIO = 2  # tuned: a position variable is held if its conflict is so many times that of any other
_FEW_LEVELS = 10  # tuned: an integer with no more has no slope worth probing
_LATEST_VARIANCE_WEIGHT = 0.3  # tuned: in the moving average of the noise's variance


@dataclass(frozen=True)
class Guides(Memory):
    """Points that are kept however they rank. Lengths are shares of each variable's range."""

    members: Population
    weights: Array
    """(k, n_obj): each guide descends its own weighted sum of the objectives."""
    step_size: Array
    """(k,): the step of each guide's finite differences; 0 for a guide that is due for a restart."""
    drift: Array
    """(k, n_var): each guide's last move."""
    conflict: Array
    """(n_var,): the evidence that a variable trades one objective against another."""
    lbfgs: LBFGS | None = None
    min_step_size: Array | float = 0.0
    """(k, n_var): a variable's own least step, which grows while its probes change no more than noise."""
    variance: Array | float = 0.0
    """(n_obj,): that of the difference between two draws at one point, on a noisy problem."""

    def position_variables(self) -> Array:
        """The n_obj − 1 variables that most move a point along the front."""
        n = min(self.weights.shape[1], len(self.conflict)) - 1
        return np.sort((-self.conflict).argsort(kind="stable")[:n])

    def movable(self) -> Array:
        """(k, n_var). Position variables that stand out are held, so that guides stay spread over the front.

        A guide that is looking for a feasible point may move any.
        """
        positions, movable = self.position_variables(), np.ones(self.drift.shape, dtype=bool)
        held = self.conflict[positions] > _CONFLICT_RATIO * np.delete(self.conflict, positions).max()
        movable[:, positions[held]] = False
        movable[self.respects_constraints() & (self.members.violations() > 0)] = True
        return movable

    def respects_constraints(self) -> Array:
        """Every other guide ignores the constraints, and so passes through regions that they forbid."""
        return np.arange(len(self.members)) % 2 == 1

    def converged(self) -> Array:
        return self.step_size < _CONVERGED_STEP_SIZE


def probed_variables(problem: Problem) -> Array:
    """(n_var,): false for fixed variables, and for integers with few values."""
    return problem.host_upper - problem.host_lower > problem.integer * (_FEW_LEVELS - 1)


def initial_guides(
    run: Run, duplicates: DuplicateFilter, line_searches: int, population: Population
) -> Exchange[Guides]:
    """As many guides as suit that many line searches.

    After a start from known points they are the best members. Else they are a Latin hypercube (McKay,
    Beckman and Conover, Technometrics 21(2), 1979), which is spread whichever the position variables are.
    """
    problem, n_obj = run.problem, run.problem.n_obj
    has_spare = line_searches > _LINE_SEARCHES_FOR_A_SPARE * n_obj
    least = n_obj + has_spare  # it takes n_obj guides to span a front
    k = max(least, min(line_searches // _LINE_SEARCHES_PER_GUIDE, run.pop_size // _MEMBERS_PER_GUIDE))
    if run.initial is not None:
        members = population[np.resize(select_evenly(population.scores, k)[0], k)]
    else:
        strata = run.rng.permuted(np.tile(np.arange(k)[:, None], problem.n_var), axis=0)
        shares = to_device((strata + run.rng.uniform(*_STRATUM, strata.shape)) / k, problem.lower)
        duplicates.admit(X := torch.lerp(problem.lower, problem.upper, shares))
        members = yield Batch(X, offspring=False)
    weights = _random_weights(run, k)
    # The first guides make for the front's ends, but only part of the way if none is left for its middle.
    weights[:n_obj] = np.eye(n_obj) + (_MIN_WEIGHT if k > n_obj else 1) / n_obj
    weights[n_obj : n_obj + 1] = 1
    step_size = np.full(k, MAX_STEP_SIZE if run.initial is None else _WARM_START_STEP_SIZE)
    return Guides(members, weights, step_size, np.zeros((k, problem.n_var)), np.zeros(problem.n_var))


def restarted(
    run: Run, duplicates: DuplicateFilter, guides: Guides, population: Population
) -> Exchange[Guides]:
    """Restart each guide that is due: at random, or from a member, whose position may be drawn anew."""
    due, k = np.flatnonzero(guides.step_size == 0), len(guides.members)
    if not (n := len(due)):
        return guides
    anywhere, repositioned = run.rng.integers(2, size=(2, n, 1), dtype=bool)
    redrawn = np.tile(anywhere, run.problem.n_var)
    redrawn[:, guides.position_variables()] |= repositioned
    members = population[run.rng.integers(len(population), size=n)]
    X = torch.lerp(members.X, run.uniform(n), to_device(redrawn, members.X))
    order, pool = np.arange(k), guides.members + members
    order[due] = k + np.arange(n)
    if len(new := duplicates.admit(X)):
        order[due[new]] = k + n + np.arange(len(new))
        pool += yield Batch(rows(X, new), offspring=False)
    weights, step_size = guides.weights.copy(), guides.step_size.copy()
    weights[due], step_size[due] = _random_weights(run, n), MAX_STEP_SIZE
    return replace(guides, members=pool[order], weights=weights, step_size=step_size)


def reevaluated(guides: Guides) -> Exchange[Guides]:
    """With fresh values. A guide has won its place by a lucky draw, beside which every probe looks worse."""
    members = yield Batch(guides.members.X.clone(), offspring=False)
    with np.errstate(invalid="ignore", over="ignore"):
        latest = np.nan_to_num(np.square(members.F - guides.members.F), posinf=0).mean(0)
    weight = _LATEST_VARIANCE_WEIGHT if np.any(guides.variance) else 1
    return replace(guides, members=members, variance=guides.variance + weight * (latest - guides.variance))


def _random_weights(run: Run, k: int) -> Array:
    return run.rng.dirichlet(np.ones(run.problem.n_obj), k) + _MIN_WEIGHT / run.problem.n_obj
