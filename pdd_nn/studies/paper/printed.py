"""The paper's Tables III to X, and the plans that reproduce them."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from pdd_nn.errors import InputError
from pdd_nn.studies.grid import Column, Row, slug
from pdd_nn.studies.planning.plan import Job, Plan, make_job, make_plan
from pdd_nn.studies.planning.problem_recipes import Target, make_target
from pdd_nn.studies.running.scheduler import enrol
from pdd_nn.studies.running.store import Store

TABLES = {f"table-{number.lower()}": number for number in ("III", "IV", "V", "VI", "VII", "VIII", "IX", "X")}
RUNS = 20

STAND_INS = {
    name: f"{name}:variant=platemo" for name in ("almoea", "ccgde3", "s3-cma-es", "wof-nsga2", "wof-nsga3")
}
"""The optimizer that runs for a printed column, where it is not the one of that name."""


@dataclass(frozen=True)
class Printed:
    """A cell as the paper prints it. The Friedman ranks have the problem "all" and no deviation."""

    row: Row
    column: Column
    metric: str
    mean: float
    std: float
    sign: str


def table_name(text: str) -> str:
    name = text.lower() if text.lower() in TABLES else f"table-{text.lower()}"
    if name not in TABLES:
        raise InputError(f"unknown table {text!r}. Choose from: {', '.join(TABLES)}.")
    return name


def printed_cells(table: str) -> list[Printed]:
    lines = csv.DictReader(files(__package__).joinpath("printed.csv").read_text("utf-8").splitlines())
    return [
        Printed(
            Row(line["problem"], int(line["M"]), int(line["D"])),
            Column(line["algorithm"], line["setting"]),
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
    jobs = _jobs(table, chosen, data)
    return make_plan(f"Table {TABLES[table]}", jobs, runs=runs, first_seed=first_seed, table=table)


def enrol_stored_cells(table: str, store: Store, data: Path | None) -> None:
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
    jobs = [job for job in _jobs(table, candidates, data) if job.cell.stem in held]
    enrol(Plan(f"Table {TABLES[table]}", jobs, [], {"table": table}), store)


def _jobs(table: str, cells: list[Printed], data: Path | None) -> list[Job]:
    targets = {row: _target(table, row, data) for row in dict.fromkeys(cell.row for cell in cells)}
    return [make_job(targets[cell.row], _spec(cell.column), cell.column) for cell in cells]


def _spec(column: Column) -> str:
    return str(column._replace(algorithm=STAND_INS.get(column.algorithm, column.algorithm)))


def _target(table: str, row: Row, data: Path | None) -> Target:
    if table == "table-x":
        return make_target(row.problem, pop_size=150, max_evals=10_000, data=data)
    pop_size, max_evals = (150, 300_000) if row.M == 2 else (200, 500_000)
    target = make_target(row.problem, pop_size=pop_size, max_evals=max_evals, n_obj=row.M, n_var=row.D)
    return replace(target, row=row)  # WFG2 and WFG3 may have one variable more than is printed
