"""Weka's ARFF, dense or sparse, and KEEL's dialect of it, which also names the outputs."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pdd_nn.data.formats.layout import SourceRow, collect
from pdd_nn.data.table import Table, column_names, find_column
from pdd_nn.errors import InputError

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_KEYWORD = re.compile(r"@([a-z]+)\s*(.*)", re.I)
_NUMERIC = ("numeric", "real", "integer")
_ATTRIBUTE = re.compile(
    rf"({_QUOTED}|.+?)(?:\s*\{{(.*)\}}|\s+({'|'.join(_NUMERIC)}|string|date|relational)\b.*?|\s*\[.*\])\s*",
    re.I,
)
_VALUE = re.compile(rf"\s*({_QUOTED}|[^,]*?)\s*(?:,|$)")
# To Weka, spaces part values as commas do. KEEL's values may hold spaces, so commas are tried first.
_TOKEN = re.compile(rf"{_QUOTED}|[^\s,]+")
_COMMENT = re.compile(rf"({_QUOTED})|%.*")
# Weka refuses an unquoted name or value such as 10%, but other programs write them.
_SPACED_COMMENT = re.compile(rf"({_QUOTED})|(?<![^\s{{}}])%.*")


class _Attribute(NamedTuple):
    name: str
    kind: str
    zero: str
    """What a sparse row means by leaving it out."""
    has_percent: bool = False
    """Whether its list has an unquoted %, which then begins no comment in a row either."""


def recognises(head: list[str]) -> bool:
    return any(re.match(r"\s*@(relation|attribute)\s", line, re.I) for line in head)


def read(lines: Iterable[str], source: str, encoding: str) -> Table:
    remaining = _significant(lines)
    attributes, outputs = _header(remaining, source)
    names = column_names([attribute.name for attribute in attributes], source)
    zeros = [attribute.zero for attribute in attributes]
    comment = _SPACED_COMMENT if any(attribute.has_percent for attribute in attributes) else _COMMENT
    rows = (_row(number, _uncommented(line, comment), zeros, source) for number, line in remaining)
    columns, numbers = collect(rows, len(names), source)
    if not numbers:
        raise InputError(f"{source} has no rows below @data")
    kinds = {name: attribute.kind for name, attribute in zip(names, attributes, strict=True)}
    return Table(
        source,
        f"{'KEEL' if outputs else 'ARFF'}, {encoding}",
        dict(zip(names, columns, strict=True)),
        numbers,
        decimal=".",
        categorical={name for name in names if kinds[name] in ("nominal", "string")},
        numeric={name for name in names if kinds[name] in _NUMERIC},
        targets=[column for output in outputs if (column := find_column(output, names))],
    )


def _significant(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(map(str.strip, lines), start=1):
        if line and not line.startswith(("%", "#@")):  # comments, and keywords that were switched off
            yield number, line


def _uncommented(line: str, comment: re.Pattern[str] = _COMMENT) -> str:
    return comment.sub(r"\1", line).rstrip() if "%" in line else line


def _header(lines: Iterator[tuple[int, str]], source: str) -> tuple[list[_Attribute], list[str]]:
    attributes: list[_Attribute] = []
    outputs: list[str] = []
    for number, line in lines:
        if not (match := _KEYWORD.fullmatch(line)):
            if not attributes:  # a line of the description that has lost its %
                continue
            raise InputError(f"{source}, line {number}: expected @attribute or @data, not {line[:40]!r}")
        keyword, rest = match[1].lower(), match[2]
        if keyword == "data":
            if not attributes:
                raise InputError(f"{source} declares no @attribute")
            return attributes, outputs
        if keyword in ("output", "outputs"):
            outputs = _values(_uncommented(rest))
        elif keyword == "attribute":
            attributes.append(_attribute(_declaration(rest, lines), f"{source}, line {number}"))
    raise InputError(f"{source} has no @data line, so it holds no rows")


def _declaration(text: str, lines: Iterator[tuple[int, str]]) -> str:
    """An attribute's name and type without comments. A list may go on over the next `lines`."""
    for comment in (_COMMENT, _SPACED_COMMENT):
        if _ATTRIBUTE.fullmatch(whole := _uncommented(text, comment)):
            return whole
    text = _uncommented(text)
    while "{" in text and not text.endswith("}") and (more := next(lines, None)):
        text += " " + _uncommented(more[1])
    return text


def _attribute(text: str, place: str) -> _Attribute:
    if not (match := _ATTRIBUTE.fullmatch(text)):
        raise InputError(f"{place}: expected an attribute's name and then its type, not {text[:60]!r}")
    name, kind = _unescaped(match[1]), (match[3] or "numeric").lower()
    if match[2] is not None:
        first = next(iter(_tokens(match[2])), "")
        return _Attribute(name, "nominal", first, "%" in re.sub(_QUOTED, "", match[2]))
    if kind == "relational":
        raise InputError(f"{place}: attribute {name!r} is relational, so the file is no flat table")
    return _Attribute(name, kind, "0" if kind in _NUMERIC else "")


def _row(number: int, line: str, zeros: list[str], source: str) -> SourceRow:
    line = line.replace("<null>", "?")  # KEEL's missing value
    if line.endswith("}") and re.search(r",\s*\{[\d.\s]+\}$", line):
        raise InputError(f"{source}, line {number}: a row's weight in braces is not read. Make it a column.")
    if line.startswith("{"):
        return SourceRow(number, _sparse(line, zeros, f"{source}, line {number}"))
    cells = _values(line)
    if len(cells) < len(zeros) and len(tokens := _tokens(line)) >= len(zeros):
        cells = tokens
    if len(cells) < len(zeros) or any(cells[len(zeros) :]):
        raise InputError(
            f"{source}, line {number}: {len(cells)} cells, where the header declares {len(zeros)} attributes"
        )
    return SourceRow(number, cells[: len(zeros)])


def _sparse(line: str, zeros: list[str], place: str) -> list[str]:
    cells, tokens = zeros.copy(), _tokens(line[1:-1])
    if not line.endswith("}") or len(tokens) % 2 or not all(map(str.isdecimal, tokens[::2])):
        raise InputError(f"{place}: a sparse row must look like {{0 1.5, 3 yes}}")
    for index, value in zip(tokens[::2], tokens[1::2], strict=True):
        if int(index) >= len(cells):
            raise InputError(f"{place}: index {index} is past the last attribute, which is {len(cells) - 1}")
        cells[int(index)] = value
    return cells


def _values(text: str) -> list[str]:
    if "'" not in text and '"' not in text:
        return [value.strip() for value in text.split(",")]
    values = [_unescaped(value) for value in _VALUE.findall(text.strip())]
    return values if text.rstrip().endswith(",") else values[:-1]  # the pattern also matches at the very end


def _tokens(text: str) -> list[str]:
    return [_unescaped(value) for value in _TOKEN.findall(text)]


def _unescaped(value: str) -> str:
    return re.sub(r"\\([\\'\"%])", r"\1", value[1:-1]) if re.fullmatch(_QUOTED, value) else value
