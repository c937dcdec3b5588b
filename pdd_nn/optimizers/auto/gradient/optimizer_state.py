"""One update of k guides, with no learning rate to choose.

The direction is Adam's (Kingma and Ba, ICLR 2015), on gradients of unit length. On a network it is SOAP's.
The learning rate follows Prodigy's lower bound on the distance to the optimum (Mishchenko and Defazio, arXiv
2306.06101), with a linear warm-up and decay. Without noise, a stage ends with iRprop⁻ (Igel and Hüsken,
Neurocomputing 50, 2003). With validation, it has AdamW's weight decay (Loshchilov and Hutter, ICLR 2019).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Memory, Run
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import to_index
from pdd_nn.optimizers.auto.gradient import weight_decay
from pdd_nn.optimizers.auto.gradient.reinitialization import DeadUnitTracker
from pdd_nn.optimizers.auto.gradient.soap import Preconditioner

_BETA1, _EPSILON = 0.9, 1e-8  # published: Adam's
_BETA2 = 0.99  # tuned
_BETA3 = 0.995  # derived: Prodigy's sums decay by √β₂
_RPROP_INCREASE, _RPROP_DECREASE = 1.2, 0.5  # published: η⁺ and η⁻
_RPROP_INITIAL_SIZE, _RPROP_MIN_INITIAL_SIZE = 0.25, 0.0125  # tuned: in distances
_WARM_UP_STEPS = 8  # tuned
_LATEST_ITERATE_WEIGHT, _WEIGHT_IF_NOT_VALIDATED = 0.05, 0.1  # tuned: in the moving average of the iterates
_DECAY_FROM, _RPROP_FROM = 0.6, 0.7  # tuned: shares of the stage
_JITTER = 1e-4  # tuned: the share of the way to a random point
# Bounds often hold shallow local optima, or infinite gradients. Adam stays off them, and Rprop does not.
_MARGIN, _MAX_MARGIN = 0.3, 0.02  # tuned: in steps, and as a share of the range
_TINY = 1e-30  # only keeps divisors above 0


@dataclass(frozen=True)
class StepOptions(Memory):
    lr_factor: float
    """The peak learning rate is this times the estimated distance."""
    reinitializes: bool = False
    """Whether dead units are reset, until the learning rate begins to decay."""
    damping: float = 0.0
    """The share of SOAP's mean second moment that is added to each. It slows the weakest directions."""


