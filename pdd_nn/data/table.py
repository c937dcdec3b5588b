"""A table as it stands in a file, before its cells are parsed."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pdd_nn.data.parsing import cells as cell_parsing
from pdd_nn.errors import InputError, unknown


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Overrides for how a file is read. What is None is detected from the file.

    Attributes:
        encoding: The text's encoding, such as "utf-8" or "cp1252".
        delimiter: What separates the columns: one character, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        header: The number of the line with the column names, or 0 if there is none.
        sheet: The sheet of a workbook.
        missing: Codes that stand for a missing value: "-200" in every column, or "age=99" in one.

    Examples:
        >>> from pathlib import Path
        >>> from pdd_nn.data import ReadOptions, load_dataset
        >>> _ = Path("air.csv").write_text("ozone;alarm\\n" + "1,5;no\\n-200;no\\n9,5;yes\\n" * 5)
        >>> options = ReadOptions(delimiter=";", decimal=",", missing=["-200"])
        >>> load_dataset("air.csv", target="alarm", options=options).features["ozone"].tolist()[:3]
        [1.5, nan, 9.5]
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    sheet: str | None = None
    missing: Sequence[str | float] = ()

    def __post_init__(self) -> None:
        codes = [self.missing] if isinstance(self.missing, str | int | float) else self.missing or ()
        object.__setattr__(self, "missing", tuple(dict.fromkeys(map(cell_parsing.as_text, codes))))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        if self.header is not None and self.header < 0:
            raise InputError(f"the header must be a line's number, or 0 for none, not {self.header}")


@dataclass
class DecimalMarks:
    """The notations detected so far: decimal marks, which resolve cells such as 1,234, dates and units."""

    by_column: dict[str, str] = field(default_factory=dict)
    """For the columns whose numbers are not written plainly."""
    date_formats: dict[str, str] = field(default_factory=dict, kw_only=True)
    """For the columns of dates, the `DateFormat` that resolves cells such as 01/02/24."""
    overall: str | None = None
    """The mark that the first unambiguous column shows: "" if none does, and None until it is needed."""
    units: dict[str, str] = field(default_factory=dict)
    """For the columns whose numbers carry a unit or a currency. Later cells may carry no other."""


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of unparsed cells, with what the file declares about them."""

    source: str
    form: str
    columns: dict[str, pa.Array]
    """Trimmed text, or the numbers of a file that stores them as such."""
    lines: Sequence[int]
    """Each row's number as an editor or a spreadsheet shows it."""
    delimiter: str | None = None
    decimal: str | None = None
    headerless: bool = False
    blank_lines: Sequence[int] = ()
    """Skipped rows that had their cells, all of them empty."""
    categorical: Collection[str] = ()
    numeric: Collection[str] = ()
    targets: Sequence[str] = ()
    row_names: Collection[str] = ()
    """These four hold the columns that the file itself declares to be so."""
    marks: DecimalMarks = field(default_factory=DecimalMarks)

    def find(self, name: str) -> str | None:
        return find_column(name, self.columns)

    def require(self, name: str) -> str:
        column = self.find(name)
        if column is None:
            error = unknown("column", name, self.columns)
            if self.headerless:
                raise InputError(f"{error} {self.source} seems to have no header; --header 1 says it has.")
            raise error
        return column

    def place(self, column: str, row: int) -> str:
        return f"{self.source}, column {column!r}, row {self.lines[row]}"

    def rows(self, wanted: NDArray[np.bool_]) -> Self:
        mask = pa.array(wanted)
        columns = {name: cells.filter(mask) for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=np.asarray(self.lines)[wanted].tolist())


def find_column(name: str, columns: Collection[str]) -> str | None:
    """The column of this name, or else the only one that differs from it just in case and spacing."""
    if name in columns:
        return name
    wanted = folded(name)
    alike = [column for column in columns if folded(column) == wanted]
    if len(alike) > 1:
        raise InputError(f"{name!r} could be column {alike[0]!r} or {alike[1]!r}. Spell it exactly.")
    return alike[0] if alike else None


def codes_for(column: str, codes: Iterable[str]) -> tuple[str, ...]:
    """Pick the missing-value codes that hold in a column: those for every column, and its own.

    >>> codes_for("Age", ["-200", "age=99", "income=-1"])
    ('-200', '99')
    """
    parts = (code.rpartition("=") for code in codes)
    return tuple(value.strip() for name, _, value in parts if not name or folded(name) == folded(column))


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few, for a message."""
    shown = [repr(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def tidy(name: str) -> str:
    """Without the differences that nobody sees: stray spaces, line breaks, and how accents are composed."""
    return " ".join(normalize("NFC", name).replace("\ufeff", "").replace("\u200b", "").split())


def folded(name: str) -> str:
    return cell_parsing.folded(tidy(name))


def column_names(header: Sequence[str], source: str) -> list[str]:
    names: dict[str, int] = {}
    for position, cell in enumerate(header, start=1):
        name = cell_parsing.unquoted(tidy(cell)) or f"unnamed {position}"
        if name in names:
            raise InputError(
                f"{source}: columns {names[name]} and {position} are both called {name!r}. "
                f"Rename one, or name the header's line with --header (0 for none)."
            )
        names[name] = position
    return list(names)


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, cell_parsing.SPACES)


def stored_text(value: object) -> str:
    """The text for a cell that its source keeps as a value of some type."""
    if isinstance(value, float) and not value.is_integer():
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(value))
    return cell_parsing.as_text(value)
