"""The known points that a run starts from."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from pdd_nn.core.problem import Problem
from pdd_nn.core.result import Result
from pdd_nn.core.tensors import Array, as_matrix, to_device
from pdd_nn.errors import InputError

_ROUNDING = 2**-22  # a bound that has passed through float32 is still that bound


def starting_points(problem: Problem, initial: Any) -> Tensor | None:
    """From a matrix, one point, a `Result`, a table, or a CSV or .npy file; with None, the problem's own."""
    initial = problem.initial if initial is None else initial
    if initial is None:
        return None
    try:
        X = np.atleast_2d(_matrix(initial))
    except (TypeError, ValueError, OSError, EOFError) as error:
        raise InputError(f"cannot read the initial points: {error}") from None
    if X.size == 0:
        return None
    if X.ndim != 2 or X.shape[1] != problem.n_var:
        raise InputError(f"the initial points must have the shape (n, {problem.n_var}), not {X.shape}")
    lower, upper = problem.host_lower, problem.host_upper
    _refuse(X, ~np.isfinite(X), "is not finite")
    _refuse(X, problem.integer & (np.round(X) != X), "is not a whole number")
    if problem.clips:
        outside = (lower - _ROUNDING * abs(lower) > X) | (upper + _ROUNDING * abs(upper) < X)
        _refuse(X, outside, "is outside its bounds")
    return to_device(X, problem.lower)


def _matrix(initial: Any) -> Array:
    if isinstance(initial, Result):
        return as_matrix(initial.X)
    if isinstance(initial, str | Path) and Path(initial).suffix == ".npy":
        return as_matrix(np.load(Path(initial).expanduser(), allow_pickle=False))
    if isinstance(initial, str | Path):
        lines = Path(initial).expanduser().read_text("utf-8-sig").splitlines()
        return _from_csv([line for line in lines if line.strip()])
    return _variables(as_matrix(initial), list(map(str, getattr(initial, "columns", []))))


def _from_csv(lines: list[str]) -> Array:
    names = [name.strip(' "') for name in lines[0].split(",")] if lines else []
    if all(re.fullmatch(r"[-+.\d][-+.\deE]*|[-+]?(nan|inf)", name) for name in names):
        names = []
    if not (body := lines[bool(names) :]):
        raise ValueError("the file holds no points")
    return _variables(np.loadtxt(body, delimiter=",", quotechar='"', ndmin=2, comments=None), names)


def _variables(table: Array, names: list[str]) -> Array:
    """The columns x1, x2, ... of a front's table, or all the columns of any other."""
    if names and len(names) != table.shape[1]:
        raise ValueError(f"there are {len(names)} names for {table.shape[1]} columns")
    numbered = {int(name[1:]): place for place, name in enumerate(names) if re.fullmatch(r"x[0-9]+", name)}
    return table[:, [numbered[number] for number in sorted(numbered)]] if numbered else table


def _refuse(X: Array, where: Array, fault: str) -> None:
    if where.any():
        i, j = np.argwhere(where)[0]
        raise InputError(f"variable {j} of initial point {i} {fault}: {X[i, j]:g}")
