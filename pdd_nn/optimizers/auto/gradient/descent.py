"""The training loop of one stage: k guides descend side by side, each on its own loss, until a deadline."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array
from pdd_nn.engine.gradients import GRADIENT_COST
from pdd_nn.operators.dominance import nondominated
from pdd_nn.optimizers.auto.gradient.optimizer_state import OptimizerState, StepOptions
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization

_MAX_STEPS = 25  # tuned: between two selections
_MAX_NUMBERS = 2**23  # tuned: bounds the memory of the iterates that wait for a selection
_GRID_CELL = 0.01  # tuned: in scales
_LATEST_DRAW_WEIGHT = 0.1  # tuned: in the moving average of a noisy guide's values


@dataclass(frozen=True)
class ParallelDescent(Memory):
    scalarization: Scalarization
    guides: Population
    """Each guide's best iterate so far. With noise, its latest, and a moving average of its values."""
    optimizer: OptimizerState
    start: float
    deadline: float
    """Like `start`, a value of the run's progress."""

    @classmethod
    def begin(
        cls,
        run: Run,
        starts: Population,
        scalarization: Scalarization,
        deadline: float,
        distance: float,
        options: StepOptions,
    ) -> Self:
        """Each guide is warm-started from whichever of `starts` has its least loss, feasible or not."""
        guides = starts[scalarization.losses(starts.F).argmin(1)]
        optimizer = OptimizerState.initial(run, guides.X, distance, options)
        return cls(scalarization, guides, optimizer, run.progress, deadline)

    def can_step(self, run: Run) -> bool:
        """The stopping rule: the deadline has not come, and the budget pays for every guide's gradient."""
        affordable = run.budget.n_evals + GRADIENT_COST * len(self.guides) <= run.budget.max_evals
        return affordable and run.progress < self.deadline

    def advance(self, run: Run) -> Exchange[tuple[Self, Population]]:
        """Some steps. Also returns the iterates that are worth keeping."""
        optimizer, smoothed, iterates = self.optimizer, self.guides, self.guides
        for _ in range(np.clip(_MAX_NUMBERS // optimizer.X.numel(), 1, _MAX_STEPS)):
            if not self.can_step(run):
                break
            stage_progress = (run.progress - self.start) / (self.deadline - self.start)
            evaluated = yield Batch(optimizer.X, offspring=False, weigh=self.scalarization.gradient_weights)
            optimizer = optimizer.step(run, evaluated, stage_progress)
            if run.problem.noisy:
                weight = max(_LATEST_DRAW_WEIGHT, 1 / optimizer.n_steps)
                smoothed = _moving_average(smoothed, evaluated, weight)
            else:
                iterates += evaluated.bare()
        if run.problem.noisy:
            return replace(self, optimizer=optimizer, guides=smoothed), smoothed
        guides = self._best_iterates(iterates)
        found = guides + _thinned(iterates, self.scalarization.scale)
        return replace(self, optimizer=optimizer, guides=guides), found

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
