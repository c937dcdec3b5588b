"""Parsing a column: type inference (numbers or categories), with the decimal mark and the unit."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pdd_nn.data.limits import MAX_CATEGORIES
from pdd_nn.data.parsing.cells import (
    BOOLEANS,
    CURRENCY_SIGNS,
    MISSING_TOKENS,
    NUMERIC_MISSING_TOKENS,
    as_number,
    category_key,
    formatted_number,
    plain_number,
    spelling,
    split_unit,
    unit_key,
    unquoted,
)
from pdd_nn.data.table import DecimalMarks, Table, codes_for, some
from pdd_nn.errors import InputError, PddWarning

ColumnValues: TypeAlias = NDArray[np.float64] | pd.Categorical

_MISSING = frozenset([*MISSING_TOKENS, *NUMERIC_MISSING_TOKENS])
_IS_MISSING = pc.SetLookupOptions(pa.array(_MISSING, pa.string()))
_ZERO = pc.MatchSubstringOptions("0")
_AS_FLOATS = pc.CastOptions.unsafe(pa.float64())
_NULL = pa.scalar(None, pa.string())
_DIGIT_OR_INFINITY = re.compile(r"\d|inf", re.IGNORECASE)
_BARE = re.compile(r"[-+\d.,% ]*")
_AMBIGUOUS = re.compile(r"[^\d.,]*[1-9]\d{0,2}[.,]\d{3}[^\d.,]*$")
# Tuned: the cells from which a decimal mark is detected.
_MARK_SAMPLE_CELLS = 15
# Tuned: up to this width, zero-padded numbers of many values are quantities, such as the time 0830.
_PADDED_WIDTH = 4
# Tuned: with more different numbers than this, a column holds measurements.
_MAX_LEVELS = 12
# Tuned: with more different words than this after its numbers, a column is text, such as addresses.
_MAX_MIXED_UNITS = 5


class NonNumericCellError(InputError):
    """A column of numbers holds something else."""


class _Parsed(NamedTuple):
    values: NDArray[np.float64]
    words: NDArray[np.intp] = np.empty(0, dtype=np.intp)
    """The rows that hold neither a number nor a missing value."""
    distinct: tuple[NDArray[np.intp], list[str]] | None = None
    unit: str = ""
    other_units: tuple[str, ...] = ()
    """Cells with one of these count as words. "" stands for bare numbers."""


def is_missing(cell: str) -> bool:
    """Whether the cell would be a missing value in a numeric column."""
    return cell.strip() in _MISSING


def looks_numeric(cell: str) -> bool:
    if not _DIGIT_OR_INFINITY.search(cell):
        return False
    return plain_number(cell) is not None or any(formatted_number(cell.strip(), m) is not None for m in ".,")


def looks_like_quantity(cell: str) -> bool:
    """Whether the cell is a number, with or without a unit."""
    return bool(_DIGIT_OR_INFINITY.search(cell)) and (looks_numeric(cell) or bool(split_unit(cell)[1]))


@lru_cache(maxsize=4096)
def key_of(text: str) -> str:
    """The key of a category, however its accents are composed."""
    return category_key(normalize("NFC", text))


def texts_in(cells: pa.Array) -> list[str]:
    return [text or "" for text in cells.to_numpy(zero_copy_only=False).tolist()]


def distinct(cells: pa.Array) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's index into the column's different texts."""
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    encoded = (cells if cells.type == pa.string() else cells.cast(pa.string())).dictionary_encode("encode")
    return encoded.indices.to_numpy(), texts_in(encoded.dictionary)


def non_missing(values: ColumnValues) -> NDArray:
    """The numbers, or the codes of the categories, without the missing values."""
    if isinstance(values, pd.Categorical):
        return values.codes[values.codes >= 0]
    return values[~np.isnan(values)]


def read_column(table: Table, name: str) -> ColumnValues:
    """Numbers or categories: as the file declares, or else as the cells are."""
    if name in table.categorical:
        return read_categories(table, name)
    parsed = _parse(table, name, booleans=False)
    if name not in table.numeric and (
        _is_text_column(table, name, parsed) or _is_code_column(table, name, parsed)
    ):
        _warn_of_mixed_units(table, name, parsed)
        return as_categories(*(parsed.distinct or distinct(table.columns[name])))
    return _checked(table, name, parsed, f", or read the column as categories (--categorical {name!r})")


