"""A network as a torch module that does not need this package."""

import math
from collections.abc import Sequence
from typing import Protocol, cast

import torch
from torch import Tensor, fx, nn

from pdd_nn.arrays import Array
from pdd_nn.data import Encoder, Schema
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.models.response import Response

_ACTIVATIONS = {"tanh": nn.Tanh, "relu": nn.ReLU, "elu": nn.ELU}
# Derived: safely inside the ranges of float32 and int64.
_LARGEST, _LARGEST_WHOLE = 1e30, 2.0**62


class Weights(Protocol):
    """The parts of a `Network` that a module is built from."""

    @property
    def inputs(self) -> Array: ...
    @property
    def layers(self) -> Sequence[tuple[Array, Array]]: ...
    @property
    def direct(self) -> Array | None: ...
    @property
    def activation(self) -> str: ...


def to_module(network: Weights, encoder: Encoder, schema: Schema, response: Response | None) -> nn.Module:
    """From rows of all the columns or, if any holds categories or dates, from rows of all the inputs."""
    read = encoder.restrict(network.inputs).inputs
    if encoder.categorical_columns or encoder.date_columns:
        return as_module(network, network.inputs.tolist(), [0.0] * len(read), [1.0] * len(read), response)
    places = {name: place for place, name in enumerate(encoder.columns)}
    return as_module(
        network,
        [places[item.column] for item in read],
        [item.center for item in read],
        [item.scale for item in read],
        response,
        [item.marks_missing_number for item in read],
        [schema.missing_numbers(item.column) for item in read],
    )


def as_module(
    network: Weights,
    columns: Sequence[int],
    center: Sequence[float],
    scale: Sequence[float],
    response: Response | None = None,
    indicates: Sequence[bool] = (),
    missing_codes: Sequence[Sequence[float]] = (),
) -> nn.Module:
    """Maps x to logits, reading input i as `(x[:, columns[i]] - center[i]) / scale[i]` and NaN as 0.

    Where `indicates[i]`, 1 for a missing value or else 0 stands in the number's place. The values
    `missing_codes[i]` are missing, like NaN. With a `response` it gives values instead, of shape (rows,),
    and in float64 if x is.
    """
    module = _TracedNetwork(network, columns, center, scale, response, indicates, missing_codes)
    # Tracing leaves stock layers and generated code, so the result loads wherever torch does.
    return fx.symbolic_trace(module).eval()


class _TracedNetwork(nn.Module):
    def __init__(
        self,
        network: Weights,
        columns: Sequence[int],
        center: Sequence[float],
        scale: Sequence[float],
        response: Response | None,
        indicates: Sequence[bool],
        missing_codes: Sequence[Sequence[float]],
    ) -> None:
        super().__init__()
        self.columns = nn.Buffer(torch.tensor(columns, dtype=torch.long))
        self.whole, self.center, self.rest, self.scale = map(nn.Buffer, _scaling(center, scale))
        self.indicates = nn.Buffer(torch.tensor(indicates)) if any(indicates) else None
        self.codes = sorted({code for own in missing_codes for code in own})
        if self.codes:
            self.has_code = nn.Buffer(torch.tensor([[c in own for own in missing_codes] for c in self.codes]))
        layers = [_linear(torch.tensor(weight), torch.tensor(bias)) for weight, bias in network.layers]
        hidden = [part for layer in layers[:-1] for part in (layer, _ACTIVATIONS[network.activation]())]
        self.layers = nn.Sequential(*hidden, layers[-1])
        self.direct = None if network.direct is None else _linear(torch.tensor(network.direct), None)
        self.one_output = len(network.layers[-1][1]) == 1
        self.response = response

    def forward(self, x: Tensor) -> Tensor:
        cells = x.index_select(-1, self.columns)
        missing = cells.isnan()
        for index, code in enumerate(self.codes):
            missing = missing | ((cells == code) & self.has_code[index])
        if self.indicates is not None:
            cells = torch.where(self.indicates, missing.type_as(cells), cells)
            missing = missing & self.indicates.logical_not()
        scaled = ((cells - self.whole - self.center - self.rest) / self.scale).masked_fill(missing, 0.0)
        x = scaled.clamp(-INPUT_BOUND, INPUT_BOUND).type_as(cast(Tensor, self.layers[0].bias))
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
