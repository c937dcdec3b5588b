"""Finding the table among a file's rows: title, header, body and footnotes."""

import warnings
from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pdd_nn.data.limits import check_size
from pdd_nn.data.parsing.columns import is_missing, looks_numeric
from pdd_nn.data.table import ReadOptions, Table, column_names, folded, tidy, trimmed
from pdd_nn.errors import InputError, PddWarning

# Tuned: the rows from which the delimiter and the header are detected.
SAMPLE_ROWS = 200
# Limit: the cells that are held as Python strings at one time.
_BATCH_CELLS = 50_000


class SourceRow(NamedTuple):
    """A row of text cells, with its line number in the file."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, map(str.strip, self.cells)))


def assemble(
    rows: Iterable[SourceRow],
    source: str,
    form: list[str],
    options: ReadOptions,
    expected: Collection[str],
    delimiter: str | None = None,
) -> Table:
    """The table in `rows`. `expected` are names that a header may hold, which makes it easy to spot."""
    blank_lines: list[int] = []
    remaining = _without_blanks((row for row in rows if row.line >= (options.header or 0)), blank_lines)
    sample = list(islice(remaining, SAMPLE_ROWS))
    if not sample:
        raise InputError(f"{source} is empty" + (f" from line {options.header} on" if options.header else ""))
    short_header = options.header != 0 and _complete_short_header(sample)
    start, has_header = _find_start(sample, options.header, {folded(name) for name in expected})
    first = sample[start]
    header = first.cells if has_header else [f"x{index + 1}" for index in range(len(first.cells))]
    check_size(source, columns=len(header))
    body = chain(sample[start + has_header :], remaining)
    columns, lines = collect(_data_rows(body, first, has_header, source), len(header), source)
    if not lines:
        raise InputError(f"{source} has no rows below its header, on line {first.line}")

    # Spreadsheets save margins, and some programs end each line with a delimiter.
    kept = [index for index, cells in enumerate(columns) if first.cells[index].strip() or _holds_text(cells)]
    names = column_names([header[index] for index in kept] if has_header else header[: len(kept)], source)
    if short_header and len(columns[0].unique()) < len(lines):  # so these are no row names
        message = f"{source}: the header is a cell short, so the first column is called {names[0]!r}"
        warnings.warn(message, PddWarning, stacklevel=2)
    layout = f"header on line {first.line}" if has_header else f"no header, data from line {first.line}"
    return Table(
        source,
        ", ".join([*form, layout]),
        {name: columns[index] for name, index in zip(names, kept, strict=True)},
        lines,
        delimiter,
        options.decimal,
        not has_header,
        [line for line in blank_lines if line > first.line],
    )


def _holds_text(cells: pa.Array) -> bool:
    return pc.any(pc.not_equal(cells, "")).as_py()


def _modal_width(sample: list[SourceRow]) -> int:
    return Counter(len(row.cells) for row in reversed(sample)).most_common(1)[0][0]


def _complete_short_header(sample: list[SourceRow]) -> bool:
    """R gives the column of row names no name. If the header is like that, put an empty cell before it."""
    width = _modal_width(sample)
    start = next(index for index, row in enumerate(sample) if len(row.cells) == width)
    if width < 3 or not start:
        return False
    above, body = sample[start - 1], sample[start:]
    header = SourceRow(above.line, ["", *above.cells])
    short = (
        above.filled == len(above.cells) == width - 1
        and not all(map(looks_numeric, above.cells[-2:]))
        and any(row.cells[-1].strip() for row in body)  # or else each row merely ends with a delimiter
        and not _is_text_above_numbers(body[0], body[1:])
        and _is_header(header, body)
    )
    if short:
        sample[start - 1] = header
    return short


def _without_blanks(rows: Iterable[SourceRow], blank_lines: list[int]) -> Iterator[SourceRow]:
    for row in rows:
        if any(map(str.strip, row.cells)):
            yield row
        elif row.cells:
            blank_lines.append(row.line)


def _find_start(sample: list[SourceRow], header_line: int | None, expected: set[str]) -> tuple[int, bool]:
    """The index of the table's first row, and whether that row is a header."""
    if header_line:
        return 0, True
    width = _modal_width(sample)
    filled = sorted(row.filled for row in sample)[len(sample) * 3 // 4]
    # A title is a row that is narrower or much emptier than the rows below it.
    candidates = [
        index
        for index, row in enumerate(sample)
        if abs(len(row.cells) - width) <= 1 and row.filled > filled / 2
    ] or [0]
    if header_line is None:
        matches = [len(expected.intersection(map(folded, set(row.cells)))) for row in sample[:20] if expected]
        if any(matches) and matches.count(max(matches)) <= 2:  # more often, and it is a value
            return matches.index(max(matches)), True
        start = candidates[0]
        for index in candidates[1:20]:  # a title can be as wide as the table
            if sample[index].filled < sample[start].filled or not _is_text_above_numbers(
                sample[index], sample[index + 1 :]
            ):
                break
            start = index
        if _is_header(sample[start], sample[start + 1 :]):
            return start, True
    # Without a header, a first row that has many missing values is data and no title.
    with_numbers = (
        index
        for index, row in enumerate(sample[: candidates[0]])
        if len(row.cells) == width and any(map(looks_numeric, row.cells))
    )
    return next(with_numbers, candidates[0]), False


def _columns_below(row: SourceRow, body: list[SourceRow]) -> Iterator[tuple[str, list[str]]]:
    """Each cell of `row` that is not missing, with those below it. The two ends stand for a very wide row."""
    places = range(len(row.cells))
    for place in sorted({*places[:100], *places[-100:]}):
        below = [other.cells[place].strip() for other in body if len(other.cells) > place]
        if not is_missing(row.cells[place]):
            yield row.cells[place].strip(), [value for value in below if not is_missing(value)]


def _mostly_numeric(cells: list[str]) -> bool:
    return sum(map(looks_numeric, cells)) > len(cells) / 2


def _is_text_above_numbers(row: SourceRow, body: list[SourceRow]) -> bool:
    """Whether `row` holds words alone, all different, though some of them stand above numbers."""
    words = [cell for cell in row.cells if cell.strip()]
    if len(set(words)) < len(words) or any(looks_numeric(word) or is_missing(word) for word in words):
        return False
    return any(_mostly_numeric(below) for _, below in _columns_below(row, body))


def _is_header(row: SourceRow, body: list[SourceRow]) -> bool:
    """A header is unlike the rows below it: words above numbers, and names that no category repeats."""
    words = novel = repeated = 0
    numbers = []
    for cell, below in _columns_below(row, [other for other in body if other.cells != row.cells]):
        if looks_numeric(cell) and (not below or _mostly_numeric(below)):
            numbers.append(cell)
        elif _mostly_numeric(below):
            words += 1
        elif cell in below:
            repeated += 1
        elif below and len(set(below)) <= len(below) / 4:
            novel += 1
    if repeated > words and not novel:  # a row of data, with at most a few faulty cells
        return False
    if words > len(numbers) or (len(numbers) > 2 and numbers[:9] == [*map(str, range(len(numbers)))][:9]):
        return True
    if numbers:
        # Years or wavelengths can be names too, and then they come in order.
        ascending = sorted(set(numbers), key=lambda number: (len(number.partition(".")[0]), number))
        return words + novel > 0 and not repeated and numbers in (ascending, ascending[::-1])
    return novel >= repeated


def _data_rows(
    body: Iterable[SourceRow], first: SourceRow, has_header: bool, source: str
) -> Iterator[SourceRow]:
    """The rows of data, each as wide as the `first`, without comments, titles, headers and footnotes."""
    width = len(first.cells)
    used = max(index for index, cell in enumerate(first.cells) if cell.strip()) + 1 if has_header else width
    header = [tidy(cell) for cell in first.cells]
    footnotes: list[SourceRow] = []
    # Rows with just a word in their first cell are titles if a header follows.
    possible_titles: list[SourceRow] = []
    for row in body:
        cells = row.cells
        if has_header and tidy(cells[0]) == header[0] and [*map(tidy, cells)] == header:
            footnotes, possible_titles = [], []
            continue
        if len(cells) != width:
            if cells[0].lstrip().startswith("#"):
                continue
            if len(cells) == 1 and not looks_numeric(cells[0]):
                footnotes.append(row)
                continue
            if len(cells) < used or any(map(str.strip, cells[width:])):
                raise _ragged(row, first, source)
            row = SourceRow(row.line, cells[:width] + [""] * (width - len(cells)))
        if footnotes:
            raise _ragged(footnotes[0], first, source)
        if width > 2 and not any(map(str.strip, islice(cells, 1, None))) and not looks_numeric(cells[0]):
            possible_titles.append(row)
            continue
        if possible_titles:
            yield from possible_titles
            possible_titles = []
        yield row
    yield from possible_titles
    if footnotes:
        message = f"{source}: left out the text below the table, from line {footnotes[0].line} on"
        warnings.warn(message, PddWarning, stacklevel=2)


def _ragged(row: SourceRow, first: SourceRow, source: str) -> InputError:
    advice = "Put quotes round a cell that holds the delimiter"
    if len(row.cells) < len(first.cells):
        advice = "Mark a missing value with an empty cell or '?'"
    return InputError(
        f"{source}, line {row.line}: {len(row.cells)} cells, where line {first.line} has {len(first.cells)}. "
        f"{advice}, or state the layout with --delimiter and --header."
    )


def collect(rows: Iterator[SourceRow], width: int, source: str) -> tuple[list[pa.Array], array]:
    """Columns of trimmed text. Batches go into Arrow at once, since a Python string costs some 60 bytes."""
    lines = array("q")
    pieces: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(islice(rows, max(100, _BATCH_CELLS // width))):
        lines.extend(row.line for row in batch)
        check_size(source, rows=len(lines), columns=width)
        cells = pa.array([cell for row in batch for cell in row.cells], pa.string())
        by_column = trimmed(cells).take(np.arange(len(cells)).reshape(-1, width).T.ravel())
        for index, piece in enumerate(pieces):
            piece.append(by_column.slice(index * len(batch), len(batch)))
    return [piece[0] if len(piece) == 1 else pa.chunked_array(piece, pa.string()) for piece in pieces], lines
