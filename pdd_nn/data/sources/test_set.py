"""A separate file of test rows, read the way the training file was."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from pdd_nn.data.dataset import Dataset
from pdd_nn.data.inference.labels import labelled_rows, without_total
from pdd_nn.data.inference.roles import read_role
from pdd_nn.data.parsing.columns import key_of, read_categories, read_numbers
from pdd_nn.data.schema import Schema, with_columns
from pdd_nn.data.sources import load_table
from pdd_nn.data.table import ReadOptions, Table, some
from pdd_nn.errors import InputError, PddWarning


def load_test_set(
    source: str | Path,
    like: Dataset,
    *,
    data_dir: str | Path | None = None,
    options: ReadOptions | None = None,
) -> Dataset:
    """Rows with the columns, types, target and spelling of labels that `like` has. Nothing is guessed anew.

    A file without a header must hold the columns of `like`'s source, in their order. Classes that `like`
    lacks stay, with a warning. Groups and weights are read if the file has their columns.
    """
    names = list(like.source_columns or [*like.features, like.target])
    table = load_table(source, names, data_dir, options or ReadOptions())
    schema = Schema(headerless_layouts=[names], decimal_marks=like.decimal_marks)
    table = with_columns(without_total(table), list(like.features), schema)
    if (target := table.find(like.target)) is None:
        raise InputError(f"{table.source} lacks the target, {like.target!r}, so it cannot serve as a test")
    all_rows = len(table.lines)
    table = labelled_rows(table, target, like.task)

    labels = read_numbers(table, target) if like.task == "regress" else _classes(table, target, like)
    features = {
        name: (read_numbers if kind == "number" else read_categories)(table, table.require(name))
        for name, kind in like.column_types().items()
    }
    return Dataset(
        table.source,
        pd.DataFrame(features),
        pd.Series(labels, name=like.target),
        table.form,
        like.left_out,
        all_rows - len(labels),
        task=like.task,
        groups=_role(table, "group", like.groups),
        weights=_role(table, "weight", like.weights),
    )


def _role(table: Table, role: str, trained: pd.Series | None) -> pd.Series | None:
    column = None if trained is None else table.find(str(trained.name))
    return None if column is None else read_role(table, role, column)


def _classes(table: Table, target: str, like: Dataset) -> pd.Series:
    known = {str(label): label for label in like.labels.unique().tolist()}
    alike = {key_of(text): label for text, label in known.items()}
    cells = read_categories(table, target)
    spelled: dict[str, Any] = {text: known.get(text, alike.get(key_of(text))) for text in cells.categories}
    unseen = [text for text, label in spelled.items() if label is None]
    if len(unseen) == len(spelled):
        raise InputError(
            f"{table.source} shares no class with the training rows: its {target!r} has {some(unseen)}, "
            f"and theirs has {some(known)}"
        )
    if unseen:
        message = (
            f"{table.source} has classes that training lacks, whose rows count as errors: {some(unseen)}"
        )
        warnings.warn(message, PddWarning, stacklevel=3)
    whole = like.labels.dtype.kind == "i" and all(text.removeprefix("-").isdecimal() for text in unseen)
    spelled |= {text: int(text) if whole else text for text in unseen}
    labels = pd.Series(list(spelled.values()), dtype=like.labels.dtype if whole else object)
    return labels.iloc[cells.codes].reset_index(drop=True)
