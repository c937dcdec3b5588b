"""Measuring a workbook's sheets before they are loaded.

Calamine sets memory aside for every cell up to a sheet's last filled row and column, and aborts the process
if there is too little. The size that a sheet states is often wrong, so its cells are streamed and counted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from io import BytesIO
from typing import IO
from xml.parsers import expat
from zipfile import ZipFile

from pdd_nn.data import limits
from pdd_nn.errors import InputError

# Published, in [MS-XLSB]: the types of the records of a row, and of cells with a value.
_ROW_RECORD, _CELL_RECORDS = 0, range(2, 12)


@dataclass
class Extent:
    """How far a sheet's filled cells reach, and how many there are."""

    rows: int = 0
    columns: int = 0
    filled: int = 0
    errors: int = 0
    """The cells such as #DIV/0!, which calamine gives as empty ones."""
    first_error: str = ""

    def add(self, row: int, column: int, cells: int = 1, *, error: bool = False) -> None:
        """Count filled cells that end at this row and column, both from 1."""
        self.rows, self.columns = max(self.rows, row), max(self.columns, column)
        self.filled += cells
        if error:
            self.errors += cells
            self.first_error = self.first_error or f"row {row}, column {_letters(column)}"

    def check(self, what: str) -> None:
        if (empty := self.rows * self.columns - self.filled) > max(limits.MAX_EMPTY_CELLS, 10 * self.filled):
            raise InputError(
                f"{what} reaches to row {self.rows:,} and column {_letters(self.columns)}, with {empty:,} "
                f"empty cells, and the limit is {limits.MAX_EMPTY_CELLS:,}. "
                f"Delete the stray cells outside the table."
            )
        limits.check_size(what, rows=self.rows, columns=self.columns)


def measure_sheets(content: bytes, kind: str, source: str) -> dict[str, Extent]:
    """The extents by title. An ods or xlsb is refused for any sheet, and an xlsx only for the chosen one."""
    if kind == "xls":  # the format ends at 65,536 rows and 256 columns
        return {}
    with ZipFile(BytesIO(content)) as archive:
        limits.check_size(f"{source}, unpacked,", size=sum(part.file_size for part in archive.infolist()))
        if kind == "xlsx":
            return {title: _xlsx_extent(archive.open(part)) for title, part in _xlsx_parts(archive).items()}
        if kind == "ods":
            extents = _ods_extents(archive.open("content.xml"))
        else:
            parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")]
            extents = {part: _xlsb_extent(archive.read(part)) for part in parts}
    for title, extent in extents.items():  # calamine loads an ods whole, and an xlsb's titles are not read
        extent.check(f"{source}, sheet {title!r},")
    return extents


def _scan(stream: IO[bytes], visit: Callable[[str, dict[str, str]], None]) -> None:
    """Call `visit` with each XML element's name, without its prefix, and its attributes."""
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: visit(tag.rpartition(":")[2], attributes)
    with stream:
        parser.ParseFile(stream)


def _xlsx_parts(archive: ZipFile) -> dict[str, str]:
    """The member of the archive that holds each sheet."""
    members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    links: dict[str, str] = {}
    targets: dict[str, str] = {}

    def visit(tag: str, attributes: dict[str, str]) -> None:
        if tag == "sheet":
            links[attributes["name"]] = next((v for k, v in attributes.items() if k.endswith(":id")), "")
        elif tag == "Relationship":
            targets[attributes["Id"]] = "xl/" + attributes["Target"].lower().lstrip("/").removeprefix("xl/")

    for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
        _scan(archive.open(members.get(part, part)), visit)
    return {title: members[targets[link]] for title, link in links.items() if targets.get(link) in members}


def _xlsx_extent(stream: IO[bytes]) -> Extent:
    extent, row, column, error = Extent(), 0, 0, False

    def visit(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, error
        if tag == "c":
            column, error = column + 1, attributes.get("t") == "e"
            if place := attributes.get("r"):
                letters = place.rstrip("0123456789")
                row, column = int(place[len(letters) :]), _column_number(letters)
        elif tag in ("v", "is"):
            extent.add(row, column, error=error)
        elif tag == "row":
            row, column = int(attributes.get("r", row + 1)), 0

    _scan(stream, visit)
    return extent


def _ods_extents(stream: IO[bytes]) -> dict[str, Extent]:
    extents: dict[str, Extent] = {}
    extent, row, column, height = Extent(), 0, 0, 1

    def visit(tag: str, attributes: dict[str, str]) -> None:
        nonlocal extent, row, column, height
        if tag == "table":
            extent, row = extents.setdefault(attributes.get("table:name", ""), Extent()), 0
        elif tag == "table-row":
            height = int(attributes.get("table:number-rows-repeated", 1))
            row, column = row + height, 0
        elif tag in ("table-cell", "covered-table-cell"):
            width = int(attributes.get("table:number-columns-repeated", 1))
            column += width
            if any("value" in name or "formula" in name for name in attributes):
                extent.add(row, column, height * width, error=attributes.get("calcext:value-type") == "error")

    _scan(stream, visit)
    return extents


def _xlsb_extent(records: bytes) -> Extent:
    extent, row, place = Extent(), 0, 0
    while place < len(records):
        kind, place = _varint(records, place)
        size, place = _varint(records, place)
        index = int.from_bytes(records[place : place + 4], "little") + 1
        if kind == _ROW_RECORD:
            row = index
        elif kind in _CELL_RECORDS:
            extent.add(row, index)
        place += size
    return extent


def _varint(content: bytes, place: int) -> tuple[int, int]:
    """A number in seven bits a byte, and the place after it."""
    value = 0
    for length, byte in enumerate(content[place : place + 4], start=1):
        value |= (byte & 0x7F) << 7 * (length - 1)
        if byte < 0x80:
            return value, place + length
    raise ValueError("a sheet's records are damaged")


@cache
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column > 0 else ""