@dataclass(frozen=True)
class OptimizerState(Memory):
    """Matrices are (k, n_var), a row for each guide. Lengths are shares of the bounds, if there are any."""

    X: Tensor
    """The points to evaluate next."""
    initial_X: Tensor
    last_finite_X: Tensor
    """The last points whose values and gradients were finite."""
    exp_avg: Tensor
    """Adam's first moment."""
    exp_avg_sq: Tensor
    """Adam's second moment."""
    gradient_sum: Tensor
    """Prodigy's s: the weighted sum of the gradients."""
    distance_numerator: Tensor
    """Prodigy's r, (k, 1): the weighted sum of their products with the way back to `initial_X`."""
    distance: Tensor
    """Prodigy's d, (k, 1)."""
    options: StepOptions
    dead_units: DeadUnitTracker | None
    n_steps: int = 0
    rprop_sizes: Tensor | None = None
    rprop_signs: Tensor | None = None
    average: Tensor | None = None
    """With validation or noise, a moving average of the iterates."""
    weight_decay: Tensor | None = None
    """With validation, (k, 1): each guide's decoupled weight decay."""
    preconditioner: Preconditioner | None = None
    rotated_exp_avg_sq: Tensor | None = None
    """With a preconditioner, the second moment in its eigenbases."""

    @classmethod
    def initial(
        cls, run: Run, X: Tensor, distance: float, options: StepOptions, earlier: Self | None
    ) -> Self:
        """The weight decay and the eigenbases go on from an `earlier` descent, if there is one."""
        # A little diffusion leaves saddles, symmetries, and bounds at which the gradient is infinite.
        jittered = _with_state(run, X.lerp(run.uniform(len(X)), _JITTER), X)
        zeros, zero_column = torch.zeros_like(X), X.new_zeros(len(X), 1)
        decay = weight_decay.initial(run, earlier.weight_decay if earlier else None)
        matrices = run.problem.weight_matrices
        preconditioner = earlier.preconditioner if earlier else Preconditioner.initial(matrices, X)
        return cls(
            X=jittered,
            initial_X=jittered,
            last_finite_X=X,
            exp_avg=zeros,
            exp_avg_sq=zeros,
            gradient_sum=zeros,
            distance_numerator=zero_column,
            distance=zero_column + distance,
            options=options,
            dead_units=DeadUnitTracker(zeros, zero_column) if options.reinitializes else None,
            weight_decay=None if decay is None else zero_column + decay,
            preconditioner=preconditioner,
            rotated_exp_avg_sq=None if preconditioner is None else zeros,
        )

    def has_seen_gradient(self) -> Tensor:
        """Per guide, whether any gradient so far was not 0."""
        return self.exp_avg_sq.any(1)

    def step(self, run: Run, evaluated: Population, stage_progress: float) -> Self:
        """One step on from X, given its values and gradient. `stage_progress` goes from 0 to 1."""
        problem, gradient, n_steps = run.problem, evaluated.traits["gradient"], self.n_steps + 1
        span = problem.upper - problem.lower if problem.clips else 1.0
        uses_rprop = stage_progress >= _RPROP_FROM and not (problem.noisy or problem.has_validation)
        lr_schedule = min(1, n_steps / _WARM_UP_STEPS, (1 - stage_progress) / (1 - _DECAY_FROM))

        if problem.clips:  # the projected gradient: no part of it leads out of the box
            margin_factor = 0 if uses_rprop else _MARGIN * self.options.lr_factor * lr_schedule
            margin = (self.distance * margin_factor).clamp_(max=_MAX_MARGIN) * span
            lower, upper = problem.lower + margin, problem.upper - margin
            blocked = (gradient > 0) & (lower >= self.X) | (gradient < 0) & (upper <= self.X)
            gradient = (gradient * span).masked_fill_(blocked, 0)
        gradient, is_finite = _normalised(gradient, evaluated)
        if not (all_finite := bool(is_finite.all())):
            gradient.masked_fill_(~is_finite, 0)

        updated = self._rprop(gradient, span) if uses_rprop else self._adam(gradient, span, lr_schedule)

        X, dead_units, last_finite_X = updated.X, self.dead_units, self.X
        if problem.clips:
            X = X.clamp(lower, upper)
        X = _with_state(run, X, evaluated.X)
        if dead_units is not None and stage_progress < _DECAY_FROM:
            dead_units, X = dead_units.step(gradient, X, _with_state(run, self.initial_X, X), n_steps)
        if not all_finite:  # backtrack halfway
            X = torch.where(is_finite, X, (self.X + self.last_finite_X) / 2)
            last_finite_X = torch.where(is_finite, self.X, self.last_finite_X)
        if problem.has_validation or problem.noisy:
            least = _LATEST_ITERATE_WEIGHT if problem.has_validation else _WEIGHT_IF_NOT_VALIDATED
            weight = max(least, 2 / (n_steps + 1))
            updated = replace(updated, average=X if self.average is None else self.average.lerp(X, weight))
        return replace(updated, X=X, last_finite_X=last_finite_X, dead_units=dead_units, n_steps=n_steps)

    def _adam(self, gradient: Tensor, span: Tensor | float, lr_schedule: float) -> Self:
        """Adam's step, and then Prodigy's new estimate of the distance."""
        n = self.n_steps + 1
        exp_avg = self.exp_avg.lerp(gradient, 1 - _BETA1)
        exp_avg_sq = self.exp_avg_sq.lerp(gradient.square(), 1 - _BETA2)
        lr = self.distance * (self.options.lr_factor * lr_schedule * (1 - _BETA2**n) ** 0.5 / (1 - _BETA1**n))
        if self.preconditioner is None:
            updated, direction = self, exp_avg / exp_avg_sq.sqrt().add_(_EPSILON)
        else:
            updated, direction = self._soap(gradient, exp_avg)
        if self.weight_decay is not None:
            direction.addcmul_(self.X, self.weight_decay)
        if self.preconditioner is not None or self.weight_decay is not None:
            direction.masked_fill_(exp_avg_sq == 0, 0)  # either would move what no gradient reaches
        X = self.X - direction.mul_(lr * span)

        weighted = gradient * (self.distance.square() * lr_schedule)
        gradient_sum = weighted.add(self.gradient_sum, alpha=_BETA3)
        product = weighted.mul_(self.initial_X - self.X).div_(span).nansum(1, keepdim=True)  # 0/0 where fixed
        numerator = product.add_(self.distance_numerator, alpha=_BETA3)
        estimate = numerator / gradient_sum.abs().sum(1, keepdim=True).add_(_TINY)
        return replace(
            updated,
            X=X,
            exp_avg=exp_avg,
            exp_avg_sq=exp_avg_sq,
            gradient_sum=gradient_sum,
            distance_numerator=numerator,
            distance=torch.maximum(self.distance, estimate),
        )

    def _soap(self, gradient: Tensor, exp_avg: Tensor) -> tuple[Self, Tensor]:
        """Adam's direction, taken in the eigenbases."""
        assert self.preconditioner is not None and self.rotated_exp_avg_sq is not None
        preconditioner = self.preconditioner.updated(gradient)
        gradient, exp_avg = preconditioner.rotate_(torch.cat([gradient, exp_avg])).chunk(2)
        squares = self.rotated_exp_avg_sq.lerp(gradient.square_(), 1 - _BETA2)
        damped = squares.add(squares.mean(1, keepdim=True), alpha=self.options.damping)
        direction = preconditioner.rotate_(exp_avg.div_(damped.sqrt_().add_(_EPSILON)), back=True)
        return replace(self, preconditioner=preconditioner, rotated_exp_avg_sq=squares), direction

    def _rprop(self, gradient: Tensor, span: Tensor | float) -> Self:
        """Each variable's step grows while its gradient keeps its sign, and halves when that flips."""
        signs = gradient.sign()
        if self.rprop_sizes is None or self.rprop_signs is None:
            signal_to_noise = self.exp_avg.abs() / self.exp_avg_sq.sqrt().add_(_EPSILON)
            sizes = (_RPROP_INITIAL_SIZE * signal_to_noise + _RPROP_MIN_INITIAL_SIZE) * self.distance
        else:
            agreement = signs * self.rprop_signs
            factor = torch.where(agreement < 0, _RPROP_DECREASE, 1 + (_RPROP_INCREASE - 1) * agreement)
            sizes, signs = torch.minimum(self.rprop_sizes * factor, self.distance), signs * (agreement >= 0)
        return replace(self, X=self.X - signs * sizes * span, rprop_sizes=sizes, rprop_signs=signs)


def _with_state(run: Run, X: Tensor, source: Tensor) -> Tensor:
    """The weights of X with the buffers of `source`. Only the problem may change buffers."""
    n = run.problem.n_state
    return torch.cat([X[:, :-n], source[:, -n:]], 1) if n else X


def _normalised(gradient: Tensor, evaluated: Population) -> tuple[Tensor, Tensor]:
    """Each row at unit length, and (k, 1) whether it and its point's values are finite."""
    gradient = gradient / gradient.abs().amax(1, keepdim=True).add_(_TINY)  # or its square may overflow
    length = torch.linalg.vector_norm(gradient, dim=1, keepdim=True)
    is_finite = length.isfinite()
    if evaluated.violation is not None:
        is_finite &= to_index(np.isfinite(evaluated.violation)[:, None], gradient)
    return gradient.div_(length + _TINY), is_finite
