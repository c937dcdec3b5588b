"""A study's tables, each with the conventions that are needed to read it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from pdd_nn.reports.document import Entry, Line, ReportTable
from pdd_nn.studies.analysis.rank_tests import ALPHA
from pdd_nn.studies.analysis.results import CellRuns, Study
from pdd_nn.studies.analysis.summary import DATA_FIGURES, rank, summarise
from pdd_nn.studies.grid import OptimizerLabel, ProblemLabel
from pdd_nn.studies.paper.agreement import TOLERANCES, Reproduction

NAMES = {
    "igd": "IGD",
    "igd+": "IGD+",
    "hv": "HV",
    "held_out_hv": "Held-out HV",
    "train_error": "Training error",
    "held_out_error": "Held-out error",
    "seconds": "Run time",
}
CONVENTIONS = {
    "igd": "IGD, lower is better: the mean distance from each point of the true front to the nearest "
    "non-dominated result, with nothing normalised.",
    "igd+": "IGD+, lower is better: IGD, counting only the objectives in which the result is worse than the "
    "point of the true front.",
    "hv": "HV, higher is better: the volume that the results dominate, in units of the box from min(0, the "
    "true front's least value) to 1.1 times the way to its greatest.",
    "data": "HV, higher is better: the share of the box from (0, 0) to (1.1, 1.1) that the networks dominate "
    "in complexity (the share of non-zero weights) and training error.",
    "pooled": "Where the true front is unknown, the non-dominated points of all runs in the row stand in for "
    "it, scaled to the unit box, so those figures change when runs are added.",
    "held_out_hv": "Higher is better: HV of the same networks, with their error on the held-out rows.",
    "train_error": "The lowest error on the training rows among each run's networks.",
    "held_out_error": "The error on the held-out rows of the network with the lowest training error.",
    "seconds": "Seconds on the clock per run, on one thread, without the time spent on metrics.",
}
_FOR_FEATURES = {
    "data": "HV, higher is better: the share of the box from (0, 0) to (1.1, 1.1) that the sets of columns "
    "dominate in complexity (the share of the columns) and validation error.",
    "held_out_hv": "Higher is better: HV of the same sets of columns, with their error on the held-out rows.",
    "train_error": "The lowest error on the validation rows among each run's sets of columns.",
    "held_out_error": "The error on the held-out rows of the columns with the lowest validation error.",
}
_SIGNS = {"+": "+", "-": "−", "=": "="}

Cells = Mapping[tuple[ProblemLabel, OptimizerLabel], dict[str, Any]]


def figure_table(
    study: Study, against: Mapping[OptimizerLabel, OptimizerLabel], figure: str | None = None
) -> ReportTable:
    """Mean, deviation and sign of one figure; by default, of each problem's metric."""
    cells = _by_key(summarise(study, against, figure))
    rows, columns = list(dict.fromkeys(row for row, _ in cells)), study.columns
    metrics = {row: cell["metric"] for (row, _), cell in cells.items()}
    mixed = len(set(metrics.values())) > 1
    body = []
    for row in rows:
        name = f"{row.problem} ({NAMES[metrics[row]]})" if mixed else row.problem
        entries = [_ours(study, cells, (row, column), figure) for column in columns]
        body.append([*_labels(row._replace(problem=name)), *entries])

    footer, caption = [], _caption(study, cells, figure)
    if any(cell["sign"] for cell in cells.values()):
        footer.append(_total("+/−/=", 3, columns, cells, lambda found: _signs(found, "sign")))
    ranking = rank(study, columns, figure) if figure != "seconds" and len(rows) > 1 else None
    if ranking:
        footer.append(
            [Entry("mean rank"), Entry(), Entry(), *(Entry(f"{r:.2f}") for r in ranking.mean_ranks)]
        )
        test = "" if math.isnan(ranking.p_value) else f"; Friedman's test gives p = {ranking.p_value:.2g}"
        caption += f" Friedman ranks of the means, 1 the best (problems: {ranking.blocks}){test}."
    title = " and ".join(NAMES[metric] for metric in dict.fromkeys(metrics.values()))
    if figure == "train_error":
        kinds = {study.samples[key].cell.selects_features for key in cells}
        title = "Validation error" if all(kinds) else "Training or validation error" if any(kinds) else title
    return ReportTable(title, caption, [*ProblemLabel._fields, *map(str, columns)], 3, body, footer)


