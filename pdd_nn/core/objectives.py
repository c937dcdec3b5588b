"""Reading the objectives and constraints that a user's code gives, in any of their usual forms.

Functions, modules and callers of `tell` all come through here. An answer is the objectives, or a dict of them
as "F" with constraints as "G". A constraint is met where it is <= 0, or True.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.arrays import array_if_tensor
from pdd_nn.core.tensors import Array
from pdd_nn.errors import InputError, PddWarning

Values = tuple[Array, Array | None]
"""Objectives and any constraints, with a row per point."""


def split_answer(answer: Any) -> tuple[Any, Any]:
    """The objectives and any constraints, of an answer that may be {"F": ..., "G": ...}."""
    if not isinstance(answer, Mapping):
        return answer, None
    if "F" not in answer or answer.keys() - {"F", "G"}:
        raise InputError(
            f'a dict holds objectives as "F" and any constraints as "G", not the keys {list(answer)}'
        )
    return answer["F"], answer.get("G")


def as_vector(values: Any, *, limits: bool = False) -> Array:
    """One point's values. None is NaN, and among `limits` a boolean is a constraint that True meets."""
    return _numbers(values, limits).ravel()


def as_scalars(name: str, values: Any, *, limits: bool = False) -> list[Tensor]:
    """`as_vector` with autograd's graph kept. The values stay apart, so that each has its own graph."""
    if isinstance(values, list | tuple):
        return [scalar for part in values for scalar in as_scalars(name, part, limits=limits)]
    if not isinstance(values, Tensor):
        numbers = np.asarray(values)
        if numbers.dtype.kind not in "biuf":
            raise InputError(f"{name} must return numbers, not {type(values).__name__}")
        values = torch.tensor(numbers, device="cpu")
    values = _negated_if_boolean(values) if limits else values
    return list(values.flatten().unbind()) if values.ndim else [values]


def _stack_rows(rows: list[Array]) -> Array:
    """Rows as a matrix. A lone number that is not finite stands for a whole row of a failed point."""
    width = max(map(len, rows))
    return np.stack([np.full(width, np.nan) if has_failed(row) and width > 1 else row for row in rows])


def has_failed(row: Array) -> bool:
    return len(row) == 1 and not np.isfinite(row[0])


def constraint_matrix(G: Array, n: int) -> Array:
    """The constraints of `n` points as (n, n_constr). A vector is one constraint."""
    if G.ndim not in (1, 2) or len(G) != n:
        raise InputError(f"constraints must have the shape ({n}, n_constr), not {G.shape}")
    return G if G.ndim == 2 else G[:, None]


def join_values(parts: list[Values]) -> Values:
    """Several calls' values as one. A point that failed has no constraints, or a single NaN for them."""
    F = np.concatenate([F for F, _ in parts])
    if all(G is None for _, G in parts):
        return F, None
    limits = [np.zeros((len(F), 0)) if G is None else G for F, G in parts]
    width = max(G.shape[1] for G in limits)
    return F, np.concatenate([np.pad(G, [(0, 0), (0, width - G.shape[1])]) for G in limits])


class Reader:
    """Reads one source's answers for batches. A list may hold rows or columns; a source keeps to one."""

    def __init__(self, *, limits: bool = False) -> None:
        self._limits = limits
        self.gives_columns: bool | None = None

    def read(self, values: Any, n: int, in_doubt: Callable[[], bool]) -> Array:
        """The values of `n` points. `in_doubt` says whether a first list of n × n values holds columns."""
        if not isinstance(values, list | tuple):
            return _numbers(values, self._limits)
        if not values:
            return np.empty((n, 0))
        parts = [_numbers(part, self._limits) for part in values]
        columns = all(part.ndim and len(part) == n for part in parts)
        if columns != (len(parts) == n):
            self.gives_columns = columns
        elif columns and n > 1:
            if self.gives_columns is None:
                self.gives_columns = isinstance(values, tuple) or in_doubt()
            columns = self.gives_columns
        return np.column_stack(parts) if columns else _stack_rows([part.ravel() for part in parts])

    def read_traced(self, values: Any, n: int, like: Tensor) -> Tensor:
        """`read` with autograd's graph kept. A list for several points needs `gives_columns` to be known."""

        def tensor(part: Any) -> Tensor:
            if isinstance(part, list | tuple):
                return torch.stack([tensor(entry).reshape(()) for entry in part])
            part = torch.as_tensor(part, device=like.device)
            part = _negated_if_boolean(part) if self._limits else part
            return part.to(torch.promote_types(part.dtype, like.dtype))

        if not isinstance(values, list | tuple):
            return tensor(values).reshape(n, -1)
        if n > 1 and not self.gives_columns:
            return torch.stack(list(map(tensor, values))).reshape(n, -1)
        return torch.cat([tensor(part).reshape(n, -1) for part in values], 1)


