"""Matching new rows to the columns that a network was trained on."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pdd_nn.data.dataset import Dataset
from pdd_nn.data.encoder import Encoder
from pdd_nn.data.parsing.cells import as_text
from pdd_nn.data.parsing.columns import distinct, key_of, read_numbers
from pdd_nn.data.parsing.frames import FrameColumns, holds_numbers, numbers_of, parse_series, texts_of
from pdd_nn.data.table import DecimalMarks, Table, some
from pdd_nn.errors import InputError, PddWarning

# Limit: a column with more categories than this is not checked for unseen ones.
_MAX_STORED_CATEGORIES = 1_000


@dataclass(frozen=True)
class Schema:
    """What new rows are validated and parsed against, beyond what the encoder knows.

    >>> _, schema = Schema.learn(pd.DataFrame({"colour": ["red", "blue", "red"]}))
    >>> schema.categories
    {'colour': ['blue', 'red']}
    """

    categories: dict[str, list[str]] = field(default_factory=dict)
    """By column, all that training saw, so that a new one can be warned of."""
    headerless_layouts: list[list[str]] = field(default_factory=list)
    """The orders in which a file without a header may hold the columns. Its width tells them apart."""
    decimal_marks: dict[str, str] = field(default_factory=dict)
    """By column, the mark that training's text had. It settles cells such as 1,234."""

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        labelled = list(dataset.headerless_columns)
        unlabelled = [name for name in labelled if name != dataset.target]
        layouts = [labelled, unlabelled] if labelled else []
        return cls(_categories(dataset.features), layouts, dataset.decimal_marks)

    @classmethod
    def learn(cls, rows: Any) -> tuple[pd.DataFrame, Self]:
        """The rows with each column parsed as numbers or categories, and their schema."""
        columns, marks = FrameColumns(rows), DecimalMarks()
        frame = columns.frame
        if not all(map(holds_numbers, frame.dtypes)):
            parsed = {
                label: parse_series(name, columns[name], marks) for name, label in columns.names.items()
            }
            frame = pd.DataFrame(parsed, index=frame.index)
        return frame, cls(_categories(frame), decimal_marks=marks.by_column)

    def apply(self, rows: Any, encoder: Encoder) -> pd.DataFrame:
        """The rows, ready for `encoder.transform`. Warns of categories that training never saw."""
        columns = FrameColumns(rows)
        if list(columns.names.values()) == list(range(len(columns.names))):  # read with header=None
            for names in self.headerless_layouts:
                if len(names) == len(columns.names):
                    columns = FrameColumns(columns.frame.set_axis(names, axis=1))
        columns.require(encoder.columns)
        categorical = set(encoder.categorical_columns)
        for name in encoder.categorical_columns:
            if name in self.categories:
                _warn_of_unseen(name, texts_of(columns[name])[1], self.categories[name])
        if not self.decimal_marks:
            return columns.frame
        marks = DecimalMarks(dict(self.decimal_marks))
        read = {
            name: columns[name].array if name in categorical else numbers_of(name, columns[name], marks)
            for name in encoder.columns
        }
        return pd.DataFrame(read, index=columns.frame.index)


def _categories(frame: pd.DataFrame) -> dict[str, list[str]]:
    return {
        str(name): list(map(as_text, dtype.categories))
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories) <= _MAX_STORED_CATEGORIES
    }


def _warn_of_unseen(name: str, texts: Sequence[str], seen: Sequence[str]) -> None:
    novel = set(texts) - {"", *seen}
    keys = {"", *map(key_of, seen)} if novel else set()
    if unseen := sorted(text for text in novel if key_of(text) not in keys):
        message = f"column {name!r} has categories that training never saw: {some(unseen)}"
        warnings.warn(message, PddWarning, stacklevel=3)


def match_columns(
    table: Table, encoder: Encoder, schema: Schema, carried: Sequence[str] = ()
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The columns that `encoder` needs, typed as it needs them; and the `carried` ones, as text."""
    table = with_columns(table, encoder.columns, schema)
    if len(table.columns) == len(encoder.columns):
        table = _with_blank_rows(table)
    elif skipped := [line for line in table.blank_lines if line < table.lines[-1]]:
        warnings.warn(f"no prediction for the empty rows {some(skipped)}", PddWarning, stacklevel=2)

    categorical = set(encoder.categorical_columns)
    inputs = {
        name: _as_written(table.columns[table.require(name)])
        if name in categorical
        else read_numbers(table, table.require(name))
        for name in encoder.columns
    }
    texts = {name: table.columns[name].cast(pa.string()).to_pandas() for name in map(table.require, carried)}
    rows = pd.RangeIndex(len(table.lines))
    return pd.DataFrame(inputs, index=rows), pd.DataFrame(texts, index=rows)


def with_columns(table: Table, needed: Sequence[str], schema: Schema) -> Table:
    """The table with training's names if it has none, once it is sure to hold the `needed` columns."""
    if table.headerless:
        table = _named_by_position(table, schema.headerless_layouts)
    if absent := [name for name in needed if table.find(name) is None]:
        raise InputError(
            f"{table.source} lacks columns that the network needs: {some(absent, 20)}. "
            f"It has {some(table.columns, 10)}."
        )
    marks = {table.find(name) or name: mark for name, mark in schema.decimal_marks.items()}
    return replace(table, marks=DecimalMarks(marks))


def _as_written(cells: pa.Array) -> NDArray[np.object_]:
    codes, texts = distinct(cells)
    return np.array(texts, dtype=object)[codes]


def _named_by_position(table: Table, layouts: list[list[str]]) -> Table:
    for names in layouts:
        if len(names) == len(table.columns):
            return replace(table, columns=dict(zip(names, table.columns.values(), strict=True)))
    widths = " or ".join(str(len(names)) for names in layouts)
    raise InputError(
        f"{table.source} has no header, so its {len(table.columns)} columns cannot be matched by name. "
        f"Add a line with their names" + (f", or give {widths} columns, as in training." if layouts else ".")
    )


def _with_blank_rows(table: Table) -> Table:
    """In a file with only the columns that a network reads, an empty row is a row of missing values."""
    if not table.blank_lines:
        return table
    lines = np.concatenate([table.lines, table.blank_lines])
    order = lines.argsort()
    rows = pa.array(order, mask=order >= len(table.lines))
    columns = {name: cells.take(rows) for name, cells in table.columns.items()}
    return replace(table, columns=columns, lines=lines[order].tolist())
