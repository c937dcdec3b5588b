"""LIBSVM's lines of a label and index:value pairs. A column that a line leaves out is zero."""

import re
import warnings
from array import array
from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa

from pdd_nn.data.limits import check_size
from pdd_nn.data.table import Table
from pdd_nn.errors import InputError, PddWarning

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_LINE = re.compile(
    rf"(?:({_NUMBER})(?:\s+|$))?(?:qid:(\d+)(?:\s+|$))?((?:(?:0|[1-9]\d{{0,8}}):(?:{_NUMBER}|nan)(?:\s+|$))*)",
    re.ASCII | re.I,
)
# Tuned: the lines from which the format is detected.
_SNIFF_LINES = 10


def recognises(head: list[str]) -> bool:
    lines = [line for line in map(_without_comment, head) if line][:_SNIFF_LINES]
    matches = [match for line in lines if (match := _LINE.fullmatch(line))]
    # A lone pair with no label is more likely a time of day.
    has_pairs = any(match[3] and (match[1] or match[3].count(":") > 1) for match in matches)
    return has_pairs and len(matches) > len(lines) / 2


def read(lines: Iterable[str], source: str, expected: Collection[str]) -> Table:
    """The columns are label, any qid, and x1, x2, ... by index, as far as the file or `expected` goes."""
    labels, queries, numbers, lengths, pairs = [], [], array("q"), array("q"), array("d")
    for number, line in enumerate(map(_without_comment, lines), start=1):
        if not line:
            continue
        if not (match := _LINE.fullmatch(line)):
            raise InputError(f"{source}, line {number}: expected one label and pairs such as 3:0.5")
        words = match[3].replace(":", " ").split()
        if len(set(words[::2])) < len(words) // 2:
            raise InputError(f"{source}, line {number}: an index occurs twice")
        labels.append((match[1] or "").removeprefix("+"))
        queries.append(match[2] or "")
        numbers.append(number)
        lengths.append(len(words) // 2)
        pairs.extend(map(float, words))

    indices, values = np.asarray(pairs[::2], dtype=np.intp), np.asarray(pairs[1::2])
    wanted = _indices(expected)
    first, last = min(1, int(indices.min()), *wanted), max(0, int(indices.max()), *wanted)
    check_size(source, rows=len(labels), columns=last - first + 1)
    by_column = np.zeros((last + 1, len(labels)))
    by_column[indices, np.repeat(np.arange(len(labels)), lengths)] = values
    columns = {"label": pa.array(labels)} | ({"qid": pa.array(queries)} if any(queries) else {})
    columns |= {f"x{index}": pa.array(by_column[index]) for index in range(first, last + 1)}
    return Table(source, "LIBSVM", columns, numbers, decimal=".", targets=["label"])


def warn_of_other_base(table: Table, trained: Collection[str]) -> None:
    """LIBSVM counts from 1 and scikit-learn from 0, and a file does not say which it does."""
    if table.form != "LIBSVM" or not (wanted := _indices(trained)):
        return
    has_zero = "x0" in table.columns and table.columns["x0"].to_numpy().any()
    if has_zero and 0 not in wanted:
        found, base = "has index 0, which training did not use", 1
    elif not has_zero and 0 in wanted and max(_indices(table.columns)) > max(wanted):
        found, base = f"lacks training's index 0, and goes past its last, {max(wanted)}", 0
    else:
        return
    message = (
        f"{table.source} {found}. If it counts from {1 - base} and training's file from {base}, every column "
        f"is shifted by one and the answers are wrong: write it with indices from {base}."
    )
    warnings.warn(message, PddWarning, stacklevel=2)


def _indices(names: Iterable[str]) -> list[int]:
    return [int(name[1:]) for name in names if re.fullmatch(r"x\d{1,9}", name, re.ASCII)]


def _without_comment(line: str) -> str:
    return line.partition("#")[0].strip()
