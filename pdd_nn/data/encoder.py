"""From a table's columns to a network's inputs: standardization, mean imputation and one-hot encoding."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.limits import MAX_CATEGORIES, check_size
from pdd_nn.data.parsing.cells import is_category
from pdd_nn.data.parsing.columns import key_of
from pdd_nn.data.parsing.frames import FrameColumns, holds_numbers, parse_series, texts_of

# Limit: inputs are clipped here, so that no one cell overflows float32 or swamps the training.
INPUT_BOUND = 100.0
# The category that stands for a missing value.
MISSING_CATEGORY = ""
# Tuned: an outlier lies over this many 5%-to-95% ranges from that range's middle. Outliers are ignored only
# if they inflate the standard deviation by the same factor.
_OUTLIER_FACTOR = 20
# model.json's key for `Input.other_spellings`.
_SPELLINGS_KEY = "rivals"


@dataclass(frozen=True)
class Input:
    """One input of a network: `(value - center) / scale`, clipped to ±INPUT_BOUND.

    Without a `category`, the value is the cell's number, and a missing value is imputed as `center`.
    With one, the value is 1 where the cell holds that category and 0 elsewhere.

    >>> Input("colour", center=0.25, scale=0.5, category="red").name
    'colour = red'
    """

    column: str
    center: float
    scale: float
    category: str | None = None
    other_spellings: tuple[str, ...] = ()
    """Separate categories of training that differ from this one only in spelling, as "Yes" from "yes"."""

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
        if self.category is None:
            return self.column
        return (
            f"{self.column} is missing"
            if self.category == MISSING_CATEGORY
            else f"{self.column} = {self.category}"
        )


@dataclass(frozen=True)
class Encoder:
    """Standardizes numbers, imputes missing ones with the mean, and one-hot encodes categories.

    It takes any data frame, whose columns it finds by name, or a 2-D array, whose columns are x0, x1, ...

    >>> rows = pd.DataFrame({"size": [1.0, 3.0, None]})
    >>> Encoder.fit(rows).transform(rows).tolist()
    [[-1.0], [1.0], [0.0]]
    """

    inputs: tuple[Input, ...]

    @classmethod
    def fit(cls, frame: Any) -> Self:
        """Learn from training rows. Every column gives at least one input."""
        columns = FrameColumns(frame)
        found: dict[str, list[Input]] = {}
        for name, dtype in zip(columns.names, columns.frame.dtypes, strict=True):
            if not holds_numbers(dtype):
                cells = parse_series(name, columns[name])
                is_text = isinstance(cells, pd.Categorical)
                found[name] = _indicators(name, cells) if is_text else _standardized([name], cells[None])
        numeric = [name for name in columns.names if name not in found]
        for part, block in columns.blocks(numeric):
            found |= {item.column: [item] for item in _standardized(numeric[part], block)}
        inputs = [item for name in columns.names for item in found[name]]
        check_size("the table, with a column per category,", rows=columns.rows, columns=len(inputs))
        return cls(tuple(inputs))

    @property
    def columns(self) -> list[str]:
        """The columns that `transform` needs."""
        return list(dict.fromkeys(item.column for item in self.inputs))

    @property
    def categorical_columns(self) -> list[str]:
        return list(dict.fromkeys(item.column for item in self.inputs if item.category is not None))

    def restrict(self, indices: Iterable[int]) -> Self:
        """An encoder of these inputs alone, in this order, which needs only their columns."""
        return type(self)(tuple(self.inputs[int(index)] for index in indices))

    def transform(self, frame: Any) -> NDArray[np.float32]:
        """(rows, inputs). A category that training never saw switches on no indicator."""
        columns = FrameColumns(frame)
        columns.require(self.columns)
        numeric: list[int] = []
        indicators: dict[str, list[int]] = defaultdict(list)
        for place, item in enumerate(self.inputs):
            (numeric if item.category is None else indicators[item.column]).append(place)

        encoded = np.empty((columns.rows, len(self.inputs)), dtype=np.float32)
        for part, block in columns.blocks([self.inputs[place].column for place in numeric]):
            encoded[:, numeric[part]] = _scaled(block, [self.inputs[place] for place in numeric[part]]).T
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

    def to_json(self) -> list[dict[str, Any]]:
        """Plain lists and dicts, ready for `json.dumps`."""
        records = [asdict(item) for item in self.inputs]
        for record in records:
            record[_SPELLINGS_KEY] = record.pop("other_spellings")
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
    # Dividing by a rare category's own deviation would make its few rows outliers.
    return [
        Input(name, counts[text] / len(cells), 0.5, text, _other_spellings(text, alike[key_of(text)]))
        for text in kept
    ]


def _scaled(block: NDArray, inputs: Sequence[Input]) -> NDArray[np.float64]:
    """(inputs, rows)."""
    centers, scales = np.hsplit(np.array([(item.center, item.scale) for item in inputs]), 2)
    with np.errstate(over="ignore"):
        scaled = (block - centers) / scales
    return np.where(np.isnan(scaled), 0.0, scaled.clip(-INPUT_BOUND, INPUT_BOUND))
