"""From the description of a problem to the problem: for `get_problem`, `minimize`, `run` and studies alike.

A description is a source and some options. The source is a benchmark's name, a data set's name, a table (a
file or `uci:ID`), code (`file.py:name`), or an object.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal

import torch

from pdd_nn.core.problem import Problem
from pdd_nn.errors import InputError, unknown, whole_number
from pdd_nn.problems.benchmarks.base import Benchmark
from pdd_nn.problems.benchmarks.lsmop import LSMOP
from pdd_nn.problems.benchmarks.smop import SMOP
from pdd_nn.problems.benchmarks.wfg import WFG
from pdd_nn.problems.benchmarks.zdt import ZDT
from pdd_nn.problems.function import FunctionProblem
from pdd_nn.problems.interfaces import SupportsModule, SupportsWorkers
from pdd_nn.problems.pymoo import PymooProblem, is_pymoo_problem
from pdd_nn.problems.user_file import load_object, names_a_file, read_source, restored_source

_SUITES: dict[type[Benchmark], Any] = {
    LSMOP: range(1, 10),
    WFG: range(1, 10),
    ZDT: (1, 2, 3, 4, 6),
    SMOP: range(1, 9),
}
BENCHMARKS = {f"{suite.suite}{k}": (suite, k) for suite, numbers in _SUITES.items() for k in numbers}
TASKS = ("network", "features")
OPTIONS = {
    "benchmark": ("n_obj", "n_var", "mirror", "dtype"),
    "data set": ("task", "resplit", "hidden", "dtype", "data"),
    "table": ("task", "resplit", "hidden", "dtype", "target"),
    "code": ("dtype", "noisy", "log", "timeout"),
    "object": ("noisy", "log", "timeout"),
}
"""What a study can set for each kind of source."""

ProblemFactory = Callable[..., Problem]
"""Builds a problem on a given `device`. One for data also takes a `split`."""


def get_problem(
    name: str,
    *,
    n_obj: int | None = None,
    n_var: int | None = None,
    dtype: str | torch.dtype | None = None,
    device: str | torch.device | None = None,
    mirror: int | None = None,
    data: str | Path | None = None,
    hidden: int | None = None,
    task: str | None = None,
    target: str | None = None,
    split: int | Literal["paper"] | None = None,
) -> Problem:
    """Make a benchmark, a task on a data set, or the problem that a Python file defines.

    An option that does not apply to the problem is an error. `pdd-nn list` shows the names.

    Args:
        name: A benchmark such as "lsmop1", a data set such as "wine", `uci:ID`, a data file, or
            `file.py:name`.
        n_obj: A benchmark's number of objectives.
        n_var: A benchmark's number of variables. WFG2 and WFG3 may add one.
        dtype: "float32" or "float64". The default is torch's.
        device: Where the points live. The default is torch's.
        mirror: A seed that picks half of a benchmark's distance variables to reflect, which moves its
            optimum.
        data: The folder with the data sets of the paper's Table X. The default is the environment variable
            `PDD_NN_DATA`, and without that they are downloaded.
        hidden: A network's number of hidden units, 20 unless given.
        task: On data, "network" (the paper's problem, and the default) or "features" (feature selection).
        target: The column to predict, if it should not be guessed.
        split: A seed that picks the held-out rows, in place of the task's fixed split. For a network, "paper"
            is the fixed split of the named data sets, which scales over all rows and holds out the last.

    Returns:
        The problem. On data, it is a `NetworkProblem` or a `FeatureProblem`.

    Examples:
        >>> from pdd_nn import get_problem
        >>> problem = get_problem("lsmop1", n_obj=3, n_var=300)
        >>> problem.n_obj, problem.n_var, problem.pareto_front().shape[1]
        (3, 300, 3)
    """
    if not isinstance(name, str):
        raise InputError(f"a problem's name must be text, not {name!r}")
    of_data: dict[str, Any] = {"hidden": hidden, "task": task, "target": target, "split": split}
    kind = kind_of(name)
    if kind == "benchmark":
        _refuse(name, **of_data)
        suite, number = BENCHMARKS[name.lower()]
        return suite(number, n_obj, n_var, mirror=mirror, dtype=dtype, device=device)
    if kind == "code":
        _refuse(name, mirror=mirror, **of_data)
        problem = _from_object(name, load_object(name), dtype, device)
    else:
        problem = _data_factory(name, data=data, dtype=dtype, **of_data)(device=device)
        _refuse(name, mirror=mirror)
    for size, asked, real in (("n_obj", n_obj, problem.n_obj), ("n_var", n_var, problem.n_var)):
        if asked not in (None, real):
            raise InputError(f"{name} has {size} = {real}, which cannot be set to {asked}")
    return problem


def as_problem(problem: Any) -> Problem:
    """A `Problem` from one, from a name, or from a pymoo problem."""
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, str):
        return get_problem(problem)
    if is_pymoo_problem(problem):
        return PymooProblem(problem)
    hint = " Give a function its bounds with FunctionProblem(function, lower, upper, n_obj)." * callable(
        problem
    )
    raise InputError(f"{problem!r} is not a Problem, a problem's name or a pymoo problem.{hint}")


def function_problem(
    source: str, lower: Any, upper: Any, *, constraints: str | None = None, **options: Any
) -> FunctionProblem:
    """The plain function at `file.py:name`, with any `constraints` by their name in the same file."""
    limits = load_object(f"{source.rpartition(':')[0]}:{constraints}") if constraints else None
    return FunctionProblem(load_object(source), lower, upper, constraints=limits, **options)


def declared(problem: Problem, *, noisy: bool = False, log: Any = None, timeout: Any = None) -> Problem:
    """A copy of a user's problem with these settings added, or the problem itself if none is given."""
    if not noisy and (log is None or log is False) and timeout is None:
        return problem
    twin = object.__new__(type(problem))  # `copy` would leave an executor behind
    vars(twin).update(vars(problem))
    if timeout is not None:
        with_workers(twin, "timeout").set_timeout(timeout)
    if isinstance(problem, SupportsModule):
        raise InputError(f"noisy and log cannot be added to {problem.name}; a ModuleProblem takes noisy=")
    twin.declare(noisy=noisy, log=parse_positions("log", log, "x") if isinstance(log, str) else log)
    return twin


def with_workers(problem: Problem, option: str) -> SupportsWorkers:
    """The problem, if it can make its calls in other processes, as `option` needs."""
    if not isinstance(problem, SupportsWorkers):
        raise InputError(f"{option} applies to a function or a pymoo problem, not to {problem.name}")
    return problem


def parse_positions(option: str, text: str | None, letter: str) -> list[int] | bool:
    """Positions count from 0, as in Python, and names from 1, as in front.csv."""
    if text is None or text.lower() in ("all", "true"):
        return text is not None
    parts = [part.strip().lower() for part in text.split(",")]
    if not all(re.fullmatch(f"[0-9]+|{letter}[1-9][0-9]*", part) for part in parts):
        raise InputError(f"{option} takes names such as {letter}1, positions from 0, or all, not {text!r}")
    return [int(part[1:]) - 1 if part.startswith(letter) else int(part) for part in parts]


def problem_factory(source: Any, *, resplit: bool = False, **options: Any) -> ProblemFactory:
    """A function that builds the problem afresh. It can be pickled, and needs no file of this machine.

    `options` are those that `options_of` lists for the source.
    """
    kind = kind_of(source)
    declarations = {name: options.pop(name) for name in OPTIONS["object"] if name in options}
    if kind == "benchmark":
        return partial(get_problem, source, **options)
    if kind == "code":
        return partial(_from_code, *read_source(source), declarations, **options)
    if kind == "object":
        return partial(_as_it_is, declared(as_problem(source), **declarations))
    return _data_factory(source, split=0 if resplit else None, **options)


def kind_of(source: Any) -> str:
    """Which key of `OPTIONS` the source falls under."""
    if not isinstance(source, str):
        return "object"
    if source.lower() in BENCHMARKS:
        return "benchmark"
    if names_a_file(source):
        return "code"
    from pdd_nn.data import DATASETS  # only now, since benchmarks need not wait for pandas

    if source.lower() in DATASETS:
        return "data set"
    looks_like_a_path = Path(source).name != source or "." in source
    if source.lower().startswith("uci:") or looks_like_a_path or Path(source).is_file():
        return "table"
    raise unknown("problem", source, [*BENCHMARKS, *DATASETS])


def options_of(source: Any, task: Any) -> tuple[str, ...]:
    """What a study can set for this source and task."""
    options = OPTIONS[kind_of(source)]
    return tuple(name for name in options if name != "hidden" or _task_name(task) == "network")


def _task_name(task: Any) -> str:
    name = TASKS[0] if task is None else str(task).strip().lower()
    if name not in TASKS:
        raise unknown("task", task, TASKS)
    return name


def _refuse(name: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{option} does not apply to {name}")


def _from_object(
    name: str, found: Any, dtype: str | torch.dtype | None, device: str | torch.device | None
) -> Problem:
    if isinstance(found, type):
        found = found()
    if is_pymoo_problem(found):
        return PymooProblem(found, dtype=dtype, device=device)
    if not isinstance(found, Problem):
        hint = " A function needs bounds: wrap it in FunctionProblem, or give `run` --lower and --upper."
        raise InputError(f"{name} is not a Problem or a pymoo problem.{hint * callable(found)}")
    return found


def _as_it_is(problem: Problem, device: str) -> Problem:
    return problem


def _from_code(path: Path, code: bytes, name: str, declarations: dict[str, Any], **options: Any) -> Problem:
    with restored_source(path, code) as file:
        return declared(get_problem(f"{file}:{name}", **options), **declarations)


def _data_factory(
    source: str,
    *,
    data: str | Path | None = None,
    target: str | None = None,
    task: str | None = None,
    hidden: int | None = None,
    split: int | Literal["paper"] | None = None,
    **options: Any,
) -> ProblemFactory:
    # Imported here for the same reason as in `kind_of`.
    from pdd_nn.problems.tasks import feature_task, load_classes, network_task, paper_network_task

    task = _task_name(task)
    by_default = split is None and kind_of(source) == "data set"
    as_in_paper = task == "network" and (by_default or split == "paper")
    seed = None if as_in_paper or split is None else whole_number("split", split, 0)
    dataset = load_classes(source, data_dir=data, target=target)
    if task == "features":
        _refuse("feature selection", hidden=hidden)
        return partial(feature_task, dataset, split=seed, **options)
    options |= {} if hidden is None else {"hidden": hidden}
    if as_in_paper:
        return partial(paper_network_task, dataset, **options)
    return partial(network_task, dataset, split=seed, **options)
