"""A problem's bounds, in a precision that keeps every point inside them."""

import warnings
from typing import Any

import numpy as np
import torch

from pdd_nn.arrays import array_if_tensor
from pdd_nn.core.tensors import Array, as_matrix, resolve_dtype
from pdd_nn.errors import InputError, PddWarning

_LEAST_VALUES = 2**12  # tuned: with fewer values between a variable's bounds, a precision is too coarse


def mask_of(name: str, chosen: Any, n: int) -> Array:
    """`n` booleans from positions, from booleans, or from True for all."""
    chosen = array_if_tensor(chosen)
    if chosen is None or isinstance(chosen, bool | np.bool_):
        return np.full(n, bool(chosen))
    given = np.atleast_1d(list(chosen) if isinstance(chosen, set | frozenset) else chosen)
    if given.dtype == bool and given.shape == (n,):
        return given.copy()
    mask = np.zeros(n, dtype=bool)
    if given.size == 0:
        return mask
    if given.ndim == 1 and given.dtype.kind in "iu" and -n <= given.min() <= given.max() < n:
        mask[given] = True
    if mask.sum() != given.size:
        raise InputError(f"{name} takes True, or distinct positions from 0 to {n - 1}, not {chosen!r}")
    return mask


def given_box(lower: Any, upper: Any) -> Array:
    """The bounds as (2, n_var) in float64."""
    try:
        box = np.stack(np.broadcast_arrays(as_matrix(lower), as_matrix(upper)))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"lower and upper must be numbers, as many of one as of the other: {error}"
        ) from None
    if box.ndim != 2 or box.size == 0:
        raise InputError(f"bounds must have one entry per variable, not the shape {box.shape[1:]}")
    with np.errstate(invalid="ignore", over="ignore"):
        _refuse(box, ~np.isfinite(box[1] - box[0]), "are not finite")
    _refuse(box, box[0] > box[1], "are reversed")
    return box


def fitted_box(
    given: Array, integer: Array, dtype: str | torch.dtype | None, device: torch.device
) -> tuple[Array, torch.dtype]:
    """The widest box of values of one dtype inside the `given` one, whole where `integer`, and that dtype.

    With no `dtype` it is torch's default, or float64 where that is too coarse for the bounds.
    """
    box = given
    if integer.any():
        box = np.where(integer, np.stack([np.ceil(given[0]), np.floor(given[1])]) + 0.0, given)
        _refuse(given, box[0] > box[1], "hold no whole number")
        _refuse(given, integer & (np.abs(box) > 2**53).any(0), "are too large for whole numbers")
    if resolve_dtype(dtype) == torch.float64:
        return box, torch.float64
    with np.errstate(invalid="ignore", over="ignore"):
        single = box.astype(np.float32)
        overflows, step = ~np.isfinite(single[1] - single[0]), np.spacing(np.abs(single).max(0))
    span, inexact = box[1] - box[0], (single != box).any(0)
    coarse = np.where(integer, step > 1, (span < step * float(_LEAST_VALUES)) & (inexact | (span > 0)))
    if dtype is None and device.type != "mps" and (coarse | overflows).any():
        return box, torch.float64
    _refuse(given, overflows, "are not finite in float32")
    if coarse.any():
        message = f"float32 is too coarse for the bounds of variable {coarse.argmax()}; use float64"
        warnings.warn(message, PddWarning, stacklevel=3)
    if inexact.any():
        outside = np.stack([single[0] < box[0], single[1] > box[1]])
        inner = np.where(outside, np.nextafter(single, single[::-1]), single)
        single = np.where(inner[0] <= inner[1], inner, single)
    return single.astype(np.float64), torch.float32


def next_whole(x: Array, upward: Array, lower: Array, upper: Array) -> Array:
    """The whole numbers beside x: above where `upward`, and on the other side at a bound."""
    return np.clip(x + np.where((upward | (x <= lower)) & (x < upper), 1, -1), lower, upper)


def _refuse(box: Array, where: Array, fault: str) -> None:
    if where.any():
        j = int(where.argmax())
        raise InputError(f"the bounds of variable {j} {fault}: lower {box[0, j]:g}, upper {box[1, j]:g}")
