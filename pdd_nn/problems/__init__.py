"""Problems, by name or from a user's own code."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from pdd_nn.core.problem import Problem
from pdd_nn.errors import InputError, unknown, whole_number
from pdd_nn.problems.benchmarks.base import Benchmark
from pdd_nn.problems.benchmarks.lsmop import LSMOP
from pdd_nn.problems.benchmarks.smop import SMOP
from pdd_nn.problems.benchmarks.wfg import WFG
from pdd_nn.problems.benchmarks.zdt import ZDT
from pdd_nn.problems.features import FeatureProblem
from pdd_nn.problems.function import FunctionProblem
from pdd_nn.problems.module import ModuleProblem
from pdd_nn.problems.network import NetworkProblem
from pdd_nn.problems.pymoo import PymooProblem, is_pymoo_problem
from pdd_nn.problems.user_file import load_object, names_a_file

if TYPE_CHECKING:
    from pdd_nn.data import Dataset

__all__ = [
    "BENCHMARKS",
    "FeatureProblem",
    "FunctionProblem",
    "ModuleProblem",
    "NetworkProblem",
    "as_problem",
    "get_problem",
]

_SUITES: dict[type[Benchmark], Any] = {
    LSMOP: range(1, 10),
    WFG: range(1, 10),
    ZDT: (1, 2, 3, 4, 6),
    SMOP: range(1, 9),
}
BENCHMARKS = {f"{suite.suite}{k}": (suite, k) for suite, numbers in _SUITES.items() for k in numbers}
TASKS = ("network", "features")
_ROW_ORDER_MATTERS = ("australian", "climate", "german", "sonar")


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
    split: int | None = None,
) -> Problem:
    """A benchmark, a task on a data set or file, or the problem at `file.py:name`.

    Args:
        n_obj, n_var: a benchmark's size. WFG2 and WFG3 may add one variable.
        dtype, device: torch's defaults unless given.
        mirror: a seed that picks the half of a benchmark's distance variables to reflect.
        data: the folder with Table X's data sets; by default PDD_NN_DATA, or else they are downloaded.
        hidden: a network's number of hidden units, 20 unless given.
        task: on data, "network" (the paper's problem, and the default) or "features".
        target: the column to predict, if it should not be guessed.
        split: a seed that picks the held-out rows, in place of the task's fixed split.
    """
    if not isinstance(name, str):
        raise InputError(f"a problem's name must be text, not {name!r}")
    of_data: dict[str, Any] = {"hidden": hidden, "task": task, "target": target, "split": split}
    if name.lower() in BENCHMARKS:
        _refuse(name, **of_data)
        suite, number = BENCHMARKS[name.lower()]
        return suite(number, n_obj, n_var, mirror=mirror, dtype=dtype, device=device)
    if names_a_file(name):
        _refuse(name, mirror=mirror, **of_data)
        problem = _from_object(name, load_object(name), dtype, device)
    else:
        problem = _from_data(name, data, dtype=dtype, device=device, **of_data)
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


def load_classes(source: str, **options: Any) -> "Dataset":
    """A data set whose target is classes, as both tasks need."""
    from pdd_nn.data import load_dataset

    dataset = load_dataset(source, **options)
    if dataset.task != "classify":
        raise InputError(f"the target of {source} is continuous, and this problem needs classes")
    return dataset


def task_named(task: Any) -> str:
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


def _from_data(
    name: str,
    data: str | Path | None,
    *,
    hidden: int | None,
    task: str | None,
    target: str | None,
    split: int | None,
    **options: Any,
) -> Problem:
    from pdd_nn.data import DATASETS, Encoder  # benchmarks need not wait for pandas
    from pdd_nn.problems.tasks import feature_task, network_task

    if not (name.lower() in DATASETS or name.lower().startswith("uci:") or Path(name).is_file()):
        raise unknown("problem", name, [*BENCHMARKS, *DATASETS])
    task, split = task_named(task), None if split is None else whole_number("split", split, 0)
    dataset = load_classes(name, data_dir=data, target=target)
    if task == "features":
        _refuse("feature selection", hidden=hidden)
        return feature_task(dataset, split, **options)
    options |= {} if hidden is None else {"hidden": hidden}
    if split is not None:
        return network_task(dataset, split, **options)
    table, labels = dataset.features, dataset.labels.to_numpy()
    features = table.to_numpy(float) if dataset.name in DATASETS else Encoder.fit(table).transform(table)
    if dataset.name not in _ROW_ORDER_MATTERS:
        # The protocol holds out the last rows, and many tables are sorted by class.
        order = np.random.default_rng(0).permutation(len(labels))
        features, labels = features[order], labels[order]
    return NetworkProblem(features, labels, name=dataset.name, **options)
