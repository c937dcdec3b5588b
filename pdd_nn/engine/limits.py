"""Refusing, before any evaluation, a run that is too large to finish."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.problem import Problem
from pdd_nn.errors import InputError, whole_number

MOST_OBJECTIVES = 255  # moocore's limit
MOST_MEMBERS = 20_000
MOST_NUMBERS = 2**31  # in one population
_ALWAYS_FITS = 2**26  # bytes


def possible_size(pop_size: int | None, problem: Problem, optimizer: Optimizer[Any]) -> int:
    """The size of the population that the optimizer will use."""
    if problem.n_obj > MOST_OBJECTIVES:
        raise InputError(f"{problem.name} has {problem.n_obj} objectives, and the limit is {MOST_OBJECTIVES}")
    asked = problem.default_pop_size() if pop_size is None else whole_number("pop_size", pop_size, 2)
    most = min(MOST_MEMBERS, MOST_NUMBERS // problem.n_var)
    if asked > most:
        raise InputError(f"pop_size is {asked:,}; with {problem.n_var:,} variables the limit is {most:,}")
    size = optimizer.population_size(asked, problem.n_obj)
    on_host = problem.n_var * problem.dtype.itemsize * (problem.device.type == "cpu")
    needed = optimizer.peak_bytes(size, problem.n_obj, on_host)
    if needed > _ALWAYS_FITS and needed > (free := free_memory()):
        raise InputError(
            f"{optimizer.label()} with a population of {size:,} and {problem.n_var:,} variables needs about "
            f"{needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. Use a smaller pop_size."
        )
    return size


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
