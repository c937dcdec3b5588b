"""One network that learns by AdamW while its mask shrinks. Zhu and Gupta, arXiv 1710.01878.

A masked weight goes on learning from the gradient at zero, so it can come back (Lin et al., ICLR 2020), and
decays unless that gradient is steady (Zhou et al., ICLR 2021).
"""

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
        second = gradient.square_()
        if self.second_moment is not None:
            second.sub_(self.second_moment).mul_(kept).mul_(max(1 - _BETA2, 1 / n_steps)).add_(
                self.second_moment
            )

        move = second.add(_TINY).rsqrt_().mul_(first).clamp_(-1, 1)
        for place, n_rows in sparsity.matrices:
            own, momentum, mask = (values[place].view(n_rows, -1) for values in (move, first, self.mask))
            own.masked_scatter_(mask, orthogonalised(momentum, mask).mul_(_MUON_RATE))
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
        return replace(self, mask=sparsity.kept(saliency, density), density=density)

    def at_rest(self) -> Self:
        """Without its momentum, for the attempts that branch from here."""
        return replace(self, first_moment=None)