def paper_table(reproduction: Reproduction, summary: pd.DataFrame) -> ReportTable:
    study, cells = reproduction.study, _by_key(summary)
    columns = [column for column in reproduction.columns if column in study.columns]
    body = []
    for row in study.rows:
        keys = [(row, column) for column in columns]
        printed = [reproduction.printed[key] for key in keys]
        texts = [
            f"{_spread(cell.metric, cell.mean, cell.std)} {_SIGNS.get(cell.sign, '')}" for cell in printed
        ]
        blank = [Entry()] * 3
        body.append([*_labels(row), Entry("ours"), *(_ours(study, cells, key, None) for key in keys)])
        body.append([*blank, *(Entry(text.strip(), "quiet") for text in ["printed", *texts])])
        body.append([*blank, Entry("ratio", "quiet"), *(_ratio(cells.get(key)) for key in keys)])

    ran = {key: cell for key, cell in cells.items() if cell["runs"]}
    footer = [_total("in tolerance", 4, columns, ran, _share)]
    if tested := {key: cell for key, cell in cells.items() if cell["sign"]}:
        footer.append(_total("+/−/=", 4, columns, tested, lambda found: _signs(found, "sign"), "ours"))
        footer.append(_total("", 4, columns, tested, lambda found: _signs(found, "printed_sign"), "printed"))
    metric = summary["metric"].iloc[0]
    caption = (
        f"{_caption(study, cells, None)} The ratio is our mean over the printed mean, which is of 20 runs."
    )
    caption += f" A cell is in tolerance if it is {TOLERANCES[metric]}, and a miss otherwise."
    title = f"{NAMES[metric]}, ours and as printed: {_share(list(ran.values()))} in tolerance"
    return ReportTable(title, caption, [*ProblemLabel._fields, "", *map(str, columns)], 4, body, footer)


def paper_rank_tables(reproduction: Reproduction) -> Iterable[ReportTable]:
    for columns, ranking in reproduction.rankings():
        ranks: dict[str, Any] = {
            "ours": ranking.mean_ranks,
            "printed": [reproduction.printed_ranks[c] for c in columns],
        }
        body = [[Entry(name), *(Entry(f"{r:.2f}") for r in values)] for name, values in ranks.items()]
        caption = (
            f"1 is the best. The settings are ranked on each problem and seed ({ranking.blocks} in all)."
        )
        caption += "" if math.isnan(ranking.p_value) else f" Friedman's test gives p = {ranking.p_value:.2g}."
        yield ReportTable(
            f"Friedman ranks of {columns[0].algorithm}", caption, ["", *(c.setting for c in columns)], 1, body
        )


def _by_key(summary: pd.DataFrame) -> Cells:
    return dict(zip(summary.index, summary.to_dict("records"), strict=True))


def _labels(row: ProblemLabel) -> Line:
    return [Entry(str(label)) for label in row]


def _spread(figure: str, mean: float, std: float) -> str:
    forms = {"igd": (".4e", ".2e"), "igd+": (".4e", ".2e"), "seconds": (".2f", ".2f")}
    mean_form, std_form = forms.get(figure, (".4f", ".4f"))
    text = f"{mean:{mean_form}}" + ("" if math.isnan(std) else f" ({std:{std_form}})")
    return text.replace("e+0", "e+").replace("e-0", "e-")


