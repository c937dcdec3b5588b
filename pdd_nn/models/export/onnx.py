"""One network as an ONNX model with an input per column, preprocessing included."""

import json
from typing import Any

import numpy as np

from pdd_nn.data import Input
from pdd_nn.data.encoder import INPUT_BOUND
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
        encoded = [_encoded(graph, names[item.column], item) for item in used.inputs]
        outputs = _outputs(graph, graph.apply("Concat", *encoded, axis=1), network)
    else:
        outputs = graph.constant(network.layers[-1].bias[None], np.float32)

    categorical, rows = set(used.categorical_columns), "rows" if used.inputs else 1
    inputs = [
        _port(name, TensorProto.STRING if column in categorical else TensorProto.DOUBLE, [rows])
        for column, name in names.items()
    ]
    properties = {"columns": json.dumps(used.columns)}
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


def _encoded(graph: _Graph, cells: str, item: Input) -> str:
    """(rows, 1). Scaled in float64, since float32 loses small differences between large numbers."""
    center = graph.constant(item.center, np.float64)
    if item.category is None:
        values = graph.apply("Where", graph.apply("IsNaN", cells), center, cells)
    else:
        matches = graph.apply("Equal", cells, graph.constant([item.category], object))
        values = graph.apply("Cast", matches, to=TensorProto.DOUBLE)
    values = graph.apply("Div", graph.apply("Sub", values, center), graph.constant(item.scale, np.float64))
    values = graph.apply("Clip", values, graph.constant(-INPUT_BOUND), graph.constant(INPUT_BOUND))
    values = graph.apply("Cast", values, to=TensorProto.FLOAT)
    return graph.apply("Unsqueeze", values, graph.constant([1], np.int64))


def _outputs(graph: _Graph, inputs: str, network: Network) -> str:
    values = inputs
    for depth, (weight, bias) in enumerate(network.layers):
        if depth:
            values = graph.apply(_ACTIVATIONS[network.activation], values)
        values = graph.apply("Gemm", values, graph.constant(weight), graph.constant(bias), transB=1)
    if network.direct is None:
        return values
    return graph.apply("Gemm", inputs, graph.constant(network.direct), values, transB=1)
