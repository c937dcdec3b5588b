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
    rf"({_QUOTED}|.+?)(?:\s*\{{(.*)\}}|\s+({'|'.join(_NUMERIC)}|string|date|relational)\b.*?|\s*\[.*\])\s*(?:%.*)?",
    re.I,
)
_VALUE = re.compile(rf"\s*({_QUOTED}|[^,]*?)\s*(?:,|$)")
_SPACED_VALUE = re.compile(rf"{_QUOTED}|\S+")
_SPARSE_VALUE = re.compile(rf"\s*(\d+)\s+({_QUOTED}|[^,]*?)\s*(?:,|$)")
_COMMENT = re.compile(rf"({_QUOTED})|(?<!\S)%.*")


class _Attribute(NamedTuple):
    name: str
    kind: str
    zero: str
    """What a sparse row means by leaving it out."""


def recognises(head: list[str]) -> bool:
    return any(re.match(r"\s*@(relation|attribute)\s", line, re.I) for line in head)


def read(lines: Iterable[str], source: str, encoding: str) -> Table:
    remaining = _significant(lines)
    attributes, outputs = _header(remaining, source)
    names = column_names([attribute.name for attribute in attributes], source)
    zeros = [attribute.zero for attribute in attributes]
    rows = (_row(number, line, zeros, source) for number, line in remaining)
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
            outputs = _values(rest)
        elif keyword == "attribute":
            while (
                "{" in rest and "}" not in rest and (more := next(lines, None))
            ):  # a list over several lines
                rest += more[1]
            attributes.append(_attribute(rest, f"{source}, line {number}"))
    raise InputError(f"{source} has no @data line, so it holds no rows")


def _attribute(text: str, place: str) -> _Attribute:
    if not (match := _ATTRIBUTE.fullmatch(text)):
        raise InputError(f"{place}: expected an attribute's name and then its type, not {text[:60]!r}")
    name, kind = _unescaped(match[1]), (match[3] or "numeric").lower()
    if match[2] is not None:
        return _Attribute(name, "nominal", _values(match[2])[0])
    if kind == "relational":
        raise InputError(f"{place}: attribute {name!r} is relational, so the file is no flat table")
    return _Attribute(name, kind, "0" if kind in _NUMERIC else "")


def _row(number: int, line: str, zeros: list[str], source: str) -> SourceRow:
    if "%" in line:
        line = _COMMENT.sub(r"\1", line).rstrip()
    line = line.replace("<null>", "?")  # KEEL's missing value
    if line.endswith("}") and re.search(r",\s*\{[\d.\s]+\}$", line):
        raise InputError(f"{source}, line {number}: a row's weight in braces is not read. Make it a column.")
    if line.startswith("{"):
        return SourceRow(number, _sparse(line, zeros, f"{source}, line {number}"))
    cells = _values(line)
    if len(cells) < len(zeros) and "," not in re.sub(_QUOTED, "", line):
        cells = [_unescaped(value) for value in _SPACED_VALUE.findall(line)]
    if len(cells) < len(zeros) or any(cells[len(zeros) :]):
        raise InputError(
            f"{source}, line {number}: {len(cells)} cells, where the header declares {len(zeros)} attributes"
        )
    return SourceRow(number, cells[: len(zeros)])


def _sparse(line: str, zeros: list[str], place: str) -> list[str]:
    cells, pairs = zeros.copy(), line[1:-1].strip()
    if not line.endswith("}") or _SPARSE_VALUE.sub("", pairs):
        raise InputError(f"{place}: a sparse row must look like {{0 1.5, 3 yes}}")
    for index, value in _SPARSE_VALUE.findall(pairs):
        if int(index) >= len(cells):
            raise InputError(f"{place}: index {index} is past the last attribute, which is {len(cells) - 1}")
        cells[int(index)] = _unescaped(value)
    return cells


def _values(text: str) -> list[str]:
    if "'" not in text and '"' not in text:
        return [value.strip() for value in text.split(",")]
    values = [_unescaped(value) for value in _VALUE.findall(text.strip())]
    return values if text.rstrip().endswith(",") else values[:-1]  # the pattern also matches at the very end


def _unescaped(value: str) -> str:
    return re.sub(r"\\([\\'\"%])", r"\1", value[1:-1]) if re.fullmatch(_QUOTED, value) else value
