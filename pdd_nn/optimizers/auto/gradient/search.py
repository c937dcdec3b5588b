"""The stages of gradient search, one after another. schedule.py says what each is for.

A stage begins, descends until its deadline, and is finished. Later stages are warm-started from the results
of earlier ones, so the long way from the first points to the front is paid for once.

On a problem with validation, every value that is stored here is a validation value.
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
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.optimizers.auto.gradient import schedule
from pdd_nn.optimizers.auto.gradient.descent import ParallelDescent
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization
from pdd_nn.optimizers.auto.gradient.schedule import COMPROMISE, EXTREMES, GAPS, PAYOFF_TABLE, VARIATION
from pdd_nn.optimizers.auto.strategy import Strategy

_N_SAMPLES = 30  # tuned: for choosing where to start within bounds
_WARM_START_DISTANCE = 0.5  # tuned: times the distance that the compromise stage has estimated
_LEAST_SCALE_KEPT = 0.5  # tuned: extreme points that have had few steps understate the front's extent
_NOISY_ARCHIVE = 20  # tuned: the most points that are measured again after each stage


@dataclass(frozen=True)
class GradientSearch(Strategy):
    stage: int
    descent: ParallelDescent
    """The current stage's guides and their optimizer."""
    deadlines: Array
    """Per stage, the share of `planned_evals` at which it ends, unless an earlier one was stopped early."""
    planned_evals: int
    """The evaluations at which the round ends."""
    archive: Population
    """The first points, and the guides of the finished stages."""
    payoff_table: Population
    """Each objective's own minimiser, as far as it is known, and a point between them."""
    compromises: Population
    """The guides that the compromise stage ended with."""
    scale: Array
    """The front's extent in each objective, as far as it is known."""
    initial_distance: float
    """Where each stage's estimate of the distance to its optimum, and so its learning rate, begins."""
    without_gradient: Array
    """The objectives that have shown no gradient."""
    last_compromise: ParallelDescent | None = None
    """The latest compromise stage as it ended, from which the next one goes on."""

    @classmethod
    def suits(cls, run: Run) -> bool:
        return run.problem.differentiable and not run.problem.has_integers

    @classmethod
    def start(cls, run: Run) -> Exchange[tuple[Self, Population]]:
        n = min(run.pop_size, _N_SAMPLES, run.budget.max_evals) if run.problem.clips else 1
        sample = yield run.for_the_front(run.sample(n))
        starts, (deadlines, planned_evals) = _front(sample), schedule.first_round(run)
        period = schedule.progress(run, planned_evals), deadlines[PAYOFF_TABLE]
        scalarization = schedule.each_objective_alone(run.problem.n_obj)
        distance, options = schedule.initial_distance(run, starts.X), schedule.step_options(run, PAYOFF_TABLE)
        search = cls(
            stage=PAYOFF_TABLE,
            descent=ParallelDescent.begin(run, starts, scalarization, period, distance, options),
            deadlines=deadlines,
            planned_evals=planned_evals,
            archive=starts,
            payoff_table=starts,
            compromises=starts,
            scale=scalarization.scale,
            initial_distance=distance,
            without_gradient=np.empty(0, int),
        )
        return search, sample

    def is_due(self, run: Run) -> bool:
        varies = schedule.can_vary(run) and (run.problem.clips or self._has_one_gradient(run))
        return not (self.stage == VARIATION and varies and run.budget.n_evals < self.planned_evals)

    def step(self, run: Run, population: Population) -> Exchange[tuple[Self | None, Population]]:
        search: Self | None
        if self.stage == VARIATION:
            return self._begin_round(run, population), population
        if not self.descent.is_over(run, self.planned_evals):
            if not (self.descent.is_affordable(run) or run.problem.front_is_noisy):
                return self, population + (yield self._last_batch(run, population))
            search, found = yield from self._descend(run)
        elif self.stage == PAYOFF_TABLE:
            successor = self._finish_payoff_table(run)
            if successor is None and run.problem.has_validation:  # variation goes by training values
                population = yield Batch(population.X, offspring=False)
            return successor, population
        else:
            search, found = yield from self._finish_stage(run)
        # Values from different draws do not compare, so with noise the old members go.
        return search, found if run.problem.front_is_noisy else population + found

    def _last_batch(self, run: Run, population: Population) -> Batch:
        """Spends what is too little for a step, and leaves the descent as it is for a larger budget."""
        n = run.budget.max_evals - run.budget.n_evals
        return run.for_the_front(X if len(X := self._between(population, n)) else run.sample(n))

    def _has_one_gradient(self, run: Run) -> bool:
        """One gradient leads to one point, and it takes two to move along a front."""
        return run.problem.n_obj - len(self.without_gradient) < 2

    def _begin_round(self, run: Run, starts: Population) -> Self:
        deadlines, planned_evals = schedule.later_round(run)
        search = replace(self, deadlines=deadlines, planned_evals=planned_evals)
        return search._begin_stage(run, COMPROMISE, starts)

    def _begin_stage(self, run: Run, stage: int, starts: Population) -> Self:
        now, last = schedule.progress(run, self.planned_evals), self.last_compromise
        # What early stopping saves goes to further rounds, and not to a longer stage.
        period = now, self.deadlines[stage] - max(0.0, self.deadlines[stage - 1] - now)
        if stage == COMPROMISE:
            n = 1 if last is None else len(last.guides)
            scalarization = schedule.towards_compromise(_finite(self.payoff_table), self.scale, n)
            if last is not None:
                return replace(self, stage=stage, descent=last.resumed(scalarization, period))
        elif stage == EXTREMES:
            scalarization = schedule.towards_extremes(self.scale)
        else:
            n = schedule.n_guides(run, (period[1] - now) * self.planned_evals)
            scalarization = schedule.towards_gaps(run, _finite(_front(self.archive)), self.scale, n)
        options, earlier = schedule.step_options(run, stage), last.optimizer if last else None
        descent = ParallelDescent.begin(
            run, starts, scalarization, period, self.initial_distance, options, earlier
        )
        return replace(self, stage=stage, descent=descent)

    def _descend(self, run: Run) -> Exchange[tuple[Self, Population]]:
        """Some gradient steps. Also returns the points that are to compete for the population."""
        descent, found = yield from self.descent.advance(run, self.planned_evals)
        scale = self.scale
        if self.stage == COMPROMISE:  # it passes the payoff table, and shows how far each objective can fall
            payoffs = _finite(self.payoff_table)
            scale = np.maximum(scale, payoffs.max(0) - _finite(descent.guides).min(0))
            scalarization = schedule.towards_compromise(payoffs, scale, len(descent.guides))
            descent = replace(descent, scalarization=scalarization)
        search = replace(self, descent=descent, scale=scale)
        return search, self.archive + found if run.problem.front_is_noisy else found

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
        """Record the stage's results, interpolate between all so far, and begin the next stage."""
        search = yield from self._record_results(run)
        n = schedule.n_interpolations(run, self.stage, len(self.descent.guides))
        search, found = yield from search._interpolate(run, n)
        if self.stage == GAPS or search._has_one_gradient(run):
            # Derivative-free search takes over for good, to find optima that no slope leads to.
            is_done = schedule.has_converged(run) or search._has_one_gradient(run)
            successor = None if is_done and schedule.is_function(run) else replace(search, stage=VARIATION)
            return successor, found
        stage = int(np.argmax(self.deadlines > self.deadlines[self.stage]))  # the next that has any length
        starts = found + self.payoff_table if stage == EXTREMES else found
        return search._begin_stage(run, stage, starts), found

    def _record_results(self, run: Run) -> Exchange[Self]:
        """Archive the guides, and update the estimates that later stages use."""
        guides = self.descent.guides
        archive = self.archive + guides
        search = replace(self, archive=archive if run.problem.front_is_noisy else _front(archive))
        if self.stage == COMPROMISE:
            distance = _WARM_START_DISTANCE * float(self.descent.optimizer.distance.median())
            missing = self.without_gradient
            if self.last_compromise is None:
                missing = yield from _still_without_gradient(run, missing, guides + self.payoff_table)
            return replace(
                search,
                compromises=guides,
                last_compromise=self.descent,
                initial_distance=max(self.initial_distance, distance),
                without_gradient=missing,
            )
        if self.stage == EXTREMES:
            table = guides + self.compromises
            least = 0 if schedule.is_function(run) else _LEAST_SCALE_KEPT * self.scale
            scale = np.maximum(_extent(table, self.scale), least)
            return replace(search, scale=scale, payoff_table=table)
        return search

    def _interpolate(self, run: Run, n: int) -> Exchange[tuple[Self, Population]]:
        """Evaluate `n` points between neighbours in the archive. Returns them with the archive."""
        X = self._between(self.archive, n // 2 if run.problem.front_is_noisy else n)
        if run.problem.front_is_noisy:  # the archive is re-evaluated, so that all values come from one draw
            found = yield run.for_the_front(torch.cat([self.archive.X, X]))
            archive = found[: len(self.archive)]
            return replace(self, archive=archive[select_evenly(archive.scores, _NOISY_ARCHIVE)[0]]), found
        if not len(X):
            return self, self.archive
        return self, self.archive + (yield run.for_the_front(X))

    def _between(self, points: Population, n: int) -> torch.Tensor:
        front = _front(points)
        first, second, share = interpolations(_finite(front), self.scale, n)
        return rows(front.X, first).lerp_(rows(front.X, second), to_device(share[:, None], front.X))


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
        evaluated = yield Batch(
            rows(points.X, worst), offspring=False, weigh=alone.gradient_weights, candidates=False
        )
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
    """The non-dominated among the least infeasible, of which a constraint that is true or false has many."""
    violations = points.violations()
    least = np.flatnonzero(violations == violations.min())
    return points[least[nondominated(np.nan_to_num(points.F[least]), copies=False)]]


def _finite(points: Population) -> Array:
    """The objective vectors that are defined, or zeros if none is."""
    defined = points.F[np.isfinite(points.F).all(1)]
    return defined if len(defined) else np.zeros_like(points.F[:1])


def _extent(points: Population, fallback: Array) -> Array:
    extent = np.ptp(_finite(points), axis=0)
    return np.where(extent > 0, extent, fallback)
