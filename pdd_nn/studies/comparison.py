"""`compare`: optimizers × problems × seeds."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from pdd_nn.errors import InputError, PddWarning, unknown, whole_number
from pdd_nn.files import RUNS
from pdd_nn.metrics import METRICS
from pdd_nn.problems.interfaces import SupportsColumnNames
from pdd_nn.problems.spec import options_of
from pdd_nn.studies.analysis.results import read_study
from pdd_nn.studies.analysis.summary import as_csv, baselines, summarise, with_details
from pdd_nn.studies.grid import Cell, ProblemLabel, slug
from pdd_nn.studies.planning.instances import ProblemInstance, make_instance
from pdd_nn.studies.planning.plan import Plan, make_experiment, make_plan
from pdd_nn.studies.planning.settings import (
    PROBLEM_SETTINGS,
    RUN_SETTINGS,
    StudySettings,
    as_list,
    merge_settings,
    problem_entry,
)
from pdd_nn.studies.running.scheduler import report_everything, run_plan
from pdd_nn.studies.running.store import Store

_DEFAULTS = {"runs": 20, "first_seed": 0, "max_evals": 25_000}


def compare(
    study: str | Path | None = None,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    compile: bool = False,
    **settings: Unpack[StudySettings],
) -> pd.DataFrame:
    """Run each optimizer on each problem with each seed, and store the runs in a folder.

    A run that fails gives a warning, and a row whose `failure` says why. The others go on. The settings from
    `pop_size` on can also be given for one problem, as in "wfg4:n_obj=3:max_evals=50000".

    Args:
        study: A TOML file of settings. Those given here take the place of the file's.
        out: The folder for the runs and summary.csv, by default `runs/TITLE`. Runs that it holds are reused.
        workers: The number of processes, by default one per core.
        scheduler: The address of a Dask scheduler, to run there instead.
        device: Where the runs' points live. The default is torch's.
        compile: As in `minimize`. Each run records it, but stored runs are reused either way.
        **settings: Any of the keywords below.

    Keyword Args:
        problems: Benchmarks, data sets, data files, `file.py:name` or problem objects.
        optimizers: Names with any parameters, optimizers, or pymoo algorithms.
        runs: The number of seeds, 20 by default.
        first_seed: Seeds count up from this, 0 by default.
        title: The heading of the reports.
        metric: "igd", "igd+" or "hv". The default is IGD, and HV on data sets.
        baseline: The optimizer that the others are tested against, by default the last.
        holm: Whether to apply Holm's correction for multiple tests.
        keep_variables: Whether to store each run's variables beside its objectives.
        pop_size: The size of the population, 100 by default.
        max_evals: The budget of each run, 25,000 by default.
        patience: Also stop a run when this many evaluations have not improved its front.
        initial: Known points to start from.
        n_obj: The benchmarks' number of objectives. A list gives a problem for each.
        n_var: The benchmarks' number of variables, or a list of them.
        mirror: A seed that mirrors the benchmarks as in `get_problem`, or a list of them.
        dtype: "float32" or "float64".
        noisy: Marks your own problems as noisy.
        log: The variables of your own problems to search on a log scale.
        timeout: The seconds that one call of your own problems may take.
        hidden: The hidden units of the networks on data sets, or a list of such numbers.
        task: On data, "network" or "features".
        resplit: Whether each seed gets its own split of the data.
        target: The column to predict in a data file.
        data: The folder with the data sets of the paper's Table X.

    Returns:
        A row for each run, as `load_study` gives it.

    Examples:
        >>> from pdd_nn import compare
        >>> runs = compare(problems=["zdt1"], optimizers=["smpso", "nsga2"], runs=2, max_evals=200, workers=1)
        >>> runs.groupby("algorithm")["igd"].count().to_dict()
        {'nsga2': 2, 'smpso': 2}
    """
    plan = comparison_plan(merge_settings(study, settings))
    store = Store(out or default_folder(plan.title))
    with store.locked():
        run_plan(plan, store, workers=workers, scheduler=scheduler, device=device, compile=compile)
        results = read_study(store)
        summary = with_details(results, summarise(results, baselines(results)))
        try:
            store.save_reports({"summary.csv": as_csv(summary)})
        except InputError as error:
            warnings.warn(str(error), PddWarning, stacklevel=2)
    return results.frame()


def default_folder(title: str) -> Path:
    return RUNS / slug(title)


def resummarise(store: Store, settings: Mapping[str, Any]) -> None:
    """Make the reports cover all that the folder holds, with any new metric, baseline or correction."""
    manifest = store.manifest()
    options = manifest.options | {"holm": settings.get("holm", manifest.options.get("holm", False))}
    if "metric" in settings:
        suited = {cell.row: manifest.problems[cell.problem_key]["metric"] for cell in manifest.known}
        options["metric"] = _metric(settings["metric"], suited)
    if "baseline" in settings:
        options["baseline"] = _baseline(settings["baseline"], manifest.known)
    if "table" in options and settings.keys() & {"metric", "baseline", "holm"}:
        raise InputError(f"{store.folder} holds {manifest.title}, whose metric and tests are the paper's")
    store.save_manifest(replace(manifest, options=options))
    report_everything(store)


def comparison_plan(given: Mapping[str, Any]) -> Plan:
    settings = {**_DEFAULTS, **given}
    problems, optimizers = (as_list(settings.get(name, [])) for name in ("problems", "optimizers"))
    if not (problems and optimizers):
        raise InputError(
            "a study needs problems and optimizers, from a TOML file or --problems and --optimizers"
        )

    entries = [problem_entry(problem) for problem in problems]
    usable = {name for entry in entries for name in _allowed(entry, settings)}
    for name in set(PROBLEM_SETTINGS) & set(settings) - usable - {*RUN_SETTINGS, "data"}:
        raise InputError(f"{name} applies to none of the study's problems")
    instances = [instance for entry in entries for instance in _instances(entry, settings)]
    experiments = [make_experiment(instance, optimizer) for instance in instances for optimizer in optimizers]
    return make_plan(
        settings["title"],
        experiments,
        runs=settings["runs"],
        first_seed=settings["first_seed"],
        metric=_metric(
            settings.get("metric"), {instance.row: instance.problem.metric for instance in instances}
        ),
        baseline=_baseline(settings.get("baseline"), [experiment.cell for experiment in experiments]),
        holm=settings.get("holm", False),
        keep_variables=settings.get("keep_variables", False),
    )


def _allowed(entry: dict[str, Any], shared: Mapping[str, Any]) -> tuple[str, ...]:
    return options_of(entry["name"], entry.get("task", shared.get("task")))


def _instances(entry: dict[str, Any], shared: Mapping[str, Any]) -> Iterator[ProblemInstance]:
    """An instance for each combination of the entry's sizes and mirrors."""
    source, allowed = entry["name"], _allowed(entry, shared)
    for name in set(entry) - {"name", "label", *RUN_SETTINGS, *allowed}:
        raise InputError(f"{name} does not apply to {source}")
    settings = {**shared, **entry}
    budget = {name: settings[name] for name in RUN_SETTINGS if name in settings}
    choices = {name: _choices(name, settings[name]) for name in allowed if name in settings}
    for values in product(*choices.values()):
        options = {name: value for name, value in zip(choices, values, strict=True) if value is not None}
        instance = make_instance(source, **budget, **options)
        label = entry.get("label", instance.row.problem)
        label += f":mirror={options['mirror']}" if "mirror" in options else ""
        if isinstance(instance.problem, SupportsColumnNames) and "label" not in entry:
            label += ":task=features"
        yield replace(instance, row=instance.row._replace(problem=label))


def _choices(name: str, value: Any) -> list[Any]:
    if name not in ("n_obj", "n_var", "mirror", "hidden"):
        return [value]
    if not (values := as_list(value)):
        raise InputError(f"{name} is an empty list")
    return [
        None
        if name == "mirror" and str(item).lower() in ("none", "false")
        else whole_number(name, int(item) if isinstance(item, str) and item.isdecimal() else item, 0)
        for item in values
    ]


def _metric(metric: str | None, suited: Mapping[ProblemLabel, str]) -> str | None:
    if metric is None:
        return None
    if (metric := metric.strip().lower()) not in METRICS:
        raise unknown("metric", metric, METRICS)
    for row, own in suited.items():
        if metric != "hv" and own == "hv":
            raise InputError(f"{row.problem} has a reference point but no front, so its metric is hv")
    return metric


def _baseline(baseline: str | None, cells: list[Cell]) -> str:
    if baseline is None:
        return str(cells[-1].column)
    columns = {str(cell.column).lower(): str(cell.column) for cell in cells}
    if baseline.strip().lower() not in columns:
        raise InputError(f"the baseline {baseline!r} is not among the optimizers: {', '.join(columns)}")
    return columns[baseline.strip().lower()]
