"""From runs to a row per cell: means, signs and ranks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdd_nn.core.tensors import Array
from pdd_nn.studies.analysis import rank_tests
from pdd_nn.studies.analysis.results import CellRuns, Study, is_maximised
from pdd_nn.studies.grid import OptimizerLabel, ProblemLabel

DATA_FIGURES = ("held_out_hv", "train_error", "held_out_error", "complexity")


def baselines(study: Study) -> dict[OptimizerLabel, OptimizerLabel]:
    """Whom each column is tested against: the named baseline, or else the last column."""
    named = [column for column in study.columns if str(column) == study.options.get("baseline")]
    baseline = (named or study.columns)[-1]
    return {column: baseline for column in study.columns if column != baseline}


def summarise(
    study: Study, against: Mapping[OptimizerLabel, OptimizerLabel], figure: str | None = None
) -> pd.DataFrame:
    """A row for each cell that has `figure`, by default each problem's metric. Indexed like the study."""
    samples = {
        key: sample
        for key, sample in study.samples.items()
        if figure is None or any(figure in run.figures for run in sample.runs)
    }
    lines = []
    for (row, column), sample in samples.items():
        baseline = samples.get((row, against[column])) if column in against else None
        p_value, better = math.nan, False
        if baseline:
            p_value, better = rank_tests.rank_sum(sample.losses(figure), baseline.losses(figure))
        test = {"baseline": str(baseline.cell.column) if baseline else "", "p_value": p_value}
        lines.append(_described(sample, figure) | test | {"sign": "+" if better else "-"})
    table = pd.DataFrame(lines, index=pd.Index(list(samples), tupleize_cols=False))
    if study.options.get("holm"):
        table["p_value"] = rank_tests.holm(table["p_value"].to_numpy())
    table["sign"] = table["sign"].where(table["p_value"] < rank_tests.ALPHA, "=")
    table["sign"] = table["sign"].where(table["p_value"].notna(), "")
    loss = table["mean"].where(~table["metric"].map(is_maximised), -table["mean"])
    table["best"] = loss == loss.groupby([table[name] for name in ProblemLabel._fields]).transform("min")
    return table


def with_details(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """`table` with what else summary.csv says of each cell."""
    lines = []
    for sample in (study.samples[key] for key in table.index):
        line: dict[str, Any] = {name: sample.cell.settings[name] for name in ("pop_size", "max_evals")}
        line |= {"seconds": _mean(sample.values("seconds")), "failed": len(sample.failures)}
        line["collapsed"] = sum(map(sample.has_collapsed, sample.runs))
        for figure in DATA_FIGURES if sample.is_data_set else ():
            line |= {figure: _mean(sample.values(figure)), f"{figure}_std": _std(sample.values(figure))}
        lines.append(line)
    return pd.concat([table, pd.DataFrame(lines, index=table.index)], axis=1)


def rank(
    study: Study, columns: Sequence[OptimizerLabel], figure: str | None = None, *, by_run: bool = False
) -> rank_tests.Ranking | None:
    """Friedman's ranks over the problems that every column has: of their means, or of each shared seed."""
    blocks: list[list[float]] = []
    for row in study.rows:
        found = {sample.cell.column: sample for sample in study.finished(row)}
        samples = [found[column] for column in columns if column in found]
        if len(samples) < len(columns) or (figure and figure not in samples[0].runs[0].figures):
            continue
        if by_run:
            losses = [dict(zip((r.seed for r in s.runs), s.losses(figure), strict=True)) for s in samples]
            blocks += [[of[seed] for of in losses] for seed in losses[0] if all(seed in of for of in losses)]
        else:
            blocks.append([_mean(sample.losses(figure)) for sample in samples])
    return rank_tests.friedman(np.array(blocks)) if blocks and len(columns) > 1 else None


def as_csv(table: pd.DataFrame) -> str:
    """Users' text gets an apostrophe where a spreadsheet would take it for a formula."""
    texts = table.columns.intersection(["problem", "algorithm", "setting", "baseline", "columns", "failure"])
    safe = {
        name: table[name].astype("string").fillna("").replace(r"^(\s*[-+=@])", r"'\1", regex=True)
        for name in texts
    }
    return str(table.assign(**safe).to_csv(index=False, lineterminator="\n"))


def _described(sample: CellRuns, figure: str | None) -> dict[str, Any]:
    values = sample.values(figure)
    return sample.cell.labels() | {
        "metric": figure or sample.metric,
        "runs": len(values),
        "mean": _mean(values),
        "std": _std(values),
        "median": float(np.median(values)) if len(values) else math.nan,
    }


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else math.nan


def _std(values: Array) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan
