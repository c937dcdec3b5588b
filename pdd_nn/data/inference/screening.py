"""From a Table to a Dataset: the target, the columns worth learning from, and what to warn of."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pdd_nn.data.dataset import Dataset, Task
from pdd_nn.data.inference.identifiers import REPEATED, count_changes, identifier_kind
from pdd_nn.data.inference.labels import (
    infer_task,
    labelled_rows,
    read_classes,
    read_continuous_target,
    warn_of_spellings,
)
from pdd_nn.data.inference.leakage import warn_of_leakage
from pdd_nn.data.inference.missing_codes import warn_of_missing_codes
from pdd_nn.data.inference.roles import read_role
from pdd_nn.data.inference.summary_rows import without_summary_rows
from pdd_nn.data.inference.target import InferredTarget, infer_target
from pdd_nn.data.limits import MAX_CATEGORIES
from pdd_nn.data.parsing.columns import ColumnValues, non_missing, read_column
from pdd_nn.data.parsing.dates import as_datetimes, as_seconds, read_dates
from pdd_nn.data.table import Table, some
from pdd_nn.errors import InputError, PddWarning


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
    table = replace(without_summary_rows(table), categorical={*table.categorical, *categorical})

    chosen, inferred = _target(table, target, {*left_out, *roles.values()})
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
    all_rows, task = len(table.lines), task or infer_task(table, chosen)
    table = labelled_rows(table, chosen, task)
    if task == "regress":
        labels = read_continuous_target(table, chosen)
    else:
        labels = read_classes(table, chosen, surely_classes)

    by_role = {role: read_role(table, role, column) for role, column in roles.items()}
    features, unusable = _screened(table, labels, {chosen, *left_out}, keep)
    _warn_of_left_out(unusable, grouped="group" in roles)
    formats = {column: own for column, own in table.marks.date_formats.items() if column in features}
    dates = {column: as_datetimes(np.asarray(features[column])) for column in formats}
    numbers = {chosen: labels.to_numpy(), **features, **dates}
    warn_of_missing_codes({n: np.asarray(v) for n, v in numbers.items() if v.dtype.kind in "if"}, keep)
    warn_of_leakage(features, labels, task)
    _warn_of_categories(features)
    if not features:
        raise InputError(f"{table.source} ({table.form}) has no column to learn from besides {chosen!r}")
    return Dataset(
        name,
        pd.DataFrame({**features, **dates}),
        labels,
        table.form,
        left_out | unusable,
        all_rows - len(labels),
        tuple(table.columns) if table.headerless else (),
        task=task,
        groups=by_role.get("group"),
        times=by_role.get("time"),
        weights=by_role.get("weight"),
        date_formats=formats,
        target_guessed=inferred is not None,
        other_targets=inferred.others if inferred else (),
        source_columns=tuple(table.columns),
        decimal_marks={column: mark for column, mark in table.marks.by_column.items() if column in features},
        units={column: unit for column, unit in table.marks.units.items() if column in (chosen, *features)},
    )


def _warn(message: str) -> None:
    warnings.warn(message, PddWarning, stacklevel=3)


def _target(table: Table, stated: str | None, excluded: Collection[str]) -> tuple[str, InferredTarget | None]:
    """The stated, declared or inferred target; and the inference, if there was one."""
    if stated is not None:
        return table.require(stated), None
    declared = [column for column in table.targets if column not in excluded]
    if len(declared) > 1:
        raise InputError(
            f"{table.source} has several targets. Choose with --target from: {some(declared, 40)}."
        )
    if declared:
        return declared[0], None
    inferred = infer_target(table, excluded)
    if not inferred.obvious:
        _warn(inferred.message)
    return inferred.column, inferred


def _screened(
    table: Table,
    labels: pd.Series,
    skipped: Collection[str],
    keep: Collection[str],
) -> tuple[dict[str, ColumnValues], dict[str, str]]:
    """The columns to learn from, and the reason for each of the others."""
    features, unusable = {}, {}
    targets = pd.factorize(labels)[0]
    for name in table.columns:
        if name in skipped:
            continue
        if name in keep:
            features[name] = _read_feature(table, name)
        elif name in table.row_names:
            unusable[name] = "a stored index"
        elif name in table.targets and labels.name in table.targets:
            unusable[name] = "another target"
        else:
            values = _read_feature(table, name)
            reason = _empty_or_constant(values)
            if not reason and name not in table.marks.date_formats:
                reason = identifier_kind(name, values, targets)
            if reason:
                unusable[name] = reason
            else:
                features[name] = values
    return features, unusable


def _read_feature(table: Table, name: str) -> ColumnValues:
    """Dates come as seconds, so that the checks take them as numbers."""
    dates = read_dates(table, name)
    return read_column(table, name) if dates is None else as_seconds(dates)


def _empty_or_constant(values: ColumnValues) -> str:
    """The reason "empty" or "constant", or "" for a column that varies."""
    present = non_missing(values)
    if not len(present):
        return "empty"
    return "" if count_changes(present) or len(present) < len(values) else "constant"


def _warn_of_left_out(unusable: Mapping[str, str], grouped: bool) -> None:
    for reason in dict.fromkeys(unusable.values()):
        columns = [column for column in unusable if unusable[column] == reason]
        advice = ""
        if reason == REPEATED and not grouped:
            advice = (
                f". Rows that share one are alike, and flatter the test if they are on both sides of it. "
                f"Keep them together with --group {columns[0]!r}."
            )
        _warn(f"left out {some(columns)}: {reason}{advice}")


def _warn_of_categories(features: Mapping[str, ColumnValues]) -> None:
    for name, values in features.items():
        if isinstance(values, pd.Categorical):
            warn_of_spellings(name, values.categories.tolist())
            if len(values.categories) > MAX_CATEGORIES:
                _warn(
                    f"column {name!r} has {len(values.categories):,} categories, "
                    f"of which only the commonest {MAX_CATEGORIES} are told apart"
                )
