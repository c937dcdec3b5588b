"""Reading a file into a Table: delimited text, xlsx or Parquet, told apart by their content."""

import csv
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from io import BytesIO, TextIOWrapper
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pdd_nn.data.cells import looks_numeric
from pdd_nn.data.decoding import find_encoding, undecodable_line
from pdd_nn.data.layout import SAMPLE_ROWS, Row, assemble
from pdd_nn.data.limits import MAX_BYTES, check_size
from pdd_nn.data.table import ReadOptions, Table, column_names, folded, trimmed
from pdd_nn.errors import InputError, PddWarning, unknown

# In order of preference where two fit equally well: a decimal comma also splits every line alike.
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x1f\x8b": "compressed with gzip",
    b"MATLAB ": "a MATLAB file",
    b"@relation": "an ARFF file",
    b"%PDF": "a PDF",
    b"[{": "JSON",
    b'{"': "JSON",
    b"{\n": "JSON",
    b"[\n": "JSON",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
}
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def read_table(path: Path, options: ReadOptions, expected: Collection[str] = ()) -> Table:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        check_size(path.name, size=path.stat().st_size)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    check_size(path.name, size=len(content))
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, path.name, options, expected)
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:1000]):
        return _read_parquet(content, path.name, options)
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"{path.name} is {kind}. Save its table as CSV, xlsx or Parquet.")
    return read_text(content, path.name, options, expected)


def read_text(content: bytes, source: str, options: ReadOptions, expected: Collection[str] = ()) -> Table:
    encoding = find_encoding(content, source, options.encoding)
    try:
        text = TextIOWrapper(BytesIO(content), encoding)
        head = list(islice(text, SAMPLE_ROWS + (options.header or 0))) or [""]
        head[0] = head[0].removeprefix("\ufeff").removeprefix("# ")  # as numpy.savetxt marks a header
        stated = options.delimiter
        if hint := re.fullmatch(r'"?sep=(.)"?\s*', head[0]):  # Excel's way to name the delimiter
            stated, head[0] = stated or hint[1], "\n"
        sample = head[max((options.header or 0) - 1, 0) :]
        delimiter = _named_delimiter(stated) if stated else _find_delimiter(sample, expected)
        widths = sorted(len(row.cells) for row in _split(head[-5:], delimiter, source, strict=False))
        check_size(source, rows=content.count(b"\n") - 1, columns=widths[0] if widths else 0)
        form = [f"{_DELIMITERS.get(delimiter, repr(delimiter))}-separated", encoding]
        return assemble(
            _split(chain(head, text), delimiter, source), source, form, options, expected, delimiter
        )
    except UnicodeError:
        raise InputError(
            f"{source}, line {undecodable_line(content, encoding) or 1}: the text is not {encoding}. "
            f"Name its encoding with --encoding."
        ) from None


def _named_delimiter(stated: str) -> str:
    delimiter = {name: mark for mark, name in _DELIMITERS.items()}.get(stated, stated.replace("\\t", "\t"))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"the delimiter must be one character, 'tab' or 'space', not {stated!r}")
    return delimiter


def _find_delimiter(lines: list[str], expected: Collection[str]) -> str:
    """The one that splits most lines into the same number of cells."""
    if lines and folded(lines[0].strip('"\n')) in map(folded, expected):
        return "\t"  # a single column, whose cells may hold anything else
    fits = {delimiter: _fit(lines, delimiter) for delimiter in _DELIMITERS}
    spaces = fits.pop(" ")
    best = max(fits, key=lambda delimiter: fits[delimiter].share)
    rival = fits[best]
    if not rival.share:
        return " " if spaces.share > 0.5 else ","
    # Spaces also occur inside cells, so they need a clear lead, except over tabs that merely align columns.
    aligned = best == "\t" and spaces.share > rival.share and spaces.width >= rival.width
    frees_numbers = spaces.share >= rival.share and spaces.numbers > 1.5 * rival.numbers
    return " " if aligned or frees_numbers or spaces.share > 0.5 > rival.share else best


class _Fit(NamedTuple):
    share: float
    """Of the lines, those that split into the commonest number of cells."""
    width: int
    numbers: int


def _fit(lines: list[str], delimiter: str) -> _Fit:
    rows = [row for row in _split(lines, delimiter, "", strict=False) if row.filled]
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    if not widths:
        return _Fit(0.0, 1, 0)
    width, count = widths.most_common(1)[0]
    return _Fit(count / len(rows), width, sum(looks_numeric(cell) for row in rows for cell in row.cells[:20]))


def _split(lines: Iterable[str], delimiter: str, source: str, *, strict: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, start=1):
            yield Row(
                number, ["".join(word) for word in _WORD.findall(line)] if '"' in line else line.split()
            )
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rows after it, delimiters and all.
            if strict and reader.line_num > number and _swallowed_rows(cells, delimiter):
                raise csv.Error
            yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(
                f"{source}, line {number}: a quote is never closed, or a cell is longer than "
                f"{csv.field_size_limit():,} characters"
            ) from None


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:-1])
    return any(line.count(delimiter) >= max(len(cells) - 1, 2) for line in inner_lines)


def _read_workbook(content: bytes, source: str, options: ReadOptions, expected: Collection[str]) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            check_size(f"{source}, unpacked,", size=sum(part.file_size for part in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, source, options.sheet)
        return assemble(_sheet_rows(sheet), source, ["xlsx", f"sheet {sheet.title!r}"], options, expected)
    except (InputError, Warning):
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"{source} is not a readable xlsx workbook: {error}") from error


def _choose_sheet(sheets: list[Any], source: str, stated: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table off
    if stated is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(stated):
                return sheet
        raise unknown("sheet", stated, [sheet.title for sheet in sheets])
    tables = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible"
        and sum(row.filled > 1 for row in islice(_sheet_rows(sheet), 50)) > 1
    ]
    if len(tables) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in tables)
        message = f"{source} has tables on sheets {titles}. Reading the first; choose with --sheet."
        warnings.warn(message, PddWarning, stacklevel=2)
    return (tables or sheets)[0]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    """Rows as text. A sheet stores no trailing empty cells, so rows are padded to equal width."""
    rows = sheet.iter_rows(values_only=True)
    head = list(islice(rows, SAMPLE_ROWS))
    width = max(map(len, head), default=0)
    for number, values in enumerate(chain(head, rows), start=1):
        yield Row(number, [*map(_cell_text, values), *[""] * (width - len(values))])


def _cell_text(value: object) -> str:
    if isinstance(value, float) and not value.is_integer():
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return "" if value is None else str(value)


def _read_parquet(content: bytes, source: str, options: ReadOptions) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        check_size(source, rows=file.metadata.num_rows, columns=file.metadata.num_columns)
        stored = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is not a readable Parquet file: {error}") from error
    if not stored.num_rows:
        raise InputError(f"{source} has no rows")
    names = column_names(stored.column_names, source)
    columns = {name: _plain(cells, name, source) for name, cells in zip(names, stored.columns, strict=True)}
    return Table(source, "Parquet", columns, range(1, stored.num_rows + 1), decimal=options.decimal)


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
