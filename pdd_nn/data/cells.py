"""What a column's cells mean together: numbers and their decimal mark, or categories."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pdd_nn.data.limits import MAX_CATEGORIES
from pdd_nn.data.meaning import BLANKS, GAPS, TRUTHS, as_number, spelling, written_number
from pdd_nn.data.table import Table
from pdd_nn.errors import InputError

Column = NDArray[np.float64] | pd.Categorical

_NO_NUMBERS = pa.array([*GAPS, *BLANKS])
_NULL = pa.scalar(None, pa.string())
_DIGIT_OR_INFINITY = re.compile(r"\d|inf", re.IGNORECASE)
_AMBIGUOUS = re.compile(r"[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\d.,]*$")
_CELLS_FOR_A_MARK = 15
# Up to this width, padded numbers of many values are quantities, such as the time 0830.
_PADDED_WIDTH = 4


class StrayWordError(InputError):
    """A column of numbers holds something else."""


class _Parsed(NamedTuple):
    values: NDArray[np.float64]
    words: NDArray[np.intp]
    """The rows that hold neither a number nor a gap."""


def is_gap(cell: str) -> bool:
    return cell.strip() in GAPS


def looks_numeric(cell: str) -> bool:
    if not _DIGIT_OR_INFINITY.search(cell):
        return False
    return written_number(cell.strip(), ".") is not None or written_number(cell.strip(), ",") is not None


def distinct(cells: pa.Array) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's index into the column's different texts."""
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    encoded = (cells if cells.type == pa.string() else cells.cast(pa.string())).dictionary_encode("encode")
    return encoded.indices.to_numpy(), [text or "" for text in encoded.dictionary.to_pylist()]


def read_column(table: Table, name: str) -> Column:
    """Numbers or categories: as the file declares, or else as the cells are."""
    if name in table.categorical:
        return read_categories(table, name)
    parsed = _parse(table, name, truths=False)
    if name not in table.numeric and (_are_words(table, name, parsed) or _are_codes(table, name, parsed)):
        return read_categories(table, name)
    return _checked(table, name, parsed, f", or read the column as categories (--categorical {name!r})")


def read_numbers(table: Table, name: str) -> NDArray[np.float64]:
    return _checked(table, name, _parse(table, name, truths=True), "")


def read_categories(table: Table, name: str) -> pd.Categorical:
    return as_categories(*distinct(table.columns[name]))


def as_categories(codes: NDArray[np.intp], texts: Sequence[str]) -> pd.Categorical:
    """Rows that point into `texts`, with one spelling for each category."""
    spellings = [spelling(normalize("NFC", text)) for text in texts]
    truths = {text.lower(): text for text in reversed(spellings) if text.lower() in TRUTHS}
    spellings = [truths.get(text.lower(), text) for text in spellings]
    places = {text: place for place, text in enumerate(sorted(set(spellings) - {""}))}
    merged = np.array([places.get(text, -1) for text in spellings], dtype=np.intp)
    return pd.Categorical.from_codes(merged[codes], pd.Index(list(places), dtype=object), validate=False)


def _are_words(table: Table, name: str, parsed: _Parsed) -> bool:
    """Doors of "2", "3", "4" or "more" are categories. A few words among measurements are a mistake."""
    rows, words = len(parsed.values), len(parsed.words)
    if not words:
        return False
    numbers = parsed.values[~np.isnan(parsed.values)]
    if len(numbers) <= words:
        return True
    kinds = len(table.columns[name].take(parsed.words).unique())
    measured = len(np.unique(numbers)) > 12 and kinds <= max(5, 0.05 * rows)
    return not (measured or words <= max(2, 0.02 * rows))


def _are_codes(table: Table, name: str, parsed: _Parsed) -> bool:
    """Whether leading zeros, as in the postal code 02911, show that these digits are no quantity."""
    cells, values = table.columns[name], parsed.values
    if cells.type != pa.string() or (values < 0).any() or (values > np.floor(values)).any():
        return False
    texts = [text for text in cells.unique().to_pylist() if text and text.isdecimal()]
    width = max((len(text) for text in texts if text[0] == "0"), default=0)
    return width > _PADDED_WIDTH or (width > 1 and len(texts) <= MAX_CATEGORIES)


