"""LSMOP1–9. Cheng, Jin, Olhofer and Sendhoff, IEEE Transactions on Cybernetics 47(12), 2017.

As in PlatEMO, block lengths are rounded down and n_var stays as asked, so the last few variables are idle.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, to_device
from pdd_nn.errors import InputError
from pdd_nn.operators.vectors import simplex_lattice, unit
from pdd_nn.problems.benchmarks.base import FRONT_POINTS, Benchmark, product_shape
from pdd_nn.runtime.kernels import cos_, scratch, stored

_BLOCKS = 5
_MOST_GRID_POINTS = 2**16

# Each landscape takes (n, blocks, length), which it may overwrite, and returns its sum over the blocks.


def _sphere(y: Tensor) -> Tensor:
    return y.square_().sum((1, 2))


def _schwefel(y: Tensor) -> Tensor:
    return y.abs_().amax(2).sum(1)


def _rosenbrock(y: Tensor) -> Tensor:
    head = scratch(y[..., :-1])
    valley = torch.addcmul(y[..., 1:], head, head, value=-1)
    return head.sub_(1).square_().addcmul_(valley, valley, value=100).sum((1, 2))


def _rastrigin(y: Tensor) -> Tensor:
    return cos_(y * math.tau).sub_(1).addcmul_(y, y, value=-0.1).sum((1, 2)).mul_(-10)


def _griewank(y: Tensor) -> Tensor:
    frequencies = torch.arange(1, y.shape[2] + 1, dtype=y.dtype, device=y.device).rsqrt_()
    ripple = cos_(y * stored(frequencies)).prod(2)
    return (1 - ripple).sum(1).add_(_sphere(y), alpha=1 / 4000)


def _ackley(y: Tensor) -> Tensor:
    ripple = cos_(y * math.tau).mean(2).sub_(1).expm1_()
    funnel = torch.linalg.vector_norm(y, dim=2).mul_(-0.2 / y.shape[2] ** 0.5).expm1_()
    return funnel.mul_(-20).sub_(ripple, alpha=math.e).sum(1)


_LANDSCAPES: dict[int, tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]] = {
    1: (_sphere, _sphere),
    2: (_griewank, _schwefel),
    3: (_rastrigin, _rosenbrock),
    4: (_ackley, _griewank),
    5: (_sphere, _sphere),
    6: (_rosenbrock, _schwefel),
    7: (_ackley, _rosenbrock),
    8: (_griewank, _sphere),
    9: (_sphere, _ackley),
}


class LSMOP(Benchmark):
    """Large-scale problems whose distance variables are linked to the first variable."""

    suite = "lsmop"
    compiles = True

    def _bounds(self, n_var: int | None) -> tuple[Array, Array]:
        upper = np.full(n_var or 100 * self.n_obj, 10.0)
        upper[: self.n_obj - 1] = 1
        return np.zeros_like(upper), upper

    def _prepare(self) -> None:
        M, D = self.n_obj, self.n_var
        chaos = [0.1]
        for _ in range(M):
            chaos.append(3.8 * chaos[-1] * (1 - chaos[-1]))
        shares = np.array(chaos[1:]) / sum(chaos[1:])
        sizes = _BLOCKS * np.floor(shares * (D - M + 1) / _BLOCKS).astype(int)
        if sizes.min() < 1:
            least = math.ceil(_BLOCKS / shares.min()) + M - 1
            raise InputError(f"{self.name} with {M} objectives needs n_var of at least {least}, not {D}")
        j = np.arange(M, M + sizes.sum())
        self._linkage = to_device(
            1 + (j / D if self.number <= 4 else np.cos(np.pi * j / (2 * D))), self.lower
        )
        self._sizes = sizes.tolist()
        self._columns = [M - 1, len(j), D - M + 1 - len(j)]
        # What each group's summed landscape adds to each objective's factor.
        reach = np.eye(M) + (np.eye(M, k=-1) if 5 <= self.number <= 8 else 0)
        self._reach = to_device((np.ones((M, 1)) if self.number == 9 else reach) / sizes[:, None], self.lower)
        self._one = self.lower.new_ones(1)

    def objectives(self, X: Tensor) -> Tensor:
        t, distance, _ = X.split_with_sizes(self._columns, 1)
        z = (distance * self._linkage).sub_(t[:, :1], alpha=10)
        groups, landscapes = z.split_with_sizes(self._sizes, 1), _LANDSCAPES[self.number]
        shape = (X.shape[0], _BLOCKS)
        sums = [
            landscapes[m % 2](scratch(y.view(*shape, y.shape[1] // _BLOCKS))) for m, y in enumerate(groups)
        ]
        factor = torch.addmm(self._one, torch.stack(sums, 1), self._reach)  # 1 + g
        if self.number <= 4:
            return factor.mul_(product_shape(t, self._one - t))
        if self.number <= 8:
            turn = t * (math.pi / 2)
            # In float32 cos(π/2) is slightly negative, which a large g would turn into a false gain.
            return factor.mul_(product_shape(turn.cos().abs_(), turn.sin()))
        return _disconnected(t, factor)

    def _front(self) -> Array:
        if self.number <= 8:
            lattice = simplex_lattice(FRONT_POINTS, self.n_obj)
            return lattice if self.number <= 4 else unit(lattice)
        gap_start, gap_end, end = 0.251412, 0.631627, 0.859401
        axes = self.n_obj - 1
        steps = math.ceil(FRONT_POINTS ** (1 / axes) - 1e-9)
        values = np.linspace(0, gap_start + end - gap_end, steps)
        values[values > gap_start] += gap_end - gap_start
        if steps**axes <= _MOST_GRID_POINTS:
            grid = np.indices((steps,) * axes).reshape(axes, -1).T
        else:  # from 18 objectives on, a fixed sample of the grid
            grid = np.random.default_rng(0).integers(steps, size=(_MOST_GRID_POINTS, axes))
        t = torch.from_numpy(values[grid])
        return _disconnected(t, torch.ones_like(t[:, :1])).numpy()


def _disconnected(t: Tensor, factor: Tensor) -> Tensor:
    waves = t.addcmul(t, (t * (3 * math.pi)).sin_()).sum(1, keepdim=True)
    return torch.cat([t, (factor + 1) * (t.shape[1] + 1) - waves], 1)
