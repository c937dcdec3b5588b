"""A run's history: a few measurements of its front, evenly over the budget."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from torch import Tensor

from pdd_nn.core.population import Population
from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array
from pdd_nn.errors import PddWarning, whole_number

Metric = Callable[[Array], float]
HistoryEntry = dict[str, float]


class History:
    """Takes an entry in each of `points` equal parts of the budget."""

    def __init__(self, problem: Problem, metrics: Mapping[str, Metric], points: int, max_evals: int) -> None:
        self._signs, self._metrics, self._max_evals = problem.signs, dict(metrics), max_evals
        self._points = whole_number("history_points", points, 0)
        self._failed: set[str] = set()
        self.entries: list[HistoryEntry] = []
        """Replaced and never changed in place, since snapshots and results share it."""

    def is_due(self, n_evals: int) -> bool:
        last = self.entries[-1]["n_evals"] * self._points // self._max_evals if self.entries else -1
        return self._points > 0 and n_evals * self._points // self._max_evals > last

    def record(self, front: Population, n_evals: int, seconds: float) -> None:
        self.entries = [*self.entries, self._entry(front, n_evals, seconds)]

    def ending_with(self, front: Population | None, n_evals: int, seconds: float) -> list[HistoryEntry]:
        """The entries for a result, whose last describes its front. Nothing is recorded."""
        if not front or not self._points or (self.entries and self.entries[-1]["n_evals"] == n_evals):
            return self.entries
        return [*self.entries, self._entry(front, n_evals, seconds)]

    def _entry(self, front: Population, n_evals: int, seconds: float) -> HistoryEntry:
        entry = {"n_evals": n_evals, "seconds": seconds, "front_size": len(front)}
        entry |= {f"best_f{m + 1}": float(best) for m, best in enumerate(front.F.min(0) * self._signs)}
        feasible = not front.violations().any()
        return entry | {name: self._measure(name, front.F) if feasible else np.nan for name in self._metrics}

    def _measure(self, name: str, F: Array) -> Any:
        try:
            value: Any = self._metrics[name](F * self._signs)
        except Exception as error:  # a note in the history is not worth the run
            if name not in self._failed:
                self._failed.add(name)
                warnings.warn(f"the tracked {name} failed, and is NaN: {error!r}", PddWarning, stacklevel=2)
            return np.nan
        return value.tolist() if isinstance(value, np.generic | np.ndarray | Tensor) else value
