"""A table as it stands in a file, before anything is made of its cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

import pyarrow as pa

from pdd_nn.errors import InputError, unknown


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settles what a file leaves open. None means that it is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    """One character, "tab" or "space"."""
    decimal: str | None = None
    header: int | None = None
    """The line with the column names, or 0 if there is none."""
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        if self.header is not None and self.header < 0:
            raise InputError(f"the header must be a line's number, or 0 for none, not {self.header}")


@dataclass(frozen=True, eq=False)
class Table:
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

    def find(self, name: str) -> str | None:
        """The column of this name, or else the only one that differs from it just in case and spacing."""
        if name in self.columns:
            return name
        alike = [column for column in self.columns if folded(column) == folded(name)]
        if len(alike) > 1:
            raise InputError(f"{name!r} could be column {alike[0]!r} or {alike[1]!r}. Spell it exactly.")
        return alike[0] if alike else None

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


def tidy(name: str) -> str:
    """Without the differences that nobody sees: stray spaces, line breaks, and how accents are composed."""
    return " ".join(normalize("NFC", name).replace("\ufeff", "").replace("\u200b", "").split())


def folded(name: str) -> str:
    return tidy(name).replace("_", " ").casefold()


def column_names(header: Sequence[str], source: str) -> list[str]:
    names: dict[str, int] = {}
    for position, cell in enumerate(header, start=1):
        name = tidy(cell) or f"unnamed {position}"
        if name in names:
            raise InputError(
                f"{source}: columns {names[name]} and {position} are both called {name!r}. "
                f"Rename one, or name the header's line with --header (0 for none)."
            )
        names[name] = position
    return list(names)
