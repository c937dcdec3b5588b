"""Detecting summary rows: the totals, means and other statistics that people put at a table's foot."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pdd_nn.data.parsing.cells import as_text
from pdd_nn.data.parsing.columns import is_missing, looks_like_quantity, numbers_among
from pdd_nn.data.table import Table, some
from pdd_nn.errors import PddWarning

# Limits: the rows at the foot that are examined, and the columns at either side of a wide table.
_FOOT_ROWS, _SIDE_COLUMNS = 15, 15
# Tuned: with fewer rows above it, a row equals one of their statistics by chance.
_MIN_BODY_ROWS = 5

_Statistic = Callable[[NDArray[np.float64]], float]
# Each statistic under the labels that it goes by.
_STATISTICS: dict[str, tuple[_Statistic, ...]] = {
    "(grand |sub-?)?totals?|totale|totaal|sums?|summe|somme|suma|gesamt(summe)?": (np.sum,),
    "averages?|avg|means?|mittelwert|durchschnitt|moyenne|media|promedio": (np.mean,),
    "median|50%": (np.median,),
    "min|minimum": (np.min,),
    "max|maximum": (np.max,),
    "range": (np.ptp,),
    "count|n|anzahl": (len,),
    r"sd|std|st(d|andard)?\.? ?dev(iation)?": (np.std, lambda values: values.std(ddof=1)),
    "var|variance": (np.var, lambda values: values.var(ddof=1)),
    "25%|q1": (lambda values: np.quantile(values, 0.25),),
    "75%|q3": (lambda values: np.quantile(values, 0.75),),
}
_LABELS = {re.compile(rf"(overall |column )?({names})(\W.*)?", re.I): s for names, s in _STATISTICS.items()}
# In the first column, these need no proof: a total may be of rows that have since been filtered out.
_SURE_LABEL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.I)


def without_summary_rows(table: Table) -> Table:
    """The table without the statistics at its foot, which would be learned as extreme rows."""
    rows = len(table.lines)
    foot = _Foot(table)
    for start in range(max(rows - _FOOT_ROWS, 1), rows):
        if foot.is_summary(start, start) and all(
            foot.is_note(row) or foot.is_summary(row, start) for row in range(start + 1, rows)
        ):
            labels = [label for row in range(start, rows) for label in foot.labels(row).values()]
            which = f"row {table.lines[-1]}" if start == rows - 1 else f"rows {some(table.lines[start:], 15)}"
            message = (
                f"left out {which}: a summary of the rows above{f' ({some(labels)})' if labels else ''}. "
                f"A row of data is kept if you move it up into the table."
            )
            warnings.warn(message, PddWarning, stacklevel=3)
            return table.rows(np.arange(rows) < start)
    return table


class _Foot:
    """The last rows of a table, by their positions in it. Columns are parsed only as far as needed."""

    def __init__(self, table: Table) -> None:
        self.table, self.first = table, max(len(table.lines) - _FOOT_ROWS, 0)
        names = list(table.columns)
        names = names[:_SIDE_COLUMNS] + names[-_SIDE_COLUMNS:]
        self.cells = {name: table.columns[name][self.first :].to_pylist() for name in names}
        self.numbers: dict[str, NDArray[np.float64]] = {}

    def filled(self, row: int) -> dict[str, str]:
        texts = ((name, as_text(cells[row - self.first])) for name, cells in self.cells.items())
        return {name: text for name, text in texts if not is_missing(text)}

    def labels(self, row: int) -> dict[str, str]:
        """By column, the cells that name a statistic."""
        return {name: text for name, text in self.filled(row).items() if _statistics_named(text)}

    def is_note(self, row: int) -> bool:
        texts = list(self.filled(row).values())
        return len(self.cells) > 2 and len(texts) == 1 and not looks_like_quantity(texts[0])

    def is_summary(self, row: int, start: int) -> bool:
        """Whether the row summarises the body, which is the rows before `start`."""
        filled = self.filled(row)
        labels = {name: text for name, text in self.labels(row).items() if self._is_new(name, text, start)}
        numeric = [name for name, text in filled.items() if name not in labels and looks_like_quantity(text)]
        words = len(filled) - len(numeric)

        def equals(statistic: _Statistic) -> bool:
            return bool(numeric) and all(self._equals(name, row, start, statistic) for name in numeric)

        for name, text in labels.items():
            if name == next(iter(self.cells)) and _SURE_LABEL.fullmatch(text):
                return True
            if any(map(equals, _statistics_named(text))):
                return True
            # Max may be a person, and "average" a grade, but not in a row that is laid out as no other is.
            stands_out = self._follows_blank_row(start) or self._is_among_numbers(name, start)
            if words == 1 and stands_out and not looks_like_quantity(text):
                return True
        if words > 1 or start < _MIN_BODY_ROWS:
            return False
        if row > start:
            return any(equals(statistic) for group in _STATISTICS.values() for statistic in group)
        return equals(np.sum) and any(self._is_outside(name, row, start) for name in numeric)

    def _follows_blank_row(self, row: int) -> bool:
        """Whether more lines lie before this row than before the ones above it."""
        steps = np.diff(self.table.lines[max(row - _MIN_BODY_ROWS, 0) : row + 1])
        return len(steps) > 1 and steps[-1] > steps[:-1].max()

    def _is_new(self, name: str, text: str, start: int) -> bool:
        cells = self.table.columns[name]
        return cells.type == pa.string() and not pc.any(pc.equal(cells[:start], text)).as_py()

    def _body(self, name: str, start: int) -> NDArray[np.float64]:
        if name not in self.numbers:
            self.numbers[name] = numbers_among(self.table, name)
        above = self.numbers[name][:start]
        return above[np.isfinite(above)]

    def _is_among_numbers(self, name: str, start: int) -> bool:
        return len(self._body(name, start)) > 0.9 * start

    def _is_outside(self, name: str, row: int, start: int) -> bool:
        body = self._body(name, start)
        return len(body[body != 0]) >= _MIN_BODY_ROWS and abs(self.numbers[name][row]) > 2 * abs(body).max()

    @np.errstate(all="ignore")
    def _equals(self, name: str, row: int, start: int, statistic: _Statistic) -> bool:
        """Whether the cell is this statistic of its column, as far as its digits go."""
        body, value = self._body(name, start), float(self.numbers[name][row])
        if len(body) < 2:  # a column of words can still be counted
            return statistic is len and value == start
        decimals = len(np.format_float_positional(value, 12, trim="-").partition(".")[2])
        # The body may be shown with fewer digits than were added up.
        return bool(abs(statistic(body) - value) <= max(0.5 * 10.0**-decimals, 1e-3 * abs(value)))


def _statistics_named(text: str) -> tuple[_Statistic, ...]:
    return next((statistics for label, statistics in _LABELS.items() if label.fullmatch(text)), ())