def read_numbers(table: Table, name: str) -> NDArray[np.float64]:
    return _checked(table, name, _parse(table, name, booleans=True), "")


def numbers_among(table: Table, name: str) -> NDArray[np.float64]:
    """A look at a column that refuses nothing and settles nothing. A cell that is no number gives NaN."""
    scratch = replace(table, marks=DecimalMarks(dict(table.marks.by_column)))
    try:
        return _parse(scratch, name, booleans=False).values
    except InputError:  # an unclear decimal mark, which is reported if the column is read
        return _parse(replace(scratch, decimal="."), name, booleans=False).values


def read_categories(table: Table, name: str) -> pd.Categorical:
    return as_categories(*distinct(table.columns[name]))


def without_codes(table: Table, codes: Sequence[str]) -> Table:
    """The table with an empty cell for each missing-value code. A number matches however it is written."""
    columns = dict(table.columns)
    for name, cells in table.columns.items():
        if not (own := codes_for(name, codes)):
            continue
        is_text = cells.type == pa.string()
        coded = np.zeros(len(cells), dtype=bool)
        if is_text:
            rows, texts = distinct(cells)
            coded = np.array([unquoted(text) in own for text in texts], dtype=bool)[rows]
        if numbers := [n for code in own if (n := plain_number(code.replace(",", "."))) is not None]:
            stored = np.array(numbers, dtype=np.float32 if cells.type == pa.float32() else np.float64)
            coded |= np.isin(numbers_among(table, name), stored)
        columns[name] = pc.if_else(pa.array(coded), pa.scalar("" if is_text else None, cells.type), cells)
    return replace(table, columns=columns)


def as_categories(codes: NDArray[np.intp], texts: Sequence[str]) -> pd.Categorical:
    """Rows that point into `texts`, with one spelling for each category."""
    places, dtype = (_merged if len(texts) <= MAX_CATEGORIES else _merged.__wrapped__)(tuple(texts))
    return pd.Categorical.from_codes(places[codes], dtype=dtype, validate=False)


@lru_cache(maxsize=1024)  # the columns of a wide table share their few categories
def _merged(texts: tuple[str, ...]) -> tuple[NDArray[np.intp], pd.CategoricalDtype]:
    spellings = [spelling(normalize("NFC", text)) for text in texts]
    booleans = {text.lower(): text for text in reversed(spellings) if text.lower() in BOOLEANS}
    spellings = [booleans.get(text.lower(), text) for text in spellings]
    places = {text: place for place, text in enumerate(sorted(set(spellings) - {""}))}
    merged = np.array([places.get(text, -1) for text in spellings], dtype=np.intp)
    return merged, pd.CategoricalDtype(pd.Index(list(places), dtype=object))


def _is_text_column(table: Table, name: str, parsed: _Parsed) -> bool:
    """Doors of "2", "3", "4" or "more" are categories. A few words among measurements are a mistake."""
    rows, words = len(parsed.values), len(parsed.words)
    if not words:
        return False
    numbers = parsed.values[~np.isnan(parsed.values)]
    if len(numbers) <= words:
        return True
    kinds = len(table.columns[name].take(parsed.words).unique())
    varied = len(np.unique(numbers)) > _MAX_LEVELS
    if _is_worded(parsed.unit) and not varied:  # "3 Series", "5 Series" and "X5"
        return True
    return not ((varied and kinds <= max(5, 0.05 * rows)) or words <= max(2, 0.02 * rows))


def _is_worded(unit: str) -> bool:
    """Whether a unit could also be part of a name, as a currency's sign cannot."""
    return bool(unit) and unit not in CURRENCY_SIGNS


def _warn_of_mixed_units(table: Table, name: str, parsed: _Parsed) -> None:
    """For a column that is read as categories, though it holds measurements."""
    if not parsed.distinct or not (parsed.unit or parsed.other_units):
        return
    texts = parsed.distinct[1]
    quantities = sum(map(looks_like_quantity, texts[:1000]))
    if quantities <= max(_MAX_LEVELS, len(texts[:1000]) / 2) or len(parsed.other_units) >= _MAX_MIXED_UNITS:
        return
    units = some(unit or "no unit" for unit in (parsed.unit, *parsed.other_units))
    found = f"mixes the units {units}" if parsed.other_units else f"mixes words with numbers in {units}"
    row = int(parsed.words[0])
    message = (
        f"column {name!r} {found} (as {texts[parsed.distinct[0][row]]!r} in row {table.lines[row]}), "
        f"so it is read as categories. To have numbers, write them all in one unit."
    )
    warnings.warn(message, PddWarning, stacklevel=1)


