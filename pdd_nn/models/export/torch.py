"""A network as a torch module that does not need this package."""

import math
from collections.abc import Sequence
from typing import Protocol, cast

import torch
from torch import Tensor, fx, nn

from pdd_nn.arrays import Array
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.models.response import Response

_ACTIVATIONS = {"tanh": nn.Tanh, "relu": nn.ReLU, "elu": nn.ELU}
# Derived: safely inside the ranges of float32 and int64.
_LARGEST, _LARGEST_WHOLE = 1e30, 2.0**62


class Weights(Protocol):
    """The parts of a `Network` that a module is built from."""

    @property
    def layers(self) -> Sequence[tuple[Array, Array]]: ...
    @property
    def direct(self) -> Array | None: ...
    @property
    def activation(self) -> str: ...


def as_module(
    network: Weights,
    columns: Sequence[int],
    center: Sequence[float],
    scale: Sequence[float],
    response: Response | None = None,
) -> nn.Module:
    """Maps x to logits, reading input i as `(x[:, columns[i]] - center[i]) / scale[i]` and NaN as 0.

    With a `response` it gives values instead, of shape (rows,), and in float64 if x is.
    """
    # Tracing leaves stock layers and generated code, so the result loads wherever torch does.
    return fx.symbolic_trace(_TracedNetwork(network, columns, center, scale, response)).eval()


class _TracedNetwork(nn.Module):
    def __init__(
        self,
        network: Weights,
        columns: Sequence[int],
        center: Sequence[float],
        scale: Sequence[float],
        response: Response | None = None,
    ) -> None:
        super().__init__()
        self.columns = nn.Buffer(torch.tensor(columns, dtype=torch.long))
        self.whole, self.center, self.rest, self.scale = map(nn.Buffer, _scaling(center, scale))
        layers = [_linear(torch.tensor(weight), torch.tensor(bias)) for weight, bias in network.layers]
        hidden = [part for layer in layers[:-1] for part in (layer, _ACTIVATIONS[network.activation]())]
        self.layers = nn.Sequential(*hidden, layers[-1])
        self.direct = None if network.direct is None else _linear(torch.tensor(network.direct), None)
        self.one_output = len(network.layers[-1][1]) == 1
        self.response = response

    def forward(self, x: Tensor) -> Tensor:
        scaled = (x.index_select(-1, self.columns) - self.whole - self.center - self.rest) / self.scale
        x = scaled.nan_to_num(0.0).clamp(-INPUT_BOUND, INPUT_BOUND).type_as(cast(Tensor, self.layers[0].bias))
        logits = self.layers(x) if self.direct is None else self.layers(x) + self.direct(x)
        if self.response is not None:
            return _values(logits.squeeze(-1).type_as(scaled), self.response)
        return nn.functional.pad(logits, (1, 0)) if self.one_output else logits


def _scaling(center: Sequence[float], scale: Sequence[float]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Three terms that add up to the centres, and the scales: without float64, which MPS lacks, if they fit.

    One float32 would blur a column of time stamps. The first term is an integer, for integer inputs.
    """
    centers, scales = torch.tensor([center, scale], dtype=torch.float64)
    fits = (centers.abs() < _LARGEST).all() and (scales.log().abs() < math.log(_LARGEST)).all()
    dtype = torch.float32 if fits else torch.float64
    whole = centers.where(centers.abs() < _LARGEST_WHOLE, 0).float().long()
    coarse = (centers - whole).to(dtype)
    return whole, coarse, (centers - whole - coarse).to(dtype), scales.to(dtype)


def _values(outputs: Tensor, response: Response) -> Tensor:
    z = (outputs * float(response.scale) + float(response.center)).clamp(
        float(response.low), float(response.high)
    )
    return z if response.offset is None else z.exp() + float(response.offset)


def _linear(weight: Tensor, bias: Tensor | None) -> nn.Linear:
    layer = nn.Linear(1, 1, bias=bias is not None, device="meta")  # draws no random numbers
    layer.out_features, layer.in_features = weight.shape
    layer.weight = nn.Parameter(weight)
    if bias is not None:
        layer.bias = nn.Parameter(bias)
    return layer
