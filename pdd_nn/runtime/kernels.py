"""Operations for which NumPy's CPU kernels are several times as fast as torch's, or that a device lacks."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

Native = Any
"""A tensor, or on the CPU an array that shares its memory. Code for both keeps to what both can do."""
_WITHOUT_LINALG = ("mps",)


def native(values: Tensor) -> Native:
    """For a long series of small operations, each of which costs NumPy a fraction of torch's overhead."""
    return values.numpy() if values.is_cpu else values


def as_tensor(values: Native) -> Tensor:
    return values if isinstance(values, Tensor) else torch.from_numpy(values)


def product(a: Tensor, b: Tensor) -> Tensor:
    if a.shape[-1] == 1:
        return a * b
    return torch.from_numpy(a.numpy() @ b.numpy()) if a.is_cpu else a @ b


def tanh_(values: Native) -> Native:
    if not isinstance(values, Tensor):
        return np.tanh(values, out=values)
    return _in_place(np.tanh, values) if values.is_cpu else values.tanh_()


def exp_(values: Tensor) -> Tensor:
    return _in_place(np.exp, values) if values.is_cpu else values.exp_()


def sqrt_(values: Tensor) -> Tensor:
    return _in_place(np.sqrt, values) if values.is_cpu else values.sqrt_()


def cos_(values: Tensor) -> Tensor:
    vectorised = values.is_cpu and values.element_size() <= 4  # NumPy vectorises only float32
    return _in_place(np.cos, values) if vectorised else values.cos_()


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


def for_linalg(values: Tensor) -> Tensor:
    """On the CPU, if its device lacks `eigh` or Cholesky's solvers."""
    return values.cpu() if values.device.type in _WITHOUT_LINALG else values


def eigenvectors(covariance: Tensor) -> Tensor:
    """As columns, by rising eigenvalue. Found in float64, since float32 may not converge at a low rank."""
    scaled = for_linalg(covariance / covariance.trace()).double()
    return torch.linalg.eigh(scaled.nan_to_num_(0, 0, 0))[1].to(covariance.dtype).to(covariance.device)


def _in_place(function: np.ufunc, values: Tensor) -> Tensor:
    shared = values.numpy()
    function(shared, out=shared)
    return values
