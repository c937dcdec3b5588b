"""From a table's columns to a network's inputs: standardization, imputation, one-hot encoding, date parts."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.limits import MAX_CATEGORIES, check_size
from pdd_nn.data.parsing.cells import is_category
from pdd_nn.data.parsing.columns import key_of
from pdd_nn.data.parsing.dates import DAY, PERIODS, WEEK, WEEKDAYS, YEAR, as_seconds, date_part
from pdd_nn.data.parsing.frames import FrameColumns, dates_of, holds_numbers, parse_series, texts_of
from pdd_nn.data.table import some
from pdd_nn.errors import PddWarning

# Limit: inputs are clipped here, so that no one cell overflows float32 or swamps the training.
INPUT_BOUND = 100.0
# The category that stands for a missing value.
MISSING_CATEGORY = ""
# The `Input.part` of the indicator that a number is missing.
NUMBER = "number"
# Tuned: an indicator's scale. A rare category's own deviation would make its few rows outliers.
_INDICATOR_SCALE = 0.5
# Derived: the deviation of a sine over a whole period. That of a part of one would make the rest outliers.
_WAVE_SCALE = 0.5**0.5
# Tuned: the share of a year that dates must span for their season to be told from their trend.
_NEARLY_WHOLE = 0.9
# Tuned: an outlier lies over this many 5%-to-95% ranges from that range's middle. Outliers are ignored only
# if they inflate the standard deviation by the same factor.
_OUTLIER_FACTOR = 20
# model.json's key for `Input.other_spellings`.
_SPELLINGS_KEY = "rivals"


@dataclass(frozen=True)
class Input:
    """One input of a network: `(value - center) / scale`, clipped to ±100.

    Attributes:
        column: The column that it reads.
        center: What is subtracted. A missing number is imputed as this.
        scale: What the difference is divided by.
        category: With one, the value is 1 where the cell holds this category, and 0 elsewhere. Without, it is
            the cell's number.
        other_spellings: Separate categories of training that differ from this one only in spelling, as "Yes"
            does from "yes".
        part: The part of a date that stands in the cell's place, such as "weekday", or "number" for the
            indicator that a number is missing.

    Examples:
        >>> from pdd_nn.data import Input
        >>> Input("colour", center=0.25, scale=0.5, category="red").name
        'colour = red'
    """

    column: str
    center: float
    scale: float
    category: str | None = None
    other_spellings: tuple[str, ...] = ()
    part: str | None = None

    @property
    def reads_text(self) -> bool:
        """Whether it indicates a category of a column of text."""
        return self.category is not None and self.part is None

    @property
    def reads_date(self) -> bool:
        """Whether it reads a part of a date."""
        return self.part not in (None, NUMBER)

    @property
    def source(self) -> tuple[str, str | None]:
        """The column, and the part of it if it holds dates."""
        return self.column, self.part if self.reads_date else None

    @property
    def marks_missing_number(self) -> bool:
        """Whether it indicates that a number or a date is missing."""
        return self.part is not None and self.category == MISSING_CATEGORY

    def holds(self, text: str) -> bool:
        """Whether a cell with this text is of this input's category."""
        assert self.category is not None
        if self.other_spellings:
            return any(
                is_category(form, self.category, self.other_spellings)
                for form in {text, normalize("NFC", text)}
            )
        return key_of(text) == key_of(self.category)

    @property
    def name(self) -> str:
        """What reports and exports call this input."""
        if self.category == MISSING_CATEGORY:
            return f"{self.column} is missing"
        value = f"{self.part}({self.column})" if self.reads_date else self.column
        return value if self.category is None else f"{value} = {self.category}"


