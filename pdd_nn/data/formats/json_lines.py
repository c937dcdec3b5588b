"""JSON lines: one object for each row. A key that a row lacks is a missing value."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from pdd_nn.data.limits import check_size
from pdd_nn.data.table import ReadOptions, Table, column_names, some, stored_text, trimmed
from pdd_nn.errors import InputError, PddWarning

# JSON has no comments, but people add them, and Markdown's fences come along when rows are copied.
_NO_ROW = re.compile(r"\s*($|#|//|```)")


def recognises(head: list[str]) -> bool:
    """Any JSON, so that other kinds of it are refused by name."""
    start = "".join(line[:100] for line in head[:20] if not _NO_ROW.match(line))
    return re.match(r'\s*(\{\s*"|\[\s*[\[{])', start) is not None


def read(lines: Iterable[str], source: str, options: ReadOptions) -> Table:
    cells: dict[str, list[str]] = {}
    numbers: list[int] = []
    nested: dict[str, None] = {}
    for number, record in _records(lines, source):
        for key, value in record.items():
            if key not in cells:
                check_size(source, rows=len(numbers), columns=len(cells) + 1)
                cells[key] = [""] * len(numbers)
            if isinstance(value, list | dict):
                nested[key] = None
        numbers.append(number)
        check_size(source, rows=len(numbers), columns=len(cells))
        for key, column in cells.items():
            column.append("" if key in nested else stored_text(record.get(key)))
    flat = [key for key in cells if key not in nested]
    if not flat:
        raise InputError(f"{source} is JSON, but no table with one flat object on each line")
    if nested:
        message = f"{source}: left out {some(nested)}, whose cells hold lists or objects"
        warnings.warn(message, PddWarning, stacklevel=2)
    try:
        columns = [trimmed(pa.array(cells[key], pa.string())) for key in flat]
    except UnicodeError as error:
        raise InputError(f"{source} has an escape that stands for no character: {error}") from error
    named = dict(zip(column_names(flat, source), columns, strict=True))
    return Table(source, "JSON lines", named, numbers, decimal=options.decimal)


def _records(lines: Iterable[str], source: str) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(lines, start=1):
        if _NO_ROW.match(line):
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise InputError(
                f"{source} is JSON, but line {number} is not one whole object. "
                f'Save the table as CSV, or with a row such as {{"size": 3, "kind": "a"}} on each line.'
            )
        yield number, record
