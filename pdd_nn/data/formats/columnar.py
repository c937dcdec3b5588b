"""Parquet and Arrow (Feather), with the categories and the index that they store."""

import re
import warnings
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pdd_nn.data.limits import check_size
from pdd_nn.data.table import ReadOptions, Table, column_names, trimmed
from pdd_nn.errors import InputError, PddWarning


def kind_of(content: bytes) -> str | None:
    binary = b"\0" in content[:1000]
    if content.startswith(b"PAR1") and (binary or content.endswith(b"PAR1")):
        return "Parquet"
    # Published: the beginnings of Arrow's file form, of its stream form, and of Feather's first version.
    return "Arrow" if binary and content.startswith((b"ARROW1", b"\xff\xff\xff\xff", b"FEA1")) else None


def read(content: bytes, kind: str, source: str, options: ReadOptions) -> Table:
    try:
        stored = (_parquet if kind == "Parquet" else _arrow)(content, source)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is not a readable {kind} file: {error}") from error
    if not stored.num_rows:
        raise InputError(f"{source} has no rows")
    index, categorical = _noted_by_pandas(stored.schema)
    fields = dict(zip(column_names(stored.column_names, source), stored.schema, strict=True))
    return Table(
        source,
        kind,
        {name: _plain(cells, name, source) for name, cells in zip(fields, stored.columns, strict=True)},
        range(1, stored.num_rows + 1),
        decimal=options.decimal,
        categorical={n for n, f in fields.items() if f.name in categorical or pa.types.is_dictionary(f.type)},
        row_names={n for n, f in fields.items() if f.name in index or re.fullmatch(r"__\w*index\w*__", n)},
    )


def _parquet(content: bytes, source: str) -> pa.Table:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(content))
    check_size(source, rows=file.metadata.num_rows, columns=file.metadata.num_columns)
    return file.read()


def _arrow(content: bytes, source: str) -> pa.Table:
    """Arrow states no total of rows, so the size is checked batch by batch."""
    if content.startswith(b"FEA1"):
        from pyarrow import feather

        with warnings.catch_warnings(action="ignore"):  # that this version is deprecated
            reader = batches = feather.read_table(pa.BufferReader(content)).to_reader()
    elif content.startswith(b"ARROW1"):
        reader = pa.ipc.open_file(content)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        reader = batches = pa.ipc.open_stream(content)
    kept, rows, size = [], 0, 0
    for batch in batches:
        batch.validate(full=True)  # the buffers are used as they are, so damage would crash later steps
        rows, size = rows + batch.num_rows, size + batch.nbytes
        check_size(source, rows=rows, columns=batch.num_columns, size=size)
        kept.append(batch)
    return pa.Table.from_batches(kept, reader.schema)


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
    if pa.types.is_float16(cells.type):
        return cells.cast(pa.float32())
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return cells
    if pa.types.is_boolean(cells.type):
        cells = pc.if_else(cells, "True", "False")
    try:
        if pa.types.is_dictionary(cells.type):  # Arrow cannot decode polars' string views in one step
            cells = cells.cast(pa.dictionary(cells.type.index_type, pa.string()))
        return trimmed(cells.cast(pa.string()).fill_null(""))
    except pa.ArrowException:
        message = f"{source}: left out column {name!r}, whose cells are {cells.type}"
        warnings.warn(message, PddWarning, stacklevel=2)
        return pa.repeat("", len(cells))