def _is_code_column(table: Table, name: str, parsed: _Parsed) -> bool:
    """Whether leading zeros, as in the postal code 02911, show that these digits are no quantity."""
    cells, values = table.columns[name], parsed.values
    if cells.type != pa.string() or (values > np.floor(values)).any() or (values < 0).any():
        return False
    if not values[pc.starts_with(cells, options=_ZERO).to_numpy(zero_copy_only=False) == 1].any():
        return False
    texts = [text for text in texts_in(cells.unique()) if text.isdecimal()]
    width = max((len(text) for text in texts if text[0] == "0"), default=0)
    return width > _PADDED_WIDTH or (width > 1 and len(texts) <= MAX_CATEGORIES)


def _checked(table: Table, name: str, parsed: _Parsed, remedy: str) -> NDArray[np.float64]:
    infinite = np.isinf(parsed.values)
    if not len(parsed.words) and not infinite.any():
        if _is_worded(parsed.unit) and name not in table.marks.units:
            advice = f". If they are names, say --categorical {name!r}." if remedy else ""
            message = f"column {name!r} is read as numbers in the unit {parsed.unit!r}{advice}"
            warnings.warn(message, PddWarning, stacklevel=1)
        if parsed.unit:
            table.marks.units[name] = parsed.unit
        return parsed.values
    faulty = np.union1d(parsed.words, np.flatnonzero(infinite))
    row = int(faulty[0])
    cell = str(table.columns[name][row].as_py())
    if infinite[row]:
        problem, remedy = "is infinite", ""
    elif parsed.unit and looks_like_quantity(cell) and split_unit(cell)[1] in parsed.other_units:
        problem = f"is not in the column's unit, {parsed.unit!r}"
    elif looks_numeric(cell):
        problem, remedy = "has another decimal mark than the other numbers", ", or state the mark (--decimal)"
    else:
        problem = "is not a number"
    others = f" (the first of {len(faulty):,} such cells)" if len(faulty) > 1 else ""
    raise (InputError if infinite[row] else NonNumericCellError)(
        f"{table.place(name, row)}: {cell!r} {problem}{others}. Correct it, or empty it{remedy}."
    )


def _parse(table: Table, name: str, *, booleans: bool) -> _Parsed:
    """Each cell's number, or NaN. `booleans` is whether true and false count as numbers."""
    cells = table.columns[name]
    if cells.type != pa.string():
        return _Parsed(_floats(cells))
    first = texts_in(cells[:_MARK_SAMPLE_CELLS])
    likely = "," if "," in "".join(first) else "."
    values = _parse_plain(cells, first, likely)
    if values is not None and _is_unambiguous(likely, table, name, first):
        mark, found = likely, None
    else:
        codes, written = found = distinct(cells)
        texts, units = _split_units(written) if values is None else (written, [])
        mark = table.decimal or _decimal_mark(table, name, codes, texts)
    if mark == "," or (mark and values is None):
        table.marks.by_column[name] = mark
    if values is not None and mark in (likely, ""):
        return _Parsed(values)

    numbers = [_number(text, mark or ".", booleans) for text in texts]
    is_word = np.array([number is None for number in numbers], dtype=bool)
    values = np.array(numbers, dtype=np.float64)
    if not any(units):
        return _Parsed(values[codes], is_word[codes].nonzero()[0], found)
    # Zero is the same in any unit, and is often written without one.
    sizes = np.bincount(codes, minlength=len(texts)) * (abs(values) > 0)
    unit, others = _column_unit(units, sizes, table.marks.units.get(name))
    is_word |= np.isin(units, others) & (sizes > 0)
    values[is_word] = np.nan
    return _Parsed(values[codes], is_word[codes].nonzero()[0], found, unit, others)


