"""A plan's size, and about how long it will take."""

import time
import warnings
from collections import Counter
from dataclasses import dataclass

from pdd_nn.errors import InputError
from pdd_nn.optimize import ask_tell
from pdd_nn.runtime.threads import OwnThreads
from pdd_nn.studies.planning.plan import Experiment, Plan
from pdd_nn.studies.running.scheduler import count_workers, missing_runs
from pdd_nn.studies.running.store import Store

_PILOT_SECONDS = 5.0
"""Shared among the cells."""


@dataclass(frozen=True)
class Estimate:
    problems: int
    optimizers: int
    seeds: int
    runs: int
    runs_to_do: int
    evaluations_to_do: int
    core_seconds: float
    workers: int
    seconds: float


def estimate(plan: Plan, store: Store, workers: int | None) -> Estimate:
    """Times the start of one run of each cell that has runs to do. Writes nothing."""
    to_do = missing_runs(plan, store)
    counts = Counter(experiment.cell.stem for experiment, _ in to_do)
    experiments = {experiment.cell.stem: experiment for experiment, _ in to_do}
    with OwnThreads(1), warnings.catch_warnings(action="ignore"):
        each = {
            stem: _pilot(experiment, min(0.3, _PILOT_SECONDS / len(experiments)))
            for stem, experiment in experiments.items()
        }
    core_seconds, workers = sum(counts[stem] * each[stem] for stem in experiments), count_workers(workers)
    return Estimate(
        problems=len({cell.row for cell in plan.cells}),
        optimizers=len({cell.column for cell in plan.cells}),
        seeds=len(plan.seeds),
        runs=plan.n_runs,
        runs_to_do=len(to_do),
        evaluations_to_do=sum(experiment.cell.settings["max_evals"] for experiment, _ in to_do),
        core_seconds=core_seconds,
        workers=workers,
        seconds=max([core_seconds / workers, *each.values()]),
    )


def _pilot(experiment: Experiment, seconds: float) -> float:
    """The seconds of a whole run: those of its first two batches, which warm up, and then a steady pace."""
    problem, settings = experiment.instance.problem, experiment.cell.settings
    search = ask_tell(
        problem,
        experiment.optimizer,
        pop_size=settings["pop_size"],
        max_evals=settings["max_evals"],
        seed=0,
        history_points=0,
    )
    marks = [(time.perf_counter(), 0)]
    while not search.done and (len(marks) < 5 or marks[-1][0] - marks[2][0] < seconds):
        try:
            search.advance()
        except Exception as error:
            raise InputError(
                f"a trial of {experiment.cell.column} on {experiment.cell.row} failed: {error!r}"
            ) from error
        marks.append((time.perf_counter(), search.n_evals))
    spent = marks[-1][0] - marks[0][0]
    if search.done:
        return spent
    pace = (marks[-1][0] - marks[2][0]) / max(1, search.n_evals - marks[2][1])
    return spent + pace * (search.max_evals - search.n_evals)
