"""The training loop of one stage: k guides descend side by side, each on its own loss, until a deadline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, to_host
from pdd_nn.engine.gradients import GRADIENT_COST
from pdd_nn.operators.dominance import nondominated
from pdd_nn.optimizers.auto.gradient import schedule, weight_decay
from pdd_nn.optimizers.auto.gradient.optimizer_state import OptimizerState, StepOptions
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization

_MAX_STEPS = 25  # tuned: between two selections
_STEPS_PER_VALIDATION = 8  # tuned
_PATIENCE = 60  # tuned: the steps for which validation may see no guide improve
_MAX_NUMBERS = 2**23  # tuned: bounds the memory of the iterates that wait for a selection
_GRID_CELL = 0.01  # tuned: in scales
_LATEST_DRAW_WEIGHT = 0.1  # tuned: in the moving average of a noisy guide's values
_LATEST_VALIDATION_WEIGHT = 0.5  # tuned: the same for noisy validation, which comes less often


@dataclass(frozen=True)
class ParallelDescent(Memory):
    scalarization: Scalarization
    guides: Population
    """Each guide's best iterate so far. With noise, moving averages of its iterates and their values."""
    optimizer: OptimizerState
    start: float
    deadline: float
    """Like `start`, a value of `schedule.progress`."""
    improved_at: int = 0
    """With validation, the step at which a guide last improved."""

    @classmethod
    def begin(
        cls,
        run: Run,
        starts: Population,
        scalarization: Scalarization,
        period: tuple[float, float],
        distance: float,
        options: StepOptions,
        earlier: OptimizerState | None = None,
    ) -> Self:
        """Each guide is warm-started from whichever of `starts` has its least loss, feasible or not."""
        guides = starts[scalarization.losses(starts.F).argmin(1)]
        return cls(
            scalarization, guides, OptimizerState.initial(run, guides.X, distance, options, earlier), *period
        )

    def resumed(self, scalarization: Scalarization, period: tuple[float, float]) -> Self:
        """The same descent in a later round, with Adam's state and the estimated distance kept."""
        optimizer = replace(self.optimizer, rprop_sizes=None, rprop_signs=None)
        return replace(
            self,
            scalarization=scalarization,
            optimizer=optimizer,
            start=period[0],
            deadline=period[1],
            improved_at=optimizer.n_steps,
        )

    def is_over(self, run: Run, planned_evals: int) -> bool:
        """The deadline has come, or validation has long seen no guide improve."""
        stops_early = run.problem.has_validation and not run.problem.front_is_noisy
        has_stalled = stops_early and self.optimizer.n_steps - self.improved_at >= _PATIENCE
        return has_stalled or schedule.progress(run, planned_evals) >= self.deadline

    def is_affordable(self, run: Run) -> bool:
        """Whether the budget pays for one more step of every guide, and for its validation."""
        cost = len(self.guides) * (GRADIENT_COST + weight_decay.VALIDATIONS * run.problem.has_validation)
        return run.budget.n_evals + cost <= run.budget.max_evals

    def advance(self, run: Run, planned_evals: int) -> Exchange[tuple[Self, Population]]:
        """Some steps, at least one. Also returns the iterates that are worth keeping."""
        optimizer, smoothed, iterates = self.optimizer, self.guides, self.guides
        problem = run.problem
        is_stuck = np.zeros(len(self.guides), bool)
        most = _STEPS_PER_VALIDATION if problem.has_validation else _MAX_STEPS
        for _ in range(np.clip(_MAX_NUMBERS // optimizer.X.numel(), 1, most)):
            stage_progress = (schedule.progress(run, planned_evals) - self.start) / (
                self.deadline - self.start
            )
            weigh = partial(self._gradient_weights, problem.constraints_without_gradient, is_stuck)
            evaluated = yield Batch(optimizer.X, offspring=False, weigh=weigh, candidates=False)
            if evaluated.violation is not None:
                is_stuck = is_stuck | (evaluated.violation > 0) & ~to_host(
                    evaluated.traits["gradient"].any(1)
                )
            optimizer = optimizer.step(run, evaluated, stage_progress)
            if problem.noisy and not problem.has_validation:
                weight = max(_LATEST_DRAW_WEIGHT, 1 / optimizer.n_steps)
                if evaluated.violation is None:  # an average of feasible iterates need not be feasible
                    assert optimizer.average is not None
                    evaluated = Population(optimizer.average, evaluated.F, None)
                smoothed = _moving_average(smoothed, evaluated, weight)
            elif not problem.has_validation:
                iterates += evaluated.bare()
            # An iteration that the budget cuts short would be lost to a run that is extended.
            if schedule.progress(run, planned_evals) >= self.deadline or not self.is_affordable(run):
                break
        if problem.has_validation:
            return (yield from replace(self, optimizer=optimizer)._validate(run))
        if problem.noisy:
            return replace(self, optimizer=optimizer, guides=smoothed), smoothed
        guides = self._best_iterates(iterates)
        found = guides + _thinned(iterates, self.scalarization.scale)
        return replace(self, optimizer=optimizer, guides=guides), found

    def _validate(self, run: Run) -> Exchange[tuple[Self, Population]]:
        """Score the averaged iterates, which beat the latest on rows that they have not seen."""
        optimizer = self.optimizer
        assert optimizer.average is not None
        decay, latest = yield from weight_decay.validate_and_adapt(
            optimizer.average, optimizer.exp_avg_sq > 0, optimizer.weight_decay, self.scalarization
        )
        descent = replace(self, optimizer=replace(optimizer, weight_decay=decay))
        if run.problem.front_is_noisy:
            guides = _moving_average(self.guides, latest, _LATEST_VALIDATION_WEIGHT)
            return replace(descent, guides=guides), guides
        guides = self._best_iterates(self.guides + latest)
        improved_at = self.improved_at if np.array_equal(guides.F, self.guides.F) else optimizer.n_steps
        return replace(descent, guides=guides, improved_at=improved_at), latest

    def _gradient_weights(self, flat: Sequence[int], is_stuck: Array, rows: slice, values: Array) -> Array:
        """A constraint counts as met if it is known to be flat, or if it has left the guide stuck."""
        values = values.copy()
        G = values[:, len(self.scalarization.scale) :]
        G[:, list(flat)] = G[is_stuck[rows]] = 0
        return self.scalarization.gradient_weights(rows, values)

    def _best_iterates(self, iterates: Population) -> Population:
        """Each guide's best, by violation and then by loss. `iterates` has k rows for each step."""
        k = len(self.guides)
        own = np.arange(len(iterates)).reshape(-1, k).T
        losses = np.take_along_axis(self.scalarization.losses(iterates.F), own, 1)
        return iterates[own[np.arange(k), np.lexsort([losses, iterates.violations()[own]])[:, 0]]]


def _thinned(points: Population, scale: Array) -> Population:
    """The non-dominated points, one to a grid cell, since a converging guide leaves many near copies."""
    front = nondominated(points.scores)[::-1]
    cells = np.nan_to_num(points.F[front] / (_GRID_CELL * scale)).round()
    return points[np.sort(front[np.unique(cells, axis=0, return_index=True)[1]])]


def _moving_average(guides: Population, latest: Population, weight: float) -> Population:
    """The latest points with averaged values, except where they are less feasible than the guides."""
    with np.errstate(invalid="ignore"):
        F = np.where(np.isfinite(guides.F), guides.F + weight * (latest.F - guides.F), latest.F)
    smoothed = Population(latest.X, F, latest.violation)
    worse = latest.violations() > guides.violations()
    return (smoothed + guides)[np.arange(len(F)) + len(F) * worse] if worse.any() else smoothed
