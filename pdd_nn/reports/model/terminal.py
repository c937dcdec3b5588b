"""What `train` says: in the terminal, and as JSON."""

from dataclasses import asdict
from math import ceil
from typing import Any

import numpy as np
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pdd_nn.reports.document import printable
from pdd_nn.training.assessment import Assessment, Score, Split

_MOST_LINES = 14
_MOST_NAMES = 100
_MOST_GAPPY_COLUMNS = 10
_BAR_WIDTH = 18


def print_understood(split: Split, console: Console) -> None:
    dataset, n_test = split.dataset, int(split.is_test.sum())
    n_rows, types, gaps = len(dataset.labels), dataset.column_types(), dataset.features.isna().sum()
    classes = dataset.class_sizes()
    facts = {
        f"{n_rows:,} rows": [f"{n_rows - n_test:,} to learn from", f"{n_test:,} held out for the test"],
        "target": [dataset.target],
        f"{len(classes)} classes": [f"{label} ({rows:,})" for label, rows in classes.items()],
    }
    for kind, title in (("number", "numeric"), ("category", "categorical")):
        if names := [name for name in types if types[name] == kind]:
            facts[f"{len(names):,} {title}"] = names
    if np.count_nonzero(gaps) > _MOST_GAPPY_COLUMNS:
        facts["gaps"] = [f"{gaps.sum():,} cells in {np.count_nonzero(gaps):,} columns"]
    elif gaps.any():
        facts["gaps"] = [f"{name} ({count:,})" for name, count in gaps[gaps > 0].items()]
    left_out = [f"{name} ({reason})" for name, reason in dataset.left_out.items()]
    if dataset.unlabelled_rows:
        left_out.append(f"rows with no label ({dataset.unlabelled_rows:,})")
    if left_out:
        facts["left out"] = left_out
    console.print(Text.assemble((printable(dataset.name), "bold"), (f"  {printable(dataset.form)}", "dim")))
    _print_facts(facts, console)


def _print_facts(facts: dict[str, list[str]], console: Console) -> None:
    """A title and its items on each line. A long list breaks between items, since names hold spaces."""
    indent = max(map(len, facts)) + 4
    for title, items in facts.items():
        lines: list[str] = []
        more = [f"and {len(items) - _MOST_NAMES:,} more"] if len(items) > _MOST_NAMES else []
        for item in map(printable, items[:_MOST_NAMES] + more):
            if lines and indent + cell_len(f"{lines[-1]}, {item},") <= console.width:
                lines[-1] += f", {item}"
            else:
                lines.append(item)
        text = f",\n{' ' * indent}".join(lines)
        console.print(Text.assemble((f"  {title}".ljust(indent), "dim"), text), soft_wrap=True)
    console.print()


def print_front(assessment: Assessment, baselines: list[Score], console: Console) -> None:
    classifier, chosen = assessment.classifier, assessment.chosen
    front = classifier.front_
    spread = np.linspace(0, len(front) - 1, _MOST_LINES).round().astype(int)
    shown = front.iloc[sorted({*spread.tolist(), classifier.chosen_})]
    kind = "Error" if classifier.class_weight is None else "Class-weighted error"
    part = f"of {len(shown)} sizes out of {len(front)}" if len(shown) < len(front) else "of each size"
    console.print(Text.assemble((f"{kind} of the best network", "bold"), (f" {part}", "dim")))

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, header_style="dim", collapse_padding=True)
    for title in (" weights", "inputs", "units", "training", "validation", "test"):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column(no_wrap=True)
    worst = max(front.test_error.max(), 1e-9)
    block, pointer = ("#", "<-") if console.options.ascii_only else ("▆", "◀")
    for row in shown.itertuples():
        is_chosen = row.Index == classifier.chosen_
        bar = Text(block * ceil(row.test_error / worst * _BAR_WIDTH), style="green" if is_chosen else "blue")
        table.add_row(
            *(f"{count:,}" for count in (row.n_weights, row.n_inputs, row.n_units)),
            *(f"{error:.1%}" for error in (row.train_error, row.val_error, row.test_error)),
            bar + (f" {pointer} chosen" if is_chosen else ""),
            style="bold green" if is_chosen else "",
        )
    console.print(table)
    console.print()

    used, interval = classifier.columns_used_, assessment.error_interval
    headline = f"Chosen before the test: {chosen.n_weights:,} weight{'s' * (chosen.n_weights != 1)}"
    console.print(Text(f"{headline}, {chosen.error:.1%} test error", style="bold"))
    facts = {"95% interval": ["{:.1%} to {:.1%}".format(*interval)]} if interval else {}
    facts["balanced accuracy"] = [f"{chosen.balanced_accuracy:.1%}"]
    facts[f"needs {len(used)} of {len(classifier.encoder_.columns):,} columns"] = used or ["none"]
    for score in baselines:
        size = [f"{score.n_weights:,} weights"] if score.n_weights else []
        facts[score.name] = [f"{score.error:.1%} test error", *size]
    _print_facts(facts, console)


def as_record(assessment: Assessment, baselines: list[Score]) -> dict[str, Any]:
    classifier, dataset = assessment.classifier, assessment.split.dataset
    return {
        "data": {
            "name": dataset.name,
            "form": dataset.form,
            "rows": len(dataset.labels),
            "test_rows": int(assessment.split.is_test.sum()),
            "unlabelled_rows": dataset.unlabelled_rows,
            "target": dataset.target,
            "classes": dataset.class_sizes(),
            "columns": dataset.column_types(),
            "left_out": dataset.left_out,
        },
        "seed": classifier.seed_,
        "n_evals": classifier.n_evals_,
        "stopped": "interrupt" if classifier.stopped_ == "callback" else classifier.stopped_,
        "front": classifier.front_.to_dict("records"),
        "chosen": {
            "n_weights": assessment.chosen.n_weights,
            "test_error": assessment.chosen.error,
            "test_error_interval": assessment.error_interval,
            "balanced_accuracy": assessment.chosen.balanced_accuracy,
            "columns": classifier.columns_used_,
            "confusion": assessment.confusion.tolist(),
        },
        "baselines": [asdict(score) for score in baselines],
    }
