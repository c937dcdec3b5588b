"""The units' functions and their backward steps, all in place."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

_aten = torch.ops.aten
# As tensors, since torch takes longer to wrap a Python number than to go through a small layer.
_MINUS_ONE, _LOG2_E = (
    torch.tensor(value, dtype=torch.float64, device="cpu") for value in (-1, 1 / math.log(2))
)


def exp_(z: Tensor) -> Tensor:
    """On a CPU, torch's powers of two are over twice as fast as its or NumPy's powers of e."""
    return z.mul_(_LOG2_E).exp2_()


def _tanh_(z: Tensor) -> Tensor:
    """By the logistic function, which is twice as fast. Near zero it has only the precision of 1."""
    return torch.add(_MINUS_ONE, z.add_(z).sigmoid_(), alpha=2, out=z)


ACTIVATIONS: dict[str, tuple[Callable[[Tensor], Tensor], Callable[[Tensor, Tensor], Tensor]]] = {
    "tanh": (_tanh_, lambda delta, value: _aten.tanh_backward.grad_input(delta, value, grad_input=delta)),
    "relu": (
        torch.relu_,
        lambda delta, value: _aten.threshold_backward.grad_input(delta, value, 0, grad_input=delta),
    ),
    "elu": (
        lambda z: torch.maximum(z, exp_(z.clamp(-30, 0)).sub_(1), out=z),
        lambda delta, value: delta.addcmul_(delta, value.clamp(max=0)),
    ),
}
"""Each function, and its backward step: (delta from above, the function's value) -> delta below."""
