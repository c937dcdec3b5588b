"""Converging a few guides deeply: diffusion along every axis shows which way to drift."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, put_, rows, to_device, to_host
from pdd_nn.operators.analysis import in_batches

_WIDEST, _NARROWEST = 0.5, 2e-4
# The drifts to try, as multiples of three steps: to the parabolas' bottoms, to the better probes, and the
# guide's last drift. Small problems try only the first few.
_TRIALS = np.array(
    [(1, 0, 0), (0, 1, 0), (0.5, 0, 0), (0.15, 0, 0), (1, 0, 0.3), (0.5, 0, 0.3), (0, 0.3, 0), (2, 0, 0)]
    + [(length, 0, momentum) for momentum in (0.7, 0.3, 0) for length in (1.4, 0.7, 0.3, 0.05)]
)


@dataclass(frozen=True)
class Guides(Memory):
    """Points that are kept however they rank. Lengths are shares of each variable's range."""

    members: Population
    weights: Array
    """(k, n_obj): each guide descends its own weighted sum of the objectives."""
    width: Array
    """(k,): how far each guide's probes reach."""
    drift: Array
    """(k, n_var): each guide's last move."""
    conflict: Array
    """(n_var,): the evidence that a variable trades one objective against another."""

    def steering(self) -> Array:
        """The n_obj − 1 variables that most move a point along the front. Guides hold them still."""
        n = min(self.weights.shape[1], len(self.conflict)) - 1
        return np.sort((-self.conflict).argsort(kind="stable")[:n])


def first_guides(run: Run, k: int) -> Exchange[Guides]:
    """A Latin hypercube, so that the guides are spread whichever variables turn out to steer."""
    problem = run.problem
    strata = run.rng.permuted(np.tile(np.arange(k)[:, None], problem.n_var), axis=0)
    shares = to_device((strata + run.rng.uniform(0.25, 0.75, strata.shape)) / k, problem.lower)
    return _starting_from(
        run, (yield Batch(torch.lerp(problem.lower, problem.upper, shares), offspring=False))
    )


def renewed(run: Run, guides: Guides, population: Population) -> Exchange[Guides]:
    """Replace each guide at rest by a random point, by a member steered elsewhere, or by a member."""
    settled = (guides.width < _NARROWEST).nonzero()[0]
    if not (n := len(settled)):
        return guides
    redrawn = np.tile(run.rng.random((n, 1)) < 0.5, run.problem.n_var)
    redrawn[:, guides.steering()] |= run.rng.random((n, 1)) < 0.5
    X = rows(population.X, run.rng.integers(len(population), size=n))
    fresh = _starting_from(
        run, (yield Batch(X.lerp_(run.uniform(n), to_device(redrawn, X)), offspring=False))
    )
    order = np.arange(len(guides.members))
    order[settled] = len(order) + np.arange(n)
    return Guides(
        (guides.members + fresh.members)[order],
        np.concatenate([guides.weights, fresh.weights])[order],
        np.concatenate([guides.width, fresh.width])[order],
        np.concatenate([guides.drift, fresh.drift])[order],
        guides.conflict,
    )


def _starting_from(run: Run, members: Population) -> Guides:
    k, problem = len(members), run.problem
    weights = run.rng.dirichlet(np.ones(problem.n_obj), k) + 0.1 / problem.n_obj
    return Guides(
        members, weights, np.full(k, _WIDEST), np.zeros((k, problem.n_var)), np.zeros(problem.n_var)
    )


