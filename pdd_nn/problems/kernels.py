"""Operations for which NumPy's CPU kernels are several times as fast as torch's."""

import numpy as np
import torch
from torch import Tensor


def tanh_(values: Tensor) -> Tensor:
    if not values.is_cpu:
        return values.tanh_()
    np.tanh(array := values.numpy(), out=array)
    return values


def cos_(values: Tensor) -> Tensor:
    if not values.is_cpu or values.element_size() > 4:  # NumPy vectorises only float32
        return values.cos_()
    np.cos(array := values.numpy(), out=array)
    return values


def power(base: Tensor, exponent: Tensor | float) -> Tensor:
    if not base.is_cpu:
        return base**exponent
    return torch.from_numpy(
        np.power(base.numpy(), exponent.numpy() if isinstance(exponent, Tensor) else exponent)
    )


def sort_rows_(values: Tensor) -> Tensor:
    if not values.is_cpu:
        return values.sort(1).values
    values.numpy().sort(1)
    return values
