"""First-order learning, for networks too large for second-order steps."""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.training.learning.layout import Layout
from pdd_nn.training.learning.losses import Examples, deviance_slope
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.passes import Pass, Stack

BATCH = 128


def random_networks(layout: Layout, n: int, rng: np.random.Generator, like: Tensor) -> Tensor:
    """Dense networks to start from, their direct connections near zero."""
    W = torch.from_numpy(rng.standard_normal((n, *layout.shape), dtype=np.float32)).to(like)
    for rows, before in layout.layers:
        W[:, rows, before] *= 0.7 * (before.stop - before.start) ** -0.5
    W[:, layout.n_units :, : layout.first_unit] *= 0.01
    W[:, :, 0] *= 0.5
    return W * layout.allowed(like)


def descend(
    layout: Layout,
    W: Tensor,
    examples: Examples,
    rng: np.random.Generator,
    steps: float,
    *,
    l1: Tensor | float = 0.0,
    l2: Tensor | float = 0.0,
    rate: float = 0.05,
    pace: Pace,
) -> Tensor:
    """Adam on the cross-entropy of mini-batches, in which zeros stay zero. `examples` must be shuffled.

    A penalty may differ by network, as (networks, 1, 1).
    """
    stack = Stack(layout, W, examples)
    W, batches = stack.W, list(stack.examples.blocks(BATCH))
    mask = W.sign().abs_()
    share = mask * len(batches)
    mask[:, :, 0] *= 0.1  # biases are penalised lightly
    l1, l2 = mask * l1, mask * l2
    mean, square = torch.zeros_like(W), torch.zeros_like(W)
    order = rng.permutation(len(batches))
    for step, done in enumerate(pace.schedule(steps)):
        batch = batches[order[step % len(batches)]]
        forward = Pass(stack.layout, W, batch.inputs)
        gradient = forward.gradient(deviance_slope(forward.logits, batch)).mul_(share)
        gradient.addcmul_(W.sign(), l1).addcmul_(W, l2)
        mean.lerp_(gradient, 0.1)
        square.lerp_(gradient.square_().add_(1e-14), 0.01)
        unbiased = (1 - 0.99 ** (step + 1)) ** 0.5 / (1 - 0.9 ** (step + 1))
        W.addcmul_(mean, square.rsqrt(), value=-rate * unbiased * min(1, 2 * (1 - done)))
    return stack.widened(W)
