"""What a column's cells mean: numbers in any common spelling, categories, dates and gaps."""

import re
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pdd_nn.data.table import Table
from pdd_nn.errors import InputError

GAPS = ("", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N")
# Among words these can be categories of their own, such as the class "-".
_GAPS_AMONG_NUMBERS = (
    *GAPS,
    "-",
    "--",
    "–",
    "—",
    ".",
    "na",
    "n.a.",
    "NAN",
    "Null",
    "None",
    "none",
    "missing",
)

# These patterns serve both Python and Arrow, so they keep to the syntax that the two share.
_GROUPERS = " \xa0\u2009\u202f'’"
_DATE = (
    r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d(\d\d)?"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})([T ].*)?$|^\d\d?:\d\d(:\d\d)?( ?[AP]M)?$"
)
_AMBIGUOUS = r"^[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\d.,]*$"


def _number_pattern(decimal: str) -> str:
    groupers = _GROUPERS + ("," if decimal == "." else ".")
    in_lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if decimal == "." else ""
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groupers}]\d{{3}})+{in_lakhs})"
    digits = rf"({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?"
    amount = f"([$€£¥][ \xa0]?[-−]?)?({digits}|(?i:inf|infinity))([ \xa0\u202f]?[$€£¥%])?"
    return rf"^('?[-+−]?{amount}|\({amount}\)|{digits}-)$"


_NUMBERS = {decimal: _number_pattern(decimal) for decimal in ".,"}
_ANY_NUMBER = re.compile("|".join(_NUMBERS.values()))


def is_gap(cell: str) -> bool:
    return cell.strip() in GAPS


def looks_numeric(cell: str) -> bool:
    return _ANY_NUMBER.match(cell.strip()) is not None


def holds_dates(table: Table, name: str) -> bool:
    cells = table.columns[name]
    if cells.type != pa.string():
        return False
    sample = _without(cells[:1000], GAPS).drop_null()
    return _count(sample, _DATE) > 0.9 * len(sample)


def read_column(table: Table, name: str) -> NDArray[np.float64] | pd.Categorical:
    """Numbers or categories, whichever the cells are. A few words among numbers are a mistake."""
    values, is_word = _parse(table, name)
    if is_word.any():
        numbers = values[~np.isnan(values)]
        words = table.columns[name].filter(is_word)
        # Doors of "2", "3", "4" or "more" are categories, and so are codes such as "113803" and "PC 17599".
        rare = len(words) <= max(2, 0.02 * len(values))
        measured = len(np.unique(numbers)) > 12 and len(words.unique()) <= max(5, 0.05 * len(values))
        if len(numbers) <= len(words) or not (rare or measured):
            return read_categories(table, name)
    return _checked(
        table, name, values, is_word, f", or read the column as categories (--categorical {name!r})"
    )


def read_numbers(table: Table, name: str) -> NDArray[np.float64]:
    return _checked(table, name, *_parse(table, name), "")


def read_categories(table: Table, name: str) -> pd.Categorical:
    encoded = _without(table.columns[name].cast(pa.string()), GAPS)
    codes, texts = pd.factorize(encoded.to_pandas())
    # A program that keeps gaps among whole numbers writes 3 as 3.0.
    spellings = [re.sub(r"^(-?\d+)\.0$", r"\1", normalize("NFC", text)) for text in texts]
    if all(text.lower() in ("true", "false") for text in spellings):
        first = {text.lower(): text for text in reversed(spellings)}
        spellings = [first[text.lower()] for text in spellings]
    categories, merged = np.unique(np.array(spellings, dtype=object), return_inverse=True)
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], pd.Index(categories, dtype=object))


def _checked(
    table: Table, name: str, values: NDArray[np.float64], is_word: NDArray[np.bool_], remedy: str
) -> NDArray[np.float64]:
    faulty = np.flatnonzero(is_word | np.isinf(values))
    if not len(faulty):
        return values
    row = int(faulty[0])
    cell = str(table.columns[name][row].as_py())
    if not is_word[row]:
        problem, remedy = "is infinite", ""
    elif looks_numeric(cell):
        problem, remedy = "has another decimal mark than the other numbers", ", or state the mark (--decimal)"
    else:
        problem = "is not a number"
    others = f" (the first of {len(faulty):,} such cells)" if len(faulty) > 1 else ""
    raise InputError(
        f"{table.place(name, row)}: {cell!r} {problem}{others}. Correct it, or empty it{remedy}."
    )


def _parse(table: Table, name: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each cell's number, or NaN, and which cells are neither numbers nor gaps."""
    cells = table.columns[name]
    no_words = np.zeros(len(cells), dtype=bool)
    if cells.type != pa.string():
        return _floats(cells), no_words
    cells = _without(cells, _GAPS_AMONG_NUMBERS)
    decimal = _decimal_mark(table, name, cells)
    if decimal == ".":
        try:
            return _floats(cells), no_words
        except pa.ArrowInvalid:
            pass
    is_number = pc.match_substring_regex(cells, _NUMBERS[decimal])
    cells = pc.if_else(is_number, cells, None)
    percent = pc.match_substring(cells, "%")
    groupers = "," if decimal == "." else "."
    for pattern, replacement in (
        (rf"[{_GROUPERS}{groupers}$€£¥%)+]", ""),
        ("[−(]", "-"),
        ("^-+", "-"),
        ("^(.*)-$", r"-\1"),
        (",", "."),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    values = _floats(cells) / np.where(_flags(percent), 100, 1)
    return values, _flags(pc.invert(is_number))


def _decimal_mark(table: Table, name: str, cells: pa.Array) -> str:
    """1,234 and 1.234 read either way, so the mark comes from other cells, or else from the user."""
    if mark := table.decimal or _shown_mark(cells):
        return mark
    doubtful = _flags(pc.match_substring_regex(cells, _AMBIGUOUS))
    if not doubtful.any():
        return "."
    row = int(doubtful.argmax())
    cell = cells[row].as_py()
    if not looks_numeric(cell) or ("." in cell and table.delimiter == ","):
        return "."
    others = (other[:1000] for other in table.columns.values() if other.type == pa.string())
    if mark := next(filter(None, map(_shown_mark, others)), None):
        return mark
    if "." in cell and table.delimiter != ";":
        return "."
    raise InputError(
        f"{table.place(name, row)}: {cell!r} could have three decimals or be a thousand times as much. "
        f"State the decimal mark with --decimal . or --decimal ,"
    )


def _shown_mark(cells: pa.Array) -> str | None:
    """The decimal mark under which more of the cells are numbers. The first cells nearly always settle it."""
    for part in (cells[:1000], cells[1000:]):
        point, comma = (_count(part, _NUMBERS[mark]) for mark in ".,")
        if point != comma:
            return "." if point > comma else ","
    return None


def _without(cells: pa.Array, gaps: tuple[str, ...]) -> pa.Array:
    return pc.if_else(pc.is_in(cells, pa.array(gaps)), None, cells)


def _count(cells: pa.Array, pattern: str) -> int:
    return pc.sum(pc.match_substring_regex(cells, pattern)).as_py() or 0


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _flags(flags: pa.Array) -> NDArray[np.bool_]:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)
