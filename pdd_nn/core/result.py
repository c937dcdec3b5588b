"""What a run returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from pdd_nn.core.population import Population
from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, as_matrix, to_host, unrounded
from pdd_nn.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_LEAST_BULGE = 0.01  # tuned: a knee that stands out by less of the front's extent is noise on a flat front
_TIE_BREAK = 1e-6  # tuned: the weight of the sum in the augmented Chebyshev scalarization


@dataclass(frozen=True)
class Result:
    """The non-dominated points, one per objective vector, in order of the first objective.

    With `noisy=True` they are non-dominated by the draws that chose them, and `F` holds other draws' means.
    """

    X: Tensor = field(repr=False)
    F: Tensor = field(repr=False)
    """The values as the problem gave them: with its signs, and in float64 if X's dtype would round them."""
    violation: Tensor = field(repr=False)
    """All 0, unless no feasible point was found: then the result holds the least infeasible."""
    n_evals: int
    seed: int
    seconds: float
    """Time spent searching and evaluating, without that spent on the history, checkpoints and compiling."""
    stopped: str
    """Why the run ended: "budget", "time", "stalled", "exhausted", "callback", "interrupt" or "error";
    "" while it goes on."""
    history: list[dict[str, float]] = field(repr=False)
    """Rows of n_evals, seconds, front_size, best_f1, best_f2, ... and each tracked metric."""
    maximize: tuple[int, ...] = field(default=(), repr=False)
    """The positions of the objectives that are maximised."""
    integer: tuple[int, ...] = field(default=(), repr=False)
    """The positions of the integer variables."""
    compiled: bool = field(default=False, repr=False)
    """Whether the run had compiled kernels, which round differently."""

    @staticmethod
    def of(problem: Problem, front: Population | None, **run: Any) -> Result:
        """From a front as optimizers see it, with every objective minimised."""
        like = problem.lower
        if front is None:
            front = Population(like.new_empty((0, problem.n_var)), np.empty((0, problem.n_obj)))
        elif problem.maximize[0]:
            front = front[np.arange(len(front))[::-1].copy()]
        F, violation = unrounded(front.F * problem.signs, like), unrounded(front.violations(), like)
        maximize, integer = (
            tuple(np.flatnonzero(mask).tolist()) for mask in (problem.maximize, problem.integer)
        )
        return Result(front.X, F, violation, **run, maximize=maximize, integer=integer)

    @property
    def feasible(self) -> bool:
        return len(self.violation) > 0 and not bool(self.violation.any())

    def pick(self, weights: Sequence[float] | None = None) -> int:
        """The row of one solution, judged with each objective scaled from its best value to its worst.

        With `weights`, one for each objective's importance, it has the least weighted shortfall in its worst
        objective. Without, it is the knee, where the front bulges most; on a front with no bulge, the middle.
        """
        shortfall = self._shortfall()
        importance = 1 if weights is None else checked_weights(weights, self.F.shape[1])
        worst, total = (shortfall * importance).max(1), shortfall.sum(1)
        balanced, knee = int((worst + _TIE_BREAK * total).argmin()), int(total.argmin())
        bulges = worst[knee] < 1 and total[knee] < min(total[balanced], 1) - _LEAST_BULGE
        return knee if weights is None and bulges else balanced

    def to_frame(self) -> pd.DataFrame:
        """A row per point: f1, f2, ..., the violation if there is any, and x1, x2, ..."""
        violation = to_host(self.violation) if self.violation.any() else None
        return front_table(to_host(self.F), to_host(self.X), self.integer, violation)

    def _shortfall(self) -> Array:
        if not len(self.F):
            raise InputError("the result holds no point to pick")
        F = np.nan_to_num(as_matrix(self.F), posinf=0, neginf=0)
        F[:, list(self.maximize)] *= -1
        extent = np.ptp(F, axis=0)
        return (F - F.min(0)) / np.where(extent > 0, extent, 1)


def checked_weights(weights: Sequence[float], n_obj: int) -> Array:
    try:
        given = as_matrix(weights)
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.shape != (n_obj,) or not (given.min() >= 0 and 0 < given.max() < np.inf):
        raise InputError(f"weights must be {n_obj} numbers, none negative and not all 0, not {weights!r}")
    return given / given.max()


def front_table(F: Array, X: Array, integer: Iterable[int], violation: Array | None = None) -> pd.DataFrame:
    import pandas as pd  # runs need not wait for it

    objectives, variables = (
        pd.DataFrame(values, columns=[f"{letter}{j + 1}" for j in range(values.shape[1])], copy=True)
        for letter, values in (("f", F), ("x", X))
    )
    if violation is not None:
        objectives["violation"] = violation
    if whole := {f"x{j + 1}": "int64" for j in integer}:
        variables = variables.astype(whole).copy()  # the copy joins the columns into blocks again
    return pd.concat([objectives, variables], axis=1)
