"""A pymoo problem, with its constraints and its kinds of variables."""

from typing import Any

import numpy as np
import torch

from pdd_nn.core.tensors import Array
from pdd_nn.errors import InputError
from pdd_nn.problems.function import FunctionProblem

_EQUALITY_TOLERANCE = 1e-4


class PymooProblem(FunctionProblem):
    """Its `pareto_front` is not called, because many of pymoo's download theirs.

    The variables of a mixed problem keep their order, and a `Choice` is the position of its option.
    """

    def __init__(
        self,
        problem: Any,
        *,
        dtype: str | torch.dtype | None = None,
        device: str | torch.device | None = None,
    ) -> None:
        name, function = type(problem).__name__, _Objectives(problem)
        lower, upper, integer = zip(*function.variables, strict=True)
        if None in lower or None in upper:
            raise InputError(f"{name} needs bounds, xl and xu, for all its variables")
        # One with a runner of its own is left to share out its points.
        by_point = problem.elementwise and _is_a(problem.elementwise_runner, "LoopedElementwiseEvaluation")
        super().__init__(
            function,
            lower,
            upper,
            problem.n_obj,
            integer=list(integer),
            batched=not by_point,
            numpy=True,
            name=name,
            dtype=dtype,
            device=device,
        )
        self.has_constraints = problem.n_constr > 0


class _Objectives:
    def __init__(self, problem: Any) -> None:
        self.problem, self.named = problem, getattr(problem, "vars", None)
        vtype = problem.vtype
        self.kind = np.dtype(vtype).kind if isinstance(vtype, type | np.dtype | str) else "f"

    @property
    def variables(self) -> list[tuple[Any, Any, bool]]:
        """The bounds of each, and whether it is whole."""
        if self.named:
            return [_described(variable) for variable in self.named.values()]
        problem, n = self.problem, max(1, self.problem.n_var)
        ends = (0, 1) if self.kind == "b" else (None, None)
        bounds: Any = (
            end if given is None else given for given, end in zip((problem.xl, problem.xu), ends, strict=True)
        )
        lower, upper, _ = np.broadcast_arrays(*bounds, np.empty(n))
        return [(low, high, self.kind in "biu") for low, high in zip(lower, upper, strict=True)]

    def __call__(self, points: Array) -> dict[str, Array]:
        X = np.atleast_2d(points)
        if self.named:
            X = np.array([dict(zip(self.named, map(_value, self.named.values(), x), strict=True)) for x in X])
        else:
            X = X.astype({"b": bool, "i": int, "u": int}.get(self.kind, float))
        F, G, H = self.problem.evaluate(X, return_values_of=["F", "G", "H"])
        limits = np.hstack([G, np.abs(H) - _EQUALITY_TOLERANCE])
        return {"F": F, "G": limits} if limits.size else {"F": F}


def is_pymoo_problem(candidate: object) -> bool:
    return any(kind.__module__ == "pymoo.core.problem" for kind in type(candidate).__mro__)


def _is_a(thing: object, name: str) -> bool:
    return any(kind.__name__ == name for kind in type(thing).__mro__)


def _described(variable: Any) -> tuple[Any, Any, bool]:
    if _is_a(variable, "Choice"):
        return 0, len(variable.options) - 1, True
    if _is_a(variable, "Binary"):
        return 0, 1, True
    return variable.bounds[0], variable.bounds[1], _is_a(variable, "Integer")


def _value(variable: Any, x: float) -> Any:
    if _is_a(variable, "Choice"):
        return variable.options[int(x)]
    return bool(x) if _is_a(variable, "Binary") else int(x) if _is_a(variable, "Integer") else float(x)
