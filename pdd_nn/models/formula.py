"""A small network as a formula in its columns' own units."""

import math

from pdd_nn.data import Input
from pdd_nn.data.parsing.cells import as_text
from pdd_nn.data.parsing.dates import definitions
from pdd_nn.models.model import Model
from pdd_nn.models.response import Response
from pdd_nn.models.sums import spelled, unscaled

MAX_WEIGHTS = 64
"""Limit: a larger network is no longer a formula that anyone would read."""
DIGITS = 4
"""Tuned: the significant digits of a coefficient, for columns near zero."""


def formula(model: Model) -> list[str] | None:
    """Plain lines that compute the chosen network's answer, or None if it is too large to read.

    `[colour = red]` is 1 where that holds, and 0 elsewhere. The clipping of outliers is left out.
    """
    network, inputs = model.network, model.used.inputs
    if network.n_weights > MAX_WEIGHTS:
        return None
    # Far from zero, large terms cancel, and the answer lies in their later digits.
    scaled: list[Input | Response] = [*inputs, model.response] if model.response else [*inputs]
    farthest = max([1.0, *(abs(item.center / item.scale) for item in scaled if item.scale)])
    digits = min(DIGITS + round(math.log10(farthest)), 17)

    def number(value: float) -> str:
        return f"{value:.{digits}g}"

    *hidden, last = unscaled(network, inputs, model.response, centered=False)
    columns = set(model.used.columns)
    unit, y = _unused("h", columns), _unused("y", columns)
    names, lines = [_term(item) for item in inputs], []
    for layer in hidden:
        for weights, bias in zip(*layer, strict=True):
            names.append(f"{unit}{len(names) - len(inputs) + 1}")
            total = " ".join(spelled(weights, names, bias, number))
            lines.append(f"{names[-1]} = {network.activation}({total})")
    outputs = [y] if len(last.bias) == 1 else [f"{y}({label})" for label in model.labels]
    for name, weights, bias in zip(outputs, *last, strict=True):
        lines.append(f"{name} = {' '.join(spelled(weights, names, bias, number))}")

    if response := model.response:
        value = f"min(max({y}, {number(response.low)}), {number(response.high)})"
        if response.offset is not None:
            value = f"exp({value}) {'-' if response.offset < 0 else '+'} {abs(response.offset):.12g}"
        lines.append(f"prediction = {value}")
    elif len(outputs) == 1:
        lines.append(f"p({model.labels[1]}) = 1 / (1 + exp(-{y}))")
    else:
        lines.append(f"prediction = the class with the largest {y}")
    if imputed := [f"{_term(item)} = {number(item.center)}" for item in inputs if item.category is None]:
        lines.append(f"for a missing value, take {', '.join(imputed)}")
    codes = {name: model.schema.missing_numbers(name) for name in model.used.columns}
    if coded := [f"{_word(name)} = {' or '.join(map(as_text, own))}" for name, own in codes.items() if own]:
        lines.append(f"a missing value is also written as {', '.join(coded)}")
    return lines + definitions(item.part for item in inputs if item.category is None)


def _term(item: Input) -> str:
    if item.category is not None:
        return f"[{item.name}]"
    return f"{item.part}({_word(item.column)})" if item.reads_date else _word(item.column)


def _word(column: str) -> str:
    return column if column.isidentifier() else repr(column)


def _unused(letter: str, columns: set[str]) -> str:
    """A name that is no column's, even with a number after it."""
    while any(column.rstrip("0123456789") == letter for column in columns):
        letter += "_"
    return letter
