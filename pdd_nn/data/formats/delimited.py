"""Delimited text: CSV, TSV and columns set apart by spaces."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from pdd_nn.data.formats.layout import SourceRow, assemble
from pdd_nn.data.limits import check_size
from pdd_nn.data.parsing.columns import looks_numeric
from pdd_nn.data.table import ReadOptions, Table, folded
from pdd_nn.errors import InputError

# In order of preference where two fit equally well: a decimal comma also splits every line alike.
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_WORDS = {quote: re.compile(rf"{quote}([^{quote}]*){quote}|(\S+)") for quote in "\"'"}


def read(
    head: list[str],
    rest: Iterator[str],
    rows: int,
    source: str,
    encoding: str,
    options: ReadOptions,
    expected: Collection[str],
) -> Table:
    """The file's lines are `head`, which is enough to judge by, and `rest`. They are about `rows`."""
    head = [head[0].removeprefix("# "), *head[1:]]  # as numpy.savetxt marks a header
    stated = options.delimiter
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', head[0]):  # Excel's way to name the delimiter
        stated, head[0] = stated or hint[1], "\n"
    sample = head[max((options.header or 0) - 1, 0) :]
    quote = _detect_quote(sample)
    delimiter = _named_delimiter(stated) if stated else _detect_delimiter(sample, quote, expected)
    widths = [len(row.cells) for row in _split(head[-5:], delimiter, quote)]
    check_size(source, rows=rows, columns=min(widths, default=0))
    form = [f"{_DELIMITERS.get(delimiter, repr(delimiter))}-separated", encoding]
    return assemble(
        _split(chain(head, rest), delimiter, quote, source), source, form, options, expected, delimiter
    )


def looks_tabular(start: bytes) -> bool:
    """Whether a file that begins like this is a table, and not prose or a picture."""
    lines = start.decode("latin-1").splitlines()[:50]
    if b"\0" in start:
        return start.startswith((b"\xff\xfe", b"\xfe\xff"))  # UTF-16
    pairs = sum(re.search(r"\s\d+:[-\d]", line) is not None for line in lines)  # LIBSVM's rows are ragged
    fit = max(_fit(lines, delimiter, '"').share for delimiter in _DELIMITERS)
    return len(lines) > 2 and max(fit, pairs / len(lines)) > 0.7


def _detect_quote(lines: list[str]) -> str:
    """Single quotes count only where they alone enclose cells, since an apostrophe is no quote."""
    text = "".join(lines)
    if '"' in text or "'" not in text:
        return '"'
    return '"' if "'" in re.sub(r"(?<![^\s,;|])'[^'\n]*'(?![^\s,;|])", "", text) else "'"


def _named_delimiter(stated: str) -> str:
    delimiter = {name: mark for mark, name in _DELIMITERS.items()}.get(stated, stated.replace("\\t", "\t"))
    if len(delimiter) != 1 or delimiter in "\"'\r\n":
        raise InputError(f"the delimiter must be one character, 'tab' or 'space', not {stated!r}")
    return delimiter


def _detect_delimiter(lines: list[str], quote: str, expected: Collection[str]) -> str:
    """The one that splits most lines into the same number of cells."""
    if lines and folded(lines[0].strip('"\n')) in map(folded, expected):
        return "\t"  # a single column, whose cells may hold anything else
    fits = {delimiter: _fit(lines, delimiter, quote) for delimiter in _DELIMITERS}
    spaces = fits.pop(" ")
    # By count, since a wrong delimiter can open a quote that makes one perfect row of the whole file.
    best = max(fits, key=lambda delimiter: fits[delimiter].rows)
    best_fit = fits[best]
    if not best_fit.share:
        return " " if spaces.share > 0.5 else ","
    # Spaces also occur inside cells, so they need a clear lead, except over tabs that merely align columns.
    aligned = best == "\t" and spaces.share > best_fit.share and spaces.width >= best_fit.width
    more_numbers = spaces.share >= best_fit.share and spaces.numbers > 1.5 * best_fit.numbers
    return " " if aligned or more_numbers or spaces.share > 0.5 > best_fit.share else best


class _DelimiterFit(NamedTuple):
    rows: int
    """Those that split into the commonest number of cells."""
    share: float
    width: int
    numbers: int


def _fit(lines: list[str], delimiter: str, quote: str) -> _DelimiterFit:
    rows = [row for row in _split(lines, delimiter, quote) if any(map(str.strip, row.cells))]
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    if not widths:
        return _DelimiterFit(0, 0.0, 1, 0)
    width, count = widths.most_common(1)[0]
    numbers = sum(looks_numeric(cell) for row in rows for cell in row.cells[:20])
    return _DelimiterFit(count, count / len(rows), width, numbers)


def _split(
    lines: Iterable[str], delimiter: str, quote: str, source: str | None = None
) -> Iterator[SourceRow]:
    """With a `source` to name, a broken quote is an error. Without one, it just ends the rows."""
    if delimiter == " ":
        for number, line in enumerate(lines, start=1):
            yield SourceRow(
                number, [*map("".join, _WORDS[quote].findall(line))] if quote in line else line.split()
            )
        return
    reader = csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rows after it, delimiters and all.
            if source and reader.line_num > number and _swallowed_rows(cells, delimiter):
                raise csv.Error
            yield SourceRow(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        if source:
            raise InputError(
                f"{source}, line {number}: a quote is never closed, or a cell is longer than "
                f"{csv.field_size_limit():,} characters"
            ) from None


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:-1])
    return any(line.count(delimiter) >= max(len(cells) - 1, 2) for line in inner_lines)
