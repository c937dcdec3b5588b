"""A model's chosen network, for use without this package."""

from pdd_nn.errors import unknown
from pdd_nn.models.export.python import to_python
from pdd_nn.models.model import Model


def exported(model: Model, kind: str) -> bytes:
    """The content of a "python" or an "onnx" file: the compacted network, with its preprocessing."""
    parts = model.network, model.encoder, model.labels
    if kind == "python":
        return to_python(model).encode()
    if kind == "onnx":
        from pdd_nn.models.export.onnx import to_onnx  # an optional extra

        return to_onnx(*parts)
    raise unknown("format", kind, ["python", "onnx"])
