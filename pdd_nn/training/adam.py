"""First-order learning, for networks too large for second-order steps."""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.training.kernel import Examples, Pass, Stack
from pdd_nn.training.layout import Layout

BATCH = 128
RATE = 0.05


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
    *,
    steps: int,
    l1: Tensor | float = 0.0,
    l2: Tensor | float = 0.0,
    rate: float = RATE,
) -> Tensor:
    """Adam on mini-batches of shuffled `examples`. Zeros stay zero. A penalty may be (networks, 1, 1)."""
    stack = Stack(layout, W, examples)
    W, mask = stack.W, stack.W.sign().abs_()
    penalised = mask.clone()
    penalised[:, :, 0] = 0.1
    l1, l2 = penalised * l1, penalised * l2
    mean, square = torch.zeros_like(W), torch.zeros_like(W)
    batches = list(stack.examples.blocks(BATCH))
    order = np.concatenate([rng.permutation(len(batches)) for _ in range(-(-steps // len(batches)))])
    for step in range(steps):
        gradient = Pass(stack.layout, W, batches[order[step]]).gradient().mul_(mask).mul_(len(batches))
        gradient.addcmul_(W.sign(), l1).addcmul_(W, l2)
        mean.lerp_(gradient, 0.1)
        square.lerp_(gradient.square_().add_(1e-14), 0.01)
        unbiased = (1 - 0.99 ** (step + 1)) ** 0.5 / (1 - 0.9 ** (step + 1))
        W.addcmul_(mean, square.rsqrt(), value=-rate * unbiased * min(1, 2 * (1 - step / steps)))
    return stack.widened(W)
