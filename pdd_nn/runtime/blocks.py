"""Keeping large populations from spending their time on page faults and cache misses."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.compiler import is_dynamo_compiling

from pdd_nn.arrays import Array
from pdd_nn.runtime.threads import Outcome, spread

LARGE = 2**21
"""Tuned. With more numbers than this, a matrix and its temporaries no longer fit the CPU's caches."""
_LEAST_BLOCK, _BLOCK = 2**18, 2**19  # tuned: the numbers in one block


def suits_numpy(values: Tensor) -> bool:
    """NumPy makes and copies rows with less overhead than torch, and asks for huge pages."""
    return values.is_cpu and not (
        values.requires_grad or values.dtype == torch.bfloat16 or is_dynamo_compiling()
    )


def new_rows(like: Tensor, n: int) -> Tensor:
    """`n` uninitialised rows like those of `like`."""
    shape = (n, *like.shape[1:])
    if not suits_numpy(like):
        return like.new_empty(shape)
    return torch.from_numpy(np.empty(shape, like.numpy().dtype))


def by_blocks(
    work: Callable[..., Outcome],
    matrix: Tensor,
    *others: Tensor | Array | None,
    above: int | None = None,
    **shared: Any,
) -> list[Outcome]:
    """`work` on the same rows of its positional arguments: all rows, or a few at a time if `matrix` is large.

    A block stays in the cache, and threads share the blocks. `above` sets another size than `LARGE`.
    """
    if matrix.numel() <= (LARGE if above is None else above) or not matrix.is_cpu:
        return [work(matrix, *others, **shared)]
    spans = even_spans(len(matrix), matrix.numel(), _BLOCK)
    return spread(
        lambda at: work(matrix[at], *(None if other is None else other[at] for other in others), **shared),
        spans,
    )


def even_spans(n: int, size: int, most: int) -> list[slice]:
    """Slices of `n` rows that hold `size` numbers, in pieces of up to `most` that threads can share evenly.

    Each piece costs some turns at the interpreter's lock, so fewer is better as long as there are four.
    """
    count = max(math.ceil(size / most), min(4, math.ceil(size / _LEAST_BLOCK)))
    count = min(n, count if count <= 2 else count + -count % 4)
    return [slice(n * i // count, n * (i + 1) // count) for i in range(count)]
