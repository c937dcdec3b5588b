"""Small networks: evolution of structure, from the paths of a few pruned networks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from pdd_nn.catalog import get_optimizer
from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.parameters import parse_assignments
from pdd_nn.core.result import Result
from pdd_nn.errors import unknown
from pdd_nn.frameworks.pdd import PDD
from pdd_nn.training.job import Monitor, run
from pdd_nn.training.learning.layout import Layout
from pdd_nn.training.learning.learner import Learner
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.lessons import ENOUGH_ROWS, Lessons
from pdd_nn.training.problem import PATH_PENALTIES, TrainingProblem
from pdd_nn.training.rewire import Rewire
from pdd_nn.training.settings import Settings

FEW_PARTICLES: dict[str, Any] = {"guides": 3, "s": 1, "keep_drift": False}
"""PDD's settings round `Rewire`. The paper's 210 particles would outnumber its children three to one."""
EVALS = 1100
UNITS, LARGEST = 32, 1024
SEARCH_ROWS, SEARCH_CELLS = 8192, 64_000
"""Candidates are scored on a sample of at most so many rows, and rows times outputs."""
_ROWS_FOR_ALL_EVALS = 700
PATH_ROWS = 40_000
_GRACE = 0.7
"""Seconds past the deadline in which candidates are still scored, so a tight limit gets a whole front."""


class SmallSearch:
    def __init__(self, lessons: Lessons, settings: Settings, rng: np.random.Generator) -> None:
        self._lessons, self._settings, self._rng = lessons, settings, rng
        hidden = (UNITS,) if settings.hidden is None else settings.hidden
        self.layout = Layout(
            len(lessons.few), hidden, lessons.rows.task.n_outputs, settings.activation or "tanh"
        )
        self.n_rows = int(np.clip(SEARCH_CELLS // self.layout.n_outputs, ENOUGH_ROWS, SEARCH_ROWS))

    def run(self, pace: Pace, monitor: Monitor) -> tuple[Tensor, Result]:
        """The networks of the front, as matrices, and the run that found them."""
        settings, optimizer = self._settings, optimizer_for(self._settings.optimizer)
        scoring = self._learner(self._lessons, self.n_rows, replace(pace, deadline=pace.deadline + _GRACE))
        is_sampled = len(self._lessons.rows) > self.n_rows
        whole = self._lessons.for_small_networks(PATH_ROWS) if is_sampled else scoring.examples
        most = LARGEST if self.layout.hidden else math.prod(self.layout.shape)
        largest = min(settings.max_weights or most, most)
        problem = TrainingProblem(scoring, whole, largest, pace.part(0.5))
        # SparseEA and MSKEA try every variable alone before they start.
        probes = int(optimizer.parameters().get("probe_rounds", 0)) * problem.n_var
        evals = round(EVALS * self._share_of_budget())
        pop_size = min(len(PATH_PENALTIES) * len(problem.ladder), max(2, settings.max_evals or evals))
        result = run(problem, optimizer, settings, pop_size, evals + probes, pace.seconds_left, monitor)
        W = problem.matrices(result.X)
        if self._lessons.rows.task.link != "logit" and result.stopped == "budget":  # numbers need precision
            W = scoring.settle(W)
        return W, result

    def settled(self, W: Tensor, lessons: Lessons, pace: Pace) -> Tensor:
        """Trained on, with the connections fixed."""
        return self._learner(lessons, 4 * self.n_rows, pace).settle(W)

    def _share_of_budget(self) -> float:
        """Few rows cannot tell many structures apart, and with many classes each candidate is dear."""
        by_rows = np.clip((len(self._lessons.rows) / _ROWS_FOR_ALL_EVALS) ** 0.5, 0.5, 1)
        return float(by_rows * min(1, SEARCH_CELLS / self.n_rows / self.layout.n_outputs))

    def _learner(self, lessons: Lessons, most: int, pace: Pace) -> Learner:
        return Learner(
            self.layout, lessons.for_small_networks(most), len(lessons.rows), self._rng, pace, lessons.noise
        )


def optimizer_for(asked: str | Optimizer[Any] | None) -> Optimizer[Any]:
    if isinstance(asked, Optimizer):
        return asked
    spec = "rewire" if asked is None else asked
    name, *assignments = str(spec).strip().lower().split(":")
    if name not in ("rewire", "pdd-rewire"):
        return get_optimizer(spec)
    values: dict[str, Any] = parse_assignments(assignments)
    own = Rewire().parameters()
    known = own if name == "rewire" else PDD(inner=Rewire()).parameters()
    if strange := [key for key in values if key not in known]:
        raise unknown(f"parameter of {name}", strange[0], known)
    inner = Rewire(**{key: values.pop(key) for key in own if key in values})
    return inner if name == "rewire" else PDD(inner=inner, **FEW_PARTICLES | values)
