"""Choosing the exporter for a format."""

import pandas as pd

from pdd_nn.errors import InputError, unknown
from pdd_nn.models.export.c import to_c
from pdd_nn.models.export.python import to_python
from pdd_nn.models.model import Model


def exported(
    model: Model,
    kind: str,
    *,
    name: str | None = None,
    integer: bool = False,
    rows: pd.DataFrame | None = None,
    prefer: str = "flash",
) -> bytes:
    """The content of a "python", an "onnx" or a "c" file: the compacted network, with its preprocessing.

    The other arguments are for C, as in `to_c`.
    """
    if kind not in (kinds := ["python", "onnx", "c"]):
        raise unknown("format", kind, kinds)
    if kind == "c":
        return to_c(model, name, integer, rows, prefer).source.encode()
    if name is not None or integer or rows is not None or prefer != "flash":
        raise InputError(f"a name, integers, a preference and rows to check on are for C, not for {kind}")
    if kind == "python":
        return to_python(model).encode()
    from pdd_nn.models.export.onnx import to_onnx  # an optional extra

    return to_onnx(model)
