"""Dates and times: parsing one cell, settling how a column is written, and the parts that a network reads.

The Python export copies `as_timestamp`, `clock_seconds` and `date_part` with what they use, so those need
only the standard library, and each stands below those that it uses.
"""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from itertools import islice
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pdd_nn.data.parsing.cells import spelling
from pdd_nn.data.parsing.columns import distinct, is_missing, looks_numeric, read_numbers, texts_in
from pdd_nn.data.table import Table
from pdd_nn.errors import InputError, PddWarning

HOUR, DAY, WEEK, YEAR = 3_600, 86_400, 604_800, 31_556_952  # in seconds; the year is the Gregorian mean
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
FIRST_WEEKDAY = 3  # 1 January 1970 was a Thursday
PERIODS = {"season_sin": YEAR, "season_cos": YEAR, "hour_sin": DAY, "hour_cos": DAY}
_DEFINITIONS = {
    "trend": "the days since 1970-01-01 00:00, with their fraction",
    "season_sin": "sin(2 pi trend / 365.2425)",
    "season_cos": "cos(2 pi trend / 365.2425)",
    "hour": "the hours since midnight, with their fraction",
    "hour_sin": "sin(2 pi hour / 24)",
    "hour_cos": "cos(2 pi hour / 24)",
}
TIME_OF_DAY = "hms"
"""The order of a column that has no dates. Its times count as those of 1 January 1970."""

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_FILLERS = ("st", "nd", "rd", "th", "of", "at", "t", "\u5e74", "\u6708", "\u65e5")
_MONTHS_IN = {"m": 1, "q": 3, "qtr": 3, "quarter": 3, "h": 6}
# Hours ahead of UTC. Names with several meanings, such as IST, are left out.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_CLOCK = (
    r"(?<!\d)(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))(?!\d) ?(?:([ap])\.?m\b\.?)?"
    r" ?(z\b|utc|[a-z]{2,3}t\b)? ?(?:([+-])(\d\d?):?(\d\d)?\b)?"
)
# After a whole date, a time needs no colons: 18.00.00, 18h00, 1800 or 18.
_BARE_CLOCK = (
    r"^(\d{8}[t _]?|\d+[-/.]\d+[-/.]\d+[t _-])(\d\d)[.h-]?(\d\d)?[.-]?(\d\d)?(?=$|z| ?[a-z+]| -|-\d{4})"
)

_POSIX_FIRST_YEAR = 1969  # published: 69 is 1969, and 68 is 2068
_LAST_SHORT_YEAR = 2049  # published, in RFC 5280
_DATE_ORDERS = ("ymd", "dmy", "mdy")
_SHORT_ORDERS = ("my", "ym", "yw", "dm", "md")
"""Two numbers, such as 05.03, are a date only in a column that the user says holds times."""
_EVEN_ENOUGH = 2  # tuned: numbers stay numbers unless dates are this many times less sparse
_SURE_SPAN = 30 * YEAR  # tuned: two-digit years within it surely belong together
_MIN_DATE_SHARE = 0.9  # tuned: of the cells of a date column that are not missing
_SAMPLE_CELLS = 1000  # limit: the cells from which a date column is recognised
_FIRST_CELLS = 3  # tuned: so few rule out nearly every other column
_PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
_CODE_OR_RATIO = re.compile(r"[-\w]{1,5}|\d\d?[-/](?!1[89]|20)\d{4}")  # such as Q1-10 or 1/1000
_ADVICE = "Write dates as 2024-01-31."


def _full_year(year: str, first_year: int) -> int:
    if len(year) not in (2, 4):
        raise ValueError(year)
    return int(year) if len(year) == 4 else first_year + (int(year) - first_year) % 100


def _split_digits(digits: str, order: str) -> list[str]:
    """310124 as 31, 01 and 24. A program that took it for a number has dropped its leading zeros."""
    digits = digits.zfill(max(len(digits) + len(digits) % 2, 2 * len(order)))
    year = len(digits) - 2 * len(order) + 2 if "y" in order else 2
    fields = re.fullmatch("".join(f"(.{{{year if field == 'y' else 2}}})" for field in order), digits)
    if not fields or (year == 4 and fields[order.index("y") + 1][:2] not in ("19", "20")):
        raise ValueError(digits)
    return list(fields.groups())