@dataclass(frozen=True)
class Encoder:
    """Standardizes numbers, imputes and indicates missing ones, one-hot encodes categories, and splits dates.

    It takes any data frame, whose columns it finds by name, or a 2-D array, whose columns are x0, x1, ... A
    fitted estimator has one as `encoder_`.

    Attributes:
        inputs: How each input of the networks is made from a column.

    Examples:
        >>> import pandas as pd
        >>> from pdd_nn.data import Encoder
        >>> rows = pd.DataFrame({"size": [1.0, 3.0, None, None]})
        >>> encoder = Encoder.fit(rows)
        >>> [item.name for item in encoder.inputs]
        ['size', 'size is missing']
        >>> encoder.transform(rows).tolist()
        [[-1.0, -1.0], [1.0, -1.0], [0.0, 1.0], [0.0, 1.0]]
    """

    inputs: tuple[Input, ...]

    @classmethod
    def fit(cls, frame: Any) -> Self:
        """Learn an encoder from the training rows in `frame`. Every column gives at least one input."""
        columns = FrameColumns(frame)
        found: dict[str, list[Input]] = {}
        for name, dtype in zip(columns.names, columns.frame.dtypes, strict=True):
            if not holds_numbers(dtype):
                cells: Any = parse_series(name, columns[name])
                if isinstance(cells, pd.Categorical):
                    found[name] = _indicators(name, cells)
                elif cells.dtype.kind == "M":
                    found[name] = _date_inputs(name, cells)
                else:
                    found |= _number_inputs([name], cells[None])
        numeric = [name for name in columns.names if name not in found]
        for part, block in columns.blocks(numeric):
            found |= _number_inputs(numeric[part], block)
        inputs = [item for name in columns.names for item in found[name]]
        check_size("the table, with a column per category,", rows=columns.rows, columns=len(inputs))
        return cls(tuple(inputs))

    @property
    def columns(self) -> list[str]:
        """The columns that `transform` needs."""
        return list(dict.fromkeys(item.column for item in self.inputs))

    @property
    def categorical_columns(self) -> list[str]:
        """The columns that are read as categories."""
        return list(dict.fromkeys(item.column for item in self.inputs if item.reads_text))

    @property
    def date_columns(self) -> list[str]:
        """The columns that are read as dates."""
        return list(dict.fromkeys(item.column for item in self.inputs if item.reads_date))

    def restrict(self, indices: Iterable[int]) -> Self:
        """An encoder of these inputs alone, in this order, which needs only their columns."""
        return type(self)(tuple(self.inputs[int(index)] for index in indices))

    def transform(self, frame: Any) -> NDArray[np.float32]:
        """Encode the rows of `frame` as an array of shape (rows, inputs).

        A category that training never saw switches on no indicator.
        """
        columns = FrameColumns(frame)
        columns.require(self.columns)
        indicators: dict[str, list[int]] = defaultdict(list)
        for place, item in enumerate(self.inputs):
            if item.reads_text:
                indicators[item.column].append(place)

        encoded = np.empty((columns.rows, len(self.inputs)), dtype=np.float32)
        for places, block in self._numbers(columns):
            scaled = _scaled(block, [self.inputs[place] for place in places])
            encoded[:, places] = scaled.clip(-INPUT_BOUND, INPUT_BOUND).T
        for name, group in indicators.items():
            codes, texts = texts_of(columns[name])
            by_key = defaultdict(list)
            for index, text in enumerate(texts):
                by_key[key_of(text)].append(index)
            for place in group:
                item, held = self.inputs[place], np.zeros(len(texts))
                held[
                    [i for i in by_key[key_of(item.category or MISSING_CATEGORY)] if item.holds(texts[i])]
                ] = 1
                encoded[:, place] = _scaled(held, [item])[0, codes]
        return encoded

    def warn_of_clipping(self, frame: Any) -> None:
        """Name the inputs that these rows take beyond ±INPUT_BOUND, if there are any."""
        columns, names = FrameColumns(frame), []
        affected = np.zeros(columns.rows, dtype=bool)
        for places, block in self._numbers(columns):
            inputs = [self.inputs[place] for place in places]
            beyond = abs(_scaled(block, inputs)) > INPUT_BOUND
            names += [inputs[index].name for index in np.flatnonzero(beyond.any(axis=1))]
            affected |= beyond.any(axis=0)
        if names:
            message = (
                f"{affected.sum():,} of {columns.rows:,} rows lie over {INPUT_BOUND:g} standard deviations "
                f"from training's mean in {some(names)}, and are clipped there. Check their units and "
                "missing-value codes. If the values are true, train on their logarithm."
            )
            warnings.warn(message, PddWarning, stacklevel=3)

    def _numbers(self, columns: FrameColumns) -> Iterator[tuple[list[int], NDArray[np.float64]]]:
        """The inputs from numbers and dates, some at a time: their places, and their unscaled values."""
        numeric = [i for i, item in enumerate(self.inputs) if not (item.reads_text or item.reads_date)]
        for part, block in columns.blocks([self.inputs[place].column for place in numeric]):
            indicates = np.array([[self.inputs[place].marks_missing_number] for place in numeric[part]])
            yield numeric[part], np.where(indicates, np.isnan(block), block) if indicates.any() else block
        for name in self.date_columns:
            seconds = as_seconds(dates_of(name, columns[name]))
            places = [place for place, item in enumerate(self.inputs) if item.column == name]
            yield places, np.array([_date_values(seconds, self.inputs[place]) for place in places], float)

    def to_json(self) -> list[dict[str, Any]]:
        """Plain lists and dicts, ready for `json.dumps`."""
        records = [asdict(item) for item in self.inputs]
        for record in records:
            record[_SPELLINGS_KEY] = record.pop("other_spellings")
            if record["part"] is None:
                del record["part"]
        return records

    @classmethod
    def from_json(
        cls, records: list[dict[str, Any]], seen: Mapping[str, Sequence[str]] | None = None
    ) -> Self:
        """Format 1 stores no other spellings. They follow from `seen`, training's categories by column."""
        inputs = [_stored_input(record) for record in records]
        if any(_SPELLINGS_KEY in record for record in records):
            return cls(tuple(inputs))
        encoded_categories = defaultdict(list)
        for item in inputs:
            if item.category is not None:
                encoded_categories[item.column].append(item.category)
        for place, item in enumerate(inputs):
            if item.category is None:
                continue
            known = {*encoded_categories[item.column], *(seen or {}).get(item.column, ())}
            if len(known) > 1 or item.column in (seen or {}):
                # `seen` does not list the missing category.
                other_spellings = _other_spellings(
                    item.category, known if len(known) > 1 else [MISSING_CATEGORY]
                )
            else:  # the commoner of two categories went unrecorded, so the spelling must decide
                other_spellings = ("None",) if item.category == MISSING_CATEGORY else (MISSING_CATEGORY,)
            inputs[place] = replace(item, other_spellings=other_spellings)
        return cls(tuple(inputs))


