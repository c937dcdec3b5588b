"""Rows that come from Python: any data frame, read by the rules that hold for a file."""

import csv
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from pdd_nn.data.parsing.cells import as_text
from pdd_nn.data.parsing.columns import (
    ColumnValues,
    NonNumericCellError,
    as_categories,
    read_column,
    read_numbers,
    without_codes,
)
from pdd_nn.data.parsing.dates import DateFormat, read_dates, time_zone
from pdd_nn.data.table import DecimalMarks, Table, codes_for, find_column, some, stored_text, trimmed
from pdd_nn.errors import InputError, PddWarning

# Limit: the cells that are converted to float64 at one time.
_BLOCK_CELLS = 200_000


def as_frame(rows: Any) -> pd.DataFrame | None:
    """Convert any library's data frame, or a list of dicts, to pandas.

    Args:
        rows: The table.

    Returns:
        A pandas frame, or None if the columns have no names.

    Examples:
        >>> from pdd_nn.data import as_frame
        >>> as_frame([{"size": 1}, {"size": 2}]).shape
        (2, 1)
    """
    if isinstance(rows, pd.DataFrame):
        return rows
    if isinstance(rows, csv.DictReader):
        return pd.DataFrame(list(rows), columns=rows.fieldnames)
    if isinstance(rows, list | tuple):
        return pd.DataFrame(list(rows)) if rows and all(isinstance(row, Mapping) for row in rows) else None
    if isinstance(rows, pa.RecordBatch):
        return rows.to_pandas()
    if isinstance(rows, np.ndarray):
        return None
    import narwhals

    frame = narwhals.from_native(rows, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    return frame.to_pandas() if isinstance(frame, narwhals.DataFrame) else None


class FrameColumns:
    """The columns of a frame by name, or those of a 2-D array as x0, x1, ..."""

    def __init__(self, rows: Any) -> None:
        frame = as_frame(rows)
        if frame is None:
            array = np.asarray(rows)
            if array.ndim != 2:
                raise InputError(f"expected a table of rows and columns, not an array of shape {array.shape}")
            frame = pd.DataFrame(array, columns=[f"x{i}" for i in range(array.shape[1])], copy=False)
        self.frame, self.rows = frame, len(frame)
        self.names = {str(label): label for label in frame.columns}
        if len(self.names) < frame.shape[1]:
            repeated = Counter(map(str, frame.columns)).most_common(1)[0][0]
            raise InputError(f"more than one column is called {repeated!r}")

    def require(self, names: Iterable[str]) -> None:
        if absent := [name for name in names if find_column(name, self.names) is None]:
            raise InputError(f"the data lack columns that the network needs: {some(absent, 20)}")

    def __getitem__(self, name: str) -> pd.Series:
        return self.frame[self.names[find_column(name, self.names) or name]]

    def blocks(self, names: Sequence[str]) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """These columns as numbers, many at a time: a part of `names`, and its (columns, rows)."""
        position = {name: place for place, name in enumerate(self.names)}
        places = [position[find_column(name, self.names) or name] for name in names]
        width = max(_BLOCK_CELLS // max(self.rows, 1), 1)
        for start in range(0, len(names), width):
            part = slice(start, start + width)
            frame = self.frame.iloc[:, places[part]]
            numeric = all(map(holds_numbers, frame.dtypes))
            block = frame.to_numpy(np.float64, na_value=np.nan).T if numeric else None
            if block is None or np.isinf(block).any():  # one by one, so that a fault is named
                block = np.array([numbers_of(name, self[name]) for name in names[part]])
            yield part, np.ascontiguousarray(block)


def holds_numbers(dtype: Any) -> bool:
    return dtype.kind in "biuf"


def parse_series(
    name: str, cells: pd.Series, marks: DecimalMarks | None = None
) -> ColumnValues | NDArray[np.datetime64]:
    """Numbers, dates or categories: as the column's type declares, or else as `train` reads its cells."""
    if holds_numbers(cells.dtype):
        return numbers_of(name, cells)
    if (dates := _typed_dates(cells)) is not None:
        format = DateFormat(zone=_zone_name(dates))
        if marks is not None:
            marks.date_formats[name] = str(format)
        return dates_of(name, cells, format)
    if cells.dtype.kind in "mc":
        raise InputError(f"column {name!r} holds {cells.dtype}. Turn it into real numbers or categories.")
    stored_type = getattr(cells.dtype, "pyarrow_dtype", pa.null())
    if not (isinstance(cells.dtype, pd.CategoricalDtype) or pa.types.is_dictionary(stored_type)):
        table = _as_table(name, cells, marks)
        if (written := read_dates(table, name)) is not None:
            return written
        try:
            return read_column(table, name)
        except NonNumericCellError as error:
            problem = str(error).partition(". Correct it")[0]
            warnings.warn(f"{problem}, so the column is read as categories", PddWarning, stacklevel=2)
    return as_categories(*texts_of(cells))


def dates_of(name: str, cells: pd.Series, format: DateFormat | None = None) -> NDArray[np.datetime64]:
    """The dates of a column that held dates in training, as the clock of training's zone shows them."""
    format = format or DateFormat()
    if (dates := _typed_dates(cells)) is not None:
        if format.zone and dates.tz is not None:
            dates = dates.tz_convert(time_zone(format.zone))
        return dates.tz_localize(None).as_unit("us").to_numpy()
    written = read_dates(_as_table(name, cells, DecimalMarks(date_formats={name: str(format)})), name)
    assert written is not None
    return written


def _typed_dates(cells: pd.Series) -> pd.DatetimeIndex | None:
    if isinstance(cells.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(cells).to_timestamp()
    if cells.dtype.kind != "M":
        return None
    if isinstance(cells.dtype, pd.ArrowDtype):
        cells = pa.array(cells).to_pandas(date_as_object=False)
    return pd.DatetimeIndex(cells)


def _zone_name(dates: pd.DatetimeIndex) -> str:
    """A name that `time_zone` knows, or "" if there is none."""
    if dates.tz is None:
        return ""
    if dates.tz.utcoffset(None) is not None:
        return f"{pd.Timestamp(0, tz=dates.tz):%z}"
    with suppress(LookupError, ValueError):
        return str(time_zone(str(dates.tz)))
    return ""


def numbers_of(name: str, cells: pd.Series, marks: DecimalMarks | None = None) -> NDArray[np.float64]:
    if holds_numbers(cells.dtype):
        plain = isinstance(cells.dtype, np.dtype)
        values = (
            np.asarray(cells.values, np.float64) if plain else cells.to_numpy(np.float64, na_value=np.nan)
        )
        if not np.isinf(values).any():
            return values
    return read_numbers(_as_table(name, cells, marks), name)


def masked(name: str, cells: pd.Series, codes: Sequence[str], marks: DecimalMarks) -> pd.Series:
    """The cells, with a missing value in place of each missing-value code."""
    if not codes_for(name, codes) or cells.dtype.kind == "M":
        return cells
    table = _as_table(name, cells, marks)
    if cells.dtype == np.float32:  # whose 99.9 is not float64's
        table = replace(table, columns={name: pa.array(cells)})
    emptied = without_codes(table, codes).columns[name].to_pandas()
    return cells.mask((emptied.isna() | (emptied == "")).to_numpy())


def texts_of(cells: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's index into the column's different texts. A missing value's is -1, where "" stands."""
    if cells.dtype == object and pd.api.types.infer_dtype(cells) != "string":
        cells = cells.map(as_text, na_action="ignore")  # True equals 1, and a list has no hash
    codes, values = pd.factorize(cells)
    return codes, [*map(as_text, values), ""]


def _as_table(name: str, cells: pd.Series, marks: DecimalMarks | None) -> Table:
    objects = cells.astype(object)
    kind = pd.api.types.infer_dtype(objects)
    if kind in ("floating", "integer", "mixed-integer-float", "decimal"):
        column = pa.array(objects.to_numpy(np.float64, na_value=np.nan))
    else:
        texts = objects if kind == "string" else objects.map(stored_text, na_action="ignore").astype(object)
        column = trimmed(pa.array(texts, pa.string(), from_pandas=True))
    # Each column stands alone, so that its parsing does not depend on which others came along.
    own = replace(marks or DecimalMarks(), overall="")
    return Table("the data", "", {name: column}, cells.index, marks=own)
