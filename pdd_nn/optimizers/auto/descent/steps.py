"""Steps down the gradient that need no learning rate.

The direction is Adam's, on gradients of unit length. The rate follows Prodigy's lower bound on the distance
to the optimum (Mishchenko and Defazio, arXiv 2306.06101). On exact objectives a round ends with Rprop.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Memory, Run
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import to_index
from pdd_nn.optimizers.auto.descent.revival import Silence

_BETA1, _BETA2, _BETA3 = 0.9, 0.99, 0.995  # the memories of Adam's two moments, and of Prodigy's sums
_EPSILON, _TINY = 1e-8, 1e-30
_WARM_UP = 8  # steps
_DECAY_FROM, _SETTLE_FROM = 0.6, 0.7  # shares of the round
_GROW, _SHRINK = 1.2, 0.5  # Rprop's factors
_FIRST_SIZE, _LEAST_FIRST_SIZE = 0.25, 0.0125  # of Rprop's steps, in distances
_JITTER = 1e-4
# Bounds often hold shallow local optima, or infinite gradients. Travelling guides stay off them by this many
# steps, and reach them only as they settle.
_MARGIN, _WIDEST_MARGIN = 0.3, 0.02


@dataclass(frozen=True)
class Manner(Memory):
    rate: float
    """Times the distance."""
    revives: bool = False


@dataclass(frozen=True)
class Stride(Memory):
    """k guides under way. Matrices are (k, n_var). Lengths are shares of the bounds, if there are any."""

    X: Tensor
    """The points to evaluate next."""
    origin: Tensor
    safe: Tensor
    """The last points whose values and gradients were finite."""
    mean: Tensor
    square: Tensor
    pull: Tensor
    """Prodigy's s: the weighted sum of the gradients."""
    gain: Tensor
    """Prodigy's r, (k, 1): the weighted sum of their products with the way back to the origin."""
    distance: Tensor
    """Prodigy's d, (k, 1)."""
    manner: Manner
    silence: Silence | None
    count: int = 0
    sizes: Tensor | None = None
    signs: Tensor | None = None

    @classmethod
    def starting_at(cls, run: Run, X: Tensor, distance: float, manner: Manner) -> Self:
        # A little diffusion leaves saddles, symmetries, and bounds at which the gradient is infinite.
        nearby, zeros, none = (
            X.lerp(run.uniform(len(X)), _JITTER),
            torch.zeros_like(X),
            X.new_zeros(len(X), 1),
        )
        silence = Silence(zeros, none) if manner.revives else None
        return cls(nearby, nearby, X, zeros, zeros, zeros, none, none + distance, manner, silence)

    def has_felt_a_slope(self) -> Tensor:
        return self.square.any(1)

    def after(self, run: Run, evaluated: Population, phase: float) -> Self:
        """One step on from X, given its values and gradient, when the share `phase` of the round is gone."""
        problem, X, gradient = run.problem, self.X, evaluated.traits["gradient"]
        unit = problem.upper - problem.lower if problem.clips else 1.0
        settles = phase >= _SETTLE_FROM and not problem.noisy
        schedule = min(1, (self.count + 1) / _WARM_UP, (1 - phase) / (1 - _DECAY_FROM))
        if problem.clips:
            margin = (self.distance * (0 if settles else _MARGIN * self.manner.rate * schedule)).clamp_(
                max=_WIDEST_MARGIN
            ) * unit
            lower, upper = problem.lower + margin, problem.upper - margin
            blocked = (gradient > 0) & (lower >= X) | (gradient < 0) & (upper <= X)
            gradient = (gradient * unit).masked_fill_(blocked, 0)
        gradient = gradient / gradient.abs().amax(1, keepdim=True).add_(_TINY)  # or its square may overflow
        length = torch.linalg.vector_norm(gradient, dim=1, keepdim=True)
        direction, sound = gradient.div_(length + _TINY), length.isfinite()
        if evaluated.violation is not None:
            sound &= to_index(np.isfinite(evaluated.violation)[:, None], X)
        if not (all_sound := bool(sound.all())):
            direction.masked_fill_(~sound, 0)

        moved = self._settled(direction, unit) if settles else self._travelled(direction, unit, schedule)
        ahead, silence, safe = moved.X, self.silence, X
        if problem.clips:
            ahead = ahead.clamp(lower, upper)
        if silence is not None and phase < _DECAY_FROM:
            silence, ahead = silence.after(direction, ahead, self.origin, self.count + 1)
        if not all_sound:
            ahead, safe = torch.where(sound, ahead, (X + self.safe) / 2), torch.where(sound, X, self.safe)
        return replace(moved, X=ahead, safe=safe, silence=silence, count=self.count + 1)

    def _travelled(self, direction: Tensor, unit: Tensor | float, schedule: float) -> Self:
        n = self.count + 1
        mean, square = self.mean.lerp(direction, 1 - _BETA1), self.square.lerp(direction.square(), 1 - _BETA2)
        rate = self.distance * (self.manner.rate * schedule * (1 - _BETA2**n) ** 0.5 / (1 - _BETA1**n))
        X = self.X - (mean / square.sqrt().add_(_EPSILON)).mul_(rate * unit)

        weighted = direction * (self.distance.square() * schedule)
        pull = weighted.add(self.pull, alpha=_BETA3)
        gain = weighted.mul_(self.origin - self.X).div_(unit).nansum(1, keepdim=True)  # 0/0 where fixed
        gain = gain.add_(self.gain, alpha=_BETA3)
        distance = torch.maximum(self.distance, gain / pull.abs().sum(1, keepdim=True).add_(_TINY))
        return replace(self, X=X, mean=mean, square=square, pull=pull, gain=gain, distance=distance)

    def _settled(self, direction: Tensor, unit: Tensor | float) -> Self:
        """Each variable's step grows while its slope keeps its sign, and halves when it flips (iRprop⁻)."""
        signs = direction.sign()
        if self.sizes is None or self.signs is None:
            steadiness = self.mean.abs() / self.square.sqrt().add_(_EPSILON)
            sizes = (_FIRST_SIZE * steadiness + _LEAST_FIRST_SIZE) * self.distance
        else:
            agreement = signs * self.signs
            factor = torch.where(agreement < 0, _SHRINK, 1 + (_GROW - 1) * agreement)
            sizes, signs = torch.minimum(self.sizes * factor, self.distance), signs * (agreement >= 0)
        return replace(self, X=self.X - signs * sizes * unit, sizes=sizes, signs=signs)
