"""Calling a user's functions on points, and reading what they return."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.objectives import Reader, flat, has_failed, unpacked
from pdd_nn.core.problem import Evaluation
from pdd_nn.core.tensors import Array
from pdd_nn.errors import InputError

Function = Callable[[Any], Any]
Values = tuple[Array, Array | None]
"""Objectives and any constraints, with a row per point."""


class Calls:
    """The functions and how to call them: all that a worker needs."""

    def __init__(
        self,
        name: str,
        function: Function,
        constraints: Function | None,
        n_obj: int,
        *,
        batched: bool,
        numpy: bool,
        device: torch.device,
    ) -> None:
        self.name, self.function, self.constraints, self.n_obj = name, function, constraints, n_obj
        self.batched, self.numpy, self.device = batched, numpy, device
        self.may_need_float32 = False
        """The points are float64 only for the bounds' sake, and the function may hold a float32 model."""
        self._needs_float32 = False
        self._readers = {"F": Reader(), "G": Reader(limits=True), "constraints": Reader(limits=True)}

    def __call__(self, points: Array | Tensor) -> Values:
        """One call's worth of points: any number if the functions are batched, and else one."""
        F, G = self._of_batch(points) if self.batched else self._of_point(points[0])
        if F.shape != (len(points), self.n_obj):
            got, wanted = (shape[not self.batched :] for shape in (F.shape, (len(points), self.n_obj)))
            hint = " If it takes one point at a time, say so (batched=False, --row-wise)." * self.batched
            raise InputError(
                f"{self.name} returned the shape {got}; {self.n_obj} objectives need {wanted}.{hint}"
            )
        return F, np.hstack(G) if G else None

    def traced(self, X: Tensor) -> Evaluation:
        """The values with autograd's graph kept."""
        if self.batched:
            return self._traced(X, len(X))
        F, G, _ = zip(*(self._traced(x, 1) for x in X), strict=True)
        return Evaluation(torch.cat(F), None if G[0] is None else torch.cat(G))

    def _of_point(self, point: Array | Tensor) -> tuple[Array, list[Array]]:
        objectives, limits = unpacked(self._apply(self.function, point))
        with self._reading():
            F = flat(objectives)
        if has_failed(F):
            return np.full((1, self.n_obj), np.nan), []
        G = [] if limits is None else [limits]
        G += [self._apply(self.constraints, point)] if self.constraints else []
        with self._reading():
            return F[None], [flat(part, limits=True)[None] for part in G]

    def _of_batch(self, points: Array | Tensor) -> tuple[Array, list[Array]]:
        F, *G = (self._matrix(key, values, points) for key, values in self._answers(points).items())
        with self._reading():
            return F, [_with_rows(limits, len(points)) for limits in G]

    def _matrix(self, key: str, values: Any, points: Array | Tensor) -> Array:
        def in_doubt() -> bool:  # for one point alone, a list of rows has one entry
            return len(self._answers(points[:1])[key]) > 1

        with self._reading():
            if values is None:
                raise TypeError("it returned None")
            return self._readers[key].read(values, len(points), in_doubt)

    def _answers(self, points: Array | Tensor) -> dict[str, Any]:
        F, G = unpacked(self._apply(self.function, points))
        answers = {"F": F} if G is None else {"F": F, "G": G}
        return answers | ({"constraints": self._apply(self.constraints, points)} if self.constraints else {})

    def _traced(self, X: Tensor, n: int) -> Evaluation:
        F, *G = (self._with_graph(key, values, X, n) for key, values in self._answers(X).items())
        if F.shape != (n, self.n_obj):
            raise InputError(f"{self.name} returned the shape {tuple(F.shape)} for {self.n_obj} objectives")
        return Evaluation(F, torch.cat(G, 1) if G else None)

    def _with_graph(self, key: str, values: Any, X: Tensor, n: int) -> Tensor:
        def tensor(part: Any) -> Tensor:
            if isinstance(part, list | tuple):
                return torch.stack([tensor(entry).reshape(()) for entry in part])
            part = torch.as_tensor(part, device=X.device)
            part = ~part if key != "F" and part.dtype == torch.bool else part
            return part.to(torch.promote_types(part.dtype, X.dtype))

        if not isinstance(values, list | tuple):
            return tensor(values).reshape(n, -1)
        if n > 1 and self._readers[key].gives_columns is None:
            self._matrix(key, values, X)  # to learn its habit
        if n > 1 and not self._readers[key].gives_columns:
            return torch.stack(list(map(tensor, values))).reshape(n, -1)
        return torch.cat([tensor(part).reshape(n, -1) for part in values], 1)

    def _apply(self, function: Function, points: Array | Tensor) -> Any:
        if self.numpy:
            return function(np.array(points))
        given = points.clone() if isinstance(points, Tensor) else torch.tensor(points, device=self.device)
        if not self._needs_float32:
            try:
                return function(given)
            except RuntimeError as error:
                if not (self.may_need_float32 and "double" in str(error).lower()):
                    raise
            self._needs_float32 = True
        return function(given.float())

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name} must return numbers, as many for every point: {error}") from None


def joined(parts: list[Values]) -> Values:
    """Several calls' values as one. A point that failed has no constraints, or a single NaN for them."""
    F = np.concatenate([F for F, _ in parts])
    if all(G is None for _, G in parts):
        return F, None
    limits = [np.zeros((len(F), 0)) if G is None else G for F, G in parts]
    width = max(G.shape[1] for G in limits)
    return F, np.concatenate([np.pad(G, [(0, 0), (0, width - G.shape[1])]) for G in limits])


def _with_rows(matrix: Array, n: int) -> Array:
    if matrix.ndim not in (1, 2) or len(matrix) != n:
        raise ValueError(f"constraints must have the shape ({n}, n_constr), not {matrix.shape}")
    return matrix if matrix.ndim == 2 else matrix[:, None]
