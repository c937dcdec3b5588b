"""What the benchmark suites share: mirroring, cached reference fronts and the product shape."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.core.tensors import Array, to_device
from pdd_nn.errors import InputError, whole_number
from pdd_nn.runtime.compilation import fused

FRONT_POINTS = 10_000
MOST_VARIABLES = 10_000_000
MOST_OBJECTIVES = 100

_fronts: dict[tuple[str, int], Array] = {}


class Benchmark(Problem, ABC):
    """Problem `number` of a suite. The first n_obj − 1 variables set the position, the rest the distance.

    `mirror` is a seed: it reflects half of the distance variables (x → l + u − x), which keeps the front
    but moves the optima away from the box's diagonal.
    """

    suite: ClassVar[str]
    default_n_obj = 3
    blocks_above: ClassVar[int | None] = None
    """For a suite whose variables are dear, the size of batch from which threads pay."""
    compiles: ClassVar[bool] = False
    """Whether `objectives` is a kernel that `compile=True` takes."""
    built_in = True
    paper_units = True
    uses_autograd = False

    def __init__(
        self,
        number: int,
        n_obj: int | None = None,
        n_var: int | None = None,
        *,
        mirror: int | None = None,
        dtype: str | torch.dtype | None = None,
        device: str | torch.device | None = None,
    ) -> None:
        self.number, self.name = number, f"{self.suite}{number}"
        self.n_obj = whole_number("n_obj", self.default_n_obj if n_obj is None else n_obj, 2)
        if n_var is not None:
            n_var = whole_number(f"n_var of {self.name} with {self.n_obj} objectives", n_var, self.n_obj)
        if self.n_obj > MOST_OBJECTIVES or (n_var or 0) > MOST_VARIABLES:
            raise InputError(f"the limits are {MOST_OBJECTIVES} objectives and {MOST_VARIABLES:,} variables")
        super().__init__(*self._bounds(n_var), self.n_obj, dtype=dtype, device=device)
        self.mirror = None if mirror is None else whole_number("mirror", mirror, 0)
        if self.mirror is not None:
            distance = np.random.default_rng(self.mirror).permutation(np.arange(self.n_obj - 1, self.n_var))
            reflected = np.zeros(self.n_var)
            reflected[distance[: len(distance) // 2]] = 1
            self._offset = to_device(reflected * (self.host_lower + self.host_upper), self.lower)
            self._sign = to_device(1 - 2 * reflected, self.lower)
        self._prepare()

    @abstractmethod
    def _bounds(self, n_var: int | None) -> tuple[Array, Array]:
        """The box for the size asked, or for the default size."""

    def _prepare(self) -> None:
        """Work out the constants that depend on the size."""

    @abstractmethod
    def _front(self) -> Array: ...

    def assess(self, X: Tensor) -> Evaluation:
        reflection = None if self.mirror is None else (self._offset, self._sign)
        # Batches of all sizes are compiled, so that a point's rounding does not depend on its batch.
        least = 1 if self.compiles else math.inf
        F = fused(_objectives, X, above=self.blocks_above, least=least, problem=self, reflection=reflection)
        return Evaluation(F[0] if len(F) == 1 else torch.cat(F))

    def pareto_front(self) -> Tensor:
        key = (self.name, self.n_obj)
        if key not in _fronts:
            _fronts[key] = self._front()
        return torch.tensor(_fronts[key], device="cpu")

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"mirror": self.mirror}


def _objectives(X: Tensor, *, problem: Benchmark, reflection: tuple[Tensor, Tensor] | None) -> Tensor:
    return problem.objectives(X if reflection is None else reflection[0].addcmul(X, reflection[1]))


def product_shape(a: Tensor, b: Tensor) -> Tensor:
    """H_m = a_1·…·a_{M−m}·b_{M−m+1}, for a and b of shape (n, M − 1); H_1 has no factor of b."""
    if a.shape[1] == 1:
        return torch.cat([a, b], 1)
    one = a.new_ones(a.shape[0], 1)
    return (torch.cat([one, a], 1).cumprod(1) * torch.cat([b, one], 1)).flip(1)
