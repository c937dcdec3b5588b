"""Row kernels: eager and in blocks by default, or one fused loop from `torch.compile` under `compile=True`.

A kernel is a plain function that keeps to torch and may write into its arguments. Its positional arguments
have a row for each point, and its keyword arguments are shared by all rows.
"""

import threading
import time
import warnings
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.arrays import Array
from pdd_nn.errors import PddWarning
from pdd_nn.runtime.blocks import by_blocks
from pdd_nn.runtime.kernels import sort_rows_
from pdd_nn.runtime.threads import Outcome, OwnThreads, own_threads

_LEAST_COMPILED = 2**15  # tuned: on fewer numbers, checking a kernel's guards costs more than fusing saves
_MOST_VARIANTS = 16  # a limit, on those of one kernel for one problem
_OPTIONS: dict[str, Any] = {
    "size_asserts": False,  # the guards have checked the sizes
    "cpp.enable_tiling_heuristics": False,  # they leave WFG2's strided pairs scalar, and nine times as slow
}
_VARYING = (Tensor, tuple)  # other shared arguments are built into the code

ExcludeTime = Callable[[float], None]
_exclude_time: ContextVar[ExcludeTime | None] = ContextVar("exclude_time", default=None)
_variants: dict[Hashable, list[Any]] = {}
_failed: set[Hashable] = set()
_cpu_seconds = 0.0
_lock = threading.RLock()  # one thread compiles at a time


class Compiling:
    """Inside, kernels are compiled, and `exclude_time` is told when each compilation began. None is eager."""

    __slots__ = ("_exclude_time", "_token")

    def __init__(self, exclude_time: ExcludeTime | None) -> None:
        self._exclude_time = exclude_time

    def __enter__(self) -> None:
        self._token = _exclude_time.set(self._exclude_time)

    def __exit__(self, *_: object) -> None:
        _exclude_time.reset(self._token)


def can_compile(device: torch.device) -> bool:
    """Warns if not."""
    if obstacle := _obstacle(device):
        message = f"this run is not compiled, which needs a C++ compiler and a recent torch: {obstacle}"
        warnings.warn(message, PddWarning, stacklevel=5)
    return not obstacle


def compiling_cpu_seconds() -> float:
    """The CPU time that this process has spent on compiling so far."""
    return _cpu_seconds


def is_compiling() -> bool:
    return _exclude_time.get() is not None


def has_openmp_threads() -> bool:
    """Whether kernels run on OpenMP's threads. Those spin between kernels, and so would hinder any others."""
    return is_compiling() and own_threads() > 1


def fused(
    kernel: Callable[..., Outcome],
    matrix: Tensor,
    *others: Tensor | Array | None,
    above: int | None = None,
    least: float = _LEAST_COMPILED,
    **shared: Any,
) -> list[Outcome]:
    """`by_blocks`; or, inside `Compiling`, the compiled kernel if `matrix` has `least` numbers."""
    exclude_time = _exclude_time.get()
    if exclude_time is None or matrix.numel() < least or matrix.requires_grad:
        return by_blocks(kernel, matrix, *others, above=above, **shared)
    per_row = [matrix, *(torch.from_numpy(a) if isinstance(a, np.ndarray) else a for a in others)]
    if not matrix.is_cpu:
        per_row = [None if values is None else values.to(matrix.device) for values in per_row]
    with OwnThreads():
        compiled = _variant(kernel, per_row, shared, exclude_time)
        if compiled is not None:
            return [compiled(*per_row, **shared)]
    return by_blocks(kernel, matrix, *others, above=above, **shared)


def _variant(
    kernel: Callable[..., Outcome], per_row: list[Any], shared: dict[str, Any], exclude_time: ExcludeTime
) -> Callable[..., Outcome] | None:
    """The compiled kernel whose guards these arguments pass. None if it cannot be compiled."""
    shape = per_row[0].shape
    threads = own_threads() if shape[0] > 1 else 1  # threads would split a single row's sums
    constants = [(type(value), repr(value)) for value in shared.values() if not isinstance(value, _VARYING)]
    key = kernel, threads, shape[-1], *constants
    variants = _variants.setdefault(key, [])
    for variant in variants:
        if variant.guard_check(*per_row, **shared):
            return variant.fn
    with _lock:
        if key in _failed:
            return None
        began = time.perf_counter()
        try:
            if len(variants) == _MOST_VARIANTS:
                raise RuntimeError("its arguments keep changing their kind")
            variants.append(variant := _compile(kernel, per_row, shared, threads))
            return variant.fn
        except Exception as error:  # nothing has run yet, so the eager kernel can
            _failed.add(key)
            message = f"{kernel.__name__} cannot be compiled, so it runs eagerly: {_first_line(error)}"
            warnings.warn(message, PddWarning, stacklevel=2)
            return None
        finally:
            exclude_time(began)


def _compile(kernel: Callable[..., Any], per_row: list[Any], shared: dict[str, Any], threads: int) -> Any:
    """Ahead of time, since a call through `torch.compile`'s own dispatch takes three times as long."""
    global _cpu_seconds
    began, aliases = time.process_time(), dict[int, Tensor]()

    def with_free_rows(value: Any, least_dimensions: int) -> Any:
        """Declares that all sizes but a row's length will change. The mark stays, so an alias takes it."""
        if not isinstance(value, Tensor):
            return value
        alias = aliases.setdefault(id(value), value.detach())
        torch._dynamo.maybe_mark_dynamic(alias, list(range(max(least_dimensions, value.ndim - 1))))
        return alias

    try:
        options = _OPTIONS | {"cpp.threads": threads}
        compiler: Any = torch.compile(kernel, fullgraph=True, dynamic=False, options=options)
        positional = tuple(with_free_rows(value, 1) for value in per_row)
        keywords = {name: with_free_rows(value, 0) for name, value in shared.items()}
        return compiler.aot_compile((positional, keywords))
    finally:
        _cpu_seconds += time.process_time() - began


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


@cache
def _obstacle(device: torch.device) -> str:
    """Why a trivial kernel cannot be compiled; empty if it can."""
    try:
        _register_sort()
        with _lock, OwnThreads():
            _compile(_halved, [torch.ones(2, 64, dtype=torch.float32, device=device)], {}, 1)
    except Exception as error:
        return _first_line(error)
    return ""


def _halved(values: Tensor) -> Tensor:
    return values / 2


@cache
def _register_sort() -> None:
    """NumPy sorts rows many times as fast as torch does, so `sort_rows_` calls it from compiled code too."""

    @torch.library.custom_op("pdd_nn::sorted_rows", mutates_args=())
    def sorted_rows(values: Tensor) -> Tensor:
        copy = values.clone(memory_format=torch.contiguous_format)
        by_blocks(sort_rows_, copy, above=0)
        return copy

    sorted_rows.register_fake(lambda values: values.new_empty(values.shape))