def _ours(study: Study, cells: Cells, key: tuple[ProblemLabel, OptimizerLabel], figure: str | None) -> Entry:
    cell, sample = cells.get(key), study.samples.get(key)
    if not (cell and sample and sample.runs):
        return Entry("failed", "miss") if sample else Entry("not run", "quiet")
    undefined = math.isnan(cell["mean"])
    parts = ["infeasible" if undefined else _spread(cell["metric"], cell["mean"], cell["std"])]
    parts.append(_SIGNS.get(cell["sign"], ""))
    parts.append("†" if figure is None and any(map(sample.has_collapsed, sample.runs)) else "")
    parts.append(f"n={cell['runs']}" if cell["runs"] != _usual_runs(cells) else "")
    rivals = (cells.get((key[0], sample.cell.column)) for sample in study.finished(key[0]))
    stands_out = cell["best"] and any(rival and not rival["best"] for rival in rivals)
    return Entry(" ".join(filter(None, parts)), "best" if stands_out else "")


def _ratio(cell: dict[str, Any] | None) -> Entry:
    if not cell or not cell["runs"]:
        return Entry()
    text = f"{cell['ratio']:.2f}" if cell["ratio"] >= 0.1 else f"{cell['ratio']:.2g}"
    return Entry(text, "quiet") if cell["within_tolerance"] else Entry(f"{text} miss", "miss")


def _total(
    label: str,
    labels: int,
    columns: list[OptimizerLabel],
    cells: Cells,
    of: Callable[[list[Any]], str],
    last: str = "",
) -> Line:
    names = [label, *[""] * (labels - 2), last]
    found = ([cell for key, cell in cells.items() if key[1] == column] for column in columns)
    return [Entry(text) for text in [*names, *map(of, found)]]


def _signs(cells: list[Any], name: str) -> str:
    counts = Counter(cell[name] for cell in cells)
    return "/".join(str(counts[sign]) for sign in _SIGNS) if counts.keys() & _SIGNS.keys() else ""


def _share(cells: list[Any]) -> str:
    within = sum(cell["within_tolerance"] for cell in cells)
    return f"{within} of {len(cells)} ({within / len(cells):.0%})" if cells else "none"


def _usual_runs(cells: Cells) -> int:
    return Counter(cell["runs"] for cell in cells.values() if cell["runs"]).most_common(1)[0][0]


def _convention(sample: CellRuns, figure: str | None) -> str:
    kind = figure or ("data" if sample.is_data_set else sample.metric)
    return (CONVENTIONS | _FOR_FEATURES if sample.cell.selects_features else CONVENTIONS)[kind]


def _caption(study: Study, cells: Cells, figure: str | None) -> str:
    samples = [study.samples[key] for key, cell in cells.items() if cell["runs"]]
    if not samples:
        return "No run finished."
    parts = list(dict.fromkeys(_convention(sample, figure) for sample in samples))
    if figure is None and any(sample.front is None for sample in samples):
        parts.append(CONVENTIONS["pooled"])
    if figure in DATA_FIGURES:
        return " ".join([*parts, "The runs, marks and signs are to be read as in the first table."])
    runs = _usual_runs(cells)
    unless = ", unless n says otherwise" if any(len(sample.runs) != runs for sample in samples) else ""
    parts.append(
        f"Mean (sample deviation) of {runs} runs{unless}." if runs > 1 else f"One run a cell{unless}."
    )
    if len(study.columns) > 1:
        parts.append("The best of each row is marked.")
    if baselines := list(dict.fromkeys(cell["baseline"] for cell in cells.values() if cell["sign"])):
        whom = baselines[0] if len(baselines) == 1 else "the same optimizer under PDD"
        holm = "Holm's correction over the table" if study.options.get("holm") else "no correction"
        parts.append(
            f"+, − and = mean better than, worse than and not different from {whom}, by the two-sided "
            f"Wilcoxon rank-sum test at {ALPHA}, with {holm}."
        )
    if figure is None and any(sample.has_collapsed(run) for sample in samples for run in sample.runs):
        parts.append("† marks a cell in which a run's front collapsed to one point.")
    return " ".join(parts)
