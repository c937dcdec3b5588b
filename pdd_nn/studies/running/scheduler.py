"""Running a plan: do what the folder lacks, and store each run as it ends."""

import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from joblib import cpu_count

from pdd_nn.core.tensors import Array, resolve_device
from pdd_nn.errors import InputError, PddWarning, whole_number
from pdd_nn.runtime.launch import warm_up
from pdd_nn.runtime.processes import ProcessPool, WorkerDied
from pdd_nn.runtime.user_code import CannotSend, pack
from pdd_nn.studies.grid import Cell, merge_cells
from pdd_nn.studies.planning.plan import Experiment, Plan
from pdd_nn.studies.running.store import Manifest, RunRecord, Store
from pdd_nn.studies.running.worker import Backend, RunRequest, execute, execute_if_loadable, subsample

_DRAWN_POINTS, _DRAWN_DIGITS = 600, 5
_FAILED_WRITES_IN_A_ROW = 3


@dataclass
class RunCounts:
    """What one command did."""

    reused: int = 0
    done: int = 0
    failed: int = 0


def count_workers(workers: int | None) -> int:
    return cpu_count() if workers is None else whole_number("workers", workers, 1)


def missing_runs(plan: Plan, store: Store) -> list[tuple[Experiment, int]]:
    """The runs of `plan` that `store` lacks. They come seed by seed, so that all cells fill evenly."""
    experiments = {experiment.cell.stem: experiment for experiment in plan.experiments}.values()

    def is_missing(cell: Cell, seed: int) -> bool:
        record = store.load(cell, seed)
        return (
            record is None
            or bool(record.error)
            or (plan.keep_variables and store.variables(cell, seed) is None)
        )

    return [(each, seed) for seed in plan.seeds for each in experiments if is_missing(each.cell, seed)]


def register_plan(plan: Plan, store: Store) -> None:
    """Make `plan` the study that the folder's reports cover."""
    before = store.load_manifest()
    if before and before.options.get("table") != plan.options.get("table"):
        raise InputError(f"{store.folder} holds another study, {before.title}. Choose another folder.")
    known = merge_cells(before.known if before else [], plan.cells)
    stems = {cell.stem for cell in known}
    if before and (replaced := {cell.stem for cell in before.known} & store.seeds().keys() - stems):
        message = (
            f"settings have changed. The runs of earlier cells ({len(replaced)}) are kept, but not reported."
        )
        warnings.warn(message, PddWarning, stacklevel=2)
    problems = before.problems if before else {}
    instances = {experiment.cell.problem_key: experiment.instance for experiment in plan.experiments}
    for key, instance in instances.items():
        problems[key] = {"metric": instance.problem.metric, "front": None}
        if (front := instance.reference) is not None:
            corners = [front.min(0).tolist(), front.max(0).tolist()]
            problems[key] |= {"front": _front_for_plots(front), "corners": corners}
    problems = {cell.problem_key: problems[cell.problem_key] for cell in known}
    store.save_manifest(Manifest(plan.title, plan.cells, plan.seeds, known, problems, plan.options))


def _front_for_plots(front: Array) -> list[list[float]]:
    """A sample, in as many digits as a plot can show."""
    points = subsample(front, _DRAWN_POINTS)
    digits = _DRAWN_DIGITS - np.floor(np.log10(np.where((extent := np.ptp(points, axis=0)) > 0, extent, 1)))
    return [
        [round(value, int(n)) for value, n in zip(point, digits, strict=True)] for point in points.tolist()
    ]


def report_everything(store: Store) -> None:
    """Make the folder's reports cover every seed of every cell that can stand in one table."""
    manifest = store.manifest()
    store.save_manifest(replace(manifest, cells=manifest.known, seeds=None))


