"""A user's own objectives: a torch or NumPy function, or a pymoo problem."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.core.tensors import Array, as_matrix, to_host
from pdd_nn.errors import InputError, whole_number

_EQUALITY_TOLERANCE = 1e-4


class FunctionProblem(Problem):
    """Minimise `function` over the box [lower, upper].

    Args:
        function: (n, n_var) -> (n, n_obj), or a tuple of n_obj columns. It gets a copy of the points.
        lower, upper: one bound per variable, or one number for all, with `n_var`.
        constraints: a function like `function`, with any number of columns; feasible means all <= 0.
        batched: False if the functions take one point at a time, (n_var,) -> (n_obj,).
        numpy: True if they take NumPy arrays instead of tensors. The default dtype is then float64.
        reference_front: the true front, (n, n_obj), if it is known. It is used only for metrics.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        lower: Any,
        upper: Any,
        n_obj: int,
        *,
        n_var: int | None = None,
        constraints: Callable[[Any], Any] | None = None,
        batched: bool = True,
        numpy: bool = False,
        reference_front: Any = None,
        name: str | None = None,
        dtype: str | torch.dtype | None = None,
        device: str | torch.device = "cpu",
    ) -> None:
        if not callable(function) or not (constraints is None or callable(constraints)):
            raise InputError("the objectives and the constraints must be functions")
        if np.ndim(lower) == 0 and np.ndim(upper) == 0:
            if n_var is None:
                raise InputError("with one number for each bound, give the number of variables, n_var")
            lower = [lower] * whole_number("n_var", n_var, 1)
        super().__init__(
            lower, upper, n_obj, dtype=dtype or ("float64" if numpy else "float32"), device=device
        )
        if n_var not in (None, self.n_var):
            raise InputError(f"n_var is {n_var}, but there are bounds for {self.n_var} variables")
        self.name = name or getattr(function, "__name__", type(function).__name__)
        self._function, self._constraints, self._batched, self._numpy = function, constraints, batched, numpy
        self._front = None if reference_front is None else as_matrix(reference_front)
        if self._front is not None and self._front.shape[1:] != (self.n_obj,):
            raise InputError(f"reference_front must have the shape (n, {n_obj}), not {self._front.shape}")

    def assess(self, X: Tensor) -> Evaluation:
        n = X.shape[0]
        F = self._call(self._function, X)
        if F.shape != (n, self.n_obj):
            got, wanted = (
                (tuple(F.shape), (n, self.n_obj)) if self._batched else (tuple(F.shape[1:]), (self.n_obj,))
            )
            hint = " If it takes one point at a time, say so (batched=False, --row-wise)." * self._batched
            raise InputError(
                f"{self.name} returned the shape {got}; {self.n_obj} objectives need {wanted}.{hint}"
            )
        return Evaluation(F, None if self._constraints is None else self._call(self._constraints, X))

    def pareto_front(self) -> Tensor | None:
        return None if self._front is None else torch.tensor(self._front, device="cpu")

    def _call(self, function: Callable[[Any], Any], X: Tensor) -> Tensor:
        points = to_host(X).copy() if self._numpy else X.clone()
        values = function(points) if self._batched else [function(point) for point in points]
        try:
            if self._batched and isinstance(values, tuple):
                return torch.stack([_tensor(column, X) for column in values], -1)
            return _tensor(values, X)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{self.name} must return numbers, as many for every point: {error}") from None


def _tensor(values: Any, like: Tensor) -> Tensor:
    if isinstance(values, list | tuple):
        return torch.stack([_tensor(part, like) for part in values])
    if values is None:
        raise TypeError("it returned None")
    if not isinstance(values, Tensor):
        values = torch.from_numpy(as_matrix(values))
    return values.detach().to(like)


class PymooProblem(Problem):
    """A pymoo problem. Its `pareto_front` is not called, because many of pymoo's download theirs."""

    def __init__(
        self, problem: Any, *, dtype: str | torch.dtype | None = None, device: str | torch.device = "cpu"
    ) -> None:
        self.name, self._problem = type(problem).__name__, problem
        if problem.xl is None or problem.xu is None or isinstance(problem.xl, dict):
            raise InputError(f"{self.name} needs real variables with the bounds xl and xu")
        super().__init__(problem.xl, problem.xu, problem.n_obj, dtype=dtype or "float64", device=device)

    def assess(self, X: Tensor) -> Evaluation:
        F, G, H = self._problem.evaluate(as_matrix(X), return_values_of=["F", "G", "H"])
        limits: Array = np.hstack([G, np.abs(H) - _EQUALITY_TOLERANCE])
        return Evaluation(_tensor(F, X), _tensor(limits, X) if limits.size else None)


def is_pymoo_problem(candidate: object) -> bool:
    return any(kind.__module__ == "pymoo.core.problem" for kind in type(candidate).__mro__)