def _stored_input(record: Mapping[str, Any]) -> Input:
    fields = {key: value for key, value in record.items() if key != _SPELLINGS_KEY}
    return Input(**fields, other_spellings=tuple(record.get(_SPELLINGS_KEY, ())))


def _other_spellings(category: str, seen: Iterable[str]) -> tuple[str, ...]:
    key = key_of(category)
    return tuple(sorted({other for other in seen if other != category and key_of(other) == key}))


def _number_inputs(names: Sequence[str], block: NDArray[np.float64]) -> dict[str, list[Input]]:
    """By column, each of which is a row of `block`."""
    shares = np.isnan(block).sum(axis=1) / max(block.shape[1], 1)
    return {
        item.column: [item, *_missing_indicator(item.column, share, NUMBER)]
        for item, share in zip(_standardized(names, block), shares.tolist(), strict=True)
    }


def _missing_indicator(name: str, share: float, part: str) -> list[Input]:
    return [Input(name, share, _INDICATOR_SCALE, MISSING_CATEGORY, part=part)] if 0 < share < 1 else []


def _date_inputs(name: str, dates: NDArray[np.datetime64]) -> list[Input]:
    seconds, inputs = as_seconds(dates), []
    parts = _varying_parts(dates[~np.isnat(dates)])
    for part in parts:
        values = date_part(seconds, part, np)
        if part == "weekday":
            shares = {day: float(np.mean(values == number)) for number, day in enumerate(WEEKDAYS)}
            inputs += [Input(name, shares[d], _INDICATOR_SCALE, d, part=part) for d in WEEKDAYS if shares[d]]
        elif part in PERIODS:
            inputs.append(Input(name, float(np.nanmean(values)), _WAVE_SCALE, part=part))
        else:
            inputs.append(replace(_standardized([name], values[None])[0], part=part))
    return inputs + _missing_indicator(name, float(np.isnat(dates).sum() / max(len(dates), 1)), parts[0])


