"""From a Table to a Dataset: the target, the columns worth learning from, and what to warn of."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.dataset import Dataset, Task
from pdd_nn.data.inference.identifiers import REPEATED, ROWS_TO_JUDGE, changes, identifier_kind
from pdd_nn.data.inference.labels import (
    find_task,
    labelled_rows,
    read_classes,
    read_quantity,
    warn_of_spellings,
    without_total,
)
from pdd_nn.data.inference.roles import read_role
from pdd_nn.data.inference.target import Guess, guess_target
from pdd_nn.data.limits import MAX_CATEGORIES
from pdd_nn.data.parsing.columns import Column, present_in, read_column
from pdd_nn.data.parsing.dates import holds_dates
from pdd_nn.data.table import Table, some
from pdd_nn.errors import InputError, PddWarning

_LEAK_SAMPLE_ROWS = 5_000
_LEAK_CORRELATION = 0.9999


def build_dataset(
    table: Table,
    name: str,
    target: str | None,
    *,
    task: Task | None,
    drop: Mapping[str, str],
    keep: Iterable[str],
    categorical: Iterable[str],
    roles: Mapping[str, str],
) -> Dataset:
    """`drop` gives the reason for each column to leave out; `keep` overrules the screening.

    `roles` has the columns for any of "group", "time" and "weight".
    """
    keep, categorical = ({table.require(column) for column in group} for group in (keep, categorical))
    roles = {role: table.require(column) for role, column in roles.items()}
    left_out = {table.require(column): reason for column, reason in drop.items()}
    left_out |= {column: f"the {role} of each row" for role, column in roles.items() if column not in keep}
    table = replace(without_total(table), categorical={*table.categorical, *categorical})

    chosen, guess = _target(table, target, {*left_out, *roles.values()})
    for role, column in roles.items():
        if column == chosen:
            raise InputError(f"column {chosen!r} cannot be both the target and the {role}")
    if len(set(roles.values())) < len(roles):
        raise InputError(f"one column cannot serve twice among the {' and the '.join(roles)}")
    if chosen in left_out:
        raise InputError(f"column {chosen!r} cannot be both the target and dropped")
    if task == "regress" and chosen in categorical:
        raise InputError(f"column {chosen!r} cannot be both categorical and the target of a regression")
    surely_classes = task == "classify" or chosen in table.categorical
    all_rows, task = len(table.lines), task or find_task(table, chosen)
    table = labelled_rows(table, chosen, task)
    if task == "regress":
        labels = read_quantity(table, chosen)
    else:
        labels = read_classes(table, chosen, surely_classes)

    by_role = {role: read_role(table, role, column) for role, column in roles.items()}
    features, useless = _screened(table, labels, {chosen, *left_out}, keep, categorical)
    _warn_of_left_out(useless, grouped="group" in roles)
    _warn_of_features(features, labels, task)
    if not features:
        raise InputError(f"{table.source} ({table.form}) has no column to learn from besides {chosen!r}")
    return Dataset(
        name,
        pd.DataFrame(features),
        labels,
        table.form,
        left_out | useless,
        all_rows - len(labels),
        tuple(table.columns) if table.headerless else (),
        task=task,
        groups=by_role.get("group"),
        times=by_role.get("time"),
        weights=by_role.get("weight"),
        target_guessed=guess is not None,
        other_targets=guess.others if guess else (),
        source_columns=tuple(table.columns),
        decimal_marks={column: mark for column, mark in table.marks.by_column.items() if column in features},
    )


def _warn(message: str) -> None:
    warnings.warn(message, PddWarning, stacklevel=3)


def _target(table: Table, stated: str | None, excluded: Collection[str]) -> tuple[str, Guess | None]:
    if stated is not None:
        return table.require(stated), None
    declared = [column for column in table.targets if column not in excluded]
    if len(declared) > 1:
        raise InputError(
            f"{table.source} has several targets. Choose with --target from: {some(declared, 40)}."
        )
    if declared:
        return declared[0], None
    guess = guess_target(table, excluded)
    if not guess.obvious:
        _warn(guess.message)
    return guess.column, guess


def _screened(
    table: Table,
    labels: pd.Series,
    skipped: Collection[str],
    keep: Collection[str],
    categorical: Collection[str],
) -> tuple[dict[str, Column], dict[str, str]]:
    """The columns to learn from, and the reason for each of the others."""
    features, useless = {}, {}
    answers = pd.factorize(labels)[0]
    for name, cells in table.columns.items():
        if name in skipped:
            continue
        if name in keep:
            features[name] = read_column(table, name)
        elif name in table.row_names:
            useless[name] = "a stored index"
        elif name in table.targets and labels.name in table.targets:
            useless[name] = "another target"
        else:
            values = read_column(table, name)
            if isinstance(values, pd.Categorical) and name not in categorical and holds_dates(cells):
                useless[name] = "dates or times"
            elif reason := _sameness(values) or identifier_kind(name, values, answers):
                useless[name] = reason
            else:
                features[name] = values
    return features, useless


def _sameness(values: Column) -> str:
    present = present_in(values)
    if not len(present):
        return "empty"
    # A tick or nothing is information, whereas a gap among numbers is filled with their mean.
    ticked = isinstance(values, pd.Categorical) and len(present) < len(values)
    return "" if changes(present) or ticked else "constant"


def _warn_of_left_out(useless: Mapping[str, str], grouped: bool) -> None:
    for reason in dict.fromkeys(useless.values()):
        columns = [column for column in useless if useless[column] == reason]
        advice = ""
        if reason == REPEATED and not grouped:
            advice = (
                f". Rows that share one are alike, and flatter the test if they are on both sides of it. "
                f"Keep them together with --group {columns[0]!r}."
            )
        _warn(f"left out {some(columns)}: {reason}{advice}")


def _warn_of_features(features: Mapping[str, Column], labels: pd.Series, task: Task) -> None:
    rows = np.random.default_rng(0).permutation(len(labels))[:_LEAK_SAMPLE_ROWS]
    answers = labels.to_numpy()[rows] if task == "regress" else pd.factorize(labels.iloc[rows])[0]
    gives_away = (_quantity_leak if task == "regress" else _class_leak)(answers)
    can_judge = len(rows) >= ROWS_TO_JUDGE and answers.min() < answers.max()
    for name, values in features.items():
        if can_judge and gives_away((values.codes if isinstance(values, pd.Categorical) else values)[rows]):
            _warn(
                f"column {name!r} alone gives {labels.name!r} away. If it is not known at the time of "
                f"prediction, leave it out with --drop {name!r}."
            )
        if isinstance(values, pd.Categorical):
            warn_of_spellings(name, values.categories.tolist())
            if len(values.categories) > MAX_CATEGORIES:
                _warn(
                    f"column {name!r} has {len(values.categories):,} categories, "
                    f"of which only the commonest {MAX_CATEGORIES} are told apart"
                )


def _class_leak(classes: NDArray[np.intp]) -> Callable[[NDArray], bool]:
    """A test of whether a look-up table or a few thresholds on a column predict nearly every label."""
    n_classes = int(classes.max()) + 1
    most_errors = 0.02 * (len(classes) - np.bincount(classes).max())
    most_entries = min(len(classes) / 5, 10 * n_classes)

    def gives_away(values: NDArray) -> bool:
        if changes(classes[values.argsort()]) > max(most_entries, n_classes) + 2 * most_errors:
            return False  # a short cut, which nearly every column takes
        different, groups = np.unique(values, return_inverse=True)
        counts = np.bincount(groups * n_classes + classes, minlength=len(different) * n_classes)
        counts = counts.reshape(-1, n_classes)
        if len(classes) - counts.max(axis=1).sum() > most_errors:
            return False
        by_thresholds = values.dtype.kind == "f" and changes(counts.argmax(axis=1)) < n_classes
        return len(different) <= most_entries or by_thresholds

    return gives_away


def _quantity_leak(quantity: NDArray[np.float64]) -> Callable[[NDArray], bool]:
    """A test of whether a column is the target in other units."""

    @np.errstate(all="ignore")
    def gives_away(values: NDArray) -> bool:
        x, y = values - values.mean(), quantity - quantity.mean()
        return values.dtype.kind == "f" and abs(x @ y) > _LEAK_CORRELATION * np.sqrt((x @ x) * (y @ y))

    return gives_away
