"""`pdd-nn reproduce`."""

from typing import Annotated, Any

import typer

from pdd_nn.cli import studying
from pdd_nn.cli.common import AsJson, Compile, DataDir, Device


def _only(what: str) -> Any:
    return typer.Option(metavar="A,B", help=f"Run only these of the table's {what}.")


def command(
    table: Annotated[
        str,
        typer.Argument(
            help="The table: table-iii to table-ix for the benchmarks, or table-x for training networks."
        ),
    ],
    runs: studying.Runs = None,
    first_seed: studying.FirstSeed = None,
    problems: Annotated[list[str] | None, _only("problems")] = None,
    optimizers: Annotated[list[str] | None, _only("optimizers")] = None,
    n_obj: Annotated[list[str] | None, _only("numbers of objectives")] = None,
    n_var: Annotated[list[str] | None, _only("numbers of variables")] = None,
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
    """Rerun a table of the PDD paper, and show the results beside the printed values.

    The report covers every run of the table that the folder holds, so a table can be filled in parts.
    """
    if not (dry_run or report_only or scheduler):
        studying.warm_up_workers()
    from pdd_nn.studies.comparison import default_folder
    from pdd_nn.studies.paper.printed import RUNS, paper_plan, register_stored_cells, table_name
    from pdd_nn.studies.planning.settings import as_list
    from pdd_nn.studies.running.scheduler import report_everything
    from pdd_nn.studies.running.store import Store

    table = table_name(table)
    store, plan, counts = Store(out or default_folder(table)), None, None
    if dry_run or not report_only:
        given = {"problems": problems, "optimizers": optimizers, "n_obj": n_obj, "n_var": n_var}
        filters = {name: as_list(",".join(texts or [])) for name, texts in given.items()}
        runs = RUNS if runs is None else runs
        plan = paper_plan(table, runs=runs, first_seed=first_seed or 0, data=data, **filters)
        if dry_run:
            studying.show_estimate(plan, store, workers=workers, as_json=as_json)
            return
    with store.locked(existing=report_only):
        if plan:
            counts = studying.run_study(
                plan, store, workers=workers, scheduler=scheduler, device=device, compile=compile
            )
        else:
            register_stored_cells(table, store, data)
        report_everything(store)
        studying.show_reports(store, counts, plots=plots, as_json=as_json)
