"""Finite differences around the guides. A probe is a copy of a guide with one variable moved."""

import numpy as np
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, put_, rows, to_device, to_host
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.operators.dominance import nondominated
from pdd_nn.operators.survival import best_of
from pdd_nn.optimizers.auto.local_search.guides import Guides

_BATCH_NUMBERS = 2**20  # tuned: bounds the memory of a batch of probes
_ONE_SIDED_RATIO = 4  # tuned: with so many times more room on one side, both probes go there
_NO_TRADE_OFF = 0.1  # tuned: the conflict of a probe that moves all objectives one way, beside 1 otherwise


class Neighbourhood:
    """Evaluates points around k guides, for one iteration. Lengths are shares of each variable's range.

    A loss says how much worse than its guide a point is. It is infinite if the point was not evaluated.
    """

    def __init__(self, run: Run, duplicates: DuplicateFilter, guides: Guides, population: Population) -> None:
        self.run, self._duplicates, self.population = run, duplicates, population
        self._members, self._respects_constraints = guides.members, guides.respects_constraints()
        self.span = run.problem.host_upper - run.problem.host_lower
        self.bounds = (0.0, 1.0) if run.problem.clips else (-np.inf, np.inf)
        self.centres = self.normalised(guides.members.X)
        scale = np.ptp((population + guides.members).scores, axis=0)
        self.weights = guides.weights / np.where(scale > 0, scale, 1)
        self._probes = self._drifts = guides.members[:0]

    def normalised(self, X: Tensor) -> Array:
        shares = (to_host(X) - self.run.problem.host_lower) / np.where(self.span > 0, self.span, 1)
        return shares.clip(*self.bounds)

    def stencil(self, steps: Array) -> Array:
        """Offsets, (2, k, n_var), for central differences, or one-sided ones where a bound leaves no room."""
        low, high = self.bounds
        below, above = np.maximum(-steps, low - self.centres), np.minimum(steps, high - self.centres)
        return np.stack(
            [
                np.where(-below < above / _ONE_SIDED_RATIO, above / 2, below),
                np.where(above < -below / _ONE_SIDED_RATIO, below / 2, above),
            ]
        )

    def probe(self, offsets: Array) -> Exchange[tuple[Array, Array]]:
        """Move one variable at a time by the non-zero offsets, (any, k, n_var).

        Returns the losses, and the change in each objective.
        """
        problem, wanted = self.run.problem, np.flatnonzero(offsets)
        F, violation = np.full((offsets.size, problem.n_obj), np.nan), np.full(offsets.size, np.nan)
        # All the points at once would take memory that grows as n_var².
        size = max(1, _BATCH_NUMBERS // problem.n_var)
        for start in range(0, len(wanted), size):
            part = wanted[start : start + size]
            side, guide, variable = np.unravel_index(part, offsets.shape)
            X = rows(self._members.X, guide)
            place = self.centres[guide, variable] + offsets[side, guide, variable]
            put_(X, (np.arange(len(X)), variable), problem.host_lower[variable] + place * self.span[variable])
            if len(new := self._duplicates.admit(X)):
                evaluated = yield Batch(X if len(new) == len(X) else rows(X, new), offspring=False)
                F[part[new]], violation[part[new]] = evaluated.F, evaluated.violations()
                self._keep_best(evaluated)
        return self._losses(F.reshape(*offsets.shape, -1), violation.reshape(offsets.shape))

    def drift(self, steps: Array) -> Exchange[tuple[Population, Array]]:
        """Try the steps, (any, k, n_var). Returns each guide after its best, if that gains, and its drift."""
        members, (n_steps, k, n_var) = self._members, steps.shape
        wanted = np.flatnonzero(steps.any(2))
        X = to_device((steps * self.span).reshape(-1, n_var)[wanted], members.X) + rows(members.X, wanted % k)
        if not len(new := self._duplicates.admit(X)):
            return members, np.zeros((k, n_var))
        self._drifts = tried = yield Batch(rows(X, new))
        made = wanted[new]
        F, violation = np.full((n_steps * k, members.F.shape[1]), np.nan), np.full(n_steps * k, np.nan)
        F[made], violation[made] = tried.F[: len(made)], tried.violations()[: len(made)]
        losses = self._losses(F.reshape(n_steps, k, 1, -1), violation.reshape(n_steps, k, 1))[0][..., 0]
        best, each = losses.argmin(0), np.arange(k)
        gained = losses[best, each] < 0
        moved = (members + tried)[np.where(gained, k + made.searchsorted(best * k + each), each)]
        return moved, self.normalised(moved.X) - self.centres

    def candidates(self) -> Population:
        """The drifts, and the probes that nothing dominates. The others would flood a population."""
        known = self.population + self._drifts
        front = nondominated((known + self._probes).scores, copies=False)
        return self._drifts + self._probes[front[front >= len(known)] - len(known)]

    def _keep_best(self, evaluated: Population) -> None:
        pool = self._probes + evaluated
        front = pool[nondominated(pool.scores, copies=False)]
        self._probes = front if len(front) <= self.run.pop_size else best_of(front, self.run.pop_size)

    def _losses(self, F: Array, violation: Array) -> tuple[Array, Array]:
        """The losses and the changes in the objectives, for values laid out as (any, k, any).

        A guide that respects the constraints cares only for its violation while it has one, and then takes no
        infeasible point. All guides treat undefined points so.
        """
        own = self._members.violations()[:, None]
        with np.errstate(invalid="ignore", over="ignore"):
            change = F - self._members.F[:, None]
            losses = np.einsum("akbm,km->akb", change, self.weights)
            constrained = np.where(own > 0, violation - own, np.where(violation > 0, np.inf, losses))
            losses = np.where(
                self._respects_constraints[:, None] | np.isinf(own + violation), constrained, losses
            )
        return np.where(np.isnan(losses), np.inf, losses), change


def parabolas(offsets: Array, losses: Array, limit: Array | float) -> tuple[Array, Array]:
    """Through a guide and each variable's two probes: the step to the vertex, or NaN, and the curvature."""
    with np.errstate(all="ignore"):
        slopes = losses / offsets
        curvature = (slopes[1] - slopes[0]) / (offsets[1] - offsets[0])
        vertex = (offsets[0] - slopes[0] / curvature) / 2
    return np.where((curvature > 0) & np.isfinite(vertex), np.clip(vertex, -limit, limit), np.nan), curvature


def best_probes(offsets: Array, losses: Array) -> Array:
    """The step to each variable's best probe, if that gains."""
    return np.take_along_axis(offsets, losses.argmin(0)[None], 0)[0] * (losses.min(0) < 0)


@np.errstate(all="ignore")
def jacobian(offsets: Array, change: Array) -> Array:
    """(k, n_var, n_obj), by the three-point formula for uneven steps; 0 where that is undefined."""
    a, b = offsets[..., None]
    return finite_or_zero((change[0] * (b / a) - change[1] * (a / b)) / (b - a))


def conflict(change: Array) -> Array:
    """Each variable's share of the trade-offs among the changes (2, k, n_var, n_obj) that probes made."""
    share = finite_or_zero(np.moveaxis(change, 3, 0))
    share = share / (np.abs(share).sum(3, keepdims=True) + np.finfo(float).tiny)
    gain, harm = np.maximum(-share.min(0), 0), np.maximum(share.max(0), 0)
    return (np.maximum(gain, harm) * np.where(np.minimum(gain, harm) > 0, 1, _NO_TRADE_OFF)).sum((0, 1))


def finite_or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
