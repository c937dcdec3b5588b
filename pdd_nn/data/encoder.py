"""From a table's columns to a network's inputs."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.limits import check_size
from pdd_nn.errors import InputError

MAX_CATEGORIES = 64
# Inputs are clipped here, so that no one cell overflows float32 or swamps the training.
INPUT_BOUND = 100.0
# The category that stands for a gap.
GAP = ""


@dataclass(frozen=True)
class Input:
    """One input of a network: `(value - center) / scale`, clipped to ±INPUT_BOUND.

    Without a `category`, the value is the cell's number, and a gap takes the value `center`.
    With one, the value is 1 where the cell holds that category and 0 elsewhere.
    """

    column: str
    center: float
    scale: float
    category: str | None = None

    @property
    def name(self) -> str:
        if self.category is None:
            return self.column
        return f"{self.column} is missing" if self.category == GAP else f"{self.column} = {self.category}"


@dataclass(frozen=True)
class Encoder:
    """Standardises numbers, fills gaps and turns categories into indicators.

    It takes a DataFrame, whose columns it finds by name, or a 2-D array, whose columns are x0, x1, ...
    """

    inputs: tuple[Input, ...]

    @classmethod
    def fit(cls, frame: pd.DataFrame | NDArray) -> Self:
        """Learn from training rows. Every column gives at least one input."""
        inputs: list[Input] = []
        for name, cells in _columns(frame).items():
            if _holds_numbers(name, cells):
                inputs.append(_standardised(name, _numbers(name, cells)))
            else:
                inputs.extend(_indicators(name, cells))
        check_size("the table, with a column per category,", rows=len(frame), columns=len(inputs))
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

    def transform(self, frame: pd.DataFrame | NDArray) -> NDArray[np.float32]:
        """(rows, inputs). A category that training never saw switches on no indicator."""
        columns = _columns(frame)
        if absent := [name for name in self.columns if name not in columns]:
            raise InputError(f"the data lack columns that the network needs: {', '.join(map(repr, absent))}")
        places = defaultdict(list)
        for place, item in enumerate(self.inputs):
            places[item.column].append(place)

        encoded = np.empty((len(frame), len(self.inputs)), dtype=np.float32)
        for name, group in places.items():
            if self.inputs[group[0]].category is None:
                encoded[:, group[0]] = _scaled(_numbers(name, columns[name]), self.inputs[group[0]])
                continue
            codes, texts = _categories(columns[name])
            for place in group:
                item = self.inputs[place]
                encoded[:, place] = _scaled(texts == item.category, item)[codes]
        return encoded

    def to_json(self) -> list[dict[str, Any]]:
        """Plain lists and dicts, ready for `json.dumps`."""
        return [asdict(item) for item in self.inputs]

    @classmethod
    def from_json(cls, records: list[dict[str, Any]]) -> Self:
        return cls(tuple(Input(**record) for record in records))


def category_text(value: object) -> str:
    """The spelling by which categories are compared: 3, 3.0 and " 3" are one category."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def _columns(frame: pd.DataFrame | NDArray) -> dict[str, pd.Series]:
    if not isinstance(frame, pd.DataFrame):
        array = np.asarray(frame)
        if array.ndim != 2:
            raise InputError(f"expected a table of rows and columns, not an array of shape {array.shape}")
        return {f"x{index}": pd.Series(cells, copy=False) for index, cells in enumerate(array.T)}
    if repeated := [name for name, count in Counter(map(str, frame.columns)).items() if count > 1]:
        raise InputError(f"more than one column is called {repeated[0]!r}")
    return {str(name): cells for name, cells in frame.items()}


def _holds_numbers(name: str, cells: pd.Series) -> bool:
    if cells.dtype.kind in "mMc":
        raise InputError(f"column {name!r} holds {cells.dtype}. Turn it into real numbers or categories.")
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return False
    if cells.dtype.kind in "biuf":
        return True
    present = cells.dropna().astype(object)
    return bool(pd.to_numeric(present, errors="coerce").notna().all())


def _numbers(name: str, cells: pd.Series) -> NDArray[np.float64]:
    parsed = cells if cells.dtype.kind in "biuf" else pd.to_numeric(cells.astype(object), errors="coerce")
    values = parsed.to_numpy(dtype=np.float64, na_value=np.nan)
    for row in np.flatnonzero(~np.isfinite(values) & cells.notna().to_numpy()):
        if text := category_text(cells.iloc[row]):
            problem = "infinite" if np.isinf(values[row]) else "not a number"
            raise InputError(f"column {name!r}, row {cells.index[row]}: {text!r} is {problem}")
    return values


def _standardised(name: str, values: NDArray[np.float64]) -> Input:
    values = values[~np.isnan(values)]
    if not len(values) or values.min() == values.max():
        return Input(name, float(values[0]) if len(values) else 0.0, 1.0)
    # Squares of very large or very small numbers would leave float64's range.
    unit = np.abs(values).max()
    values = _without_wild(values / unit)
    return Input(name, float(values.mean() * unit), float(values.std() * unit) or 1.0)


def _without_wild(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Leave out a few far values, such as 999999 for "unknown", if they would flatten all the others."""
    low, high = np.quantile(values, [0.05, 0.95])
    if high == low:
        return values
    usual = values[np.abs(values - (low + high) / 2) <= 20 * (high - low)]
    return usual if values.std() > 20 * usual.std() else values


def _categories(cells: pd.Series) -> tuple[NDArray[np.intp], NDArray[np.object_]]:
    """Each row's index into the column's texts. A gap's index is -1, which is where GAP stands."""
    try:
        codes, values = pd.factorize(cells)
    except TypeError:  # lists or dicts in the cells
        codes, values = pd.factorize(cells.map(str, na_action="ignore"))
    return codes, np.array([*map(category_text, values), GAP], dtype=object)


def _indicators(name: str, cells: pd.Series) -> list[Input]:
    codes, texts = _categories(cells)
    counts = Counter(texts[codes])
    commonest = sorted(counts, key=lambda text: (-counts[text], text))[:MAX_CATEGORIES]
    # Of two categories, one says it all. Marking the rarer makes an unseen one count as the commoner.
    kept = commonest[1:] if len(commonest) == 2 else sorted(commonest)
    # Dividing by a rare category's own deviation would make its few rows outliers.
    return [Input(name, counts[text] / len(cells), 0.5, text) for text in kept]


def _scaled(values: NDArray, item: Input) -> NDArray[np.float64]:
    with np.errstate(over="ignore"):
        scaled = (values - item.center) / item.scale
    return np.where(np.isnan(scaled), 0.0, scaled.clip(-INPUT_BOUND, INPUT_BOUND))
