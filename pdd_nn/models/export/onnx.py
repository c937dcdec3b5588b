"""One network as an ONNX model with an input per column, preprocessing included."""

import json
import math
from typing import Any
from unicodedata import normalize

import numpy as np

from pdd_nn.data import Input, Schema
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.data.parsing.cells import MISSING_TOKENS, as_text, plain_number, unquoted
from pdd_nn.data.parsing.dates import DAY, FIRST_WEEKDAY, HOUR, PERIODS, WEEK, WEEKDAYS
from pdd_nn.data.table import codes_for
from pdd_nn.errors import InputError
from pdd_nn.models.model import Model
from pdd_nn.models.network import Network
from pdd_nn.models.response import Response
from pdd_nn.version import __version__

try:
    import onnx
    from onnx import TensorProto, helper, numpy_helper
except ImportError as error:
    raise InputError("export to ONNX needs the onnx package: pip install 'pdd-nn[onnx]'") from error

OPSET = 19  # published: the first whose Equal compares strings
LABEL, PROBABILITIES, VALUE = "label", "probabilities", "prediction"
_port = helper.make_tensor_value_info
_ACTIVATIONS = {"tanh": "Tanh", "relu": "Relu", "elu": "Elu"}


class _Graph:
    """Nodes and constants, under names that no column can clash with."""

    def __init__(self, *outputs: str) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []
        self._taken = {"", *outputs}

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def constant(self, values: Any, dtype: Any = None) -> str:
        name = self.fresh(f"constant{len(self.constants)}")
        self.constants.append(numpy_helper.from_array(np.asarray(values, dtype), name))
        return name

    def apply(self, operator: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        output = output or self.fresh(f"{operator.lower()}{len(self.nodes)}")
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output


def to_onnx(model: Model) -> bytes:
    network, used = model.network, model.used
    graph = _Graph(LABEL, PROBABILITIES) if model.response is None else _Graph(VALUE)
    names = {column: graph.fresh(column) for column in used.columns}
    if used.inputs:
        encoded = [_encoded(graph, names[item.column], item, model.schema) for item in used.inputs]
        outputs = _outputs(graph, graph.apply("Concat", *encoded, axis=1), network)
    else:
        outputs = graph.constant(network.layers[-1].bias[None], np.float32)

    categorical, rows = set(used.categorical_columns), "rows" if used.inputs else 1
    inputs = [
        _port(name, TensorProto.STRING if column in categorical else TensorProto.DOUBLE, [rows])
        for column, name in names.items()
    ]
    properties = {"columns": json.dumps(used.columns)}
    if used.date_columns:
        zones = {column: model.schema.date_format(column).zone for column in used.date_columns}
        properties["dates"] = json.dumps(zones)
    if model.response is None:
        answers = _classify(graph, outputs, model, rows)
        properties["classes"] = json.dumps(model.labels)
    else:
        answers = _regress(graph, outputs, model.response, rows)
    built = helper.make_model_gen_version(
        helper.make_graph(graph.nodes, "sparse_network", inputs, answers, graph.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        producer_name="pdd-nn",
        producer_version=__version__,
    )
    helper.set_model_props(built, properties)
    onnx.checker.check_model(built, full_check=True)
    return built.SerializeToString()


def _classify(graph: _Graph, outputs: str, model: Model, rows: Any) -> list[onnx.ValueInfoProto]:
    classes, logits = model.labels, outputs
    if len(classes) == 2:
        logits = graph.apply("Pad", outputs, graph.constant([0, 1, 0, 0], np.int64))
    if model.least_logit is None:
        best = graph.apply("ArgMax", logits, axis=1, keepdims=0)
    else:
        least = graph.constant(model.least_logit, np.float32)
        reached = graph.apply("GreaterOrEqual", _flat(graph, outputs), least)
        best = graph.apply("Cast", reached, to=TensorProto.INT64)
    labels = np.array(classes, dtype=object if isinstance(classes[0], str) else None)
    graph.apply("Gather", graph.constant(labels), best, output=LABEL)
    graph.apply("Softmax", logits, axis=1, output=PROBABILITIES)
    return [
        _port(LABEL, helper.np_dtype_to_tensor_dtype(labels.dtype), [rows]),
        _port(PROBABILITIES, TensorProto.FLOAT, [rows, len(classes)]),
    ]


def _regress(graph: _Graph, outputs: str, response: Response, rows: Any) -> list[onnx.ValueInfoProto]:
    def apply(operator: str, values: str, *numbers: float) -> str:
        return graph.apply(operator, values, *(graph.constant(number, np.float64) for number in numbers))

    z = graph.apply("Cast", _flat(graph, outputs), to=TensorProto.DOUBLE)
    z = apply("Add", apply("Mul", z, response.scale), response.center)
    z = apply("Clip", z, response.low, response.high)
    values = z if response.offset is None else apply("Add", apply("Exp", z), response.offset)
    graph.apply("Identity", values, output=VALUE)
    return [_port(VALUE, TensorProto.DOUBLE, [rows])]


def _flat(graph: _Graph, outputs: str) -> str:
    return graph.apply("Squeeze", outputs, graph.constant([1], np.int64))


def _encoded(graph: _Graph, cells: str, item: Input, schema: Schema) -> str:
    """(rows, 1). Scaled in float64, since float32 loses small differences between large numbers."""
    center = graph.constant(item.center, np.float64)
    if item.reads_text:
        values = _as_double(graph, _is_among(graph, cells, np.array(_spellings(item, schema), object)))
    else:
        missing = graph.apply("IsNaN", cells)
        if not item.reads_date and (codes := schema.missing_numbers(item.column)):
            missing = graph.apply("Or", missing, _is_among(graph, cells, np.array(codes)))
        if item.marks_missing_number:
            values = _as_double(graph, missing)
        else:
            values = _date_part(graph, cells, item) if item.reads_date else cells
            if item.category is None:
                values = graph.apply("Where", missing, center, values)
    values = graph.apply("Div", graph.apply("Sub", values, center), graph.constant(item.scale, np.float64))
    values = graph.apply("Clip", values, graph.constant(-INPUT_BOUND), graph.constant(INPUT_BOUND))
    values = graph.apply("Cast", values, to=TensorProto.FLOAT)
    return graph.apply("Unsqueeze", values, graph.constant([1], np.int64))


def _as_double(graph: _Graph, values: str) -> str:
    return graph.apply("Cast", values, to=TensorProto.DOUBLE)


def _is_among(graph: _Graph, cells: str, wanted: np.ndarray) -> str:
    axis = graph.constant([1], np.int64)
    matches = graph.apply("Equal", graph.apply("Unsqueeze", cells, axis), graph.constant(wanted))
    found = graph.apply("ReduceMax", graph.apply("Cast", matches, to=TensorProto.FLOAT), axis, keepdims=0)
    return graph.apply("Cast", found, to=TensorProto.BOOL)


def _spellings(item: Input, schema: Schema) -> list[str]:
    """ONNX cannot parse text, so it is told how training spelled a category, and the usual other ways."""
    assert item.category is not None
    codes = [
        *codes_for(item.column, schema.missing_codes),
        *map(as_text, schema.missing_numbers(item.column)),
    ]
    usual = {item.category} if item.category else {*MISSING_TOKENS, "None", *codes}
    usual |= {form for text in usual for form in (text.lower(), text.upper(), text.title(), f"{text}.0")}
    usual |= {
        form for text in usual for form in (normalize("NFD", text), f"'{text}'", f" {text}", f"{text} ")
    }

    def is_coded(text: str) -> bool:
        return unquoted(text) in codes or plain_number(text) in schema.missing_numbers(item.column)

    candidates = {*usual, *schema.spellings.get(item.column, ())}
    return sorted(cell for cell in candidates if item.holds("" if is_coded(as_text(cell)) else as_text(cell)))


def _date_part(graph: _Graph, seconds: str, item: Input) -> str:
    """As `date_part` computes it. For a weekday, it is the indicator."""

    def apply(operator: str, values: str, number: float, **attributes: Any) -> str:
        return graph.apply(operator, values, graph.constant(number, np.float64), **attributes)

    def within(values: str, period: int) -> str:
        """Mod keeps the sign of a time before 1970, so it is taken twice."""
        return apply("Mod", apply("Add", apply("Mod", values, period, fmod=1), period), period, fmod=1)

    if item.part == "trend":
        return apply("Div", seconds, DAY)
    if item.part == "hour":
        return apply("Div", within(seconds, DAY), HOUR)
    if item.category is not None:
        since = within(apply("Sub", seconds, (WEEKDAYS.index(item.category) - FIRST_WEEKDAY) * DAY), WEEK)
        return _as_double(graph, apply("Less", since, DAY))
    part = str(item.part)
    angle = apply("Mul", within(seconds, PERIODS[part]), 2 * math.pi / PERIODS[part])
    angle = graph.apply("Cast", angle, to=TensorProto.FLOAT)  # some runtimes have no cosine of a double
    return _as_double(graph, graph.apply("Cos" if part.endswith("cos") else "Sin", angle))


def _outputs(graph: _Graph, inputs: str, network: Network) -> str:
    values = inputs
    for depth, (weight, bias) in enumerate(network.layers):
        if depth:
            values = graph.apply(_ACTIVATIONS[network.activation], values)
        values = graph.apply("Gemm", values, graph.constant(weight), graph.constant(bias), transB=1)
    if network.direct is None:
        return values
    return graph.apply("Gemm", inputs, graph.constant(network.direct), values, transB=1)
