"""Calling a user's functions on points, a batch or a point at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.objectives import Reader, Values, as_vector, constraint_matrix, has_failed, split_answer
from pdd_nn.core.problem import Evaluation
from pdd_nn.core.tensors import Array
from pdd_nn.errors import InputError
from pdd_nn.persist.fingerprint import instances_in
from pdd_nn.runtime.seeding import GENERATORS

Function = Callable[[Any], Any]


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
        self.noisy = False
        """Whether a worker should reseed its copies of the functions' own generators for each call."""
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

    @cached_property
    def generators(self) -> list[Any]:
        """The random generators that the functions hold."""
        return instances_in([self.function, self.constraints], GENERATORS)

    def traced(self, X: Tensor) -> Evaluation:
        """The values with autograd's graph kept."""
        if self.batched:
            return self._traced(X, len(X))
        F, G, _ = zip(*(self._traced(x, 1) for x in X), strict=True)
        return Evaluation(torch.cat(F), None if G[0] is None else torch.cat(G))

    def _of_point(self, point: Array | Tensor) -> tuple[Array, list[Array]]:
        objectives, limits = split_answer(self._apply(self.function, point))
        with self._reading():
            F = as_vector(objectives)
        if has_failed(F):
            return np.full((1, self.n_obj), np.nan), []
        G = [] if limits is None else [limits]
        G += [self._apply(self.constraints, point)] if self.constraints else []
        with self._reading():
            return F[None], [as_vector(part, limits=True)[None] for part in G]

    def _of_batch(self, points: Array | Tensor) -> tuple[Array, list[Array]]:
        F, *G = (self._matrix(key, values, points) for key, values in self._answers(points).items())
        with self._reading():
            return F, [constraint_matrix(limits, len(points)) for limits in G]

    def _matrix(self, key: str, values: Any, points: Array | Tensor) -> Array:
        def in_doubt() -> bool:  # for one point alone, a list of rows has one entry
            return len(self._answers(points[:1])[key]) > 1

        with self._reading():
            if values is None:
                raise TypeError("it returned None")
            return self._readers[key].read(values, len(points), in_doubt)

    def _answers(self, points: Array | Tensor) -> dict[str, Any]:
        F, G = split_answer(self._apply(self.function, points))
        answers = {"F": F} if G is None else {"F": F, "G": G}
        return answers | ({"constraints": self._apply(self.constraints, points)} if self.constraints else {})

    def _traced(self, X: Tensor, n: int) -> Evaluation:
        F, *G = (self._with_graph(key, values, X, n) for key, values in self._answers(X).items())
        if F.shape != (n, self.n_obj):
            raise InputError(f"{self.name} returned the shape {tuple(F.shape)} for {self.n_obj} objectives")
        return Evaluation(F, torch.cat(G, 1) if G else None)

    def _with_graph(self, key: str, values: Any, X: Tensor, n: int) -> Tensor:
        reader = self._readers[key]
        if n > 1 and isinstance(values, list | tuple) and reader.gives_columns is None:
            self._matrix(key, values, X)  # finds out whether its lists hold rows or columns
        return reader.read_traced(values, n, X)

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
