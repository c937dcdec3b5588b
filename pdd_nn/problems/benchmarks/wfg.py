"""WFG1–9. Huband, Hingston, Barone and While, IEEE TEVC 10(5), 2006.

As in PlatEMO there are n_obj − 1 position variables, and WFG1's flat map is rounded to four decimals.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import leaky_relu_

from pdd_nn.core.tensors import Array, to_device
from pdd_nn.operators.dominance import nondominated
from pdd_nn.operators.vectors import simplex_lattice, unit
from pdd_nn.problems.benchmarks.base import FRONT_POINTS, Benchmark, product_shape
from pdd_nn.runtime.kernels import cos_, power, sort_rows_

_BIAS = 0.02


def _deceptive(y: Tensor) -> Tensor:
    """Piecewise linear through (0, 0.05), (0.349, 1), (0.35, 0), (0.351, 1) and (1, 0.05)."""
    roof = torch.minimum(y * (0.95 / 0.349), torch.rsub(y, 0.95 / 0.649, alpha=0.95 / 0.649)).add_(0.05)
    return roof.clamp_max_((y - 0.35).abs_().mul_(1000))


def _flat(y: Tensor) -> Tensor:
    """Piecewise linear through (0, 0), (0.75, 0.8), (0.85, 0.8) and (1, 1), to four decimals."""
    value = y.clamp_max(0.75).mul_(8000 / 0.75).add_((y - 0.85).relu_(), alpha=2000 / 0.15)
    return value.add_(0.5).floor_().div_(10_000)


def _linear(y: Tensor) -> Tensor:
    """Piecewise linear through (0, 1), (0.35, 0) and (1, 1)."""
    return leaky_relu_((y - 0.35).div_(0.65), -0.65 / 0.35)


def _multimodal(y: Tensor, hill: float) -> Tensor:
    shifted = _linear(y)
    return cos_(shifted * (61 * math.pi)).sub_(1).addcmul_(shifted, shifted, value=-hill).div_(-(hill + 2))


def _dependent(y: Tensor, u: Tensor) -> Tensor:
    """y to a power that runs through 0.02, 1 and 50 as u runs through 0, ½ and 1."""
    return power(y, leaky_relu_((u - 0.5).mul_(98), 0.02).add_(1))


def _nonseparable_(v: Tensor) -> Tensor:
    """Once v is sorted, the sum of |v_i − v_j| over all pairs is a weighted sum."""
    n = v.shape[1]
    half = math.ceil(n / 2)
    weights = torch.arange(3 - 2 * n, 2 * n, 4, dtype=v.dtype, device=v.device)
    return (sort_rows_(v) @ weights).div_(half * (1 + 2 * n - 2 * half))


class WFG(Benchmark):
    """Problems built from chains of biased, deceptive, multimodal and non-separable maps."""

    suite = "wfg"
    compiles = True
    blocks_above = 2**19

    def _bounds(self, n_var: int | None) -> tuple[Array, Array]:
        positions = self.n_obj - 1
        n_var = n_var or positions + 10
        if self.number in (2, 3):  # these pair their distance variables
            n_var += (n_var - positions) % 2
        return np.zeros(n_var), 2.0 * np.arange(1, n_var + 1)

    def _prepare(self) -> None:
        self._scale = to_device(2.0 * np.arange(1, self.n_obj + 1), self.lower)
        self._j = to_device(np.arange(1.0, self.n_var + 1), self.lower)

    def objectives(self, X: Tensor) -> Tensor:
        t, d = self._position_and_distance(X / self.upper)
        d = d[:, None]
        if self.number == 3:
            t = torch.cat([t[:, :1], 0.5 + d * (t[:, 1:] - 0.5)], 1)
        return torch.addcmul(d, self._shape(t), self._scale)

    def _position_and_distance(self, y: Tensor) -> tuple[Tensor, Tensor]:
        k, j = self.n_obj - 1, self._j
        position, distance = y[:, :k], y[:, k:]
        match self.number:
            case 1:
                return position**_BIAS, power(_flat(_linear(distance)), _BIAS) @ j[k:] / j[k:].sum()
            case 2 | 3:
                v = _linear(distance)
                gaps = (v[:, ::2] - v[:, 1::2]).abs_()
                return position, (v.mean(1) + gaps.mean(1)) * (2 / 3)
            case 4 | 5:
                v = _multimodal(y, 10) if self.number == 4 else _deceptive(y)
                return v[:, :k], v[:, k:].mean(1)
            case 6:
                return position, _nonseparable_(_linear(distance))
            case 7:
                later = position.flip(1).cumsum(1).flip(1) - position + distance.sum(1, keepdim=True)
                return _dependent(position, later / (self.n_var - j[:k])), _linear(distance).mean(1)
            case 8:
                earlier = y.cumsum(1)[:, k - 1 : -1].div_(j[k - 1 : -1])
                return position, _linear(_dependent(distance, earlier)).mean(1)
            case _:
                later = y.flip(1).cumsum(1).div_(j).flip(1)[:, 1:]
                v = torch.cat([_dependent(y[:, :-1], later), y[:, -1:]], 1)
                return _deceptive(v[:, :k]), _nonseparable_(_multimodal(v[:, k:], 95))

    def _shape(self, t: Tensor) -> Tensor:
        if self.number == 3:
            return product_shape(t, 1 - t)
        turn = t * (math.pi / 2)
        if self.number > 3:
            return product_shape(turn.sin(), turn.cos().abs())
        convex = product_shape(1 - turn.cos(), 1 - turn.sin())
        return torch.cat([convex[:, :-1], self._last_shape(t[:, :1])], 1)

    def _last_shape(self, t: Tensor) -> Tensor:
        if self.number == 1:
            return 1 - t + torch.sin(10 * math.pi * t) / (10 * math.pi)
        return 1 - t * torch.cos(5 * math.pi * t) ** 2

    def _front(self) -> Array:
        lattice = simplex_lattice(FRONT_POINTS, self.n_obj)
        if self.number > 3:
            shape = unit(lattice)
        elif self.number == 3:  # a line segment, as in PlatEMO, though the true front is larger for M > 2
            t = np.full((FRONT_POINTS, self.n_obj - 1), 0.5)
            t[:, 0] = np.linspace(0, 1, FRONT_POINTS)
            shape = self._shape(torch.from_numpy(t)).numpy()
        else:
            shape = self._shape(torch.from_numpy(self._positions_on_rays(lattice))).numpy()
            if self.number == 2:
                shape = shape[nondominated(shape)]
        return shape * 2 * np.arange(1, self.n_obj + 1)

    def _positions_on_rays(self, w: Array) -> Array:
        """Roughly where the ray through each row of w meets the surface of WFG1 or WFG2."""
        M = self.n_obj
        t, product = np.zeros((len(w), M)), np.ones(len(w))
        for i in range(M - 2, 0, -1):
            ratio = w[:, M - i - 1] / w[:, 0] * product
            cosine = np.clip((ratio**2 - ratio + np.sqrt(2 * ratio)) / (ratio**2 + 1), 0, 1)
            t[:, i] = np.arccos(cosine) * 2 / np.pi
            product = product * (1 - np.cos(np.pi / 2 * t[:, i]))
        slopes = w[:, -1] / w[:, -2] * (1 - np.sin(np.pi / 2 * t[:, 1]))
        grid = np.arange(10_001) / 10_000
        rise, last = 1 - np.cos(np.pi / 2 * grid), self._last_shape(torch.from_numpy(grid)).numpy()
        for row, slope in enumerate(slopes):
            # PlatEMO takes the smallest of the ten best candidates, not the best.
            residual = np.abs(slope * rise - last)
            t[row, 0] = grid[(residual <= np.partition(residual, 9)[9]).argmax()]
        return t[:, :-1]