class EvaluationReader:
    """Turns what a run is told into what optimizers see: objectives to minimise, and a violation."""

    def __init__(self, name: str, signs: Array) -> None:
        self._name, self._n_obj, self._signs = name, len(signs), signs if signs.min() < 0 else None
        self._readers = {"objectives": Reader(), "constraints": Reader(limits=True)}
        self._has_warned = False

    def read(self, asked: Tensor, F: Any, G: Any, X: Any) -> tuple[Array, Array | None, Tensor | None]:
        n = asked.shape[0]
        if G is None and not isinstance(F, Tensor):
            F, G = split_answer(F)
        F = self._matrix("objectives", F, n)
        if F.shape != (n, self._n_obj):
            raise InputError(f"objectives must have the shape {(n, self._n_obj)}, not {F.shape}")
        if (
            X is not None
            and (X := torch.as_tensor(X, dtype=asked.dtype, device=asked.device)).shape != asked.shape
        ):
            raise InputError(f"X must have the shape {tuple(asked.shape)}, not {tuple(X.shape)}")
        if G is not None:
            G = constraint_matrix(self._matrix("constraints", G, n), n)
        return *self.scored(F, G), X

    def scored(self, F: Array, G: Array | None) -> tuple[Array, Array | None]:
        violation = None if G is None else np.maximum(G.reshape(len(F), -1), 0).sum(1)
        if not np.isfinite(F).all() or (violation is not None and np.isnan(violation).any()):
            violation = self._rank_undefined_last(F, np.zeros(len(F)) if violation is None else violation)
        return F if self._signs is None else F * self._signs, violation

    def _matrix(self, what: str, values: Any, n: int) -> Array:
        def in_doubt() -> bool:
            if not isinstance(values[0], list | tuple):
                message = f"a list of {n} × {n} {what} is read as a row per point. Give columns as a tuple."
                warnings.warn(message, PddWarning, stacklevel=2)
            return False

        try:
            return self._readers[what].read(values, n, in_doubt)
        except (TypeError, ValueError) as error:
            raise InputError(f"{what} must be a matrix of numbers: {error}") from None

    def _rank_undefined_last(self, F: Array, violation: Array) -> Array:
        if not self._has_warned:
            self._has_warned = True
            message = f"{self._name} gave None, NaN or infinite values; such points rank last"
            warnings.warn(message, PddWarning, stacklevel=5)
        return np.where(np.isfinite(F).all(1) & ~np.isnan(violation), violation, np.inf)


def _negated_if_boolean(constraint: Tensor) -> Tensor:
    """True meets a constraint, so it has to count as 0."""
    return ~constraint if constraint.dtype == torch.bool else constraint


def _numbers(values: Any, limits: bool) -> Array:
    if isinstance(values, list | tuple):
        parts = [_numbers(part, limits) for part in values]
        same = len({part.shape for part in parts}) <= 1
        return np.array(parts) if same else np.concatenate([part.ravel() for part in parts])
    array = np.asarray(array_if_tensor(values))
    if limits and array.dtype == bool:
        array = ~array
    elif limits and array.dtype == object and array.ndim:  # a frame with booleans among its columns
        return _numbers(array.tolist(), limits)
    return np.array(array, dtype=np.float64, order="C")
