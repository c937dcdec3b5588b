"""Refusing, before any evaluation, a run that is too large to finish."""

from typing import Any

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.problem import Problem
from pdd_nn.errors import InputError, whole_number
from pdd_nn.runtime.memory import free_memory

MOST_OBJECTIVES = 255  # moocore's limit
MOST_MEMBERS = 20_000  # a limit
MOST_NUMBERS = 2**31  # a limit, for one population
_ALWAYS_FITS = 2**26  # a limit: for fewer bytes, the system is not asked what is free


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