def _date_fields(text: str, order: str) -> dict[str, str]:
    """The year, month, week and day that the text has, under their initials."""
    weekdays = [day.lower()[:size] for day in WEEKDAYS for size in (3, 4, 5, 9)]
    tokens = [t for t in re.findall(r"\d+|[^\W\d_]+|[^-/.,:'_ ]", text) if t not in (*_FILLERS, *weekdays)]
    numbers = [token for token in tokens if token.isdecimal()]
    if len(numbers) == len(tokens):
        numbers = _split_digits(numbers[0], order) if len(numbers) == 1 else numbers
        if len(numbers[0]) == 4 and order != "yw":
            order = "ymd"[: len(numbers)]
        elif len(numbers) == 2 and len(numbers[1]) == 4:
            order = "my"
        return dict(zip(order, numbers, strict=True))

    (word,) = [token for token in tokens if not token.isdecimal()]
    if word in ("w", "wk", "week", *_MONTHS_IN):
        leads = len(numbers[0]) == 1 or (tokens[0] == word and len(numbers[0]) < 4)
        period, year, *day = numbers if leads else (numbers[1], numbers[0], *numbers[2:])
        if word in _MONTHS_IN and not day:
            return {"y": year, "m": str(_MONTHS_IN[word] * (int(period) - 1) + 1)}
        return dict(zip("ywd"[: len(numbers)], (year, period, *day), strict=True)) if word[0] == "w" else {}
    (month,) = [number for number, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word)]
    if len(numbers) == 1:  # Excel's Jan-24, or a day without its year
        is_year = len(numbers[0]) == 4 or ("y" in order and re.match(word + r"[-']?\d", text))
        return {"m": str(month), "y" if is_year else "d": numbers[0]}
    year_leads = len(numbers[0]) == 4 or (order == "ymd" and tokens[0] != word and len(numbers[1]) < 4)
    return dict(zip("ydm" if year_leads else "dym", (*numbers, str(month)), strict=True))


def _as_day(text: str, order: str, first_year: int) -> date:
    if order == TIME_OF_DAY and not text.strip():
        return date(1970, 1, 1)
    fields = _date_fields(text.strip(), order)
    year = 2000 if order in ("dm", "md") and "y" not in fields else _full_year(fields["y"], first_year)
    if "w" in fields:  # ISO's weeks, and the weeks 0 and 53 of other calendars
        week, day = int(fields["w"]), int(fields.get("d", 1))
        if week > 53:
            raise ValueError(text)
        last = date.fromisocalendar(year, 1, day) + timedelta(weeks=week - 1)
        return last if "d" in fields else max(date(year, 1, min(week, 1) + 1), min(last, date(year, 12, 31)))
    return date(year, int(fields["m"]), int(fields.get("d", 1)))


def as_timestamp(text: str, order: str, first_year: int) -> datetime | None:
    """The time in a cell, or None. Years of two digits lie in the century from `first_year`.

    >>> print(as_timestamp("3/2/24 1:30 pm CET", "dmy", 1969))
    2024-02-03 13:30:00+01:00
    """
    text = " ".join(text.lower().split())
    if order == TIME_OF_DAY:
        text = re.sub(r"^(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3", text)
    text = re.sub(_BARE_CLOCK, lambda m: f"{m[1]} {m[2]}:{m[3] or '00'}:{m[4] or '00'}", text)
    clock = re.search(_CLOCK, text)
    try:
        if not clock:
            day = _as_day(text or "?", order, first_year)
            return datetime(day.year, day.month, day.day)
        day = _as_day(f"{text[: clock.start()]} {text[clock.end() :]}", order, first_year)
        hour, minute, second = (float((clock[i] or "0").replace(",", ".")) for i in (1, 2, 3))
        if hour > (12 if clock[4] else 24) or minute >= 60 or second >= 61:
            return None
        hour = hour % 12 + 12 * (clock[4] == "p") if clock[4] else hour
        ahead: float | None = _ZONES.get(clock[5])
        if clock[6]:
            ahead = int(clock[6] + "1") * (int(clock[7]) + int(clock[8] or 0) / 60)
        zone = None if ahead is None else timezone(timedelta(hours=ahead))
        return datetime(day.year, day.month, day.day, tzinfo=zone) + timedelta(0, second, 0, 0, minute, hour)
    except (ValueError, LookupError, OverflowError):
        return None


