"""One network that learns by AdamW while its mask shrinks. Zhu and Gupta, arXiv 1710.01878.

A masked weight goes on learning from the gradient at zero, so it can come back (Lin et al., ICLR 2020), and
decays unless that gradient is steady (Zhou et al., ICLR 2021).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from pdd_nn.core.optimizer import Memory
from pdd_nn.core.sparsity import Sparsity
from pdd_nn.optimizers.auto.pruning.muon import orthogonalised

_BETA1 = 0.9  # published
# All tuned.
_BETA2 = 0.99
_WEIGHT_DECAY = 0.02  # times the rate
_MASKED_RATE = 0.25  # a share of the rate
_MASKED_DECAY = 0.009  # in each step at the full rate
_MUON_RATE = 0.4  # a share of the rate
_LEAST_LINE = 0.05  # a row or column counts as at least this share of a usual one
_TINY = 1e-30


@dataclass(frozen=True)
class Trajectory(Memory):
    weights: Tensor
    """With those that are masked, and any buffers at the end."""
    mask: Tensor
    density: float
    first_moment: Tensor | None = None
    second_moment: Tensor | None = None
    n_steps: int = 0
    growth: Sequence[float] = ()
    """For each matrix, a factor on its steps, since the few weights that stay become large."""

    def point(self) -> Tensor:
        """(1, n_var): the network itself."""
        return torch.where(self.mask, self.weights, 0)[None]

    def stepped(
        self, gradient: Tensor, state: Tensor, sparsity: Sparsity, rate: float, annealing: float
    ) -> Self:
        """After one step, which uses up `gradient`. A weight moves by up to `rate` times its scale."""
        gradient, n_steps = gradient.nan_to_num_(0, 0, 0), self.n_steps + 1
        kept = self.mask.to(gradient.dtype)
        first = gradient * (1 - _BETA1)
        if self.first_moment is not None:
            first.add_(self.first_moment, alpha=_BETA1)
        # A masked weight's moment stays as it was. Under a normalisation layer, a unit that has lost all its
        # inputs has huge gradients, and its weights would come back and push out useful ones.
        second = gradient.square()
        if self.second_moment is not None:
            second.sub_(self.second_moment).mul_(kept).mul_(max(1 - _BETA2, 1 / n_steps)).add_(
                self.second_moment
            )

        ahead = gradient.lerp_(first, _BETA1)  # Nesterov's momentum
        move = second.add(_TINY).rsqrt_().mul_(ahead).clamp_(-1, 1)
        if sparsity.is_structured:
            for own, momentum, mask in sparsity.matrices_of(move, ahead, self.mask):
                own.masked_scatter_(mask, orthogonalised(momentum, mask).mul_(_MUON_RATE))
        for (place, _), factor in zip(sparsity.matrices, self.growth, strict=False):
            move[place].mul_(factor)
        move.mul_(sparsity.scale)
        move.mul_(kept.mul_(1 - _MASKED_RATE).add_(_MASKED_RATE)).mul_(-rate * annealing)
        decay = kept.copy_(~self.mask).mul_(_MASKED_DECAY).add_(sparsity.prunable, alpha=rate * _WEIGHT_DECAY)
        weights = move.add_(self.weights).addcmul_(self.weights, decay, value=-annealing)
        weights[len(weights) - len(state) :] = state
        return replace(self, weights=weights, first_moment=first, second_moment=second, n_steps=n_steps)

    def masked_to(self, density: float, sparsity: Sparsity) -> Self:
        """Saliency is the square of a weight times the root of its second moment, as in the trainer.

        Dividing by the layer's scale makes it the same however the layers share out a constant factor.
        """
        saliency = self.weights.square().div_(sparsity.scale.clamp(min=_TINY))
        if self.second_moment is not None:
            saliency.mul_(self.second_moment.add(_TINY).sqrt_())
        if sparsity.is_structured:
            return replace(self, mask=sparsity.kept(saliency, density), density=density)
        for own, mask in sparsity.matrices_of(saliency, self.mask):
            _weigh_by_lines_and_layer(own, mask)
        kept = sparsity.kept(saliency, density)
        growth = [_growth(*parts) for parts in sparsity.matrices_of(self.weights, kept, sparsity.scale)]
        return replace(self, mask=kept, density=density, growth=growth)

    def at_rest(self) -> Self:
        """Without its momentum, for the attempts that branch from here."""
        return replace(self, first_moment=None)


def _weigh_by_lines_and_layer(saliency: Tensor, mask: Tensor) -> None:
    """Gathers the weights in strong rows and columns, and protects a layer that has little left.

    The second is half of LAMP's normalisation (Lee et al., ICLR 2021), on a logarithmic scale.
    """
    left = saliency * mask
    total = left.sum().clamp(min=saliency.max()).add_(_TINY)  # an empty layer must not come back whole
    for dim in (0, 1):
        shares = left.sum(dim, keepdim=True) / total
        saliency.mul_((shares / shares.square().sum().clamp(min=_TINY)).clamp_(_LEAST_LINE, 1).sqrt_())
    saliency.div_(total.sqrt())


def _growth(weights: Tensor, mask: Tensor, scale: Tensor) -> float:
    """The root of the kept weights' size over their size at the start."""
    size = (weights * mask).norm() / mask.count_nonzero().clamp(min=1).sqrt()
    return max(1.0, float(size / scale.max().clamp(min=_TINY))) ** 0.5
