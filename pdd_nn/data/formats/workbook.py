"""Spreadsheets: xlsx, xls, xlsb and ods, all read by calamine."""

import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping
from io import BytesIO
from itertools import islice
from typing import TYPE_CHECKING

from pdd_nn.data.formats.archives import is_zip
from pdd_nn.data.formats.extents import Extent, measure_sheets
from pdd_nn.data.formats.layout import SourceRow, assemble
from pdd_nn.data.table import ReadOptions, Table, folded, stored_text
from pdd_nn.errors import InputError, PddWarning, unknown

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

# Published: the member of the zip container that identifies each format.
_SIGNATURE_PARTS = {"xl/workbook.bin": "xlsb", "[Content_Types].xml": "xlsx", "META-INF/manifest.xml": "ods"}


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
    from python_calamine import CalamineWorkbook

    try:
        extents = measure_sheets(content, kind, source)
        with CalamineWorkbook.from_filelike(BytesIO(content)) as book:
            title = _choose(book, extents, source, options.sheet)
            extent = extents.get(title, Extent())
            extent.check(f"{source}, sheet {title!r},")
            table = assemble(_rows(book, title), source, [kind, f"sheet {title!r}"], options, expected)
    except (InputError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged workbook fails in many ways, and a panic is no Exception
        if kind == "xls":
            raise InputError(f"{source} is a damaged, very old or password-protected Excel file") from error
        raise InputError(f"{source} is not a readable {kind} workbook: {error}") from error
    if extent.errors:
        message = (
            f"{source}: errors such as #DIV/0! are read as missing values ({extent.errors:,} cells, "
            f"the first in {extent.first_error})"
        )
        warnings.warn(message, PddWarning, stacklevel=2)
    return table


def _choose(book: "CalamineWorkbook", extents: Mapping[str, Extent], source: str, stated: str | None) -> str:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if stated is not None:
        for sheet in sheets:
            if folded(sheet.name) == folded(stated):
                return sheet.name
        raise unknown("sheet", stated, [sheet.name for sheet in sheets])

    def holds_table(title: str) -> bool:
        try:
            extents.get(title, Extent()).check(title)
        except InputError:  # too large to look into, and refused only if it is chosen
            return True
        return sum(row.filled > 1 for row in islice(_rows(book, title), 50)) > 1

    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    tables = visible if len(visible) == 1 else list(filter(holds_table, visible))
    if len(tables) > 1:
        titles = ", ".join(map(repr, tables))
        message = f"{source} has tables on sheets {titles}. Reading the first; choose with --sheet."
        warnings.warn(message, PddWarning, stacklevel=2)
    return tables[0] if tables else sheets[0].name


def _rows(book: "CalamineWorkbook", title: str) -> Iterator[SourceRow]:
    sheet = book.get_sheet_by_name(title)
    for number, values in enumerate(sheet.iter_rows() if sheet.height else (), start=1):
        yield SourceRow(number, ["" if value == "" else stored_text(value) for value in values])