def run_plan(
    plan: Plan,
    store: Store,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    compile: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> RunCounts:
    """The caller holds the store's lock. `progress` is told the runs ended, and the runs to do in all."""
    backend: Backend
    runs, by_name = missing_runs(plan, store), dict[bytes, str]()
    if scheduler is None:
        size, device = count_workers(workers), str(resolve_device(device))
        backend = partial(_run_locally, workers=size, device=device, by_name=by_name)
        packed = partial(_pack_locally, by_name=by_name)
        if runs:
            warm_up(execute.__module__)
    else:
        from pdd_nn.studies.running.dask_cluster import run_on_cluster

        backend, packed = partial(run_on_cluster, address=scheduler), partial(pack, with_code=True)
    requests = _requests(runs, device or str(resolve_device(None)), plan.keep_variables, compile, packed)
    counts = RunCounts(reused=plan.n_runs - len(requests))
    unwritten, told = 0, set()

    def finished(request: RunRequest, record: RunRecord) -> None:
        nonlocal unwritten
        error = record.error and record.reason
        try:
            store.save(request.cell, record)
            unwritten = 0
        except OSError as fault:
            error = f"cannot write {store.path(request.cell, request.seed)}: {fault.strerror or fault}"
            if (unwritten := unwritten + 1) == _FAILED_WRITES_IN_A_ROW:
                raise InputError(f"{error}. The study stops here; the same command resumes it.") from None
        if error:
            counts.failed += 1
        else:
            counts.done += 1
        if error and (request.cell.stem, error) not in told:
            told.add((request.cell.stem, error))
            message = f"{request.cell.column} on {request.cell.row} failed with seed {request.seed}: {error}"
            warnings.warn(message, PddWarning, stacklevel=2)
        if progress:
            progress(counts.done + counts.failed, len(requests))

    register_plan(plan, store)
    if requests:
        if progress:
            progress(0, len(requests))
        backend(requests, finished)
    return counts


def _pack_locally(value: Any, by_name: dict[bytes, str]) -> bytes:
    """Code that cannot travel is only named, for a fork to look up. `by_name` is given the reason."""
    try:
        return pack(value, with_code=True, same_machine=True)
    except CannotSend as error:
        by_name[packed := pack(value, with_code=False, same_machine=True)] = error.reason
        return packed


def _run_locally(
    requests: list[RunRequest],
    finished: Callable[[RunRequest, RunRecord], None],
    *,
    workers: int,
    device: str,
    by_name: dict[bytes, str],
) -> None:
    """In clean workers, and then in forks for the runs that those could not be sent."""
    unsent: list[tuple[RunRequest, str]] = []

    def run(requests: list[RunRequest], reason_to_fork: str = "") -> None:
        function = execute if reason_to_fork else execute_if_loadable
        pool = ProcessPool(function, workers, module=execute.__module__, device=device, prints_to_stderr=True)
        with closing(pool):
            if reason_to_fork:
                pool.fall_back_on_forks(reason_to_fork)
            for request, reply in pool.map_unordered(requests):
                if isinstance(reply, WorkerDied):
                    error = f"the worker died (exit code {reply.exit_code}), perhaps out of memory"
                    finished(request, request.failure(error))
                elif isinstance(reply, RunRecord):
                    finished(request, reply)
                else:
                    unsent.append((request, str(reply)))

    sendable = []
    for request in requests:
        if reason := by_name.get(request.problem) or by_name.get(request.optimizer):
            unsent.append((request, reason))
        else:
            sendable.append(request)
    run(sendable)
    if unsent:
        run([request for request, _ in unsent], unsent[0][1])


def _requests(
    runs: list[tuple[Experiment, int]],
    device: str,
    keep_variables: bool,
    compile: bool,
    packed: Callable[[Any], bytes],
) -> list[RunRequest]:
    instances = {experiment.cell.problem_key: experiment.instance for experiment, _ in runs}
    problems = {key: packed((of.build, of.reference, of.initial)) for key, of in instances.items()}
    optimizers = {experiment.cell.column: experiment.optimizer for experiment, _ in runs}
    methods = {column: packed(optimizer) for column, optimizer in optimizers.items()}
    return [
        RunRequest(
            experiment.cell,
            seed,
            problems[experiment.cell.problem_key],
            methods[experiment.cell.column],
            device,
            torch.get_default_dtype(),
            keep_variables,
            compile,
        )
        for experiment, seed in runs
    ]
