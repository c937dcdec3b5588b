"""The problems of a study, in a form that can travel to a worker on another machine."""

import json
import secrets
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import torch

from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, as_matrix, to_host
from pdd_nn.data import DATASETS
from pdd_nn.engine.initial_points import starting_points
from pdd_nn.errors import InputError, PddWarning, unknown, whole_number
from pdd_nn.persist.fingerprint import Unrecognisable, fingerprint, knows_itself
from pdd_nn.problems import BENCHMARKS, NetworkProblem, as_problem, get_problem, load_classes, task_named
from pdd_nn.problems.tasks import feature_task, network_task
from pdd_nn.problems.user_file import names_a_file
from pdd_nn.runtime.seeding import seeded_globals
from pdd_nn.studies.grid import Row

OPTIONS = {
    "benchmark": ("n_obj", "n_var", "mirror", "dtype"),
    "data set": ("task", "resplit", "hidden", "dtype", "data"),
    "table": ("task", "resplit", "hidden", "dtype", "target"),
    "code": ("dtype",),
    "object": (),
}
"""What can be set for each kind of problem."""

Builder = Callable[..., Problem]


@dataclass(frozen=True)
class Target:
    """A problem and the budget that every optimizer gets on it."""

    row: Row
    problem: Problem
    """Built here, for checks and estimates."""
    build: Builder
    """Builds it again on a given `device`, and needs no file of this machine.
    If the settings say "resplit", it also takes a `split`."""
    settings: dict[str, Any]
    reference: Array | None
    initial: Array | None = None


def kind_of(source: Any) -> str:
    if not isinstance(source, str):
        return "object"
    if source.lower() in BENCHMARKS:
        return "benchmark"
    if source.lower() in DATASETS:
        return "data set"
    if names_a_file(source):
        return "code"
    if (
        source.lower().startswith("uci:")
        or Path(source).name != source
        or "." in source
        or Path(source).is_file()
    ):
        return "table"
    raise unknown("problem", source, [*BENCHMARKS, *DATASETS])


def options_of(source: Any, task: Any) -> tuple[str, ...]:
    """What can be set for this problem."""
    options = OPTIONS[kind_of(source)]
    return tuple(name for name in options if name != "hidden" or task_named(task) == "network")


def make_target(
    source: Any,
    *,
    max_evals: int,
    pop_size: int | None = None,
    patience: int | None = None,
    initial: Any = None,
    **options: Any,
) -> Target:
    """`source` is a name or a problem object, and `options` are those of its kind."""
    kind = kind_of(source)
    build = _BUILDERS[kind](source, **options)
    with seeded_globals(0, torch.device("cpu")):  # a file that draws its data is then the same each time
        problem = build(device="cpu")
    identity = problem.identity()
    if not knows_itself(problem):
        text = Path(source.rpartition(":")[0]).expanduser().read_bytes() if kind == "code" else None
        identity |= {"code": identifying(problem.name, problem.contents() | {"file": text})}
    reference, name = problem.pareto_front(), problem.name
    if kind == "code" and name in ("<lambda>", Problem.name):
        name = Path(source).name
    settings = {
        "problem": json.loads(json.dumps(identity)),
        "pop_size": problem.default_pop_size() if pop_size is None else whole_number("pop_size", pop_size, 2),
        "max_evals": whole_number("max_evals", max_evals, 1),
    }
    if options.get("resplit"):
        settings["resplit"] = True
    if patience is not None:
        settings["patience"] = whole_number("patience", patience, 1)
    if initial is not None and (initial := starting_points(problem, initial)) is not None:
        settings["initial"] = fingerprint(initial := as_matrix(initial))
    row = Row(name, problem.n_obj, problem.n_var)
    return Target(row, problem, build, settings, None if reference is None else as_matrix(reference), initial)


def identifying(name: str, held: Any) -> str:
    """A digest of a user's code and data. If there can be none, a value that no stored run has."""
    try:
        return fingerprint(held)
    except Unrecognisable as error:
        warnings.warn(
            f"no stored run of {name} is reused, as a change would go unseen: {error}", PddWarning, 2
        )
        return f"unknown {secrets.token_hex(8)}"


def _benchmark(name: str, **options: Any) -> Builder:
    return partial(get_problem, name, **options)


def _object(given: Any) -> Builder:
    return partial(_as_it_is, as_problem(given))


def _as_it_is(problem: Problem, device: str) -> Problem:
    return problem


def _code(source: str, **options: Any) -> Builder:
    file, _, name = source.rpartition(":")
    path = Path(file).expanduser().resolve()
    try:
        return partial(_from_code, path, path.read_bytes(), name, **options)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


def _from_code(path: Path, code: bytes, name: str, **options: Any) -> Problem:
    """Prefers the file in its own place, where it finds its neighbours, unless it has been edited since."""
    for loaded in [module for module in sys.modules if module.startswith("pdd_nn_user_")]:
        del sys.modules[loaded]  # the file runs afresh, so that its globals carry nothing from run to run
    if path.is_file() and path.read_bytes() == code:
        return get_problem(f"{path}:{name}", **options)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(code)
        return get_problem(f"{copy}:{name}", **options)


def _data_set(
    name: str,
    *,
    data: str | Path | None = None,
    task: str | None = None,
    resplit: bool = False,
    **options: Any,
) -> Builder:
    if resplit or task_named(task) != "network":
        return _table(name, data=data, task=task, resplit=resplit, **options)
    problem = get_problem(name, data=data, **options)
    assert isinstance(problem, NetworkProblem)
    split = [
        to_host(part) for rows in (problem.train, problem.test) for part in (rows.inputs[1:].T, rows.classes)
    ]
    n_classes = max(2, problem.n_outputs)
    return partial(NetworkProblem.from_split, *split, n_classes=n_classes, name=problem.name, **options)


def _table(
    source: str,
    *,
    target: str | None = None,
    data: str | Path | None = None,
    task: str | None = None,
    resplit: bool = False,
    **options: Any,
) -> Builder:
    pose = feature_task if task_named(task) == "features" else network_task
    dataset = load_classes(source, target=target, data_dir=data)
    return partial(pose, dataset, split=0 if resplit else None, **options)


_BUILDERS: dict[str, Callable[..., Builder]] = {
    "benchmark": _benchmark,
    "data set": _data_set,
    "table": _table,
    "code": _code,
    "object": _object,
}
