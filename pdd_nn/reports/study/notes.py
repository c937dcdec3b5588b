"""What a reader should know that a study's tables do not show."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from pdd_nn.studies.analysis.rank_tests import ALPHA, can_be_significant
from pdd_nn.studies.analysis.results import CellRuns, Study
from pdd_nn.studies.grid import OptimizerLabel, ProblemLabel
from pdd_nn.studies.paper.agreement import Reproduction

_LISTED = 8


def study_notes(study: Study, against: Mapping[OptimizerLabel, OptimizerLabel]) -> Iterator[str]:
    samples = list(study.samples.values())
    budgets: dict[str, dict[ProblemLabel, None]] = {}
    for sample in samples:
        budget = "Population {pop_size} and {max_evals:,} evaluations a run".format(**sample.cell.settings)
        if patience := sample.cell.settings.get("patience"):
            budget += f", or until {patience:,} bring no gain"
        budget += ", starting from known points" * ("initial" in sample.cell.settings)
        budget += ", with a split of the data for each seed" * ("resplit" in sample.cell.settings)
        budgets.setdefault(budget, {})[sample.cell.row] = None
    for budget, rows in budgets.items():
        yield f"{budget}." if len(budgets) == 1 else f"{budget}: {_rows(list(rows), study.rows)}."
    for row, cell in {sample.cell.row: sample.cell for sample in samples}.items():
        if names := [f"f{m}" for m, maximised in enumerate(cell.maximize, 1) if maximised]:
            yield f"{row} maximises {', '.join(names)}. Plots keep the signs, and metrics take the negatives."
    yield from _chosen_columns(study)
    yield from _small_samples(study, against)
    if study.absent:
        yield f"Planned runs that the folder does not hold: {study.absent}. The study's command does them."
    for sample in samples:
        for reason, count in Counter(sample.failures.values()).items():
            yield f"Failed, and left out of the figures: {_name(sample)}, {_runs(count)}. {reason}"

    def is_zero(sample: CellRuns) -> int:
        return sum(run.feasible and run.figures["hv"] == 0 for run in sample.runs) * (sample.metric == "hv")

    flags = {
        "The front collapsed to one point, so the figure scores only that point": [
            sum(map(sample.has_collapsed, sample.runs)) for sample in samples
        ],
        "HV is 0 because every point lies beyond the reference point in some objective, so HV cannot tell "
        "such runs apart (IGD can)": list(map(is_zero, samples)),
        "No feasible point was found, so the run ranks last and its cell has no mean": [
            sum(not run.feasible for run in sample.runs) for sample in samples
        ],
    }
    for flag, counts in flags.items():
        if found := [f"{_name(s)}, {_runs(n)}" for s, n in zip(samples, counts, strict=True) if n]:
            yield f"{flag}: {_some(found)}."
    runs = [run for sample in samples for run in sample.runs]
    for warning, count in Counter(warning for run in runs for warning in run.warnings).most_common(_LISTED):
        yield f"A warning in {_runs(count)}: {warning}"
    for versions, count in Counter(", ".join(map(" ".join, run.versions.items())) for run in runs).items():
        yield f"{_runs(count)} with {versions}."


def paper_notes(reproduction: Reproduction) -> Iterator[str]:
    study = reproduction.study
    yield "PDD and the budgets are reconstructed from the paper's prose, and partly fitted to its tables."
    for column, spec in {(key[1], sample.cell.spec): None for key, sample in study.samples.items()}:
        if spec != str(column):
            yield f"The column {column} ran as {spec}."
    rows = list(dict.fromkeys(row for row, _ in reproduction.printed))
    absent: dict[tuple[ProblemLabel, ...], list[str]] = {}
    for column in reproduction.columns:
        if left := tuple(row for row, other in reproduction.not_run if other == column):
            absent.setdefault(left, []).append(str(column))
    for left, columns in absent.items():
        yield f"Not run, of {', '.join(columns)}: {_rows(list(left), rows)}."
    total = len(reproduction.printed)
    yield f"Cells run: {total - len(reproduction.not_run)} of the table's {total}."


def _chosen_columns(study: Study) -> Iterator[str]:
    samples = [sample for sample in study.samples.values() if sample.cell.selects_features and sample.runs]
    for sample in samples:
        counts = Counter(name for run in sample.runs for name in run.best_columns())
        names = _some(f"{name} ({_runs(count)})" for name, count in counts.most_common()) or "none"
        yield f"The columns with the lowest validation error, for {_name(sample)}: {names}."


def _small_samples(study: Study, against: Mapping[OptimizerLabel, OptimizerLabel]) -> Iterator[str]:
    sizes = {key: len(sample.runs) for key, sample in study.samples.items()}
    if 1 in sizes.values():
        yield "A cell with one run has no deviation and no test."
    pairs = [
        (n, sizes.get((row, against[column]), 0)) for (row, column), n in sizes.items() if column in against
    ]
    tests = [pair for pair in pairs if min(pair) > 1]
    family = len(tests) if study.options.get("holm") else 1
    if not all(can_be_significant(*pair, family) for pair in tests):
        needed = next(n for n in itertools.count(2) if can_be_significant(n, n, family))
        yield f"The test needs about {needed} runs a side to reach {ALPHA}. With fewer, = says nothing."


def _rows(rows: list[ProblemLabel], among: list[ProblemLabel]) -> str:
    """The rows in few words: a size alone stands for all the problems of that size."""
    if len(rows) == len(among):
        return "all problems"
    parts = []
    for size in dict.fromkeys(row[1:] for row in rows):
        names = [row.problem for row in rows if row[1:] == size]
        others = [row.problem for row in among if row[1:] == size and row not in rows]
        text = ", ".join(names)
        if len(others) < len(names) - 1:
            text = f"all but {', '.join(others)}" if others else "all"
        parts.append(f"{text} at M={size[0]}, D={size[1]}")
    return "; ".join(parts)


def _name(sample: CellRuns) -> str:
    return f"{sample.cell.column} on {sample.cell.row}"


def _runs(count: int) -> str:
    return f"{count} run{'s' * (count != 1)}"


def _some(items: Iterable[str]) -> str:
    items = list(items)
    return "; ".join(items[:_LISTED]) + (f"; and {len(items) - _LISTED} more" if len(items) > _LISTED else "")
