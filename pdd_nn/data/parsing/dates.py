"""Dates and times: detecting a column of them, and parsing it."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa

from pdd_nn.data.parsing.cells import spelling
from pdd_nn.data.parsing.columns import distinct, is_missing, looks_numeric, read_numbers, texts_in
from pdd_nn.data.table import Table
from pdd_nn.errors import InputError

_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d(\d\d)?"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})([T ].*)?$|\d\d?:\d\d(:\d\d)?( ?[AP]M)?$"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)\b,?(.*)")
_UNSEPARATED = re.compile(r"(\d\d?)()(\d\d)((?:19|20)\d\d)()")
_YEAR_FIRST = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_MONTH_AND_YEAR = re.compile(r"(\d\d?)[-/.]((?:19|20)\d\d)")
_NAMED_MONTH_AND_YEAR = re.compile(r"([A-Za-z]{3,9})-(\d\d)")
# Without a year, the parser would take this one.
_HAS_YEAR_OR_IS_TIME = re.compile(r"\d{4}|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d\d|^\d\d?:\d\d")
_FIRST_SHORT_YEAR = 69  # published, in POSIX: 69 is 1969, and 68 is 2068


def holds_dates(cells: pa.Array) -> bool:
    if cells.type != pa.string():
        return False
    for size in (3, 1000):  # the first few cells rule out nearly every column
        sample = [text for text in texts_in(cells[:size]) if not is_missing(text)]
        dates = sum(_DATE.match(text) is not None for text in sample)
        if sample and not dates:
            return False
    return dates > 0.9 * len(sample)


def read_times(table: Table, name: str) -> pd.Series:
    """Numbers or timestamps, whose order is that of time. The column must have no missing values."""
    codes, texts = distinct(table.columns[name])
    texts = [spelling(text) for text in texts]
    unseparated = all(map(_UNSEPARATED.fullmatch, texts)) and not all(map(_YEAR_FIRST.fullmatch, texts))
    if not unseparated and all(map(looks_numeric, texts)) and not all(map(_MONTH_AND_YEAR.fullmatch, texts)):
        return pd.Series(read_numbers(table, name), name=name)

    parts = [(_UNSEPARATED if unseparated else _YEAR_LAST).fullmatch(text) for text in texts]
    readings = [_timestamps(texts, parts, order) for order in _orders(parts)]
    valid = [reading for reading in readings if not reading.hasnans]
    if not valid:
        wrong = int(min(readings, key=lambda reading: reading.isna().sum()).isna().argmax())
        raise InputError(
            f"{table.place(name, int((codes == wrong).argmax()))}: {texts[wrong]!r} is neither a number nor "
            f"a date like the others. Write dates as 2024-01-31."
        )
    for other in valid[1:]:
        if (valid[0].argsort() != other.argsort()).any():
            doubtful = int((valid[0] != other).argmax())
            raise InputError(
                f"{table.place(name, int((codes == doubtful).argmax()))}: {texts[doubtful]!r} could be "
                f"{valid[0][doubtful]:%d %B %Y} or {other[doubtful]:%d %B %Y}, and no other row settles it. "
                f"Write dates as 2024-01-31."
            )
    return pd.Series(valid[0][codes], name=name)


def _orders(parts: list[re.Match[str] | None]) -> list[str]:
    """The orders of day, month and year that people write with these separators."""
    separators = {match[2] for match in parts if match}
    if separators <= {"."}:
        return ["dmy"]
    short_years = all(len(match[4]) == len(match[1]) == 2 for match in parts if match)
    return ["dmy", "mdy", "ymd"] if short_years and separators == {"-"} else ["dmy", "mdy"]


def _timestamps(texts: list[str], parts: list[re.Match[str] | None], order: str) -> pd.DatetimeIndex:
    """NaT for a text that is no date in this order."""
    plain = [
        _year_first(match, order) if match else _completed(t) for t, match in zip(texts, parts, strict=True)
    ]
    with warnings.catch_warnings(action="ignore"):  # about time zones that have only a name
        timestamps = pd.to_datetime(np.array(plain, dtype=object), format="mixed", utc=True, errors="coerce")
    return timestamps.tz_localize(None)


def _year_first(match: re.Match[str], order: str) -> str | None:
    fields = dict(zip(order, match.group(1, 3, 4), strict=True))
    if not 1 <= int(fields["m"]) <= 12:
        return None
    return f"{_full_year(fields['y'])}-{fields['m']:0>2}-{fields['d']:0>2}{match[5]}"


def _completed(text: str) -> str | None:
    if match := _MONTH_AND_YEAR.fullmatch(text):
        return f"{match[2]}-{match[1]:0>2}"
    if match := _NAMED_MONTH_AND_YEAR.fullmatch(text):  # Excel's Jan-24
        return f"{match[1]} {_full_year(match[2])}"
    return text if _HAS_YEAR_OR_IS_TIME.search(text) else None


def _full_year(year: str) -> str:
    return year if len(year) == 4 else ("19" if int(year) >= _FIRST_SHORT_YEAR else "20") + year
