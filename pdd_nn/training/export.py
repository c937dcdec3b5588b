"""A classifier's chosen network, for use without this package."""

from pdd_nn.errors import unknown
from pdd_nn.training.estimator import SparseNetClassifier
from pdd_nn.training.export_python import to_python


def export_model(classifier: SparseNetClassifier, kind: str) -> bytes:
    """The content of a "python" or an "onnx" file: the compacted network, with its preprocessing."""
    parts = classifier.network_, classifier.encoder_, classifier.classes_.tolist()
    if kind == "python":
        return to_python(*parts).encode()
    if kind == "onnx":
        from pdd_nn.training.export_onnx import to_onnx  # an optional extra

        return to_onnx(*parts)
    raise unknown("format", kind, ["python", "onnx"])
