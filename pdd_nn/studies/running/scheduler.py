"""Carrying out a plan: run what the folder lacks, and store each run as it ends."""

import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from joblib import cpu_count

from pdd_nn.core.tensors import Array, resolve_device
from pdd_nn.errors import InputError, PddWarning, whole_number
from pdd_nn.runtime.processes import ProcessPool, WorkerDied
from pdd_nn.runtime.user_code import pack
from pdd_nn.studies.grid import merged
from pdd_nn.studies.planning.plan import Job, Plan
from pdd_nn.studies.running.store import Manifest, Record, Store
from pdd_nn.studies.running.worker import Executor, Task, execute, thinned

_DRAWN_POINTS, _DRAWN_DIGITS = 600, 5
_FAILED_WRITES_IN_A_ROW = 3


@dataclass
class Tally:
    """What one command did."""

    reused: int = 0
    done: int = 0
    failed: int = 0


def count_workers(workers: int | None) -> int:
    return cpu_count() if workers is None else whole_number("workers", workers, 1)


def missing(plan: Plan, store: Store) -> list[tuple[Job, int]]:
    """The runs of `plan` that `store` lacks. They come seed by seed, so that all cells fill evenly."""
    jobs = {job.cell.stem: job for job in plan.jobs}.values()
    stored = ((job, seed, store.load(job.cell, seed)) for seed in plan.seeds for job in jobs)
    return [
        (job, seed)
        for job, seed, record in stored
        if record is None or record.error or (plan.keep_variables and store.variables(job.cell, seed) is None)
    ]


def enrol(plan: Plan, store: Store) -> None:
    """Make `plan` the study that the folder's reports cover."""
    before = store.load_manifest()
    if before and before.options.get("table") != plan.options.get("table"):
        raise InputError(f"{store.folder} holds another study, {before.title}. Choose another folder.")
    cells = [job.cell for job in plan.jobs]
    known = merged(before.known if before else [], cells)
    stems = {cell.stem for cell in known}
    if before and (replaced := {cell.stem for cell in before.known} & store.seeds().keys() - stems):
        message = (
            f"settings have changed. The runs of earlier cells ({len(replaced)}) are kept, but not reported."
        )
        warnings.warn(message, PddWarning, stacklevel=2)
    problems = before.problems if before else {}
    for task, target in {job.cell.task: job.target for job in plan.jobs}.items():
        front = None if target.reference is None else _to_draw(target.reference)
        problems[task] = {"metric": target.problem.metric, "front": front}
    problems = {cell.task: problems[cell.task] for cell in known}
    store.save_manifest(Manifest(plan.title, cells, plan.seeds, known, problems, plan.options))


def _to_draw(front: Array) -> list[list[float]]:
    """A sample, in as many digits as a plot can show."""
    points = thinned(front, _DRAWN_POINTS)
    digits = _DRAWN_DIGITS - np.floor(np.log10(np.where((extent := np.ptp(points, axis=0)) > 0, extent, 1)))
    return [
        [round(value, int(n)) for value, n in zip(point, digits, strict=True)] for point in points.tolist()
    ]


def report_everything(store: Store) -> None:
    """Make the folder's reports cover every seed of every cell that can stand in one table."""
    manifest = store.manifest()
    store.save_manifest(replace(manifest, cells=manifest.known, seeds=None))


def carry_out(
    plan: Plan,
    store: Store,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Tally:
    """The caller holds the store's lock. `progress` is told the runs ended, and the runs to do in all."""
    executor: Executor
    if scheduler is None:
        size, device = count_workers(workers), str(resolve_device(device))
        executor = partial(_run_locally, workers=size, device=device)
    else:
        from pdd_nn.studies.running.dask_cluster import run_on_cluster

        executor = partial(run_on_cluster, address=scheduler)
    tasks = _tasks(
        missing(plan, store),
        device or str(resolve_device(None)),
        plan.keep_variables,
        with_code=scheduler is not None,
    )
    tally = Tally(reused=plan.n_runs - len(tasks))
    unwritten, told = 0, set()

    def finished(task: Task, record: Record) -> None:
        nonlocal unwritten
        error = record.error and record.reason
        try:
            store.save(task.cell, record)
            unwritten = 0
        except OSError as fault:
            error = f"cannot write {store.path(task.cell, task.seed)}: {fault.strerror or fault}"
            if (unwritten := unwritten + 1) == _FAILED_WRITES_IN_A_ROW:
                raise InputError(f"{error}. The study stops here; the same command resumes it.") from None
        if error:
            tally.failed += 1
        else:
            tally.done += 1
        if error and (task.cell.stem, error) not in told:
            told.add((task.cell.stem, error))
            message = f"{task.cell.column} on {task.cell.row} failed with seed {task.seed}: {error}"
            warnings.warn(message, PddWarning, stacklevel=2)
        if progress:
            progress(tally.done + tally.failed, len(tasks))

    enrol(plan, store)
    if tasks:
        if progress:
            progress(0, len(tasks))
        executor(tasks, finished)
    return tally


def _run_locally(
    tasks: list[Task], finished: Callable[[Task, Record], None], *, workers: int, device: str
) -> None:
    with closing(ProcessPool(execute, workers, device, prints_to_stderr=True)) as pool:
        for task, reply in pool.map_unordered(tasks):
            if isinstance(reply, WorkerDied):
                reply = task.failure(f"the worker died (exit code {reply.exit_code}), perhaps out of memory")
            finished(task, reply)


def _tasks(runs: list[tuple[Job, int]], device: str, keep_variables: bool, *, with_code: bool) -> list[Task]:
    targets = {job.cell.task: job.target for job, _ in runs}
    problems = {
        task: pack((of.build, of.reference, of.initial), with_code=with_code) for task, of in targets.items()
    }
    optimizers = {job.cell.column: job.optimizer for job, _ in runs}
    packed = {column: pack(optimizer, with_code=with_code) for column, optimizer in optimizers.items()}
    return [
        Task(
            job.cell,
            seed,
            problems[job.cell.task],
            packed[job.cell.column],
            device,
            torch.get_default_dtype(),
            keep_variables,
        )
        for job, seed in runs
    ]
