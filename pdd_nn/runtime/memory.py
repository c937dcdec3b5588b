"""The process's memory: how much is free, and keeping the allocator from giving it back too soon."""

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np


def keep_heap() -> None:
    """Stop glibc from returning the heap to the system after every generation, only to fault it in again.

    It raises its thresholds to the largest block that it has seen freed, up to 32 MB. So the second block
    comes from the heap, and since NumPy asks for huge pages for it, the smaller arrays that take its place
    get them too. Neither block is ever touched, and other allocators ignore them.
    """
    for megabytes in (31, 30):
        np.empty(megabytes * 2**20, dtype=np.uint8)


def free_memory() -> float:
    """The bytes that this process may still take, by the tightest limit that the system shows."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    kilobytes = {name: 1024 * _number("/proc/self/status", f"Vm{name}:") for name in ("Size", "Data", "RSS")}
    limits += [
        1024 * (_number("/proc/meminfo", "MemAvailable:") + _number("/proc/meminfo", "SwapFree:")),
        _number("/proc/self/limits", "Max address space") - kilobytes["Size"],
        _number("/proc/self/limits", "Max data size") - kilobytes["Data"],
        _number("/sys/fs/cgroup/memory.max") - kilobytes["RSS"],
        _number("/sys/fs/cgroup/memory/memory.limit_in_bytes") - kilobytes["RSS"],
    ]
    return min(limit for limit in limits if not math.isnan(limit))


def _number(file: str, after: str = "") -> float:
    """The number that follows `after` in one of Linux's files. NaN if there is none, as for "unlimited"."""
    try:
        text = Path(file).read_text()
        return int(text[text.index(after) + len(after) :].split()[0])
    except (OSError, ValueError, IndexError):
        return math.nan
