"""One network as a Python module that needs only the standard library."""

import ast
import inspect
from collections.abc import Iterable
from types import ModuleType
from unicodedata import normalize

from pdd_nn.arrays import Array
from pdd_nn.data import Encoder, Input, Schema
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.data.parsing import cells as cell_parsing
from pdd_nn.data.parsing import dates as date_parsing
from pdd_nn.data.table import codes_for
from pdd_nn.models.model import Model
from pdd_nn.models.response import Response

_ACTIVATIONS = {
    "tanh": "math.tanh(z)",
    "relu": "max(z, 0.0)",
    "elu": "z if z > 0 else math.expm1(z)",
}

_MAX_LISTED = 1_000  # limit: of a column with more categories, the module knows only those with an input
_IMPORTS = {
    "math": "import math",
    "re": "import re",
    "datetime": "from datetime import date, datetime, timedelta, timezone",
    "warn": "from warnings import warn",
    "ZoneInfo": "from zoneinfo import ZoneInfo",
}

# A user's text enters only through !a, as an ASCII literal, and never in a comment or a docstring.
_HEAD = '''\
"""A {kind} exported by pdd-nn. Non-zero weights and biases: {n_weights}.

A row is a mapping from the names in COLUMNS to numbers or text. None, NaN, "" or "?" is a missing value.
"""

{imports}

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
_MISSING_CODES = {codes!a}


def _cell(row, column):
    try:
        cell = row[column]
    except LookupError:
        alike = [name for name in row.keys() if folded(_text(name)) == folded(column)]
        if len(alike) != 1:
            raise
        cell = row[alike[0]]
    codes, text = _MISSING_CODES.get(column, ()), as_text(cell)
    return None if unquoted(text) in codes or plain_number(text) in codes else cell


def _text(cell):
    return _COMPOSED.get(as_text(cell), as_text(cell))


def _scaled(value, name, center, scale):
    scaled = 0.0 if math.isnan(value) else (value - center) / scale
    if abs(scaled) > {bound}:
        warn(f"{{name!r}} is over {bound:g} standard deviations from training's mean, and is clipped there")
    return max(-{bound}, min(scaled, {bound}))
"""

_NUMBER = """

def _number(row, column, mark=None):
    cell = _cell(row, column)
    text = as_text(cell)
    point, comma = as_number(text, "."), as_number(text, ",")
    if mark is None and "," in text and None not in (point, comma):
        raise ValueError(f"column {column!r}: {text!r} could have either decimal mark")
    by_comma = mark == "," and isinstance(cell, str) and comma is not None
    value = comma if by_comma or point is None else point
    if value is None or math.isinf(value):
        raise ValueError(f"column {column!r}: {text!r} is {'infinite' if value else 'not a number'}")
    return math.nan if value in _MISSING_CODES.get(column, ()) else value
"""

_QUANTITY = """

def _quantity(row, column, unit, mark=None):
    cell = _cell(row, column)
    number, found = split_unit(as_text(cell))
    if found and unit_key(found) != unit_key(unit):
        raise ValueError(f"column {column!r}: {cell!r} is not in the column's unit, {unit!r}")
    return _number({column: number if found else cell}, column, mark)
"""

_CATEGORY = """

_SEEN = {seen!a}


def _category(row, column):
    text = _text(_cell(row, column))
    seen, key = _SEEN.get(column), category_key(text)
    if seen is not None and key and spelling(text) not in seen:
        if [category_key(category) for category in seen].count(key) != 1:
            warn(f"column {{column!r}} has a category that training never saw: {{text!r}}")
    return text
"""

_DATE = """

def _seconds(row, column, order, first_year, zone):
    text = spelling(as_text(_cell(row, column)))
    if text in ("", "NaT", *NUMERIC_MISSING_TOKENS):
        return math.nan
    if (moment := as_timestamp(text, order, first_year)) is not None:
        return clock_seconds(moment, zone)
    if any(as_timestamp(text, other, first_year) for other in ("ymd", "dmy", "mdy", TIME_OF_DAY)):
        raise ValueError(f"column {column!r}: {text!r} is not written like the dates of training")
    warn(f"column {column!r}: {text!r} is no date, so it counts as missing")
    return math.nan
"""


def to_python(model: Model) -> str:
    network, used = model.network, model.used
    body = _classifier(model) if model.response is None else _regressor(model.response)
    body += "\n\ndef _outputs(row):\n" + "".join(f"    {line}\n" for line in _calculation(model))
    if network.n_units:
        body += f"\n\ndef _activate(z):\n    return {_ACTIVATIONS[network.activation]}\n"
    if used.inputs:
        body += _cell_parsers(model)
        body += _rules_used_by(body, date_parsing)
        body += _rules_used_by(body, cell_parsing)
    needed = _names_in(ast.parse(body))
    head = _HEAD.format(
        kind="classifier" if model.response is None else "regressor",
        n_weights=network.n_weights,
        imports="\n".join(line for name, line in _IMPORTS.items() if name in needed),
        columns=used.columns,
    )
    return head + body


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
    cells = {column: f"c{index}" for index, column in enumerate(used.columns)}
    lines = [f"{cells[column]} = {call}" for column, call in _parser_calls(used, model.schema).items()]
    lines += [
        f"{name} = _scaled({_value(item, cells[item.column])}, {item.name!a}, "
        f"{item.center!r}, {item.scale!r})"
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


def _parser_calls(used: Encoder, schema: Schema) -> dict[str, str]:
    """By column, what gives its number, its category or its time."""
    calls = {}
    for column in used.columns:
        mark = schema.decimal_marks.get(column)
        calls[column] = f"_number(row, {column!a}{f', {mark!a}' if mark else ''})"
        if unit := schema.units.get(column):
            calls[column] = f"_quantity(row, {column!a}, {unit!a}, {mark!a})"
    for column in used.categorical_columns:
        calls[column] = f"_category(row, {column!a})"
    for column in used.date_columns:
        calls[column] = f"_seconds(row, {column!a}, {', '.join(map(ascii, schema.date_format(column)))})"
    return calls


def _value(item: Input, cell: str) -> str:
    if item.marks_missing_number:
        return f"math.isnan({cell})"
    if item.reads_text:
        return f"is_category({cell}, {item.category!a}, {item.other_spellings!a})"
    value = f"date_part({cell}, {item.part!a})" if item.reads_date else cell
    return value if item.category is None else f"{value} == {date_parsing.WEEKDAYS.index(item.category)}"


def _weighted_sum(bias: Array, terms: Iterable[tuple[Array, str]]) -> str:
    parts = [f"{float(weight):.9g} * {name}" for weight, name in terms if weight]
    if bias or not parts:
        parts.append(f"{float(bias):.9g}")
    if len(parts) <= 4:
        return " + ".join(parts).replace("+ -", "- ")
    # A list also keeps a long sum from nesting deeper than Python's compiler allows.
    rows = (", ".join(parts[start : start + 4]) for start in range(0, len(parts), 4))
    return "sum([\n" + "".join(f"        {row},\n" for row in rows) + "    ])"


def _cell_parsers(model: Model) -> str:
    used, schema = model.used, model.schema
    seen = {name: schema.categories[name] for name in used.categorical_columns if name in schema.categories}
    for name in [name for name, categories in seen.items() if len(categories) > _MAX_LISTED]:
        seen[name] = [item.category for item in model.encoder.inputs if item.column == name and item.category]
    # The module has no unicodedata, so it is told of the accents that could arrive decomposed.
    texts = [text for item in used.inputs for text in (item.column, item.category or "")]
    texts += [category for categories in seen.values() for category in categories]
    source = _CELL.format(
        composed={apart: text for text in texts if (apart := normalize("NFD", text)) != text},
        codes={
            name: (*codes, *schema.missing_numbers(name))
            for name in used.columns
            if (codes := codes_for(name, schema.missing_codes))
        },
        bound=INPUT_BOUND,
    )
    if not all(item.reads_text or item.reads_date for item in used.inputs):
        source += _NUMBER
    if schema.units.keys() & set(used.columns):
        source += _QUANTITY
    if used.categorical_columns:
        source += _CATEGORY.format(seen=seen)
    return source + _DATE if used.date_columns else source


def _rules_used_by(source: str, module: ModuleType) -> str:
    """The parts of `module` that `source` needs, without annotations, which an old Python refuses."""
    needed, copied = _names_in(ast.parse(source)), []
    for node in reversed(ast.parse(inspect.getsource(module)).body):  # each stands below those that it uses
        if isinstance(node, ast.FunctionDef) and node.name in needed:
            node.returns = None
            for argument in node.args.args:
                argument.annotation = None
            copied.append(f"\n\n{ast.unparse(node)}\n")
            needed |= _names_in(node)
        elif isinstance(node, ast.Assign):
            names = sorted(_names_in(node.targets[0]) & needed)
            copied += [f"{name} = {getattr(module, name)!a}\n" for name in names]
    return "\n\n" + "".join(reversed(copied)).encode("ascii", "backslashreplace").decode() if copied else ""


def _names_in(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
