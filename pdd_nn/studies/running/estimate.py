"""A plan's size, and about how long it will take."""

import time
import warnings
from collections import Counter
from dataclasses import dataclass

from pdd_nn.errors import InputError
from pdd_nn.optimize import ask_tell
from pdd_nn.runtime.threads import OwnThreads
from pdd_nn.studies.planning.plan import Job, Plan
from pdd_nn.studies.running.scheduler import count_workers, missing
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
    to_do = missing(plan, store)
    counts, jobs = Counter(job.cell.stem for job, _ in to_do), {job.cell.stem: job for job, _ in to_do}
    with OwnThreads(1), warnings.catch_warnings(action="ignore"):
        each = {stem: _pilot(job, min(0.3, _PILOT_SECONDS / len(jobs))) for stem, job in jobs.items()}
    core_seconds, workers = sum(counts[stem] * each[stem] for stem in jobs), count_workers(workers)
    return Estimate(
        problems=len({job.cell.row for job in plan.jobs}),
        optimizers=len({job.cell.column for job in plan.jobs}),
        seeds=len(plan.seeds),
        runs=plan.n_runs,
        runs_to_do=len(to_do),
        evaluations_to_do=sum(job.cell.settings["max_evals"] for job, _ in to_do),
        core_seconds=core_seconds,
        workers=workers,
        seconds=max([core_seconds / workers, *each.values()]),
    )


def _pilot(job: Job, seconds: float) -> float:
    """The seconds of a whole run: those of its first two batches, which warm up, and then a steady pace."""
    problem, settings = job.target.problem, job.cell.settings
    search = ask_tell(
        problem,
        job.optimizer,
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
            raise InputError(f"a trial of {job.cell.column} on {job.cell.row} failed: {error!r}") from error
        marks.append((time.perf_counter(), search.n_evals))
    spent = marks[-1][0] - marks[0][0]
    if search.done:
        return spent
    pace = (marks[-1][0] - marks[2][0]) / max(1, search.n_evals - marks[2][1])
    return spent + pace * (search.max_evals - search.n_evals)
