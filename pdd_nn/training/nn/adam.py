"""Adam, for networks too large for second-order steps.

Kingma and Ba, ICLR 2015, with the decoupled weight decay of Loshchilov and Hutter, ICLR 2019.
"""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from pdd_nn.training.nn.backprop import ForwardPass, TrimmedBatch
from pdd_nn.training.nn.layout import Layout
from pdd_nn.training.nn.losses import Examples, deviance_gradient

BETA1 = 0.9  # published
BETA2 = 0.99  # tuned: runs are too short for the published 0.999
EPSILON = 1e-14  # tuned; it is added to the squares
BATCH = 128  # tuned
_BIAS_PENALTY = 0.1  # tuned: beside 1 for a weight


class Adam:
    """Changes `weights` in place. The caller's rate includes any correction for the moments' bias."""

    def __init__(self, weights: Tensor, second_moment: Tensor | None = None) -> None:
        self.weights, self.first_moment = weights, torch.zeros_like(weights)
        self.second_moment = torch.zeros_like(weights) if second_moment is None else second_moment

    def observe_(self, gradient: Tensor) -> None:
        """Updates the moments, and uses up `gradient`."""
        self.first_moment.lerp_(gradient, 1 - BETA1)
        self.second_moment.lerp_(gradient.square_().add_(EPSILON), 1 - BETA2)

    def step_(self, gradient: Tensor, rate: float, decay: float = 0.0) -> None:
        self.observe_(gradient)
        if decay:
            self.weights.mul_(1 - rate * decay)
        self.weights.addcmul_(self.first_moment, self.second_moment.rsqrt(), value=-rate)


def train_with_adam(
    layout: Layout,
    W: Tensor,
    examples: Examples,
    rng: np.random.Generator,
    schedule: Iterable[float],
    *,
    rate: float,
    l1: Tensor | float = 0.0,
    l2: Tensor | float = 0.0,
) -> Tensor:
    """Descends the deviance on mini-batches of `examples`, which must be shuffled. Zeros stay zero.

    `schedule` gives the share that is done before each step. A penalty may differ by network, as
    (networks, 1, 1).
    """
    trimmed = TrimmedBatch(layout, W, examples)
    W, batches = trimmed.W, list(trimmed.examples.blocks(BATCH))
    mask = W.sign().abs_()
    scale = mask * len(batches)
    mask[:, :, 0] *= _BIAS_PENALTY
    l1, l2, adam, order = mask * l1, mask * l2, Adam(W), rng.permutation(len(batches))
    for step, done in enumerate(schedule):
        batch = batches[order[step % len(batches)]]
        forward = ForwardPass(trimmed.layout, W, batch.inputs)
        gradient = forward.gradient(deviance_gradient(forward.logits, batch)).mul_(scale)
        gradient.addcmul_(W.sign(), l1).addcmul_(W, l2)
        unbiased = (1 - BETA2 ** (step + 1)) ** 0.5 / (1 - BETA1 ** (step + 1))
        adam.step_(gradient, rate * unbiased * min(1, 2 * (1 - done)))
    return trimmed.widened(W)