def _varying_parts(dates: NDArray[np.datetime64]) -> list[str]:
    """Over less than its cycle, a part would only repeat the trend, and mislead beyond the rows."""
    if not len(dates):
        return ["trend"]
    calendar, seconds = pd.DatetimeIndex(dates), as_seconds(dates)
    span, parts = np.ptp(seconds), ["trend"]
    if span >= _NEARLY_WHOLE * YEAR and calendar.month.nunique() > 1:
        parts += ["season_sin", "season_cos"]
    is_monthly = calendar.day.nunique() == 1 or calendar.is_month_end.all()
    if span >= WEEK and calendar.day_of_week.nunique() > 1 and not is_monthly:
        parts.append("weekday")
    has_no_day = 0 <= seconds.min() <= seconds.max() <= DAY
    if np.ptp(seconds % DAY) and (has_no_day or span >= DAY / 2):
        parts = [*([] if has_no_day else parts), "hour", "hour_sin", "hour_cos"]
    return parts


def _date_values(seconds: NDArray[np.float64], item: Input) -> NDArray:
    assert item.part is not None
    if item.marks_missing_number:
        return np.isnan(seconds)
    values = date_part(seconds, item.part, np)
    return values if item.category is None else values == WEEKDAYS.index(item.category)


def _standardized(names: Sequence[str], block: NDArray[np.float64]) -> list[Input]:
    """An input for each row of `block`, which holds the numbers of a column."""
    if not block.size:
        return [Input(name, 0.0, 1.0) for name in names]
    ordered = np.sort(block, axis=1)  # NaN comes last
    ordered[np.isnan(ordered[:, 0]), 0] = 0.0  # an empty column is like a constant one
    present = ~np.isnan(ordered)
    last = present.sum(axis=1, keepdims=True) - 1
    least, most = ordered[:, :1], np.take_along_axis(ordered, last, axis=1)
    # Squares of very large or very small numbers would leave float64's range.
    unit = np.where(least == most, 1.0, np.maximum(abs(least), abs(most)))
    values = np.where(least == most, 0.0, ordered / unit)
    kept = _inliers(values, present, last)
    centers = np.where(least == most, least, values.mean(axis=1, where=kept, keepdims=True) * unit)
    scales = values.std(axis=1, where=kept, keepdims=True) * unit
    figures = zip(names, centers.ravel().tolist(), scales.ravel().tolist(), strict=True)
    return [Input(name, center, scale or 1.0) for name, center, scale in figures]


def _inliers(
    ordered: NDArray[np.float64], present: NDArray[np.bool_], last: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """A mask without the outliers, such as 999999 for "unknown", if they would dominate the deviation."""
    places = last * np.array([0.05, 0.95])
    below, above = (np.take_along_axis(ordered, to(places).astype(np.intp), 1) for to in (np.floor, np.ceil))
    low, high = np.hsplit(below + (above - below) * (places % 1), 2)
    inliers = present & ((abs(ordered - (low + high) / 2) <= _OUTLIER_FACTOR * (high - low)) | (high == low))
    if (inliers == present).all():
        return present
    overall, within = (ordered.std(axis=1, where=kept, keepdims=True) for kept in (present, inliers))
    return np.where(overall > _OUTLIER_FACTOR * within, inliers, present)


def _indicators(name: str, cells: pd.Categorical) -> list[Input]:
    sizes = np.bincount(cells.codes.astype(np.intp) + 1, minlength=len(cells.categories) + 1)
    counts = {
        text: int(size)
        for text, size in zip([MISSING_CATEGORY, *cells.categories], sizes, strict=True)
        if size
    }
    # pandas reads "None" as missing, so a model that told the two apart would depend on the file's reader.
    if MISSING_CATEGORY in counts:
        counts[MISSING_CATEGORY] += counts.pop("None", 0)
    alike = defaultdict(list)
    for text in counts:
        alike[key_of(text)].append(text)
    commonest = sorted(counts, key=lambda text: (-counts[text], text))[:MAX_CATEGORIES]
    # Two categories need one indicator. With that of the rarer, an unseen one counts as the commoner.
    kept = commonest[1:] if len(commonest) == 2 else sorted(commonest)
    return [
        Input(
            name,
            counts[text] / len(cells),
            _INDICATOR_SCALE,
            text,
            _other_spellings(text, alike[key_of(text)]),
        )
        for text in kept
    ]


def _scaled(block: NDArray, inputs: Sequence[Input]) -> NDArray[np.float64]:
    """(inputs, rows), before clipping."""
    centers, scales = np.hsplit(np.array([(item.center, item.scale) for item in inputs]), 2)
    with np.errstate(over="ignore"):
        scaled = (block - centers) / scales
    return np.where(np.isnan(scaled), 0.0, scaled)
