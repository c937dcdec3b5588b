"""Spreadsheets: xlsx, xls, xlsb and ods."""

import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from io import BytesIO
from itertools import chain, islice
from typing import NamedTuple

from pdd_nn.data.formats.archives import is_zip
from pdd_nn.data.formats.layout import SAMPLE_ROWS, SourceRow, assemble
from pdd_nn.data.limits import check_size
from pdd_nn.data.table import ReadOptions, Table, folded, stored_text
from pdd_nn.errors import InputError, PddWarning, unknown

# Published: the member of the zip container that identifies each format.
_SIGNATURE_PARTS = {"xl/workbook.bin": "xlsb", "[Content_Types].xml": "xlsx", "META-INF/manifest.xml": "ods"}


class _Sheet(NamedTuple):
    title: str
    visible: bool
    values: Callable[[], Iterable[Sequence[object]]]


def kind_of(content: bytes) -> str | None:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    if not is_zip(content):
        return None
    try:
        parts = zipfile.ZipFile(BytesIO(content)).namelist()
    except Exception:  # reading it as an archive says what is wrong
        return None
    return next((kind for part, kind in _SIGNATURE_PARTS.items() if part in parts), None)


def read(content: bytes, kind: str, source: str, options: ReadOptions, expected: Collection[str]) -> Table:
    try:
        if is_zip(content):
            parts = zipfile.ZipFile(BytesIO(content)).infolist()
            check_size(f"{source}, unpacked,", size=sum(part.file_size for part in parts))
        sheet = _choose(_streamed(content) if kind == "xlsx" else _loaded(content), source, options.sheet)
        return assemble(_rows(sheet), source, [kind, f"sheet {sheet.title!r}"], options, expected)
    except (InputError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged workbook fails in many ways, and a panic is no Exception
        if kind == "xls":
            raise InputError(f"{source} is a damaged, very old or password-protected Excel file") from error
        raise InputError(f"{source} is not a readable {kind} workbook: {error}") from error


def _streamed(content: bytes) -> list[_Sheet]:
    """Calamine would set memory aside for every cell up to a stray one in the far corner."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table off
    return [
        _Sheet(sheet.title, sheet.sheet_state == "visible", partial(sheet.iter_rows, values_only=True))
        for sheet in book.worksheets
    ]


def _loaded(content: bytes) -> list[_Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(BytesIO(content))

    def values(title: str) -> Iterable[Sequence[object]]:
        return book.get_sheet_by_name(title).to_python(skip_empty_area=False)

    return [
        _Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, partial(values, sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _choose(sheets: list[_Sheet], source: str, stated: str | None) -> _Sheet:
    if stated is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(stated):
                return sheet
        raise unknown("sheet", stated, [sheet.title for sheet in sheets])
    tables = [
        sheet
        for sheet in sheets
        if sheet.visible and sum(row.filled > 1 for row in islice(_rows(sheet), 50)) > 1
    ]
    if len(tables) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in tables)
        message = f"{source} has tables on sheets {titles}. Reading the first; choose with --sheet."
        warnings.warn(message, PddWarning, stacklevel=2)
    return (tables or sheets)[0]


def _rows(sheet: _Sheet) -> Iterator[SourceRow]:
    """Rows as text. A sheet stores no trailing empty cells, so rows are padded to equal width."""
    rows = iter(sheet.values())
    head = list(islice(rows, SAMPLE_ROWS))
    width = max(map(len, head), default=0)
    for number, values in enumerate(chain(head, rows), start=1):
        yield SourceRow(number, [*map(stored_text, values), *[""] * (width - len(values))])
