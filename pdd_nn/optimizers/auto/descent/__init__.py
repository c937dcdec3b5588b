"""`auto`'s guides on a differentiable problem. docs/modules.md has the design and its measurements.

Scouts learn the objectives' scales. One trunk then goes deep, and the later rounds branch from what is
already good: first to the ends of the front, and then into its gaps.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device, to_host
from pdd_nn.errors import PddWarning
from pdd_nn.operators.dominance import nondominated
from pdd_nn.optimizers.auto.descent import plan
from pdd_nn.optimizers.auto.descent.aims import Aims, blends_among
from pdd_nn.optimizers.auto.descent.plan import DONE, ENDS, SCOUTS, TRUNK, TWIGS
from pdd_nn.optimizers.auto.descent.round import Round
from pdd_nn.optimizers.auto.specialist import Specialist

_SAMPLING_SHARE = 0.02  # of the budget, for choosing where to start within bounds
_BRANCH_DISTANCE = 0.5  # times the trunk's
_BLENDS_PER_GUIDE = 2


@dataclass(frozen=True)
class Descent(Specialist):
    stage: int
    round: Round
    deadlines: Array
    planned_evals: int
    settled: Population
    """The first points, and the guides of the finished rounds."""
    scouts: Population
    """With the first points."""
    trunks: Population
    scale: Array
    """The front's extent in each objective, as far as it is known."""
    distance: float
    """Where a round's search for its rate begins."""
    flat: Array
    """The objectives that have shown no gradient."""

    @classmethod
    def suits(cls, run: Run) -> bool:
        return run.problem.differentiable and not run.problem.has_integers

    @classmethod
    def start(cls, run: Run) -> Exchange[tuple[Self, Population]]:
        n = min(run.pop_size, int(_SAMPLING_SHARE * run.budget.max_evals)) if run.problem.clips else 1
        first = yield Batch(run.sample(max(1, n)))
        starts, deadlines = _front(first), plan.timetable(run, SCOUTS)
        aims, distance = plan.scout_aims(run.problem.n_obj), plan.first_distance(run, starts.X)
        scouts = Round.among(run, starts, aims, deadlines[SCOUTS], distance, plan.MANNERS[SCOUTS])
        descent = cls(
            stage=SCOUTS,
            round=scouts,
            deadlines=deadlines,
            planned_evals=run.budget.max_evals,
            settled=starts,
            scouts=starts,
            trunks=starts,
            scale=aims.scale,
            distance=distance,
            flat=np.empty(0, int),
        )
        return descent, first

    def is_due(self, run: Run) -> bool:
        # Filling would keep lucky draws, so a noisy run spends what little is left on measuring again.
        return self.stage < DONE or run.problem.noisy or run.budget.max_evals > self.planned_evals

    def advance(self, run: Run, population: Population) -> Exchange[tuple[Self | None, Population]]:
        following: Self | None
        if self.stage > SCOUTS and run.budget.max_evals > self.planned_evals:  # resumed with a larger budget
            extended = replace(self, deadlines=plan.timetable(run, TRUNK), planned_evals=run.budget.max_evals)
            return extended._begin(run, TRUNK, self.settled + self.round.guides), population
        if self.stage < DONE and self.round.goes_on(run):
            following, found = yield from self._descend(run)
        elif self.stage == SCOUTS:
            return self._after_scouts(run), population
        else:
            following, found = yield from self._branch(run)
        # Values from different draws do not compare, so with noise the old members go.
        return following, found if run.problem.noisy else population + found

    def _descend(self, run: Run) -> Exchange[tuple[Self, Population]]:
        current, found = yield from self.round.advance(run)
        scale = self.scale
        if self.stage == TRUNK:  # it passes the scouts, and so learns how far each objective can fall
            scouts = _finite(self.scouts)
            scale = np.maximum(scale, scouts.max(0) - _finite(current.guides).min(0))
            current = replace(current, aims=plan.trunk_aims(scouts, scale, len(current.guides)))
        return replace(self, round=current, scale=scale), self.settled + found if run.problem.noisy else found

    def _after_scouts(self, run: Run) -> Self | None:
        scouts, stride = self.round.guides + self.settled, self.round.stride
        has_looked = np.isfinite(self.round.guides.violations()) & (stride.count > 0)
        flat = np.flatnonzero(has_looked & ~to_host(stride.has_felt_a_slope()))
        following = replace(self, scouts=scouts, scale=_extent(scouts, self.scale), flat=flat)
        if len(flat) == run.problem.n_obj:
            _warn_of(run, flat)
            return None
        return following._begin(run, TRUNK, self.settled)

    def _branch(self, run: Run) -> Exchange[tuple[Self | None, Population]]:
        """Close a round, and start the next from the best points."""
        following = yield from self._informed(run)
        following, found = yield from following._blend(run)
        # One gradient leads to one point, and it takes two to move along a front.
        if run.problem.n_obj - len(following.flat) < 2:
            return None, found
        if self.stage >= TWIGS:
            return None if plan.leaves_a_share(run) else replace(following, stage=DONE), found
        return following._begin(
            run, self.stage + 1, found + self.scouts if self.stage == TRUNK else found
        ), found

    def _informed(self, run: Run) -> Exchange[Self]:
        """With what the finished round has shown."""
        if self.stage == DONE:
            return self
        guides, settled = self.round.guides, self.settled + self.round.guides
        known = replace(self, settled=settled if run.problem.noisy else _front(settled))
        if self.stage == TRUNK:
            distance = max(self.distance, _BRANCH_DISTANCE * float(self.round.stride.distance.median()))
            flat = yield from _still_flat(run, self.flat, guides + self.scouts)
            return replace(known, trunks=guides, distance=distance, flat=flat)
        return (
            replace(known, scale=_extent(guides + self.trunks, self.scale)) if self.stage == ENDS else known
        )

    def _blend(self, run: Run) -> Exchange[tuple[Self, Population]]:
        """Try points between neighbouring guides. Returns them with the guides."""
        n = (
            run.pop_size
            if self.stage >= TWIGS
            else min(run.pop_size, _BLENDS_PER_GUIDE * len(self.round.guides))
        )
        front = _front(self.settled)
        first, second, share = blends_among(_finite(front), self.scale, n // 2 if run.problem.noisy else n)
        X = rows(front.X, first).lerp_(rows(front.X, second), to_device(share[:, None], front.X))
        if run.problem.noisy:  # all on one draw
            found = yield Batch(torch.cat([self.settled.X, X]), offspring=False)
            return replace(self, settled=found[: len(self.settled)]), found
        return self, self.settled + (yield Batch(X, offspring=False)) if len(X) else self.settled

    def _begin(self, run: Run, stage: int, starts: Population) -> Self:
        deadline = self.deadlines[stage]
        if stage == TRUNK:
            n = plan.guide_count(run, stage, deadline)
            aims = plan.trunk_aims(_finite(self.scouts), self.scale, n)
        elif stage == ENDS:
            aims = plan.end_aims(self.scale)
        else:
            n = plan.guide_count(run, stage, deadline)
            aims = plan.gap_aims(run, stage, _finite(_front(self.settled)), self.scale, n)
        first = Round.among(run, starts, aims, deadline, self.distance, plan.MANNERS[stage])
        return replace(self, stage=stage, round=first)


def _still_flat(run: Run, flat: Array, points: Population) -> Exchange[Array]:
    """Those of the objectives that have no gradient at their worst point either, as a penalty would."""
    if len(flat):
        aims = Aims.weighted(np.eye(run.problem.n_obj)[flat], np.ones(run.problem.n_obj))
        worst = np.nan_to_num(points.F[:, flat], nan=-np.inf).argmax(0)
        evaluated = yield Batch(rows(points.X, worst), offspring=False, weigh=aims.weigh)
        flat = flat[~to_host(evaluated.traits["gradient"].nan_to_num(0).any(1))]
        _warn_of(run, flat)
    return flat


def _warn_of(run: Run, flat: Array) -> None:
    if unexpected := [str(m + 1) for m in flat if m not in run.problem.without_gradient]:
        message = (
            f"{run.problem.name} has no gradient in objective {' or '.join(unexpected)}, which is left to "
            "the far slower search by diffusion. Rounding, argmax, .item() and .detach() all lose a gradient."
        )
        warnings.warn(message, PddWarning, stacklevel=2)


def _front(points: Population) -> Population:
    return points[nondominated(points.scores, copies=False)]


def _finite(points: Population) -> Array:
    """The objective vectors that are defined, or zeros if none is."""
    defined = points.F[np.isfinite(points.F).all(1)]
    return defined if len(defined) else np.zeros_like(points.F[:1])


def _extent(points: Population, fallback: Array) -> Array:
    extent = np.ptp(_finite(points), axis=0)
    return np.where(extent > 0, extent, fallback)
