"""What `train` says in the terminal."""

from math import ceil

import numpy as np
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from pdd_nn.evaluation import Assessment, Split
from pdd_nn.reports.document import printable
from pdd_nn.reports.model.wording import COUNTS, Wording, counted, how_tested, inferred_target, spread

_MOST_LINES = 14
_MOST_NAMES = 40
_MOST_INCOMPLETE_COLUMNS = 10
_MOST_IMPORTANCES = 8
_NARROWEST_BAR, _WIDEST_BAR = 5, 18


def print_understood(split: Split, console: Console) -> None:
    dataset, n_test = split.dataset, int(split.is_test.sum())
    n_rows, types, missing = len(dataset.labels), dataset.column_types(), dataset.features.isna().sum()
    facts = {f"{n_rows:,} rows": [f"{n_rows - n_test:,} to learn from", f"{n_test:,} held out for the test"]}
    if phrases := how_tested(split):
        facts["test"] = phrases
    facts["target"] = [
        f"{dataset.target} ({doubt})" if (doubt := inferred_target(dataset)) else dataset.target
    ]
    if dataset.task == "regress":
        facts["regression"] = [f"a continuous target {spread(dataset.labels)}"]
    else:
        classes = split.class_sizes()
        facts[f"{len(classes):,} classes"] = [f"{label} ({rows:,})" for label, rows in classes.items()]
    for kind, title in (("number", "numeric"), ("category", "categorical"), ("date", "of dates")):
        if names := [name for name in types if types[name] == kind]:
            facts[f"{len(names):,} {title}"] = names
    if np.count_nonzero(missing) > _MOST_INCOMPLETE_COLUMNS:
        facts["missing"] = [f"{missing.sum():,} cells in {np.count_nonzero(missing):,} columns"]
    elif missing.any():
        facts["missing"] = [f"{name} ({count:,})" for name, count in missing[missing > 0].items()]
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


def print_front(assessment: Assessment, console: Console) -> None:
    words = Wording(assessment)
    _print_table(assessment, words, console)
    _print_chosen(assessment, words, console)
    for caution in words.cautions():
        console.print(printable(caution), style="yellow", end="\n\n", soft_wrap=True)


def _print_table(assessment: Assessment, words: Wording, console: Console) -> None:
    front = assessment.estimator.front_.assign(test_error=assessment.inliers.test_errors)
    chosen = assessment.model.chosen
    evenly = np.linspace(0, len(front) - 1, _MOST_LINES).round().astype(int)
    shown = front.iloc[sorted({*evenly.tolist(), chosen})]
    kind = words.error_name[0].upper() + words.error_name[1:]
    part = f"of {len(shown)} sizes out of {len(front)}" if len(shown) < len(front) else "of each size"
    console.print(Text.assemble((f"{kind} of the best network", "bold"), (f" {part}", "dim")))

    errors = {"train": "train_error", "valid.": "val_error", f"test{words.star}": "test_error"}
    columns = [[title, *map("{:,}".format, shown[name])] for title, name in COUNTS.items()]
    columns += [[title, *map(words.error, shown[name])] for title, name in errors.items()]
    padded = [[cell.rjust(max(map(len, column)) + 2) for cell in column] for column in columns]
    header, *lines = ("".join(cells) + "  " for cells in zip(*padded, strict=True))
    console.print(header, style="dim", soft_wrap=True)

    block, pointer = ("#", " <- chosen") if console.options.ascii_only else ("▆", " ◀ chosen")
    shares = shown.test_error / (shown.test_error.max() or 1.0)
    room = console.width - len(header)
    widest = min(_WIDEST_BAR, room, (room - len(pointer)) / max(shares[chosen], 1 / _WIDEST_BAR))
    for line, (index, share) in zip(lines, shares.items(), strict=True):
        bar = block * ceil(share * widest) if widest >= _NARROWEST_BAR else ""
        text = (
            Text(line + bar + pointer, "bold green")
            if index == chosen
            else Text.assemble(line, (bar, "blue"))
        )
        console.print(text, soft_wrap=True)
    console.print()


def _print_chosen(assessment: Assessment, words: Wording, console: Console) -> None:
    chosen, model = assessment.chosen, assessment.model
    result = f"{counted(chosen.n_weights, 'weight')}, {words.error(chosen.error)} {words.test_error_name}"
    console.print(Text(f"Chosen before the test: {result}", style="bold"))
    facts = {"95% interval": [interval]} if (interval := words.interval()) else {}
    for title, figure in words.figures(chosen).items():
        facts[title.replace("²", "2") if console.options.ascii_only else title] = [figure]
    if coverage := words.coverage():
        facts[coverage[0]] = [coverage[1]]
    used = model.used.columns
    facts[f"needs {len(used):,} of {len(model.encoder.columns):,} columns"] = used or ["none"]
    if importances := list(assessment.inliers.importances.items())[:_MOST_IMPORTANCES]:
        facts[f"error if shuffled{words.star}"] = [f"{name} {words.rise(rise)}" for name, rise in importances]
    for score in assessment.inliers.baselines:
        size = [counted(score.n_weights, "weight")] if score.n_weights else []
        facts[score.name + words.star] = [f"{words.error(score.error)} {words.test_error_name}", *size]
    _print_facts(facts, console)
