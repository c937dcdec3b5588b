"""Operations for which NumPy's CPU kernels, or inline code, are several times as fast as torch's, or that a
device lacks."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.compiler import is_dynamo_compiling

Native = Any
"""A tensor, or on the CPU an array that shares its memory. Code for both keeps to what both can do."""
_WITHOUT_LINALG = ("mps",)
_PI_HEAD = 201 / 64  # so few bits that its multiples are exact
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(6))
_TANH_IS_ONE = 8.5
# The fraction's 14th convergent is a ratio of the odd and the even terms of a Bessel polynomial.
_BESSEL = tuple(math.comb(14, k) / math.perm(28, k) * 2**k for k in range(15))
_TANH_NUMERATOR, _TANH_DENOMINATOR = _BESSEL[1::2], _BESSEL[::2]


def scratch(view: Tensor) -> Tensor:
    """A view that is about to be overwritten. Compiled, a copy is free, and writing to a view is slow."""
    return view.clone() if is_dynamo_compiling() else view


def stored(row: Tensor) -> Tensor:
    """Strides make the compiler keep a row in memory, and not work it out again for each point."""
    return row.as_strided((1, len(row)), (0, 1)) if is_dynamo_compiling() else row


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
    if values.is_cpu and not is_dynamo_compiling():
        return _in_place(np.tanh, values)
    if values.is_cpu and values.element_size() == 4:
        return values.copy_(_inline_tanh(values))
    return values.tanh_()


def _inline_tanh(x: Tensor) -> Tensor:
    """Lambert's continued fraction, to 5e-7. The compiler's own tanh is a slow call."""
    x = x.clamp(-_TANH_IS_ONE, _TANH_IS_ONE)
    square = x * x
    return x * _polynomial(_TANH_NUMERATOR, square) / _polynomial(_TANH_DENOMINATOR, square)


def _polynomial(coefficients: tuple[float, ...], x: Tensor) -> Tensor:
    value = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        value = (value + coefficient) * x
    return value + coefficients[0]


def sqrt_(values: Tensor) -> Tensor:
    return _in_place(np.sqrt, values) if values.is_cpu else values.sqrt_()


def cos_(values: Tensor) -> Tensor:
    if not values.is_cpu or values.element_size() > 4:  # only float32 has faster ways
        return values.cos_()
    return values.copy_(_inline_cos(values)) if is_dynamo_compiling() else _in_place(np.cos, values)


def _inline_cos(x: Tensor) -> Tensor:
    """1 − 2 sin²(x/2) by Taylor's series, to 5e-7. The compiler's own cosine is a slow call."""
    turns = (x * (1 / math.tau)).round()
    half = x * 0.5 - turns * _PI_HEAD - turns * (math.pi - _PI_HEAD)  # Cody and Waite's reduction
    sine = half * _polynomial(_SINE, half * half)
    return 1 - 2 * sine * sine


def power(base: Tensor, exponent: Tensor | float) -> Tensor:
    """For a base that is not negative, and a positive exponent."""
    if not base.is_cpu:
        return base**exponent
    if is_dynamo_compiling():  # the compiler's own power is several times as slow
        return (base.log() * exponent).exp()
    return torch.from_numpy(
        np.power(base.numpy(), exponent.numpy() if isinstance(exponent, Tensor) else exponent)
    )


def sort_rows_(values: Tensor) -> Tensor:
    if not values.is_cpu:
        return values.sort(1).values
    if is_dynamo_compiling():
        return torch.ops.pdd_nn.sorted_rows(values)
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
