"""Keeping large populations from spending their time on page faults and cache misses."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

LARGE = 2**21
"""With more numbers than this, a matrix and its temporaries no longer fit the CPU's caches."""
_BLOCK = 2**18


def keep_heap() -> None:
    """Stop glibc from returning the heap to the system after every generation, only to fault it in again.

    It raises its thresholds to the largest block that it has seen freed, up to 32 MB. The block is never
    touched, so it costs nothing, and other allocators ignore it.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def new_rows(like: Tensor, n: int) -> Tensor:
    """`n` uninitialised rows like those of `like`."""
    shape = (n, *like.shape[1:])
    if math.prod(shape) <= LARGE or not like.is_cpu:
        return like.new_empty(shape)
    # NumPy asks for huge pages, and torch does not.
    return torch.from_numpy(np.empty(shape, dtype=like[:0].numpy(force=True).dtype))


def concatenated(parts: Sequence[Tensor]) -> Tensor:
    if sum(part.numel() for part in parts) <= LARGE:
        return torch.cat(list(parts))
    return torch.cat(list(parts), out=new_rows(parts[0], sum(part.shape[0] for part in parts)))


def blocks(matrix: Tensor) -> Sequence[Tensor]:
    """The matrix itself, or if it is large, views of a few rows each, which stay in the cache."""
    if matrix.numel() <= LARGE or not matrix.is_cpu:
        return (matrix,)
    return matrix.split(max(1, _BLOCK // matrix.shape[1]))
