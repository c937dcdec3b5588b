"""Matching new rows to the columns that a network was trained on."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pdd_nn.data.dataset import Dataset
from pdd_nn.data.encoder import Encoder
from pdd_nn.data.parsing.cells import as_text, plain_number, spelling
from pdd_nn.data.parsing.columns import distinct, key_of, read_numbers, without_codes
from pdd_nn.data.parsing.dates import DateFormat, read_dates
from pdd_nn.data.parsing.frames import (
    FrameColumns,
    dates_of,
    holds_numbers,
    masked,
    numbers_of,
    parse_series,
    texts_of,
)
from pdd_nn.data.table import DecimalMarks, Table, codes_for, some
from pdd_nn.errors import InputError, PddWarning


@dataclass(frozen=True)
class Schema:
    """What new rows are validated and parsed against, beyond what the encoder knows.

    Attributes:
        categories: By column, all that the rows of training held, so that a new one can be warned of.
        headerless_layouts: The orders in which a file without a header may hold the columns. Its width tells
            them apart.
        decimal_marks: By column, the mark that training's text had. It settles cells such as 1,234.
        date_formats: By column, the format that training settled. It decides cells such as 01/02/24.
        missing_codes: The values that training read as missing on request, as `ReadOptions.missing` holds
            them.
        spellings: By column, the other ways in which training's cells spelled its categories, such as 2.0 for
            2.
        units: By column, the unit or currency of training's numbers. A new cell may carry no other.

    Examples:
        >>> import pandas as pd
        >>> from pdd_nn.data import Schema
        >>> _, schema = Schema.learn(pd.DataFrame({"colour": ["red", "blue", "red"]}))
        >>> schema.categories
        {'colour': ['blue', 'red']}
    """

    categories: dict[str, list[str]] = field(default_factory=dict)
    headerless_layouts: list[list[str]] = field(default_factory=list)
    decimal_marks: dict[str, str] = field(default_factory=dict)
    date_formats: dict[str, str] = field(default_factory=dict)
    missing_codes: Sequence[str] = ()
    spellings: dict[str, list[str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "missing_codes", tuple(self.missing_codes))  # JSON has only lists

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        """Return the schema of the `dataset` that a model learned from, for `save_model`."""
        labelled = list(dataset.headerless_columns)
        unlabelled = [name for name in labelled if name != dataset.target]
        layouts = [labelled, unlabelled] if labelled else []
        counted = dataset.features[dataset.row_weights > 0]
        notations = dataset.decimal_marks, dataset.date_formats, dataset.missing_codes
        return cls(_categories(counted), layouts, *notations, units=dataset.units)

    @classmethod
    def learn(cls, rows: Any) -> tuple[pd.DataFrame, Self]:
        """The rows with each column parsed as numbers, dates or categories, and their schema."""
        columns, marks = FrameColumns(rows), DecimalMarks()
        frame = columns.frame
        if not all(map(holds_numbers, frame.dtypes)):
            parsed = {
                label: parse_series(name, columns[name], marks) for name, label in columns.names.items()
            }
            frame = pd.DataFrame(parsed, index=frame.index)
        categories = _categories(frame)
        spellings = {
            name: others
            for name, seen in categories.items()
            if (others := sorted(set(map(str, columns[name].dropna().astype(str).unique())) - set(seen)))
        }
        return frame, cls(
            categories, [], marks.by_column, marks.date_formats, spellings=spellings, units=marks.units
        )

    def date_format(self, column: str) -> DateFormat:
        """Return the format in which a column's dates are read."""
        return DateFormat.parse(self.date_formats[column]) if column in self.date_formats else DateFormat()

    def missing_numbers(self, column: str) -> list[float]:
        """The column's missing-value codes that are numbers."""
        numbers = (plain_number(code.replace(",", ".")) for code in codes_for(column, self.missing_codes))
        return [number for number in numbers if number is not None and np.isfinite(number)]

    def apply(self, rows: Any, encoder: Encoder) -> pd.DataFrame:
        """The rows, ready for `encoder.transform`.

        Warns of categories that training never saw, and of numbers so far out that the encoder clips them.
        """
        columns = FrameColumns(rows)
        if list(columns.names.values()) == list(range(len(columns.names))):  # read with header=None
            for names in self.headerless_layouts:
                if len(names) == len(columns.names):
                    columns = FrameColumns(columns.frame.set_axis(names, axis=1))
        columns.require(encoder.columns)
        if self.decimal_marks or self.units or self.missing_codes or encoder.date_columns:
            columns = FrameColumns(self._parsed(columns, encoder))
        for name in encoder.categorical_columns:
            if name in self.categories:
                _warn_of_unseen(name, *texts_of(columns[name]), self.categories[name])
        encoder.warn_of_clipping(columns.frame)
        return columns.frame

    def _parsed(self, columns: FrameColumns, encoder: Encoder) -> pd.DataFrame:
        categorical, dated = set(encoder.categorical_columns), set(encoder.date_columns)
        marks, parsed = DecimalMarks(dict(self.decimal_marks), units=dict(self.units)), dict[str, Any]()
        for name in encoder.columns:
            cells = masked(name, columns[name], self.missing_codes, marks)
            if name in dated:
                parsed[name] = dates_of(name, cells, self.date_format(name))
            else:
                parsed[name] = cells.array if name in categorical else numbers_of(name, cells, marks)
        return pd.DataFrame(parsed, index=columns.frame.index)


def _categories(frame: pd.DataFrame) -> dict[str, list[str]]:
    return {
        str(name): list(map(as_text, frame[name].cat.remove_unused_categories().cat.categories))
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }


def _warn_of_unseen(name: str, codes: NDArray[np.intp], texts: Sequence[str], seen: Sequence[str]) -> None:
    """Another spelling of a category is known, unless training told several such spellings apart."""
    known = {"", *seen}
    novel = [text for text in set(texts) - known if spelling(normalize("NFC", text)) not in known]
    alike = Counter(map(key_of, seen) if novel else ())
    if unseen := sorted(text for text in novel if key_of(text) and alike[key_of(text)] != 1):
        rows = pd.Index(texts).isin(unseen)[codes].sum()
        message = (
            f"in {rows:,} of {len(codes):,} rows, "
            f"column {name!r} has categories that training never saw: {some(unseen)}"
        )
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

    texts = {name: table.columns[name].cast(pa.string()).to_pandas() for name in map(table.require, carried)}
    table = without_codes(table, schema.missing_codes)
    readers: dict[str, Callable[[Table, str], Any]] = dict.fromkeys(encoder.categorical_columns, _as_written)
    for name in encoder.date_columns:
        readers[name] = read_dates
        table.marks.date_formats[table.require(name)] = str(schema.date_format(name))
    inputs = {name: readers.get(name, read_numbers)(table, table.require(name)) for name in encoder.columns}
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
    units = {table.find(name) or name: unit for name, unit in schema.units.items()}
    return replace(table, marks=DecimalMarks(marks, units=units))


def _as_written(table: Table, name: str) -> NDArray[np.object_]:
    codes, texts = distinct(table.columns[name])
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
