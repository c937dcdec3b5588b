"""The operations that training spends its time in. On a CPU they go to NumPy, which is faster at them."""

import numpy as np
import torch
from torch import Tensor


def product(a: Tensor, b: Tensor) -> Tensor:
    if a.shape[-1] == 1:
        return a * b
    return torch.from_numpy(a.numpy() @ b.numpy()) if a.is_cpu else a @ b


def tanh_(values: Tensor) -> Tensor:
    return _in_place(np.tanh, values) if values.is_cpu else values.tanh_()


def exp_(values: Tensor) -> Tensor:
    return _in_place(np.exp, values) if values.is_cpu else values.exp_()


def sqrt_(values: Tensor) -> Tensor:
    return _in_place(np.sqrt, values) if values.is_cpu else values.sqrt_()


def _in_place(function: np.ufunc, values: Tensor) -> Tensor:
    shared = values.numpy()
    function(shared, out=shared)
    return values
