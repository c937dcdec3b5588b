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
    """The non-dominated points of a run, one per objective vector, in order of the first objective.

    With `noisy=True` they are non-dominated by the draws that chose them, and `F` holds other draws' means.

    Attributes:
        X: The points, of shape (n, n_var).
        F: Their objectives, of shape (n, n_obj). They are as the problem gave them: with its signs, and in
            float64 if the dtype of `X` would round them.
        violation: Each point's summed excess over the constraints. All are 0, unless no feasible point was
            found: then the result holds the least infeasible.
        n_evals: The evaluations that the run used.
        seed: The seed that repeats the run.
        seconds: The time spent searching and evaluating, without that spent on the history, checkpoints and
            compiling.
        stopped: Why the run ended: "budget", "time", "stalled", "exhausted", "callback", "interrupt" or
            "error". It is "" while the run goes on.
        history: Rows with `n_evals`, `seconds`, `front_size`, `best_f1`, `best_f2` and so on, and each
            tracked metric.
        maximize: The positions of the objectives that are maximised.
        integer: The positions of the integer variables.
        compiled: Whether the run had compiled kernels, which round differently.

    Examples:
        >>> from pdd_nn import get_problem, minimize
        >>> result = minimize(get_problem("zdt1", n_var=3), "nsga2", pop_size=20, max_evals=200, seed=0)
        >>> result.X[result.pick()].shape
        torch.Size([3])
        >>> list(result.to_frame())
        ['f1', 'f2', 'x1', 'x2', 'x3']
    """

    X: Tensor = field(repr=False)
    F: Tensor = field(repr=False)
    violation: Tensor = field(repr=False)
    n_evals: int
    seed: int
    seconds: float
    stopped: str
    history: list[dict[str, float]] = field(repr=False)
    maximize: tuple[int, ...] = field(default=(), repr=False)
    integer: tuple[int, ...] = field(default=(), repr=False)
    compiled: bool = field(default=False, repr=False)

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
        """Whether there are points, and they meet all constraints."""
        return len(self.violation) > 0 and not bool(self.violation.any())

    def pick(self, weights: Sequence[float] | None = None) -> int:
        """Choose one solution, with each objective scaled from its best value to its worst.

        Args:
            weights: The importance of each objective. The solution then has the least weighted shortfall in
                its worst objective. Without weights it is the knee, where the front bulges most, or the
                middle of a front with no bulge.

        Returns:
            The solution's row in `X` and `F`.
        """
        shortfall = self._shortfall()
        importance = 1 if weights is None else checked_weights(weights, self.F.shape[1])
        worst, total = (shortfall * importance).max(1), shortfall.sum(1)
        balanced, knee = int((worst + _TIE_BREAK * total).argmin()), int(total.argmin())
        bulges = worst[knee] < 1 and total[knee] < min(total[balanced], 1) - _LEAST_BULGE
        return knee if weights is None and bulges else balanced

    def to_frame(self) -> pd.DataFrame:
        """Return a data frame with a row per point: f1, f2, ..., any violation, and x1, x2, ..."""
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
