"""One network as a Python module that imports only `math`."""

from collections.abc import Iterable
from typing import Any

from pdd_nn.arrays import Array
from pdd_nn.data import Encoder, Input
from pdd_nn.data.meaning import GAPS
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.models.network import Network

_ACTIVATIONS = {
    "tanh": "math.tanh(z)",
    "relu": "max(z, 0.0)",
    "elu": "z if z > 0 else math.expm1(z)",
}

# A user's text enters only through !a, as an ASCII literal, and never in a comment or a docstring.
_MODULE = '''\
"""A classifier exported by pdd-nn. Non-zero weights and biases: {n_weights}.

A row is a mapping from the names in COLUMNS to numbers or text. None, NaN or "" marks a gap.
"""

import math

COLUMNS = {columns!a}
CLASSES = {classes!a}
_GAPS = {gaps!a}


def predict(row):
    """The most probable class."""
    logits = _logits(row)
    return CLASSES[logits.index(max(logits))]


def predict_proba(row):
    """Each class's probability, in the order of CLASSES."""
    logits = _logits(row)
    odds = [math.exp(logit - max(logits)) for logit in logits]
    return [value / sum(odds) for value in odds]


def _logits(row):
{body}


def _text(cell):
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip()
'''

_NUMBER = f"""

def _number(row, column, center, scale):
    if _text(row[column]) in _GAPS:
        return 0.0
    value = float(row[column])
    if math.isinf(value):
        raise ValueError(f"column {{column!r}} is infinite")
    return max(-{INPUT_BOUND}, min((value - center) / scale, {INPUT_BOUND}))
"""

_INDICATOR = """

def _indicator(row, column, category, center, scale):
    text = _text(row[column])
    return ((text == category if category else text in _GAPS) - center) / scale
"""


def to_python(network: Network, encoder: Encoder, classes: list[Any]) -> str:
    used = encoder.restrict(network.inputs)
    inputs = values = [f"x{index}" for index in range(len(used.inputs))]
    lines = [f"{name} = {_reading(item)}" for name, item in zip(inputs, used.inputs, strict=True)]
    for depth, (weight, bias) in enumerate(network.layers[:-1], start=1):
        units = [f"h{depth}_{index}" for index in range(len(bias))]
        for name, row, offset in zip(units, weight, bias, strict=True):
            lines.append(f"{name} = _activate({_weighted_sum(offset, zip(row, values, strict=True))})")
        values = units
    weight, bias = network.layers[-1]
    outputs = [f"y{index}" for index in range(len(bias))]
    for index, name in enumerate(outputs):
        terms = list(zip(weight[index], values, strict=True))
        if network.direct is not None:
            terms += zip(network.direct[index], inputs, strict=True)
        lines.append(f"{name} = {_weighted_sum(bias[index], terms)}")
    lines.append(f"return [{', '.join(['0.0', *outputs] if len(outputs) == 1 else outputs)}]")

    module = _MODULE.format(
        n_weights=network.n_weights,
        columns=used.columns,
        classes=classes,
        gaps=GAPS,
        body="\n".join(f"    {line}" for line in lines),
    )
    if any(item.category is None for item in used.inputs):
        module += _NUMBER
    if used.categorical_columns:
        module += _INDICATOR
    if network.n_units:
        module += f"\n\ndef _activate(z):\n    return {_ACTIVATIONS[network.activation]}\n"
    return module


def _reading(item: Input) -> str:
    if item.category is None:
        return f"_number(row, {item.column!a}, {item.center!r}, {item.scale!r})"
    return f"_indicator(row, {item.column!a}, {item.category!a}, {item.center!r}, {item.scale!r})"


def _weighted_sum(bias: Array, terms: Iterable[tuple[Array, str]]) -> str:
    parts = [f"{float(weight):.9g} * {name}" for weight, name in terms if weight]
    if bias or not parts:
        parts.append(f"{float(bias):.9g}")
    if len(parts) <= 4:
        return " + ".join(parts).replace("+ -", "- ")
    # A list also keeps a long sum from nesting deeper than Python's compiler allows.
    rows = (", ".join(parts[start : start + 4]) for start in range(0, len(parts), 4))
    return "sum([\n" + "".join(f"        {row},\n" for row in rows) + "    ])"
