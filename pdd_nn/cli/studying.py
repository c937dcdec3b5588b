"""What `compare` and `reproduce` share."""

from __future__ import annotations

import atexit
import gc
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdd_nn.cli.common import INTERRUPTED, print_json, stdout
from pdd_nn.errors import InputError
from pdd_nn.reports.progress import progress_bar, stderr

if TYPE_CHECKING:
    from pdd_nn.studies.planning.plan import Plan
    from pdd_nn.studies.running.scheduler import RunCounts
    from pdd_nn.studies.running.store import Store

Runs = Annotated[
    int | None,
    typer.Option(help="Runs of each optimizer on each problem, each with its own seed.", show_default="20"),
]
FirstSeed = Annotated[int | None, typer.Option(help="Seeds count up from this.", show_default="0")]
Out = Annotated[
    Path | None,
    typer.Option(help="The study's folder. Runs that it holds are reused.", show_default="runs/NAME"),
]
Workers = Annotated[
    int | None, typer.Option(min=1, help="The number of processes to run at once.", show_default="all cores")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster whose scheduler has this address."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Run no study: check the plan, and show its size and likely time.")
]
ReportOnly = Annotated[
    bool, typer.Option("--report-only", help="Run nothing: report on all the runs that the folder holds.")
]
Plots = Annotated[bool, typer.Option(help="Draw the plots.")]


def show_estimate(plan: Plan, store: Store, *, workers: int | None, as_json: bool) -> None:
    from pdd_nn.studies.running.estimate import estimate

    store.check()
    size = estimate(plan, store, workers)
    if as_json:
        print_json(asdict(size))
        return
    print(f"problems: {size.problems}, optimizers: {size.optimizers}, seeds: {size.seeds}")
    print(f"runs: {size.runs:,}, of which {size.runs_to_do:,} to do ({size.evaluations_to_do:,} evaluations)")
    print(
        f"estimated time: {_duration(size.seconds)} with --workers {size.workers} "
        f"({_duration(size.core_seconds)} on one core), from brief trials on this machine's CPU"
    )


def warm_up_workers() -> None:
    """The workers' imports then overlap with this command's own."""
    from pdd_nn.runtime.launch import warm_up

    warm_up("pdd_nn.studies.running.worker")


def run_study(
    plan: Plan, store: Store, *, workers: int | None, scheduler: str | None, device: str, compile: bool
) -> RunCounts:
    from pdd_nn.studies.running.scheduler import run_plan

    with ExitStack() as stack:
        bar: list[Callable[[int], None]] = []

        def progress(done: int, total: int) -> None:
            if not bar:
                stderr.print(f"runs: {total} to do, {plan.n_runs - total} already in {store.folder}")
                bar.append(stack.enter_context(progress_bar("runs", total)))
            bar[0](done)

        try:
            return run_plan(
                plan,
                store,
                workers=workers,
                scheduler=scheduler,
                device=device,
                compile=compile,
                progress=progress,
            )
        except KeyboardInterrupt:
            stderr.print(f"Stopped. The finished runs are in {store.folder}, and the same command resumes.")
            raise typer.Exit(INTERRUPTED) from None


def show_reports(store: Store, counts: RunCounts | None, *, plots: bool, as_json: bool) -> None:
    """Write and print the reports. Exits with 1 if this command had a run fail."""
    from pdd_nn.reports.document import print_document
    from pdd_nn.reports.study.writing import write_study_reports

    atexit.register(gc.freeze)  # saves the second that a last collection over all these libraries takes
    if counts:
        stderr.print(f"runs: {counts.done} done, {counts.reused} reused, {counts.failed} failed")
    try:
        document, summary = write_study_reports(store.folder, plots=plots)
    except InputError:
        if counts and counts.failed and not counts.done:  # nothing could be stored, and the warnings said why
            raise typer.Exit(1) from None
        raise
    if as_json:
        cells = summary.to_dict("records")
        totals = asdict(counts) if counts else {}
        print_json({"folder": str(store.folder), **totals, "cells": cells, "notes": document.notes})
    else:
        print_document(document, stdout)
    stderr.print(f"The tables are in {store.folder}; open {store.folder / 'report.html'}")
    if counts and counts.failed:
        stderr.print(f"error: runs failed: {counts.failed}. The same command tries them again.", style="red")
        raise typer.Exit(1)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