def time_zone(name: str) -> Any:
    """Such as Europe/Berlin or +0100."""
    return datetime.strptime(name, "%z").tzinfo if name[0] in "+-" else ZoneInfo(name)


def clock_seconds(moment: datetime, zone: str) -> float:
    """Seconds since 1970 began, on the clock of `zone` if both it and the moment's own zone are known."""
    if zone and moment.tzinfo:
        moment = moment.astimezone(time_zone(zone))
    return (moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()


def date_part(seconds: Any, part: str, library: Any = math) -> Any:
    """A number that a network reads from a date. With NumPy as the `library`, `seconds` may be an array.

    >>> date_part(1.5 * DAY, "trend"), date_part(1.5 * DAY, "weekday"), date_part(1.5 * DAY, "hour")
    (1.5, 4.0, 12.0)
    """
    if part == "trend":
        return seconds / DAY
    if part == "weekday":
        return (seconds // DAY + FIRST_WEEKDAY) % 7
    if part == "hour":
        return seconds % DAY / HOUR
    angle = 2 * math.pi * (seconds % PERIODS[part]) / PERIODS[part]
    return library.cos(angle) if part.endswith("cos") else library.sin(angle)


def definitions(parts: Iterable[str | None]) -> list[str]:
    """In words, those of these parts that are numbers, and the parts that they are computed from."""
    needed = set(parts)
    needed |= {"trend" if PERIODS[part] == YEAR else "hour" for part in PERIODS.keys() & needed}
    return [f"{part} is {words}" for part, words in _DEFINITIONS.items() if part in needed]


class DateFormat(NamedTuple):
    """What training settled about a column of dates. It is stored as text, such as "dmy 1969 +0100"."""

    order: str = "ymd"
    """Of day, month and year. A date that starts with its whole year reads the same in every order."""
    first_year: int = _POSIX_FIRST_YEAR
    zone: str = ""
    """Times that state their zone are converted to this one. Without it they count as they are written."""

    def __str__(self) -> str:
        return " ".join(map(str, self)).strip()

    @classmethod
    def parse(cls, text: str) -> Self:
        order, first_year, *zone = text.split()
        return cls(order, int(first_year), *zone)


class _Reading(NamedTuple):
    """One way to read a column's different texts."""

    format: DateFormat | None
    """None for plain numbers."""
    seconds: NDArray[np.float64]
    """NaN for a text that is no date."""

    @property
    def faults(self) -> NDArray[np.bool_]:
        return np.isnan(self.seconds)

    @property
    def sparsity(self) -> float:
        """The mean step in time over the median step. A wrong reading scatters the rows, and raises it."""
        steps = np.diff(np.unique(self.seconds[~self.faults]))
        merged = (~self.faults).sum() / (len(steps) + 1)
        return max(round(steps.mean() / np.median(steps), 1), 1) * merged if len(steps) else math.inf

    def shown(self, place: int) -> str:
        if self.format is None:
            return f"the number {self.seconds[place]:.15g}"
        return f"{datetime(1970, 1, 1) + timedelta(seconds=self.seconds[place]):%d %B %Y}"


def as_datetimes(seconds: NDArray[np.float64]) -> NDArray[np.datetime64]:
    """NaN becomes NaT."""
    return np.rint(seconds * 1e6).astype("datetime64[us]")


def as_seconds(dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
    """Since 1970 began. NaT becomes NaN."""
    return (dates.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def holds_dates(cells: pa.Array) -> bool:
    """Whether nearly all of the first cells are dates or times of day. Plain numbers never are."""
    if cells.type != pa.string():
        return False
    if all(map(_PLAIN_NUMBER.fullmatch, texts_in(cells[:_FIRST_CELLS]) or [""])):
        return False  # a fast path, for wide tables
    present = (text for text in _lazily(cells) if not is_missing(text))
    sample = list(islice(present, _FIRST_CELLS))
    if not any(map(_is_date, sample)):
        return False
    sample += islice(present, _SAMPLE_CELLS)
    return sum(map(_is_date, sample)) > _MIN_DATE_SHARE * len(sample)


def _lazily(cells: pa.Array) -> Iterator[str]:
    for start in range(0, len(cells), _SAMPLE_CELLS):
        yield from texts_in(cells[start : start + _SAMPLE_CELLS])


def _is_date(text: str) -> bool:
    if not re.search(r"\d.*\d", text) or looks_numeric(text) or _CODE_OR_RATIO.fullmatch(text):
        return False
    orders = (*_DATE_ORDERS, TIME_OF_DAY)
    return any(as_timestamp(spelling(text), order, _POSIX_FIRST_YEAR) for order in orders)


def read_dates(table: Table, name: str) -> NDArray[np.datetime64] | None:
    """The column's dates, with NaT for a missing one, or None if it holds something else.

    The format that it settles is noted in `table.marks`, and one that is noted there already is followed.
    """
    formats = table.marks.date_formats
    settled = DateFormat.parse(formats[name]) if name in formats else None
    if settled is None and (name in table.categorical or not holds_dates(table.columns[name])):
        return None
    codes, texts = distinct(table.columns[name])
    texts = ["" if is_missing(text) or text == "NaT" else spelling(text) for text in texts]
    present = np.array([bool(text) for text in texts], dtype=bool)

    def place(index: int) -> str:
        return f"{table.place(name, int((codes == index).argmax()))}: {texts[index]!r}"

    readings = [_read(texts, settled)] if settled else []
    if not readings or (readings[0].faults & present).any():
        readings += _readings(texts, (*_DATE_ORDERS, TIME_OF_DAY), settled)
    # Dates that started with their year in training have settled no order of day and month.
    candidates = readings[:1] if settled and settled.order != "ymd" else readings
    fewest = min(reading.faults.sum() for reading in candidates)
    valid = [reading for reading in candidates if reading.faults.sum() == fewest]
    best = valid[0] if settled else min(valid, key=lambda reading: reading.sparsity)
    if (reordered := best.faults & ~np.all([each.faults for each in readings], axis=0)).any():
        like = "those of training" if settled else "the others"
        raise InputError(f"{place(int(reordered.argmax()))} is not written like {like}. {_ADVICE}")
    for other in valid if best is not readings[0] or not settled else ():
        if (differs := ~best.faults & (best.seconds != other.seconds)).any():
            index = int(differs.argmax())
            if settled:
                raise InputError(f"{place(index)} {_either(best, other, index)}. {_ADVICE}")
            if _swaps_day_and_month(best, other) or not _is_sorted(best.seconds[codes]):
                _warn_of_guess(place(index), best, other, index)
                break
    if (faults := best.faults & present).any():
        message = f"{place(int(faults.argmax()))} is no date, so it counts as missing"
        warnings.warn(f"{message} (such cells: {faults[codes].sum():,})", PddWarning, stacklevel=2)
    formats[name] = str(settled or best.format)
    return as_datetimes(best.seconds)[codes]


def read_times(table: Table, name: str) -> pd.Series:
    """Numbers or timestamps, whose order is that of time. The column must have no missing values."""
    codes, texts = distinct(table.columns[name])
    texts = [spelling(text) for text in texts]

    def place(index: int) -> str:
        return f"{table.place(name, int((codes == index).argmax()))}: {texts[index]!r}"

    orders: Sequence[str] = (*_DATE_ORDERS, TIME_OF_DAY, *_SHORT_ORDERS)
    readings = []
    if all(map(looks_numeric, texts)):
        numbers = np.empty(len(texts))
        numbers[codes] = read_numbers(table, name)
        readings.append(_Reading(None, numbers))
        may_be_dates = all(re.fullmatch(r"\d{3,8}|\d{12}|\d{14}|\d{1,4}\.\d{1,4}", text) for text in texts)
        orders = [order for order in orders if may_be_dates and _reads_all(texts, order)]
    readings += _readings(texts, orders, DateFormat(zone="+0000"))
    valid = [reading for reading in readings if not reading.faults.any()]
    if not valid:
        wrong = int(min(readings, key=lambda reading: reading.faults.sum()).faults.argmax())
        raise InputError(f"{place(wrong)} is neither a number nor a date like the others. {_ADVICE}")

    if len(valid) > 1 and valid[0].format is None and _are_no_quantities(texts, *valid[:2]):
        valid = valid[1:]
    best = min(valid, key=lambda reading: reading.sparsity / (1 if reading.format else _EVEN_ENOUGH))
    rivals = [other for other in valid if not _same_order(best, other)]
    for other in rivals:
        if _swaps_day_and_month(best, other):
            index = int((best.seconds != other.seconds).argmax())
            raise InputError(f"{place(index)} {_either(best, other, index)}. {_ADVICE}")
    is_counter = best.format is None and best.sparsity == 1
    if not is_counter and not _is_sorted(best.seconds[codes]):
        if rivals:
            index = int((best.seconds != rivals[0].seconds).argmax())
            _warn_of_guess(place(index), best, rivals[0], index)
        elif best.format or len(valid) == 1:
            _warn_of_doubts(f"{table.source}, column {name!r}", texts, best)
    if valid[0].format is None and _same_order(best, valid[0]):
        return pd.Series(valid[0].seconds[codes], name=name)
    return pd.Series(as_datetimes(best.seconds)[codes], name=name)


def _are_no_quantities(texts: Sequence[str], numbers: _Reading, dates: _Reading) -> bool:
    """A whole date in every row is no accident, and nobody writes one number as both 2003.1 and 2003.10."""
    if _same_order(numbers, dates):
        return False
    has_whole_dates = texts[0].isdecimal() and max(map(len, texts)) >= len("31012024")
    return has_whole_dates or len(np.unique(numbers.seconds)) < len(np.unique(dates.seconds))


def _reads_all(texts: Sequence[str], order: str) -> bool:
    return all(as_timestamp(text, order, _POSIX_FIRST_YEAR) for text in texts)


def _readings(texts: Sequence[str], orders: Sequence[str], like: DateFormat | None) -> list[_Reading]:
    """The orders that read the most of a sample, the usual first. They have the zone of `like`, if given."""
    if orders and (seconds := _iso_seconds(texts)) is not None:
        return [_Reading(DateFormat(), seconds)]
    sample = [text for text in texts[:: len(texts) // _SAMPLE_CELLS + 1] if text]
    tried = {order: [as_timestamp(text, order, _POSIX_FIRST_YEAR) for text in sample] for order in orders}
    if "dmy" in tried and all(tried["dmy"]) and all(re.match(r"\d+\. ?\d+\.", text) for text in sample):
        tried.pop("mdy", None)  # those who write dots put the day first
    if "ymd" in tried and all(tried["ymd"]) and all(tried["ymd"] == tried.get(o) for o in ("dmy", "mdy")):
        tried = {"ymd": tried["ymd"]}
    elif "ymd" in tried:
        tried = {order: tried[order] for order in sorted(tried, key=lambda order: order[0] == "y")}
    useful = [order for order, moments in tried.items() if any(moments)] or list(tried)[:1]
    return [_read_anew(texts, order, like) for order in useful]


def _iso_seconds(texts: Sequence[str]) -> NDArray[np.float64] | None:
    """The fast path, for ISO 8601 without zones."""
    with suppress(pa.ArrowInvalid):
        dates = pa.array([text or None for text in texts], pa.string()).cast(pa.timestamp("us"))
        return as_seconds(dates.to_numpy(zero_copy_only=False))
    return None


def _read(texts: Sequence[str], format: DateFormat) -> _Reading:
    if (seconds := _iso_seconds(texts)) is not None:
        return _Reading(format, seconds)
    return _on_clock([as_timestamp(text, format.order, format.first_year) for text in texts], format)


def _on_clock(moments: Sequence[datetime | None], format: DateFormat) -> _Reading:
    return _Reading(format, np.array([clock_seconds(m, format.zone) if m else np.nan for m in moments]))


def _read_anew(texts: Sequence[str], order: str, like: DateFormat | None) -> _Reading:
    """With the century that suits the years, and the zone that all cells share, if any."""
    moments = [as_timestamp(text, order, _POSIX_FIRST_YEAR) for text in texts]
    offsets = {f"{moment:%z}" for moment in moments if moment and moment.tzinfo}
    format = DateFormat(order, zone=like.zone if like else offsets.pop() if len(offsets) == 1 else "")
    one_of_each_year = {moment.year: text for moment, text in zip(moments, texts, strict=True) if moment}
    short = [year for year, text in one_of_each_year.items() if _lacks_century(text, order)]
    if short:
        format = format._replace(first_year=_first_year(sorted(short)))
        if not all(0 <= year - format.first_year < 100 for year in short):
            return _read(texts, format)
    return _on_clock(moments, format)


def _lacks_century(text: str, order: str) -> bool:
    """The calendar repeats after 400 years, so the text is a date in both centuries or in neither."""
    return as_timestamp(text, order, _POSIX_FIRST_YEAR) != as_timestamp(text, order, _POSIX_FIRST_YEAR - 400)


def _first_year(years: Sequence[int]) -> int:
    """The start of a century for these years, as POSIX reads them: the middle of the longest gap in them."""
    gaps = np.diff([*years, years[0] + 100])
    last = int(np.argmax([*gaps[:-1], 2 * gaps[-1]]))  # POSIX's own cut stands unless another is far clearer
    latest = years[last] - 100 * (years[last] > _LAST_SHORT_YEAR)
    return latest + (int(gaps[last]) + 1) // 2 - 100


def _same_order(one: _Reading, other: _Reading) -> bool:
    first, second = (np.unique(reading.seconds, return_inverse=True)[1] for reading in (one, other))
    return np.array_equal(first, second)


def _swaps_day_and_month(one: _Reading, other: _Reading) -> bool:
    return {each.format and each.format.order for each in (one, other)} in ({"dmy", "mdy"}, {"dm", "md"})


def _is_sorted(seconds: NDArray[np.float64]) -> bool:
    """Rows that a reading puts in order, either way, confirm it."""
    steps = np.diff(seconds[~np.isnan(seconds)])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _either(one: _Reading, other: _Reading, index: int) -> str:
    return f"could be {one.shown(index)} or {other.shown(index)}, and no other row settles it"


def _warn_of_guess(cell: str, best: _Reading, other: _Reading, index: int) -> None:
    message = f"{cell} is read as {best.shown(index)}, but could be {other.shown(index)}. {_ADVICE}"
    warnings.warn(message, PddWarning, stacklevel=3)


def _warn_of_doubts(column: str, texts: Sequence[str], reading: _Reading) -> None:
    ends = [texts[int(reading.seconds.argmin())], texts[int(reading.seconds.argmax())]]
    if doubt := _doubt(texts, ends, reading):
        message = f"{column} {doubt}. It is taken to run from {ends[0]!r} to {ends[1]!r}. {_ADVICE}"
        warnings.warn(message, PddWarning, stacklevel=3)


def _doubt(texts: Sequence[str], ends: Sequence[str], reading: _Reading) -> str:
    """What the order of the times rests on beyond their text, or "" if nothing."""
    if reading.format is None:
        is_uneven = reading.sparsity > _EVEN_ENOUGH
        return "is read as plain numbers, though they jump as the digits of dates do" if is_uneven else ""
    order = reading.format.order
    if order in ("dm", "md"):
        return "has no years"
    clocks = [found for text in texts if (found := re.search(_CLOCK, text.lower()))]
    if len({"known" if found[5] in _ZONES or found[6] else found[5] for found in clocks}) > 1:
        return "has times whose zone is unknown, among others"
    if np.ptp(reading.seconds) > _SURE_SPAN and any(_lacks_century(text, order) for text in ends):
        return "has no centuries"
    return ""
