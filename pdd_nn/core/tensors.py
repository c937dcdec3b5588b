"""Crossing between the device, where decision vectors live, and the host, where selection runs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.arrays import Array as Array
from pdd_nn.arrays import array_if_tensor
from pdd_nn.errors import InputError, unknown
from pdd_nn.runtime.blocks import LARGE, new_rows, suits_numpy
from pdd_nn.runtime.compilation import fused, has_openmp_threads
from pdd_nn.runtime.kernels import as_tensor

Box = tuple[Tensor, Tensor]
"""The lower and the upper bounds."""

_LEAST_SHARED_COPY = 2**18  # tuned
_DTYPES = {"float32": torch.float32, "float64": torch.float64}


def resolve_dtype(dtype: str | torch.dtype | None) -> torch.dtype:
    """None is torch's default, but at least float32."""
    if dtype is None:
        return torch.promote_types(torch.get_default_dtype(), torch.float32)
    name = str(dtype).removeprefix("torch.")
    if name not in _DTYPES:
        raise InputError(f"dtype must be float32 or float64, not {name}")
    return _DTYPES[name]


def resolve_device(device: str | torch.device | None) -> torch.device:
    """The device that `device` names, if this machine has it. "auto" is CUDA if present, else the CPU.

    None is torch's default, unless that is "meta", which holds no numbers to search with.
    """
    if device is None:
        default = torch.get_default_device()
        return torch.device("cpu") if default.type == "meta" else default
    if device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        found = torch.device(device)
    except (RuntimeError, TypeError):
        raise unknown("device", device, ["auto", "cpu", "cuda", "mps"]) from None
    if found.type in ("cpu", "meta"):
        return found
    backend: Any = getattr(torch, found.type, None)
    if (found.index or 0) >= getattr(backend, "device_count", int)():
        raise InputError(f"device {str(device)!r} is not available on this machine; use 'cpu' or 'auto'")
    return found


def to_host(values: Tensor | Array) -> Array:
    return values if isinstance(values, np.ndarray) else values.numpy(force=True)


def to_device(values: Array, like: Tensor) -> Tensor:
    """A copy of numbers from the host, with the dtype and device of `like`."""
    if like.is_cpu and like.dtype == torch.float32:  # half the overhead of the general way
        return torch.from_numpy(values.astype(np.float32))
    return torch.from_numpy(values).to(like, copy=True)


def unrounded(values: Array, like: Tensor) -> Tensor:
    """`to_device`, but in float64 if the dtype of `like` would change a value."""
    with np.errstate(over="ignore"):
        if like.dtype == torch.float64 or np.array_equal(values.astype(np.float32), values, equal_nan=True):
            return to_device(values, like)
    return torch.tensor(values, device="cpu" if like.device.type == "mps" else like.device)


def to_index(index: Array, like: Tensor) -> Tensor:
    """Integers or booleans from the host, on the device of `like`."""
    tensor = as_tensor(index)  # a compiled kernel has them as a tensor already
    return tensor if like.is_cpu else tensor.to(like.device)


def rows(values: Tensor, index: Array) -> Tensor:
    """Copy some rows of a tensor, on whichever device it is.

    Args:
        values: The tensor.
        index: The rows' positions, as a NumPy array.

    Returns:
        A new tensor with these rows, in this order.

    Examples:
        >>> import numpy as np, torch
        >>> from pdd_nn.core.tensors import rows
        >>> rows(torch.tensor([[1.0], [2.0], [3.0]]), np.array([2, 0])).tolist()
        [[3.0], [1.0]]
    """
    if not suits_numpy(values):
        return values.index_select(0, to_index(index, values))
    if not _is_for_threads(len(index) * values.shape[-1]):
        return torch.from_numpy(np.ascontiguousarray(values.numpy()[index]))
    return copy_rows_(new_rows(values, len(index)), values, index)


def concatenated(parts: Sequence[Tensor]) -> Tensor:
    if not all(suits_numpy(part) and part.dtype == parts[0].dtype for part in parts):
        return torch.cat(list(parts))
    if not _is_for_threads(sum(part.numel() for part in parts)):
        return torch.from_numpy(np.concatenate([part.numpy() for part in parts]))
    sizes = [part.shape[0] for part in parts]
    whole = new_rows(parts[0], sum(sizes))
    for place, part in zip(whole.split(sizes), parts, strict=True):
        copy_(place, part)
    return whole


def _is_for_threads(n_copied: int) -> bool:
    return n_copied > LARGE or (n_copied >= _LEAST_SHARED_COPY and has_openmp_threads())


def copy_(target: Tensor, values: Tensor) -> None:
    _copy_by(_copy, target, values)


def copy_rows_(target: Tensor, values: Tensor, index: Array) -> Tensor:
    """Fill `target` with the rows of `values` at `index`."""
    if suits_numpy(values) and target.numel() >= _LEAST_SHARED_COPY:
        _copy_by(_copy_rows, target, index, values=values)
    else:
        _copy_rows(target, index, values=values)
    return target


def _copy_by(kernel: Callable[..., None], target: Tensor, rows: Tensor | Array, **shared: Any) -> None:
    """A copy gains nothing from being compiled, but for the threads that compiled kernels run on."""
    fused(kernel, target, rows, least=_LEAST_SHARED_COPY if has_openmp_threads() else math.inf, **shared)


def _copy(target: Tensor, values: Tensor) -> None:
    if suits_numpy(values):
        np.copyto(target.numpy(), values.numpy())
    else:
        target.copy_(values)


def _copy_rows(target: Tensor, index: Array, *, values: Tensor) -> None:
    if not suits_numpy(values):
        target.copy_(rows(values, index))
    elif values.is_contiguous():
        values.numpy().take(index, 0, target.numpy(), "wrap")  # to check the index, it would copy twice
    else:
        torch.index_select(values, 0, torch.from_numpy(index), out=target)


def put_rows_(target: Tensor, places: Array, values: Tensor, index: Array) -> None:
    """`target[places] = values[index]`. Long rows are copied once, and not through a temporary."""
    if not suits_numpy(values):
        target.index_copy_(0, to_index(places, target), rows(values, index))
        return
    into, source = target.numpy(), values.numpy()
    for place, row in zip(places.tolist(), index.tolist(), strict=True):
        into[place] = source[row]


def clamp_(X: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    fused(_clamp, X, lower=lower, upper=upper)
    return X


def _clamp(X: Tensor, *, lower: Tensor, upper: Tensor) -> None:
    X.clamp_(lower, upper)


def take(matrix: Tensor, at: tuple[Array, Array]) -> Array:
    """The entries at (rows, columns), on the host. For a few entries NumPy is the quicker."""
    if matrix.is_cpu:
        return matrix.numpy()[at]
    return to_host(matrix[to_index(at[0], matrix), to_index(at[1], matrix)])


def put_(matrix: Tensor, at: tuple[Array, Array], values: Array) -> None:
    if matrix.is_cpu:
        matrix.numpy()[at] = values
    else:
        matrix[to_index(at[0], matrix), to_index(at[1], matrix)] = to_device(values, matrix)


def as_matrix(values: object) -> Array:
    """A tensor, array or nested list as float64 on the host."""
    return np.array(array_if_tensor(values), dtype=np.float64, order="C")