def _checked(table: Table, name: str, parsed: _Parsed, remedy: str) -> NDArray[np.float64]:
    infinite = np.isinf(parsed.values)
    if not len(parsed.words) and not infinite.any():
        return parsed.values
    faulty = np.union1d(parsed.words, np.flatnonzero(infinite))
    row = int(faulty[0])
    cell = str(table.columns[name][row].as_py())
    if infinite[row]:
        problem, remedy = "is infinite", ""
    elif looks_numeric(cell):
        problem, remedy = "has another decimal mark than the other numbers", ", or state the mark (--decimal)"
    else:
        problem = "is not a number"
    others = f" (the first of {len(faulty):,} such cells)" if len(faulty) > 1 else ""
    raise (InputError if infinite[row] else StrayWordError)(
        f"{table.place(name, row)}: {cell!r} {problem}{others}. Correct it, or empty it{remedy}."
    )


def _parse(table: Table, name: str, *, truths: bool) -> _Parsed:
    """Each cell's number, or NaN. `truths` is whether true and false count as numbers."""
    cells, no_words = table.columns[name], np.empty(0, dtype=np.intp)
    if cells.type != pa.string():
        return _Parsed(_floats(cells), no_words)
    present = pc.if_else(pc.is_in(cells, _NO_NUMBERS), _NULL, cells)
    values = _plain(present)
    if values is not None and _points_are_decimal(table, present):
        return _Parsed(values, no_words)

    codes, texts = distinct(present)
    mark = table.decimal or _decimal_mark(table, name, codes, texts)
    if mark == "," or (mark and values is None):
        table.marks.by_column[name] = mark
    if mark == ",":
        values = _plain(pc.replace_substring(pc.replace_substring(present, ".", "!"), ",", "."))
    if values is not None:
        return _Parsed(values, no_words)
    numbers = [
        as_number(text, mark or ".") if truths or text.lower() not in TRUTHS else None for text in texts
    ]
    is_word = np.array([number is None for number in numbers])
    return _Parsed(np.array(numbers, dtype=np.float64)[codes], np.flatnonzero(is_word[codes]))


def _plain(cells: pa.Array) -> NDArray[np.float64] | None:
    """The short way, for cells that are all written as a program writes numbers."""
    try:
        return _floats(cells)
    except pa.ArrowInvalid:
        return None


def _points_are_decimal(table: Table, plain_numbers: pa.Array) -> bool:
    """Whether a glance shows that no point separates thousands."""
    if table.decimal or table.delimiter == ",":
        return table.decimal != ","
    first = plain_numbers[:_CELLS_FOR_A_MARK].to_pylist()
    if any(text and "." in text and not _AMBIGUOUS.match(text) for text in first):
        return True
    return not pc.any(pc.match_substring(plain_numbers, ".")).as_py()


def _decimal_mark(table: Table, name: str, codes: NDArray[np.intp], texts: list[str]) -> str | None:
    """1,234 and 1.234 read either way, so the mark comes from other cells, or else from the user."""
    if mark := _shown_mark(texts):
        return mark
    cell = next((text for text in texts if _AMBIGUOUS.match(text) and looks_numeric(text)), None)
    if cell is None:
        return None
    if "." in cell and table.delimiter == ",":
        return "."
    if mark := _mark_of_table(table) or table.marks.by_column.get(name):
        return mark
    if "." in cell and table.delimiter != ";":
        return "."
    raise InputError(
        f"{table.place(name, int((codes == texts.index(cell)).argmax()))}: {cell!r} could have three "
        f"decimals or be a thousand times as much. State the decimal mark with --decimal . or --decimal ,"
    )


def _shown_mark(texts: Sequence[str]) -> str | None:
    """The decimal mark under which more of the first telling cells are numbers."""
    lead = told = 0
    for text in texts:
        if ("." in text or "," in text) and not _AMBIGUOUS.match(text):
            vote = (written_number(text, ".") is not None) - (written_number(text, ",") is not None)
            lead, told = lead + vote, told + abs(vote)
            if lead and told >= _CELLS_FOR_A_MARK:
                break
    return None if not lead else "." if lead > 0 else ","


def _mark_of_table(table: Table) -> str:
    if table.marks.overall is None:
        heads = (cells[:1000].drop_null() for cells in table.columns.values() if cells.type == pa.string())
        table.marks.overall = next(filter(None, (_shown_mark(head.to_pylist()) for head in heads)), "")
    return table.marks.overall


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