def descend(run: Run, guides: Guides, scale: Array) -> Exchange[tuple[Guides, Population]]:
    """A sweep of 2·n_var probes and a drift for every guide. Also returns the drifts that were tried."""
    problem, members, k = run.problem, guides.members, len(guides.members)
    span = problem.host_upper - problem.host_lower
    here = np.clip((to_host(members.X) - problem.host_lower) / np.where(span > 0, span, 1), 0, 1)
    reach = guides.width[:, None] * run.rng.uniform(0.6, 1.4, here.shape)
    offsets = _probe_offsets(here, reach)

    def probes(i: Array) -> Tensor:
        side, guide, variable = np.unravel_index(i, offsets.shape)
        X, share = rows(members.X, guide), here[guide, variable] + offsets[side, guide, variable]
        put_(X, (np.arange(len(i)), variable), problem.host_lower[variable] + share * span[variable])
        return X

    probed = yield from in_batches(run, offsets.size, probes)
    with np.errstate(invalid="ignore", over="ignore"):
        change = probed.F.reshape(*offsets.shape, -1) - members.F[:, None]
    guides = replace(guides, conflict=guides.conflict + _conflict(change))
    weights = guides.weights / scale
    losses = _losses(members, probed, weights, offsets.shape)
    steps = np.stack([*_steps(offsets, losses, 2 * reach), guides.drift])
    steps[..., guides.steering()] = 0

    trials = _TRIALS[: max(4, problem.n_var // 4)]
    moves = np.tensordot(trials, steps, 1)
    tried = yield Batch((to_device(moves * span, members.X) + members.X).view(-1, problem.n_var))
    n = len(trials) * k
    loss = _losses(members, tried[:n], weights, (len(trials), k, 1))[..., 0]
    best, each = loss.argmin(0), np.arange(k)
    gained = loss[best, each] < 0
    drift = (np.clip(here + moves[best, each], 0, 1) - here) * gained[:, None]
    # Probes reach a few times as far as the guide has just moved, within a factor of the last reach.
    width = np.clip(4 * np.sqrt(np.square(drift).mean(1)), guides.width / 3, 1.5 * guides.width)
    members = (members + tried)[np.where(gained, k + best * k + each, each)]
    return replace(guides, members=members, width=np.minimum(width, _WIDEST), drift=drift), tried


def _probe_offsets(here: Array, reach: Array) -> Array:
    """(2, k, n_var): a probe on each side, or both on one side where the other has no room."""
    below, above = np.maximum(-reach, -here), np.minimum(reach, 1 - here)
    return np.stack(
        [np.where(-below < above / 4, above / 2, below), np.where(above < -below / 4, below / 2, above)]
    )


def _losses(members: Population, points: Population, weights: Array, shape: tuple[int, ...]) -> Array:
    """How much worse than its guide each point is, for points laid out as (any, k, any).

    An infeasible guide cares only for its violation. A feasible one takes no infeasible point.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        loss = np.einsum("akbm,km->akb", points.F.reshape(*shape, -1) - members.F[:, None], weights)
        own = 0 if members.violation is None else members.violation[:, None]
        theirs = 0 if points.violation is None else points.violation.reshape(shape)
        loss = np.where(own > 0, theirs - own, np.where(theirs > 0, np.inf, loss))
    return np.where(np.isnan(loss), np.inf, loss)


def _steps(offsets: Array, losses: Array, limit: Array) -> tuple[Array, Array]:
    """Per variable, the step to the bottom of the parabola through its probes, and to its better probe."""
    greedy = np.where(losses[0] < losses[1], *offsets) * (losses.min(0) < 0)
    with np.errstate(all="ignore"):
        slopes = losses / offsets
        curvature = (slopes[1] - slopes[0]) / (offsets[1] - offsets[0])
        bottom = (offsets[0] - slopes[0] / curvature) / 2
    return np.where((curvature > 0) & np.isfinite(bottom), np.clip(bottom, -limit, limit), greedy), greedy


def _conflict(change: Array) -> Array:
    """Each variable's share of the trade-offs among the changes (2, k, n_var, n_obj) that probes made."""
    share = np.nan_to_num(np.moveaxis(change, 3, 0), nan=0, posinf=0, neginf=0)
    share = share / (np.abs(share).sum(3, keepdims=True) + 1e-300)
    gain, harm = np.maximum(-share.min(0), 0), np.maximum(share.max(0), 0)
    return (np.maximum(gain, harm) * np.where(np.minimum(gain, harm) > 0, 1, 0.1)).sum((0, 1))
