"""The paper's Tables III to X, and the plans that reproduce them."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from pdd_nn.errors import InputError
from pdd_nn.studies.grid import OptimizerLabel, ProblemLabel, slug
from pdd_nn.studies.planning.instances import ProblemInstance, make_instance
from pdd_nn.studies.planning.plan import Experiment, Plan, make_experiment, make_plan
from pdd_nn.studies.running.scheduler import register_plan
from pdd_nn.studies.running.store import Store

TABLES = {f"table-{number.lower()}": number for number in ("III", "IV", "V", "VI", "VII", "VIII", "IX", "X")}
RUNS = 20

VARIANTS = {
    name: f"{name}:variant=platemo" for name in ("almoea", "ccgde3", "s3-cma-es", "wof-nsga2", "wof-nsga3")
}
"""The optimizer that runs for a printed column, where it is not the one of that name."""


@dataclass(frozen=True)
class PrintedCell:
    """A cell as the paper prints it. The Friedman ranks have the problem "all" and no deviation."""

    row: ProblemLabel
    column: OptimizerLabel
    metric: str
    mean: float
    std: float
    sign: str


def table_name(text: str) -> str:
    name = text.lower() if text.lower() in TABLES else f"table-{text.lower()}"
    if name not in TABLES:
        raise InputError(f"unknown table {text!r}. Choose from: {', '.join(TABLES)}.")
    return name


def printed_cells(table: str) -> list[PrintedCell]:
    lines = csv.DictReader(files(__package__).joinpath("printed.csv").read_text("utf-8").splitlines())
    return [
        PrintedCell(
            ProblemLabel(line["problem"], int(line["M"]), int(line["D"])),
            OptimizerLabel(line["algorithm"], line["setting"]),
            line["metric"],
            float(line["mean"]),
            float(line["std"] or "nan"),
            line["sign"],
        )
        for line in lines
        if line["table"] == TABLES[table]
    ]


def paper_plan(
    table: str,
    *,
    runs: int = RUNS,
    first_seed: int = 0,
    problems: Sequence[str] = (),
    optimizers: Sequence[str] = (),
    n_obj: Sequence[int] = (),
    n_var: Sequence[int] = (),
    data: Path | None = None,
) -> Plan:
    """The table's cells that pass every filter. An empty filter passes all."""
    cells = [cell for cell in printed_cells(table) if cell.row.problem != "all"]
    filters: dict[str, tuple[Sequence[Any], Any]] = {
        "problem": (problems, lambda cell: [cell.row.problem]),
        "optimizer": (optimizers, lambda cell: [cell.column.algorithm, str(cell.column)]),
        "number of objectives": (n_obj, lambda cell: [str(cell.row.M)]),
        "number of variables": (n_var, lambda cell: [str(cell.row.D)]),
    }
    chosen = cells
    for kind, (values, names_of) in filters.items():
        wanted = [str(value).lower() for value in values]
        known = dict.fromkeys(name for cell in cells for name in names_of(cell))
        for name in wanted:
            if name not in known:
                raise InputError(f"{table} has no {kind} {name!r}. Choose from: {', '.join(known)}.")
        chosen = [cell for cell in chosen if not wanted or set(wanted) & set(names_of(cell))]
    if not chosen:
        raise InputError(f"no cell of {table} passes all of these filters")
    experiments = _experiments(table, chosen, data)
    return make_plan(f"Table {TABLES[table]}", experiments, runs=runs, first_seed=first_seed, table=table)


def register_stored_cells(table: str, store: Store, data: Path | None) -> None:
    """Add to the folder's study the cells whose runs were copied in from elsewhere."""
    manifest, held = store.load_manifest(), store.seeds()
    known = {(cell.row, cell.column) for cell in manifest.known if cell.stem in held} if manifest else set()
    # A stem starts with the optimizer's and the problem's names. Other cells need not be built.
    starts = {stem.rpartition("-m")[0] for stem in held}
    candidates = [
        cell
        for cell in printed_cells(table)
        if (cell.row, cell.column) not in known
        and f"{slug(_spec(cell.column).partition(':')[0])}/{cell.row.problem}" in starts
    ]
    experiments = [
        experiment for experiment in _experiments(table, candidates, data) if experiment.cell.stem in held
    ]
    register_plan(Plan(f"Table {TABLES[table]}", experiments, [], {"table": table}), store)


def _experiments(table: str, cells: list[PrintedCell], data: Path | None) -> list[Experiment]:
    instances = {row: _instance(table, row, data) for row in dict.fromkeys(cell.row for cell in cells)}
    return [make_experiment(instances[cell.row], _spec(cell.column), cell.column) for cell in cells]


def _spec(column: OptimizerLabel) -> str:
    return str(column._replace(algorithm=VARIANTS.get(column.algorithm, column.algorithm)))


def _instance(table: str, row: ProblemLabel, data: Path | None) -> ProblemInstance:
    if table == "table-x":
        return make_instance(row.problem, pop_size=150, max_evals=10_000, data=data)
    pop_size, max_evals = (150, 300_000) if row.M == 2 else (200, 500_000)
    instance = make_instance(row.problem, pop_size=pop_size, max_evals=max_evals, n_obj=row.M, n_var=row.D)
    return replace(instance, row=row)  # WFG2 and WFG3 may have one variable more than is printed
