"""L-BFGS from the slopes that the guides' probes measure. Nocedal, Mathematics of Computation 35, 1980."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pdd_nn.core.optimizer import Memory
from pdd_nn.core.tensors import Array

_PAIRS = 8
_TINY = 1e-300


@dataclass(frozen=True)
class Secants(Memory):
    """What each of k guides has learnt of how its variables interact."""

    slopes: Array
    """(k, n_var, n_obj), at the last sweep. By objective, because their weights change between sweeps."""
    moves: list[Array]
    """s, each (k, n_var), the latest last."""
    changes: list[Array]
    """y, what each move did to the gradient."""

    def updated(self, slopes: Array, weights: Array, move: Array) -> Self:
        change = np.einsum("kdm,km->kd", slopes - self.slopes, weights)
        moves, changes = [*self.moves, move][-_PAIRS:], [*self.changes, change][-_PAIRS:]
        # A guide that has not drifted has failed, leapt or started afresh.
        if not (drifted := move.any(1, keepdims=True)).all():
            moves = [earlier * drifted for earlier in moves]
        return type(self)(slopes, moves, changes)

    def step(self, gradient: Array, curvature: Array) -> Array:
        """The two-loop recursion, which starts from each variable's own curvature, damped by their mean."""
        diagonal = 1 / (curvature + curvature.mean(1, keepdims=True))
        step, scale, pairs = -gradient, np.zeros((len(gradient), 1)), []
        for s, y in zip(reversed(self.moves), reversed(self.changes), strict=True):
            bend = _dot(s, y)
            rho = (bend > _TINY) / np.maximum(bend, _TINY)
            alpha = rho * _dot(s, step)
            step = step - alpha * y
            scale = np.where(scale > 0, scale, np.maximum(bend, 0) / (_dot(y, diagonal * y) + _TINY))
            pairs.append((s, y, rho, alpha))
        step = step * scale * diagonal
        for s, y, rho, alpha in reversed(pairs):
            step += (alpha - rho * _dot(y, step)) * s
        return step


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("kd,kd->k", a, b)[:, None]
