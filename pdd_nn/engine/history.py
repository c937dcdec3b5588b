"""Watching a run's front: rows for its history, and whether it still improves."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import moocore
import numpy as np
from torch import Tensor

from pdd_nn.core.optimizer import Memory
from pdd_nn.core.population import Population
from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array
from pdd_nn.errors import PddWarning, whole_number

Metric = Callable[[Array], float]
Row = dict[str, float]

LEAST_GAIN = 1e-3
"""A front has improved if it has moved by this share of its extent, or its violation by this share."""


class Historian:
    def __init__(self, problem: Problem, metrics: Mapping[str, Metric], points: int, max_evals: int) -> None:
        self._signs, self._metrics, self._max_evals = problem.signs, dict(metrics), max_evals
        self.points = whole_number("history_points", points, 0)
        self._failed: set[str] = set()

    def is_due(self, history: list[Row], n_evals: int) -> bool:
        last = history[-1]["n_evals"] * self.points // self._max_evals if history else -1
        return self.points > 0 and n_evals * self.points // self._max_evals > last

    def row(self, front: Population, n_evals: int, seconds: float) -> Row:
        row = {"n_evals": n_evals, "seconds": seconds, "front_size": len(front)}
        row |= {f"best_f{m + 1}": float(best) for m, best in enumerate(front.F.min(0) * self._signs)}
        feasible = not front.violations().any()
        return row | {name: self._measure(name, front.F) if feasible else np.nan for name in self._metrics}

    def _measure(self, name: str, F: Array) -> Any:
        try:
            value: Any = self._metrics[name](F * self._signs)
        except Exception as error:  # a note in the history is not worth the run
            if name not in self._failed:
                self._failed.add(name)
                warnings.warn(f"the tracked {name} failed, and is NaN: {error!r}", PddWarning, stacklevel=2)
            return np.nan
        return value.tolist() if isinstance(value, np.generic | np.ndarray | Tensor) else value


@dataclass(frozen=True)
class Mark(Memory):
    """A front as it stood when it had last improved."""

    n_evals: int
    patience: int
    F: Array
    violation: float

    @staticmethod
    def after(last: "Mark | None", front: Population, n_evals: int, patience: int) -> "Mark":
        """A mark of this front, or the last one if the front has not improved on it."""
        mark = Mark(n_evals, patience, front.F, float(front.violations().min()))
        return last if last and last.patience == patience and not mark._improves_on(last) else mark

    def has_run_out(self, n_evals: int, patience: int | None) -> bool:
        return patience == self.patience and n_evals - self.n_evals >= self.patience

    def _improves_on(self, earlier: "Mark") -> bool:
        if earlier.violation > 0 or self.violation > 0:
            return self.violation < (1 - LEAST_GAIN) * earlier.violation
        both = np.concatenate([self.F, earlier.F])
        extent = np.ptp(both, axis=0)
        new, old = np.split((both - both.min(0)) / np.where(extent > 0, extent, 1), [len(self.F)])
        # Points that only change places along one front are as far ahead of the old ones as behind them.
        return bool(moocore.igd_plus(old, new) - moocore.igd_plus(new, old) > LEAST_GAIN)
