"""L-BFGS on finite differences. Nocedal, Mathematics of Computation 35, 1980."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pdd_nn.core.optimizer import Memory
from pdd_nn.core.tensors import Array

_HISTORY_SIZE = 8  # tuned
_TINY = 1e-300  # only keeps divisors above 0


@dataclass(frozen=True)
class LBFGS(Memory):
    """What each of k guides has learnt of how its variables interact."""

    jacobian: Array
    """(k, n_var, n_obj), at the last line search. By objective, because their weights change meanwhile."""
    steps: list[Array]
    """s, each (k, n_var), the latest last."""
    gradient_changes: list[Array]
    """y, what each step did to the gradient."""

    def updated(self, jacobian: Array, weights: Array, drift: Array) -> Self:
        change = np.einsum("kdm,km->kd", jacobian - self.jacobian, weights)
        steps = [*self.steps, drift][-_HISTORY_SIZE:]
        gradient_changes = [*self.gradient_changes, change][-_HISTORY_SIZE:]
        # A guide that has not drifted has failed, hopped to another basin or restarted.
        if not (drifted := drift.any(1, keepdims=True)).all():
            steps = [earlier * drifted for earlier in steps]
        return type(self)(jacobian, steps, gradient_changes)

    def direction(self, gradient: Array, curvature: Array) -> Array:
        """The two-loop recursion, which starts from each variable's own curvature, damped by their mean."""
        diagonal = 1 / (curvature + curvature.mean(1, keepdims=True))
        step, scale, pairs = -gradient, np.zeros((len(gradient), 1)), []
        for s, y in zip(reversed(self.steps), reversed(self.gradient_changes), strict=True):
            sy = _dot(s, y)
            rho = (sy > _TINY) / np.maximum(sy, _TINY)
            alpha = rho * _dot(s, step)
            step = step - alpha * y
            scale = np.where(scale > 0, scale, np.maximum(sy, 0) / (_dot(y, diagonal * y) + _TINY))
            pairs.append((s, y, rho, alpha))
        step = step * scale * diagonal
        for s, y, rho, alpha in reversed(pairs):
            step += (alpha - rho * _dot(y, step)) * s
        return step


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("kd,kd->k", a, b)[:, None]
