"""Parquet, with the categories and the index that it stores."""

import re
import warnings
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pdd_nn.data.limits import check_size
from pdd_nn.data.table import ReadOptions, Table, column_names, trimmed
from pdd_nn.errors import InputError, PddWarning


def recognises(content: bytes) -> bool:
    return content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:1000])


def read(content: bytes, source: str, options: ReadOptions) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        check_size(source, rows=file.metadata.num_rows, columns=file.metadata.num_columns)
        stored = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is not a readable Parquet file: {error}") from error
    if not stored.num_rows:
        raise InputError(f"{source} has no rows")
    index, categorical = _noted_by_pandas(stored.schema)
    fields = dict(zip(column_names(stored.column_names, source), stored.schema, strict=True))
    return Table(
        source,
        "Parquet",
        {name: _plain(cells, name, source) for name, cells in zip(fields, stored.columns, strict=True)},
        range(1, stored.num_rows + 1),
        decimal=options.decimal,
        categorical={n for n, f in fields.items() if f.name in categorical or pa.types.is_dictionary(f.type)},
        row_names={n for n, f in fields.items() if f.name in index or re.fullmatch(r"__\w*index\w*__", n)},
    )


def _noted_by_pandas(schema: pa.Schema) -> tuple[list[Any], set[str]]:
    """The columns that were the index, and those that were categorical."""
    try:
        notes = schema.pandas_metadata
        categorical = {
            item["field_name"] for item in notes["columns"] if item["pandas_type"] == "categorical"
        }
        return list(notes["index_columns"]), categorical
    except (ValueError, TypeError, KeyError):  # another program wrote the file
        return [], set()


def _plain(cells: pa.Array, name: str, source: str) -> pa.Array:
    """Numbers as they are, and anything else as the text that a CSV file would hold."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return cells
    if pa.types.is_boolean(cells.type):
        cells = pc.if_else(cells, "True", "False")
    try:
        return trimmed(cells.cast(pa.string()).fill_null(""))
    except pa.ArrowException:
        message = f"{source}: left out column {name!r}, whose cells are {cells.type}"
        warnings.warn(message, PddWarning, stacklevel=2)
        return pa.repeat("", len(cells))
