"""SMOP1–8. Tian, Zhang, Wang and Jin, IEEE TEVC 24(2), 2020, as PlatEMO 4.15 computes them."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array
from pdd_nn.errors import InputError
from pdd_nn.operators.vectors import simplex_lattice, unit
from pdd_nn.problems.benchmarks.base import FRONT_POINTS, Benchmark, product_shape
from pdd_nn.runtime.kernels import sort_rows_

_NONZERO_SHARE = 0.1  # θ
_OPTIMUM = math.pi / 3
_LINKAGE = 0.9
_RUN_LENGTH, _RUN_PENALTY = 10, 50.0
_UNSEEN = math.ulp(_RUN_PENALTY) / 2  # PlatEMO asks whether 50 − Σy² < 50, in float64

# The three basic landscapes take the offsets from their optimum.


def _unimodal(d: Tensor) -> Tensor:
    return d.square()


def _multimodal(d: Tensor) -> Tensor:
    return (d * math.tau).sin_().square_().addcmul_(d, d, value=2)


def _deceptive(d: Tensor) -> Tensor:
    return d.square().mul_(-100).expm1_().mul_(-4).sub_(d)


# Each g takes the distance variables, and the number k of them that are not zero at an optimum.


def _g1(y: Tensor, k: int) -> Tensor:
    return _unimodal(y[:, :k] - _OPTIMUM).sum(1) + _multimodal(y[:, k:]).sum(1)


def _g2(y: Tensor, k: int) -> Tensor:
    return _multimodal(y[:, :k] - _OPTIMUM).sum(1) + _deceptive(y[:, k:]).sum(1)


def _g3(y: Tensor, k: int) -> Tensor:
    tail = torch.nn.functional.pad(y[:, k:], (0, (k - y.shape[1]) % _RUN_LENGTH))
    runs = tail.square().unflatten(1, (-1, _RUN_LENGTH)).sum(2)
    return _unimodal(y[:, :k] - _OPTIMUM).sum(1) + ((_RUN_PENALTY - runs) * (runs > _UNSEEN)).sum(1)


def _g4(y: Tensor, k: int) -> Tensor:
    return sort_rows_(_deceptive(y))[:, :-k].sum(1)


def _g5(y: Tensor, k: int) -> Tensor:
    return (_unimodal(y - _OPTIMUM) * _multimodal(y)).sum(1) + (k - (y != 0).sum(1)).abs()


def _g6(y: Tensor, k: int) -> Tensor:
    d, ripple = y - _OPTIMUM, torch.linspace(0, 1, y.shape[1], dtype=y.dtype, device=y.device)
    errors = _unimodal(d).addcmul_((d * (3 * math.tau)).sin_().square_(), ripple)
    counted = (y != 0).scatter_(1, errors.topk(k, largest=False, sorted=False).indices, True)
    return (errors * counted).sum(1)


def _g7(y: Tensor, k: int) -> Tensor:
    tail = y[:, k:]
    return _multimodal(y[:, :k] - _OPTIMUM).sum(1) + _multimodal(tail - _LINKAGE * tail.roll(-1, 1)).sum(1)


def _g8(y: Tensor, k: int) -> Tensor:
    targets = torch.cat([(y[:, 1 : k + 1] + math.pi) % 2, _LINKAGE * y[:, k + 1 :]], 1)
    return _deceptive(y[:, :-1] - targets).sum(1)


_DISTANCES: tuple[Callable[[Tensor, int], Tensor], ...] = (_g1, _g2, _g3, _g4, _g5, _g6, _g7, _g8)


class SMOP(Benchmark):
    """Sparse problems: nine in ten of the distance variables are zero at an optimum."""

    suite = "smop"
    default_n_obj = 2

    def _bounds(self, n_var: int | None) -> tuple[Array, Array]:
        n_var = n_var or max(100, self.n_obj + 1)
        if n_var <= self.n_obj:
            raise InputError(
                f"{self.name} with {self.n_obj} objectives needs n_var of at least {self.n_obj + 1}"
            )
        is_position = np.arange(n_var) < self.n_obj - 1
        return np.where(is_position, 0.0, -1.0), np.where(is_position, 1.0, 2.0)

    def _prepare(self) -> None:
        self.sparse = self.mirror is None  # a reflected variable has its optimum at 1

    def objectives(self, X: Tensor) -> Tensor:
        t, y = X[:, : self.n_obj - 1], X[:, self.n_obj - 1 :]
        g = _DISTANCES[self.number - 1](y, math.ceil(_NONZERO_SHARE * y.shape[1]))
        if self.number <= 3:
            a, b = t, 1 - t
        else:
            turn = t * (math.pi / 2)
            a, b = turn.cos().abs_(), turn.sin()  # in float32, cos(π/2) is slightly negative
            if self.number <= 6:
                a, b = 1 - a, 1 - b
        return (1 + g[:, None] / y.shape[1]) * product_shape(a, b)

    def _front(self) -> Array:
        lattice = simplex_lattice(FRONT_POINTS, self.n_obj)
        if self.number <= 3:
            return lattice
        if self.number >= 7:
            return unit(lattice)
        # (u, v)/s lies on (1 − a)² + (1 − b)² = 1 for s = u + v + √(2uv), and the shape nests that curve.
        scale = lattice[:, 0]
        for weights in lattice.T[1:]:
            scale = scale + weights + np.sqrt(2 * scale * weights)
        return lattice / scale[:, None]
