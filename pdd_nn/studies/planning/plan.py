"""What a study will run, checked as a whole before anything runs."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pdd_nn.catalog import as_optimizer, split_spec
from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.parameters import parameter_fields
from pdd_nn.errors import InputError, PddWarning, whole_number
from pdd_nn.optimize import ask_tell
from pdd_nn.optimizers.pymoo.optimizer import PymooInstance, PymooOptimizer
from pdd_nn.runtime.user_code import is_users
from pdd_nn.studies.grid import Cell, OptimizerLabel
from pdd_nn.studies.planning.instances import ProblemInstance, code_digest

MAX_RUNS = 1_000_000
_DIGEST_SHOWN = 6


@dataclass(frozen=True)
class Experiment:
    """A cell with the objects that run it."""

    cell: Cell
    instance: ProblemInstance
    optimizer: Optimizer[Any]


@dataclass(frozen=True)
class Plan:
    title: str
    experiments: list[Experiment]
    seeds: list[int]
    options: dict[str, Any]
    """How to summarise it, as `Manifest.options`."""
    keep_variables: bool = False

    @property
    def cells(self) -> list[Cell]:
        return [experiment.cell for experiment in self.experiments]

    @property
    def n_runs(self) -> int:
        """Two cells with the same settings share their runs."""
        return len({cell.stem for cell in self.cells}) * len(self.seeds)


def make_experiment(
    instance: ProblemInstance, given: Any, shown_as: OptimizerLabel | None = None
) -> Experiment:
    """`given` is what `minimize` takes as its optimizer."""
    optimizer = as_optimizer(given)
    changed = split_spec(given)[1] if isinstance(given, str) else _changed_parameters(optimizer)
    column = OptimizerLabel(optimizer.label(), ":".join(f"{name}={value}" for name, value in changed.items()))
    identity: dict[str, Any] = {"name": optimizer.label(), "parameters": optimizer.parameters()}
    if revisions := optimizer.revisions(instance.problem):
        identity["revisions"] = revisions
    if own := [part for part in _parts(optimizer) if is_users(type(part).__module__)]:
        identity["code"] = code_digest(optimizer.label(), own)
    if isinstance(optimizer, PymooOptimizer):  # the digest covers pymoo's version
        identity["code"] = code_digest(optimizer.label(), optimizer.contents())
    cell = Cell(instance.row, shown_as or column, instance.settings | {"optimizer": identity}, str(column))
    return Experiment(cell, instance, optimizer)


def make_plan(
    title: str,
    experiments: Iterable[Experiment],
    *,
    runs: int,
    first_seed: int,
    keep_variables: bool = False,
    **options: Any,
) -> Plan:
    """Refuses the plan if any of its cells could not run, naming each cause once."""
    runs, first_seed = whole_number("runs", runs, 1), whole_number("first_seed", first_seed, 0)
    distinct: dict[Any, Experiment] = {}
    for experiment in experiments:
        cell = experiment.cell
        if distinct.setdefault((cell.row, cell.column), experiment).cell.settings != cell.settings:
            raise InputError(
                f"{cell.column} on {cell.row} is in the study twice, with different settings. "
                "Give each of the problems its own `label`."
            )
    if runs * len(distinct) > MAX_RUNS:
        raise InputError(f"the study has {runs * len(distinct):,} runs, and the limit is {MAX_RUNS:,}")
    _check(distinct.values())
    return Plan(
        title, list(distinct.values()), list(range(first_seed, first_seed + runs)), options, keep_variables
    )


def _check(experiments: Iterable[Experiment]) -> None:
    faults: dict[str, str] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for experiment in experiments:
            budget = {name: experiment.cell.settings[name] for name in ("pop_size", "max_evals")}
            try:
                ask_tell(
                    experiment.instance.problem, experiment.optimizer, seed=0, history_points=0, **budget
                )
            except InputError as error:
                faults.setdefault(str(error), f"{experiment.cell.column} on {experiment.cell.row}: {error}")
    if faults:
        raise InputError("\n".join(faults.values()))
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warnings.warn(message, PddWarning, stacklevel=2)


def _parts(optimizer: Optimizer[Any]) -> list[Optimizer[Any]]:
    """The optimizer and, if it is a framework, those inside it."""
    inner = getattr(optimizer, "inner", None)
    return [optimizer, *(_parts(inner) if isinstance(inner, Optimizer) else [])]


def _changed_parameters(optimizer: Optimizer[Any]) -> dict[str, Any]:
    if isinstance(optimizer, PymooInstance):  # its operators have no short names, so a digest stands for them
        own = code_digest(optimizer.label(), optimizer.contents())
        is_plain = own == code_digest(optimizer.label(), optimizer.plain_contents())
        return optimizer.parameters() | ({} if is_plain else {"digest": own[-_DIGEST_SHOWN:]})
    if isinstance(optimizer, PymooOptimizer):
        return optimizer.parameters()
    values = (
        (spec, getattr(part, spec.name)) for part in _parts(optimizer) for spec in parameter_fields(part)
    )
    return {spec.name: value for spec, value in values if value != spec.default}
