"""ZDT1–4 and ZDT6. Zitzler, Deb and Thiele, Evolutionary Computation 8(2), 2000."""

import math

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array
from pdd_nn.errors import InputError
from pdd_nn.operators.dominance import nondominated
from pdd_nn.problems.benchmarks.base import FRONT_POINTS, Benchmark
from pdd_nn.runtime.kernels import cos_


class ZDT(Benchmark):
    """Two-objective problems with separable distance variables."""

    suite = "zdt"
    default_n_obj = 2

    def _bounds(self, n_var: int | None) -> tuple[Array, Array]:
        if self.n_obj != 2:
            raise InputError(f"{self.name} has 2 objectives, not {self.n_obj}")
        n_var = n_var or (30 if self.number <= 3 else 10)
        lower, upper = np.zeros(n_var), np.ones(n_var)
        if self.number == 4:
            lower[1:], upper[1:] = -5, 5
        return lower, upper

    def objectives(self, X: Tensor) -> Tensor:
        f1, rest = X[:, 0], X[:, 1:]
        if self.number == 4:
            g = 1 - 10 * cos_(rest * (4 * math.pi)).sub_(1).addcmul_(rest, rest, value=-0.1).sum(1)
        elif self.number == 6:
            f1, g = 1 - torch.exp(-4 * f1) * torch.sin(6 * math.pi * f1) ** 6, 1 + 9 * rest.mean(1) ** 0.25
        else:
            g = 1 + 9 * rest.mean(1)
        return self._from_distance(f1, g)

    def _from_distance(self, f1: Tensor, g: Tensor) -> Tensor:
        f2 = g - (f1 * f1 / g if self.number in (2, 6) else torch.sqrt(f1 * g))
        if self.number == 3:
            f2 = f2 - f1 * torch.sin(10 * math.pi * f1)
        return torch.stack([f1, f2], 1)

    def _front(self) -> Array:
        f1 = torch.from_numpy(np.linspace(0.280775 if self.number == 6 else 0, 1, FRONT_POINTS))
        front = self._from_distance(f1, torch.ones_like(f1)).numpy()
        return front[nondominated(front)] if self.number == 3 else front
