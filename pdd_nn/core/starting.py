"""The known points that a run starts from."""

import re
from functools import partial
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
    if isinstance(initial, str | Path):
        path = Path(initial).expanduser()
        initial = np.load(path, allow_pickle=False) if path.suffix == ".npy" else _table(path)
    # A front's table has its variables as x1, x2, ..., among other columns.
    named = [name for name in getattr(initial, "columns", []) if re.fullmatch(r"x[0-9]+", str(name))]
    return as_matrix(initial[sorted(named, key=lambda name: int(name[1:]))] if named else initial)


def _table(path: Path) -> Any:
    import pandas as pd  # runs need not wait for it

    read = partial(pd.read_csv, path, float_precision="round_trip", skipinitialspace=True)
    first_line = read(header=None, nrows=1)
    has_names = first_line.select_dtypes("number").shape != first_line.shape
    return read(header=0 if has_names else None)


def _refuse(X: Array, where: Array, fault: str) -> None:
    if where.any():
        i, j = np.argwhere(where)[0]
        raise InputError(f"variable {j} of initial point {i} {fault}: {X[i, j]:g}")
