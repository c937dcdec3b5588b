"""`pdd-nn compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pdd_nn.cli import studying
from pdd_nn.cli.common import AsJson, Compile, DataDir, Device
from pdd_nn.cli.run import Initial, Patience
from pdd_nn.errors import InputError


def _list_of(text: str) -> Any:
    return typer.Option(metavar="A,B", help=text)


def command(
    context: typer.Context,
    study: Annotated[Path | None, typer.Argument(help="A TOML file of settings. Flags override it.")] = None,
    problems: Annotated[
        list[str] | None, _list_of("Benchmarks, data sets, data files or file.py:name.")
    ] = None,
    optimizers: Annotated[
        list[str] | None, _list_of("Names from `pdd-nn list`, such as nsga2,pdd-nsga2:rate=0.4,pymoo:moead.")
    ] = None,
    runs: studying.Runs = None,
    first_seed: studying.FirstSeed = None,
    pop_size: Annotated[int | None, typer.Option(help="The population size.", show_default="100")] = None,
    max_evals: Annotated[
        int | None, typer.Option(help="The budget of evaluations for each run.", show_default="25000")
    ] = None,
    patience: Patience = None,
    initial: Initial = None,
    n_obj: Annotated[list[str] | None, _list_of("The benchmarks' numbers of objectives.")] = None,
    n_var: Annotated[list[str] | None, _list_of("The benchmarks' numbers of variables.")] = None,
    mirror: Annotated[
        list[str] | None, _list_of("Seeds that move the benchmarks' optima, as in `pdd-nn run`, or none.")
    ] = None,
    hidden: Annotated[list[str] | None, _list_of("Hidden units of the networks on data sets.")] = None,
    task: Annotated[
        str | None,
        typer.Option(
            help="On data: network to train a network, or features to select columns.", show_default="network"
        ),
    ] = None,
    resplit: Annotated[bool | None, typer.Option(help="Give each seed its own split of the data.")] = None,
    target: Annotated[str | None, typer.Option(help="The column to predict, in a data file.")] = None,
    noisy: Annotated[
        bool | None, typer.Option(help="Your own problems' values vary from call to call.")
    ] = None,
    log: Annotated[
        list[str] | None, _list_of("Your own problems' variables to search on a log scale: x1,x4 or all.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="End any call of your own problems that takes longer, and rank its points last.",
        ),
    ] = None,
    dtype: Annotated[
        str | None, typer.Option(help="The precision: float32 or float64.", show_default="float32")
    ] = None,
    metric: Annotated[
        str | None,
        typer.Option(
            help="What the tables compare: igd, igd+ or hv (hypervolume).",
            show_default="igd, and hv on data sets",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(help="The optimizer that the others are tested against.", show_default="the last"),
    ] = None,
    holm: Annotated[bool | None, typer.Option(help="Apply Holm's correction for multiple tests.")] = None,
    keep_variables: Annotated[
        bool | None, typer.Option(help="Store each run's variables beside its objectives.")
    ] = None,
    data: DataDir = None,
    out: studying.Out = None,
    workers: studying.Workers = None,
    scheduler: studying.Scheduler = None,
    device: Device = "cpu",
    compile: Compile = False,
    dry_run: studying.DryRun = False,
    report_only: studying.ReportOnly = False,
    plots: studying.Plots = True,
    as_json: AsJson = False,
) -> None:
    """Compare optimizers on problems or data sets, with tests of significance.

    Each run is stored as it ends, so the same command resumes, and a larger study runs only what is new.
    """
    if not (dry_run or report_only or scheduler):
        studying.warm_up_workers()
    from pdd_nn.studies.comparison import comparison_plan, default_folder, resummarise
    from pdd_nn.studies.planning.settings import StudySettings, merge_settings
    from pdd_nn.studies.running.store import Store

    flags = {name: value for name, value in context.params.items() if name in StudySettings.__annotations__}
    flags |= {
        name: ",".join(texts) or None for name, texts in flags.items() if isinstance(texts, list | tuple)
    }
    if getattr(context.get_parameter_source("data"), "name", "") == "ENVIRONMENT":
        del flags["data"]  # the loader reads the variable itself, if the study's file names no folder
    settings = merge_settings(study, flags)
    store = Store(out or default_folder(settings["title"]))
    if dry_run and report_only:
        raise InputError("choose one of --dry-run and --report-only")
    if report_only:
        with store.locked(existing=True):
            resummarise(store, settings)
            studying.show_reports(store, None, plots=plots, as_json=as_json)
    elif dry_run:
        studying.show_estimate(comparison_plan(settings), store, workers=workers, as_json=as_json)
    else:
        plan = comparison_plan(settings)
        with store.locked():
            counts = studying.run_study(
                plan, store, workers=workers, scheduler=scheduler, device=device, compile=compile
            )
            studying.show_reports(store, counts, plots=plots, as_json=as_json)
