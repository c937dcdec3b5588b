"""The stages of gradient search, one after another. schedule.py says what each is for.

A stage begins, descends until its deadline, and is finished. Later stages are warm-started from the results
of earlier ones, so the long way from the first points to the front is paid for once.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from scipy.spatial.distance import cdist

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device, to_host
from pdd_nn.errors import PddWarning
from pdd_nn.operators.dominance import nondominated
from pdd_nn.optimizers.auto.gradient import schedule
from pdd_nn.optimizers.auto.gradient.descent import ParallelDescent
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization
from pdd_nn.optimizers.auto.gradient.schedule import COMPROMISE, DONE, EXTREMES, FINE_GAPS, PAYOFF_TABLE
from pdd_nn.optimizers.auto.strategy import Strategy

_SAMPLING_SHARE = 0.02  # tuned: of the budget, for choosing where to start within bounds
_WARM_START_DISTANCE = 0.5  # tuned: times the distance that the compromise stage has estimated
_INTERPOLATIONS_PER_GUIDE = 2  # tuned


@dataclass(frozen=True)
class GradientSearch(Strategy):
    stage: int
    descent: ParallelDescent
    """The current stage's guides and their optimizer."""
    deadlines: Array
    """Per stage, the run's progress at which it ends."""
    planned_evals: int
    """The budget for which the deadlines were set."""
    archive: Population
    """The first points, and the guides of the finished stages."""
    payoff_table: Population
    """Each objective's own minimiser, and the first points."""
    compromises: Population
    """The guides that the compromise stage ended with."""
    scale: Array
    """The front's extent in each objective, as far as it is known."""
    initial_distance: float
    """Where each stage's estimate of the distance to its optimum, and so its learning rate, begins."""
    without_gradient: Array
    """The objectives that have shown no gradient."""

    @classmethod
    def suits(cls, run: Run) -> bool:
        return run.problem.differentiable and not run.problem.has_integers

    @classmethod
    def start(cls, run: Run) -> Exchange[tuple[Self, Population]]:
        n = min(run.pop_size, int(_SAMPLING_SHARE * run.budget.max_evals)) if run.problem.clips else 1
        sample = yield Batch(run.sample(max(1, n)))
        starts, deadlines = _front(sample), schedule.deadlines(run, PAYOFF_TABLE)
        scalarization = schedule.each_objective_alone(run.problem.n_obj)
        distance, options = schedule.initial_distance(run, starts.X), schedule.STEP_OPTIONS[PAYOFF_TABLE]
        search = cls(
            stage=PAYOFF_TABLE,
            descent=ParallelDescent.begin(
                run, starts, scalarization, deadlines[PAYOFF_TABLE], distance, options
            ),
            deadlines=deadlines,
            planned_evals=run.budget.max_evals,
            archive=starts,
            payoff_table=starts,
            compromises=starts,
            scale=scalarization.scale,
            initial_distance=distance,
            without_gradient=np.empty(0, int),
        )
        return search, sample

    def is_due(self, run: Run) -> bool:
        # Variation would keep lucky draws, so a noisy run spends what little is left on re-evaluation.
        return self.stage < DONE or run.problem.noisy or self._budget_has_grown(run)

    def step(self, run: Run, population: Population) -> Exchange[tuple[Self | None, Population]]:
        successor: Self | None
        if self.stage > PAYOFF_TABLE and self._budget_has_grown(run):
            return self._rescheduled(run), population
        if self.stage < DONE and self.descent.can_step(run):
            successor, found = yield from self._descend(run)
        elif self.stage == PAYOFF_TABLE:
            return self._finish_payoff_table(run), population
        else:
            successor, found = yield from self._finish_stage(run)
        # Values from different draws do not compare, so with noise the old members go.
        return successor, found if run.problem.noisy else population + found

    def _budget_has_grown(self, run: Run) -> bool:
        return run.budget.max_evals > self.planned_evals

    def _rescheduled(self, run: Run) -> Self:
        """A run that resumes with a larger budget goes through the stages again, from its best points."""
        deadlines = schedule.deadlines(run, COMPROMISE)
        search = replace(self, deadlines=deadlines, planned_evals=run.budget.max_evals)
        return search._begin_stage(run, COMPROMISE, self.archive + self.descent.guides)

    def _begin_stage(self, run: Run, stage: int, starts: Population) -> Self:
        deadline = self.deadlines[stage]
        if stage == COMPROMISE:
            n = schedule.n_guides(run, stage, deadline)
            scalarization = schedule.towards_compromise(_finite(self.payoff_table), self.scale, n)
        elif stage == EXTREMES:
            scalarization = schedule.towards_extremes(self.scale)
        else:
            n = schedule.n_guides(run, stage, deadline)
            scalarization = schedule.towards_gaps(run, stage, _finite(_front(self.archive)), self.scale, n)
        options = schedule.STEP_OPTIONS[stage]
        descent = ParallelDescent.begin(run, starts, scalarization, deadline, self.initial_distance, options)
        return replace(self, stage=stage, descent=descent)

    def _descend(self, run: Run) -> Exchange[tuple[Self, Population]]:
        """Some gradient steps. Also returns the points that are to compete for the population."""
        descent, found = yield from self.descent.advance(run)
        scale = self.scale
        if self.stage == COMPROMISE:  # it passes the payoff table, and shows how far each objective can fall
            payoffs = _finite(self.payoff_table)
            scale = np.maximum(scale, payoffs.max(0) - _finite(descent.guides).min(0))
            scalarization = schedule.towards_compromise(payoffs, scale, len(descent.guides))
            descent = replace(descent, scalarization=scalarization)
        return replace(
            self, descent=descent, scale=scale
        ), self.archive + found if run.problem.noisy else found

    def _finish_payoff_table(self, run: Run) -> Self | None:
        """Take the scales from the table, and go on unless no objective has a gradient."""
        guides, optimizer = self.descent.guides, self.descent.optimizer
        has_stepped = np.isfinite(guides.violations()) & (optimizer.n_steps > 0)
        without_gradient = np.flatnonzero(has_stepped & ~to_host(optimizer.has_seen_gradient()))
        if len(without_gradient) == run.problem.n_obj:
            _warn_of_missing_gradients(run, without_gradient)
            return None
        table = guides + self.archive
        scale = _extent(table, self.scale)
        search = replace(self, payoff_table=table, scale=scale, without_gradient=without_gradient)
        return search._begin_stage(run, COMPROMISE, self.archive)

    def _finish_stage(self, run: Run) -> Exchange[tuple[Self | None, Population]]:
        """Record the stage's results, interpolate between all so far, and begin any next stage."""
        search = yield from self._record_results(run)
        search, found = yield from search._interpolate(run)
        # One gradient leads to one point, and it takes two to move along a front.
        if run.problem.n_obj - len(search.without_gradient) < 2:
            return None, found
        if self.stage >= FINE_GAPS:
            return None if schedule.ends_derivative_free(run) else replace(search, stage=DONE), found
        starts = found + self.payoff_table if self.stage == COMPROMISE else found
        return search._begin_stage(run, self.stage + 1, starts), found

    def _record_results(self, run: Run) -> Exchange[Self]:
        """Archive the guides, and update the estimates that later stages use."""
        if self.stage == DONE:
            return self
        guides = self.descent.guides
        archive = self.archive + guides
        search = replace(self, archive=archive if run.problem.noisy else _front(archive))
        if self.stage == COMPROMISE:
            distance = _WARM_START_DISTANCE * float(self.descent.optimizer.distance.median())
            missing = yield from _still_without_gradient(
                run, self.without_gradient, guides + self.payoff_table
            )
            return replace(
                search,
                compromises=guides,
                initial_distance=max(self.initial_distance, distance),
                without_gradient=missing,
            )
        if self.stage == EXTREMES:
            return replace(search, scale=_extent(guides + self.compromises, self.scale))
        return search

    def _interpolate(self, run: Run) -> Exchange[tuple[Self, Population]]:
        """Evaluate points on the lines between neighbours in the archive. Returns them with the archive."""
        n = run.pop_size
        if self.stage < FINE_GAPS:
            n = min(n, _INTERPOLATIONS_PER_GUIDE * len(self.descent.guides))
        front = _front(self.archive)
        first, second, share = interpolations(_finite(front), self.scale, n // 2 if run.problem.noisy else n)
        X = rows(front.X, first).lerp_(rows(front.X, second), to_device(share[:, None], front.X))
        if run.problem.noisy:  # the archive is re-evaluated, so that all values come from one draw
            found = yield Batch(torch.cat([self.archive.X, X]), offspring=False)
            return replace(self, archive=found[: len(self.archive)]), found
        if not len(X):
            return self, self.archive
        return self, self.archive + (yield Batch(X, offspring=False))


def interpolations(F: Array, scale: Array, n: int) -> tuple[Array, Array, Array]:
    """`n` places evenly along the edges of F's Gabriel graph: both ends of each, and its share of the way.

    Two points share an edge if no third lies in the ball that has them at its poles. Gabriel and Sokal,
    Systematic Zoology 18(3), 1969.
    """
    distance = cdist(F / scale, F / scale, "sqeuclidean")
    detour = np.stack([(row[:, None] + distance).min(0) for row in distance])
    first, second = np.nonzero(np.triu((distance <= detour) & (distance > 0)))
    if not len(first):
        return first, second, np.empty(0)
    lengths = np.sqrt(distance[first, second])
    along = np.interp(
        (np.arange(n) + 0.5) / n * lengths.sum(), np.append(0, lengths.cumsum()), np.arange(len(first) + 1)
    )
    edge = along.astype(int)
    return first[edge], second[edge], along - edge


def _still_without_gradient(run: Run, objectives: Array, points: Population) -> Exchange[Array]:
    """Those of the objectives that have no gradient at their worst point either, as a penalty would."""
    if len(objectives):
        alone = Scalarization.from_weights(np.eye(run.problem.n_obj)[objectives], np.ones(run.problem.n_obj))
        worst = np.nan_to_num(points.F[:, objectives], nan=-np.inf).argmax(0)
        evaluated = yield Batch(rows(points.X, worst), offspring=False, weigh=alone.gradient_weights)
        objectives = objectives[~to_host(evaluated.traits["gradient"].nan_to_num(0).any(1))]
        _warn_of_missing_gradients(run, objectives)
    return objectives


def _warn_of_missing_gradients(run: Run, objectives: Array) -> None:
    if unexpected := [str(m + 1) for m in objectives if m not in run.problem.without_gradient]:
        message = (
            f"{run.problem.name} has no gradient in objective {' or '.join(unexpected)}, which is left to "
            "far slower derivative-free search. Rounding, argmax, .item() and .detach() all lose a gradient."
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
