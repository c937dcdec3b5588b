"""A study's results, as read back from its folder."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import moocore
import numpy as np
import pandas as pd

from pdd_nn.core.bounds import mask_of
from pdd_nn.core.result import front_table
from pdd_nn.core.tensors import Array
from pdd_nn.errors import InputError
from pdd_nn.metrics import METRICS, hypervolume
from pdd_nn.studies.analysis.legacy_hv import with_current_hv
from pdd_nn.studies.grid import Cell, OptimizerLabel, ProblemLabel
from pdd_nn.studies.running.store import Manifest, RunRecord, Store

_SAME_POINT = 1e-3
"""Points closer than this share of the true front's extent count as one."""
_ROUNDING = 1e-12


@dataclass(frozen=True)
class FinishedRun:
    """A finished run, with its numbers as arrays. A figure that is undefined is NaN."""

    seed: int
    figures: dict[str, float]
    """Each metric, and n_evals, seconds and cpu_seconds."""
    feasible: bool
    F: Array
    held_out: Array | None
    history: dict[str, Any]
    warnings: list[str]
    versions: dict[str, str]
    columns: list[list[str]] | None = None
    """For feature selection: the names of each point's columns."""

    def best_columns(self) -> list[str]:
        """Those of the point with the lowest validation error."""
        return self.columns[self.F[:, 1].argmin()] if self.columns else []