def _split_units(texts: list[str]) -> tuple[list[str], list[str]]:
    """The texts without their units, and the units. A column of words is left as it is."""
    sample = [text for text in texts[:100] if text not in _MISSING]
    if sum(map(looks_like_quantity, sample)) < len(sample) / 2:
        return texts, []
    pairs = [(text, "") if _BARE.fullmatch(text) else split_unit(text) for text in texts]
    return [number for number, _ in pairs], [unit for _, unit in pairs]


def _column_unit(units: list[str], sizes: NDArray, known: str | None) -> tuple[str, tuple[str, ...]]:
    """The `known` unit or else the commonest, and those at odds with it. `sizes` counts each text's rows."""
    rows = Counter[str]()
    for unit, size in zip(units, sizes.tolist(), strict=True):
        rows[unit] += size
    found = [unit for unit, size in rows.most_common() if size] or [max(units)]
    # Spreadsheets show a currency's sign on some cells only, whereas "500" among "10k" is another unit.
    own = known or found[0] or next((unit for unit in found if unit and not _is_worded(unit)), "")
    fitting = {unit_key(own), ""} if known or not _is_worded(own) else {unit_key(own)}
    return own, tuple(unit for unit in found if unit_key(unit) not in fitting)


@lru_cache(maxsize=4096)
def _number(text: str, mark: str, booleans: bool) -> float | None:
    return as_number(text, mark) if booleans or text.lower() not in BOOLEANS else None


def _parse_plain(cells: pa.Array, first: list[str], mark: str) -> NDArray[np.float64] | None:
    """The fast path, for missing values and unformatted numbers. `first` are the first cells."""
    present = [text for text in first if text not in _MISSING]
    if present and plain_number(present[0].replace(",", ".")) is None:
        return None
    for with_missing in (False, True) if len(present) == len(first) else (True,):
        numbers = pc.if_else(pc.is_in(cells, options=_IS_MISSING), _NULL, cells) if with_missing else cells
        if mark == ",":
            numbers = pc.replace_substring(pc.replace_substring(numbers, ".", "!"), ",", ".")
        with suppress(pa.ArrowInvalid):
            return _floats(numbers)
    return None


def _is_unambiguous(mark: str, table: Table, name: str, first: list[str]) -> bool:
    """Whether the first of these plain numbers show that `mark` does not separate thousands."""
    if table.decimal:
        return table.decimal == mark
    if mark == "." and table.delimiter == "," and name not in table.marks.by_column:
        return True
    marked = [text for text in first if mark in text and text not in _MISSING]
    if marked:
        return not all(map(_AMBIGUOUS.match, marked))
    return not pc.any(pc.match_substring(table.columns[name], mark)).as_py()


def _decimal_mark(table: Table, name: str, codes: NDArray[np.intp], texts: list[str]) -> str:
    """1,234 and 1.234 read either way, so other cells or the user must settle them. "" is no mark."""
    if mark := _majority_mark(texts):
        return mark
    cell = next((text for text in texts if _AMBIGUOUS.match(text) and looks_numeric(text)), None)
    if cell is None:
        return ""
    if name in table.marks.by_column:
        return table.marks.by_column[name]
    if "." in cell and table.delimiter == ",":
        return "."
    if mark := _mark_of_table(table):
        return mark
    if "." in cell and table.delimiter != ";":
        return "."
    raise InputError(
        f"{table.place(name, int((codes == texts.index(cell)).argmax()))}: {cell!r} could have three "
        f"decimals or be a thousand times as much. State the decimal mark with --decimal . or --decimal ,"
    )


def _majority_mark(texts: Sequence[str]) -> str | None:
    """The decimal mark under which more of the first unambiguous cells are numbers."""
    lead = votes = 0
    for text in texts:
        if ("." in text or "," in text) and not _AMBIGUOUS.match(text):
            vote = (formatted_number(text, ".") is not None) - (formatted_number(text, ",") is not None)
            lead, votes = lead + vote, votes + abs(vote)
            if lead and votes >= _MARK_SAMPLE_CELLS:
                break
    return None if not lead else "." if lead > 0 else ","


def _mark_of_table(table: Table) -> str:
    if table.marks.overall is None:
        heads = (cells[:1000] for cells in table.columns.values() if cells.type == pa.string())
        table.marks.overall = next(filter(None, (_majority_mark(texts_in(head)) for head in heads)), "")
    return table.marks.overall


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return pc.call_function("cast", [cells], _AS_FLOATS).to_numpy(zero_copy_only=False)
