"""Some guides that descend side by side, each towards its own aim, until a deadline."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array
from pdd_nn.engine.gradients import GRADIENT_COST
from pdd_nn.operators.dominance import nondominated
from pdd_nn.optimizers.auto.descent.aims import Aims
from pdd_nn.optimizers.auto.descent.steps import Manner, Stride

_MOST_STEPS, _MOST_NUMBERS = 25, 2**23  # between two selections
_CELL = 0.01  # in scales
_LATEST_DRAW = 0.1  # its weight in a noisy guide's values


@dataclass(frozen=True)
class Round(Memory):
    aims: Aims
    guides: Population
    """Each guide's best point so far. With noise, its latest instead, and a moving average of its values."""
    stride: Stride
    began: float
    deadline: float
    """Like `began`, a value of the run's progress."""

    @classmethod
    def among(
        cls, run: Run, starts: Population, aims: Aims, deadline: float, distance: float, manner: Manner
    ) -> Self:
        """Each guide sets out from whichever of `starts` serves its aim best, feasible or not."""
        guides = starts[aims.scalars(starts.F).argmin(1)]
        stride = Stride.starting_at(run, guides.X, distance, manner)
        return cls(aims, guides, stride, run.progress, deadline)

    def goes_on(self, run: Run) -> bool:
        affordable = run.budget.n_evals + GRADIENT_COST * len(self.guides) <= run.budget.max_evals
        return affordable and run.progress < self.deadline

    def advance(self, run: Run) -> Exchange[tuple[Self, Population]]:
        """Some steps. Also returns the points on the way that are worth keeping."""
        stride, visited, k = self.stride, self.guides, len(self.guides)
        for _ in range(np.clip(_MOST_NUMBERS // stride.X.numel(), 1, _MOST_STEPS)):
            if not self.goes_on(run):
                break
            phase = (run.progress - self.began) / (self.deadline - self.began)
            evaluated = yield Batch(stride.X, offspring=False, weigh=self.aims.weigh)
            stride = stride.after(run, evaluated, phase)
            if run.problem.noisy:
                visited = _smoothed(visited, evaluated, max(_LATEST_DRAW, 1 / stride.count))
            else:
                visited += evaluated.bare()
        if run.problem.noisy:
            return replace(self, stride=stride, guides=visited), visited
        own = np.arange(len(visited)).reshape(-1, k).T
        scalars = np.take_along_axis(self.aims.scalars(visited.F), own, 1)
        guides = visited[own[np.arange(k), np.lexsort([scalars, visited.violations()[own]])[:, 0]]]
        return replace(self, stride=stride, guides=guides), guides + _sparsely(visited, self.aims.scale)


def _sparsely(points: Population, scale: Array) -> Population:
    """The non-dominated points, one to a cell, since a settling guide leaves a crowd of near copies."""
    front = nondominated(points.scores)[::-1]
    cells = np.nan_to_num(points.F[front] / (_CELL * scale)).round()
    return points[np.sort(front[np.unique(cells, axis=0, return_index=True)[1]])]


def _smoothed(guides: Population, latest: Population, weight: float) -> Population:
    """The latest points with averaged values, except where they are less feasible than the guides."""
    with np.errstate(invalid="ignore"):
        F = np.where(np.isfinite(guides.F), guides.F + weight * (latest.F - guides.F), latest.F)
    smoothed = Population(latest.X, F, latest.violation)
    worse = latest.violations() > guides.violations()
    return (smoothed + guides)[np.arange(len(F)) + len(F) * worse] if worse.any() else smoothed
