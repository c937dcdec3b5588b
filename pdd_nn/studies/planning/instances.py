"""A study's problems, each with its budget, its identity and a way to build it on another machine."""

import json
import secrets
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, as_matrix
from pdd_nn.engine.initial_points import starting_points
from pdd_nn.errors import PddWarning, whole_number
from pdd_nn.persist.fingerprint import Unrecognisable, fingerprint, knows_itself
from pdd_nn.problems.spec import ProblemFactory, kind_of, problem_factory
from pdd_nn.problems.user_file import read_source
from pdd_nn.runtime.seeding import seeded_globals
from pdd_nn.studies.grid import ProblemLabel


@dataclass(frozen=True)
class ProblemInstance:
    """A problem and the budget that every optimizer gets on it."""

    row: ProblemLabel
    problem: Problem
    """Built here, for checks and estimates."""
    build: ProblemFactory
    """Builds it again on a given `device`, and needs no file of this machine.
    If the settings say "resplit", it also takes a `split`."""
    settings: dict[str, Any]
    reference: Array | None
    initial: Array | None = None


def make_instance(
    source: Any,
    *,
    max_evals: int,
    pop_size: int | None = None,
    patience: int | None = None,
    initial: Any = None,
    **options: Any,
) -> ProblemInstance:
    """`source` is a name or a problem object, and `options` are those of its kind."""
    kind, build = kind_of(source), problem_factory(source, **options)
    with seeded_globals(0, torch.device("cpu")):  # a file that draws its data is then the same each time
        problem = build(device="cpu")
    identity = problem.identity()
    if not knows_itself(problem):
        text = read_source(source)[1] if kind == "code" else None
        identity |= {"code": code_digest(problem.name, problem.contents() | {"file": text})}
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
    row = ProblemLabel(name, problem.n_obj, problem.n_var)
    return ProblemInstance(
        row, problem, build, settings, None if reference is None else as_matrix(reference), initial
    )


def code_digest(name: str, held: Any) -> str:
    """A digest of a user's code and data. If there can be none, a value that no stored run has."""
    try:
        return fingerprint(held)
    except Unrecognisable as error:
        warnings.warn(
            f"no stored run of {name} is reused, as a change would go unseen: {error}", PddWarning, 2
        )
        return f"unknown {secrets.token_hex(8)}"