@dataclass(frozen=True)
class CellRuns:
    """The runs of one cell: a sample, to the statistical tests."""

    cell: Cell
    metric: str
    front: Array | None
    """A sample of the true front, if it is known."""
    runs: list[FinishedRun]
    failures: dict[int, str]

    @property
    def is_data_set(self) -> bool:
        return any(run.held_out is not None for run in self.runs)

    def values(self, figure: str | None = None) -> Array:
        return np.array([run.figures.get(figure or self.metric, math.nan) for run in self.runs])

    def losses(self, figure: str | None = None) -> Array:
        """`values`, turned so that lower is better."""
        return -self.values(figure) if is_maximised(figure or self.metric) else self.values(figure)

    def minimised(self, F: Array) -> Array:
        return np.where(self.cell.maximize, -F, F) if len(F) else F

    def median_run(self) -> FinishedRun:
        """Of an even number, the worse of the middle two."""
        return self.runs[np.argsort(self.losses(), kind="stable")[len(self.runs) // 2]]

    def has_collapsed(self, run: FinishedRun) -> bool:
        """Whether the run's front is, in effect, a single point."""
        if not run.feasible:
            return False
        extent = np.zeros(run.F.shape[1]) if self.front is None else np.ptp(self.front, axis=0)
        F = self.minimised(run.F)
        grid = np.floor(
            (F - F.min(0)) / np.where(extent > 0, _SAME_POINT * extent, _ROUNDING * np.abs(F).max(0) + 1e-300)
        )
        return bool((grid == 0).all(1).any())


@dataclass(frozen=True)
class Study:
    title: str
    samples: Mapping[tuple[ProblemLabel, OptimizerLabel], CellRuns]
    """The cells that have any run, finished or failed."""
    absent: int
    """How many of the planned runs the folder does not hold."""
    options: dict[str, Any]

    @property
    def rows(self) -> list[ProblemLabel]:
        return list(dict.fromkeys(row for row, _ in self.samples))

    @property
    def columns(self) -> list[OptimizerLabel]:
        return list(dict.fromkeys(column for _, column in self.samples))

    def finished(self, row: ProblemLabel) -> list[CellRuns]:
        """The samples of a row that have a finished run."""
        found = (self.samples.get((row, column)) for column in self.columns)
        return [sample for sample in found if sample and sample.runs]

    def frame(self) -> pd.DataFrame:
        """A row per run."""
        lines = []
        for sample in self.samples.values():
            cell = sample.cell.labels() | {n: sample.cell.settings[n] for n in ("pop_size", "max_evals")}
            for run in sample.runs:
                front = {"front_size": len(run.F), "collapsed": sample.has_collapsed(run)}
                chosen = {"columns": ", ".join(run.best_columns())} if run.columns else {}
                lines.append(
                    cell | {"seed": run.seed} | run.figures | front | {"feasible": run.feasible} | chosen
                )
            lines += [cell | {"seed": seed, "failure": reason} for seed, reason in sample.failures.items()]
        frame = pd.DataFrame(lines)
        return frame.reindex(columns=[*frame.columns.drop("failure", errors="ignore"), "failure"])


def is_maximised(figure: str) -> bool:
    return figure.endswith("hv")


def load_study(folder: str | Path, *, fronts: bool = False) -> pd.DataFrame:
    """Read the runs that a study's reports cover.

    Args:
        folder: The folder that `compare`, `pdd-nn compare` or `pdd-nn reproduce` wrote.
        fronts: Give a row for each point of each run instead, with f1, f2, ..., and with x1, x2, ... if the
            variables were kept.

    Returns:
        A row for each run, with its problem, optimizer, seed, budget, metrics and times.

    Examples:
        >>> from pdd_nn import compare, load_study
        >>> _ = compare(problems=["zdt1"], optimizers=["nsga2"], runs=2, max_evals=100, workers=1, out="mine")
        >>> load_study("mine")["seed"].tolist()
        [0, 1]
    """
    store = Store(folder)
    study = read_study(store)
    if not fronts:
        return study.frame()
    tables = [_points(store, sample.cell, run) for sample in study.samples.values() for run in sample.runs]
    return pd.concat(tables or [pd.DataFrame()], ignore_index=True)


def _points(store: Store, cell: Cell, run: FinishedRun) -> pd.DataFrame:
    X = store.variables(cell, run.seed)
    integer = mask_of("integer", cell.settings["problem"].get("integer"), cell.row.D)
    if X is None or len(X) != len(run.F):
        X, integer = np.empty((len(run.F), 0)), integer[:0]
    labels = pd.DataFrame(cell.labels() | {"seed": run.seed, "feasible": run.feasible}, range(len(run.F)))
    if run.columns:
        labels["columns"] = list(map(", ".join, run.columns))
    return pd.concat([labels, front_table(run.F, X, np.flatnonzero(integer))], axis=1)


def read_study(store: Store) -> Study:
    manifest = store.manifest()
    held, absent = store.seeds(), 0
    samples = {}
    for cell in manifest.cells:
        seeds = manifest.seeds or held.get(cell.stem, [])
        records = [record for seed in seeds if (record := store.load(cell, seed))]
        absent += len(seeds) - len(records)
        if records:
            samples[cell.row, cell.column] = _cell_runs(cell, records, manifest)
    if not samples:
        raise InputError(f"{store.folder} holds no run of its study yet")
    study = Study(manifest.title, samples, absent, manifest.options)
    for row in study.rows:
        if unscored := [sample for sample in study.finished(row) if sample.front is None]:
            samples |= {(row, sample.cell.column): sample for sample in _score_against_pooled_front(unscored)}
    return study


def _cell_runs(cell: Cell, records: list[RunRecord], manifest: Manifest) -> CellRuns:
    problem = manifest.problems[cell.problem_key]
    return CellRuns(
        cell,
        manifest.options.get("metric") or problem["metric"],
        None if problem["front"] is None else np.array(problem["front"]),
        [_finished_run(with_current_hv(record, cell, problem)) for record in records if not record.error],
        {record.seed: record.reason for record in records if record.error},
    )


def _finished_run(record: RunRecord) -> FinishedRun:
    figures = {name: math.nan if value is None else value for name, value in record.metrics.items()}
    history: dict[str, Any] = {
        name: [np.array(front, float) for front in values] if name == "fronts" else np.array(values, float)
        for name, values in record.history.items()
    }
    return FinishedRun(
        record.seed,
        figures | {name: getattr(record, name) for name in ("n_evals", "seconds", "cpu_seconds")},
        record.feasible,
        np.array(record.F, float),
        None if record.held_out is None else np.array(record.held_out, float),
        history,
        record.warnings,
        record.versions,
        record.columns,
    )


def _score_against_pooled_front(samples: list[CellRuns]) -> list[CellRuns]:
    """With no true front, the best of all runs stands in for it, and sets the objectives' scales."""
    fronts = [sample.minimised(run.F) for sample in samples for run in sample.runs if run.feasible]
    if not fronts:
        return samples
    pooled = moocore.filter_dominated(np.concatenate(fronts))
    low, extent = pooled.min(0), np.ptp(pooled, axis=0)
    extent = np.where(extent > 0, extent, np.maximum(np.abs(low), 1))
    reference = (pooled - low) / extent

    def score(name: str, F: Array) -> float:
        if not len(F):
            return math.nan
        scaled = (samples[0].minimised(F) - low) / extent
        if name == "hv":
            return hypervolume(scaled, np.ones((1, len(low))))
        return METRICS[name](scaled, reference)

    def scored(run: FinishedRun, metric: str) -> FinishedRun:
        figures = {name: score(name, run.F) if run.feasible else math.nan for name in METRICS}
        history = {metric: np.array([score(metric, F) for F in run.history["fronts"]])}
        return replace(run, figures=figures | run.figures, history=run.history | history)

    return [replace(sample, runs=[scored(run, sample.metric) for run in sample.runs]) for sample in samples]
