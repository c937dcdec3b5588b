"""The initial points that a run starts from."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.problem import Problem
from pdd_nn.core.result import Result
from pdd_nn.core.tensors import Array, as_matrix, to_device
from pdd_nn.errors import InputError

_ROUNDING = 2**-22  # derived: a bound that has passed through float32 is still that bound


def starting_points(problem: Problem, initial: Any) -> Tensor | None:
    """From a matrix, one point, a `Result`, a data frame or a file; with None, the problem's own."""
    initial = problem.initial if initial is None else initial
    if initial is None:
        return None
    try:
        X = np.atleast_2d(_matrix(initial))
    except (TypeError, ValueError, OSError, EOFError) as error:
        raise InputError(f"cannot read the initial points: {error}") from None
    if X.size == 0:
        return None
    X = problem.with_state(torch.tensor(X, device="cpu")).numpy() if problem.n_state else X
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
    if isinstance(initial, str | Path):
        path = Path(initial).expanduser()
        return as_matrix(np.load(path, allow_pickle=False)) if path.suffix == ".npy" else _from_table(path)
    return as_matrix(initial[_variables(initial.columns)] if hasattr(initial, "columns") else initial)


def _from_table(path: Path) -> Array:
    from pdd_nn.data.formats import read_table
    from pdd_nn.data.parsing.columns import read_numbers  # runs need not wait for pandas
    from pdd_nn.data.table import ReadOptions

    table = read_table(path, ReadOptions())
    names = [name for name in table.columns if name not in table.row_names]
    return np.column_stack(
        [read_numbers(table, name) for name in (names if table.headerless else _variables(names))]
    )


def _variables(columns: Iterable[Any]) -> list[Any]:
    """x1, x2, ... of a front's table, in that order, or all the columns of any other."""
    numbered = [name for name in columns if re.fullmatch(r"[xX][0-9]+", str(name))]
    return sorted(numbered, key=lambda name: int(name[1:])) or list(columns)


def _refuse(X: Array, where: Array, fault: str) -> None:
    if where.any():
        i, j = np.argwhere(where)[0]
        raise InputError(f"variable {j} of initial point {i} {fault}: {X[i, j]:g}")
