"""A model's chosen network with its preprocessing, for use without this package.

dispatch.py  `exported`, which calls the exporter of a format
python.py    a Python module that imports only `math`
onnx.py      an ONNX model
torch.py     a torch module of stock layers
c/           a C99 header, in float or quantized to integers
"""

from pdd_nn.models.export.dispatch import exported

__all__ = ["exported"]
