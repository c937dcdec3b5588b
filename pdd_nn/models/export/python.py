"""One network as a Python module that imports only `math`."""

import ast
import inspect
from collections.abc import Iterable
from unicodedata import normalize

from pdd_nn.arrays import Array
from pdd_nn.data import Input
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.data.parsing import cells as cell_parsing
from pdd_nn.models.model import Model
from pdd_nn.models.response import Response

_ACTIVATIONS = {
    "tanh": "math.tanh(z)",
    "relu": "max(z, 0.0)",
    "elu": "z if z > 0 else math.expm1(z)",
}

# A user's text enters only through !a, as an ASCII literal, and never in a comment or a docstring.
_HEAD = '''\
"""A {kind} exported by pdd-nn. Non-zero weights and biases: {n_weights}.

A row is a mapping from the names in COLUMNS to numbers or text. None, NaN, "" or "?" is a missing value.
"""

import math

COLUMNS = {columns!a}
'''

_CLASSIFIER = '''\
CLASSES = {classes!a}
{choice}

def predict_proba(row):
    """Each class's probability, in the order of CLASSES."""
    logits = _outputs(row)
    odds = [math.exp(logit - max(logits)) for logit in logits]
    return [value / sum(odds) for value in odds]
'''

_MOST_PROBABLE = '''

def predict(row):
    """The most probable class."""
    logits = _outputs(row)
    return CLASSES[logits.index(max(logits))]
'''

_BY_THRESHOLD = '''\
THRESHOLD = {threshold!r}


def predict(row):
    """The second class if its probability is at least THRESHOLD, and else the first."""
    return CLASSES[predict_proba(row)[1] >= THRESHOLD]
'''

_REGRESSOR = '''

def predict(row):
    """The value, in the target's units."""
    z = max({low!r}, min({center!r} + {scale!r} * _outputs(row)[0], {high!r}))
    return {value}
'''

_CELL = """

# The rest parses a cell as pdd-nn does.
_COMPOSED = {composed!a}


def _cell(row, column):
    try:
        return row[column]
    except LookupError:
        alike = [name for name in row.keys() if folded(_text(name)) == folded(column)]
        if len(alike) != 1:
            raise
        return row[alike[0]]


def _text(cell):
    return _COMPOSED.get(as_text(cell), as_text(cell))
"""

_NUMBER = """

def _number(row, column, center, scale, mark=None):
    cell = _cell(row, column)
    text = as_text(cell)
    point, comma = as_number(text, "."), as_number(text, ",")
    if mark is None and "," in text and None not in (point, comma):
        raise ValueError(f"column {{column!r}}: {{text!r}} could have either decimal mark")
    by_comma = mark == "," and isinstance(cell, str) and comma is not None
    value = comma if by_comma or point is None else point
    if value is None or math.isinf(value):
        raise ValueError(f"column {{column!r}}: {{text!r}} is {{'infinite' if value else 'not a number'}}")
    return 0.0 if math.isnan(value) else max(-{bound}, min((value - center) / scale, {bound}))
"""

_INDICATOR = """

def _indicator(row, column, category, center, scale, other_spellings=()):
    return (is_category(_text(_cell(row, column)), category, other_spellings) - center) / scale
"""


def to_python(model: Model) -> str:
    network, used = model.network, model.used
    kind = "classifier" if model.response is None else "regressor"
    module = _HEAD.format(kind=kind, n_weights=network.n_weights, columns=used.columns)
    module += _classifier(model) if model.response is None else _regressor(model.response)
    module += "\n\ndef _outputs(row):\n" + "".join(f"    {line}\n" for line in _calculation(model))
    if network.n_units:
        module += f"\n\ndef _activate(z):\n    return {_ACTIVATIONS[network.activation]}\n"
    return module + _cell_parsers(used.inputs)


def _classifier(model: Model) -> str:
    choice = (
        _MOST_PROBABLE if model.threshold is None else _BY_THRESHOLD.format(threshold=float(model.threshold))
    )
    return _CLASSIFIER.format(classes=model.labels, choice=choice)


def _regressor(response: Response) -> str:
    value = "z" if response.offset is None else f"math.exp(z) + {float(response.offset)!r}"
    figures = {name: float(getattr(response, name)) for name in ("center", "scale", "low", "high")}
    return _REGRESSOR.format(value=value, **figures)


def _calculation(model: Model) -> list[str]:
    network, used = model.network, model.used
    inputs = values = [f"x{index}" for index in range(len(used.inputs))]
    marks = model.schema.decimal_marks
    lines = [
        f"{name} = {_input_expression(item, marks.get(item.column))}"
        for name, item in zip(inputs, used.inputs, strict=True)
    ]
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
    if len(model.labels) == 2 and len(outputs) == 1:  # the log-odds of the second class
        outputs.insert(0, "0.0")
    return [*lines, f"return [{', '.join(outputs)}]"]


def _input_expression(item: Input, mark: str | None) -> str:
    scaling = f"{item.center!r}, {item.scale!r}"
    if item.category is None:
        return f"_number(row, {item.column!a}, {scaling}{f', {mark!a}' if mark else ''})"
    other_spellings = f", {item.other_spellings!a}" if item.other_spellings else ""
    return f"_indicator(row, {item.column!a}, {item.category!a}, {scaling}{other_spellings})"


def _weighted_sum(bias: Array, terms: Iterable[tuple[Array, str]]) -> str:
    parts = [f"{float(weight):.9g} * {name}" for weight, name in terms if weight]
    if bias or not parts:
        parts.append(f"{float(bias):.9g}")
    if len(parts) <= 4:
        return " + ".join(parts).replace("+ -", "- ")
    # A list also keeps a long sum from nesting deeper than Python's compiler allows.
    rows = (", ".join(parts[start : start + 4]) for start in range(0, len(parts), 4))
    return "sum([\n" + "".join(f"        {row},\n" for row in rows) + "    ])"


def _cell_parsers(inputs: tuple[Input, ...]) -> str:
    if not inputs:
        return ""
    # The module has no unicodedata, so it is told of the accents that could arrive decomposed.
    texts = [text for item in inputs for text in (item.column, item.category or "")]
    source = _CELL.format(composed={apart: t for t in texts if (apart := normalize("NFD", t)) != t})
    if any(item.category is None for item in inputs):
        source += _NUMBER.format(bound=INPUT_BOUND)
    if any(item.category is not None for item in inputs):
        source += _INDICATOR
    return source + _rules_used_by(source)


def _rules_used_by(source: str) -> str:
    """The parts of `cell_parsing` that `source` needs, without annotations, which an old Python refuses."""
    needed = _names_in(ast.parse(source))
    copied = []
    for node in reversed(
        ast.parse(inspect.getsource(cell_parsing)).body
    ):  # each stands below those that it uses
        if isinstance(node, ast.FunctionDef) and node.name in needed:
            node.returns = None
            for argument in node.args.args:
                argument.annotation = None
            copied.append(f"\n\n{ast.unparse(node)}\n")
            needed |= _names_in(node)
        elif isinstance(node, ast.Assign) and (name := ast.unparse(node.targets[0])) in needed:
            copied.append(f"{name} = {getattr(cell_parsing, name)!a}\n")
    return "\n\n" + "".join(reversed(copied)).encode("ascii", "backslashreplace").decode()


def _names_in(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
