"""Matching new rows to the columns that a network was trained on."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from pdd_nn.data.cells import read_categories, read_numbers
from pdd_nn.data.dataset import Dataset
from pdd_nn.data.encoder import Encoder
from pdd_nn.data.screening import some, spelling_key
from pdd_nn.data.table import Table
from pdd_nn.errors import InputError, PddWarning

_MOST_REMEMBERED = 1_000


@dataclass(frozen=True)
class Schema:
    """What a later file is held against, beyond what the encoder knows."""

    categories: dict[str, list[str]] = field(default_factory=dict)
    """By column, all that training saw, so that a new one can be warned of."""
    headerless_layouts: list[list[str]] = field(default_factory=list)
    """The orders in which a file without a header may hold the columns. Its width tells them apart."""

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        categories = {
            str(name): cells.cat.categories.tolist()
            for name, cells in dataset.features.select_dtypes("category").items()
            if len(cells.cat.categories) <= _MOST_REMEMBERED
        }
        labelled = list(dataset.headerless_columns)
        unlabelled = [name for name in labelled if name != dataset.target]
        return cls(categories, [labelled, unlabelled] if labelled else [])


def match_columns(
    table: Table, encoder: Encoder, schema: Schema, carried: Sequence[str] = ()
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The columns that `encoder` needs, typed as it needs them; and the `carried` ones, as text."""
    if table.headerless:
        table = _named_by_position(table, schema.headerless_layouts)
    if absent := [name for name in encoder.columns if table.find(name) is None]:
        raise InputError(
            f"{table.source} lacks columns that the network needs: {some(absent, 20)}. "
            f"It has {some(table.columns, 10)}."
        )
    if len(table.columns) == len(encoder.columns):
        table = _with_blank_rows(table)
    elif skipped := [line for line in table.blank_lines if line < table.lines[-1]]:
        warnings.warn(f"no prediction for the empty rows {some(skipped)}", PddWarning, stacklevel=2)

    categorical = set(encoder.categorical_columns)
    inputs = {
        name: _as_trained(read_categories(table, table.require(name)), name, schema)
        if name in categorical
        else read_numbers(table, table.require(name))
        for name in encoder.columns
    }
    texts = {name: table.columns[name].cast(pa.string()).to_pandas() for name in map(table.require, carried)}
    rows = pd.RangeIndex(len(table.lines))
    return pd.DataFrame(inputs, index=rows), pd.DataFrame(texts, index=rows)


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
    """In a file cut down to the few columns that a network reads, an empty row is a row of gaps."""
    if not table.blank_lines:
        return table
    lines = np.concatenate([table.lines, table.blank_lines])
    order = lines.argsort()
    rows = pa.array(order, mask=order >= len(table.lines))
    columns = {name: cells.take(rows) for name, cells in table.columns.items()}
    return replace(table, columns=columns, lines=lines[order].tolist())


def _as_trained(cells: pd.Categorical, name: str, schema: Schema) -> pd.Categorical:
    """The cells in training's spelling, where they differ only as "TRUE" does from "True"."""
    if name not in schema.categories:
        return cells
    known = set(schema.categories[name])
    alike = {spelling_key(text): text for text in schema.categories[name]}
    spelled = {
        text: text if text in known else alike.get(spelling_key(text), text) for text in cells.categories
    }
    if unseen := [text for text in spelled.values() if text not in known]:
        message = f"column {name!r} has categories that training never saw: {some(unseen)}"
        warnings.warn(message, PddWarning, stacklevel=3)
    return cells.map(spelled, na_action="ignore")
