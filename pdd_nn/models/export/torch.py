"""A network as a torch module that does not need this package."""

from collections.abc import Sequence
from typing import Protocol, cast

import torch
from torch import Tensor, fx, nn

from pdd_nn.arrays import Array
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.models.response import Response

_ACTIVATIONS = {"tanh": nn.Tanh, "relu": nn.ReLU, "elu": nn.ELU}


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
    """Maps x to logits, reading input i as `(x[:, columns[i]] - center[i]) / scale[i]` and a gap as 0.

    With a `response` it gives values instead, of shape (rows,) and in float64.
    """
    # Tracing leaves stock layers and generated code, so the result loads wherever torch does.
    return fx.symbolic_trace(_Blueprint(network, columns, center, scale, response)).eval()


class _Blueprint(nn.Module):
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
        self.center = nn.Buffer(torch.tensor(center, dtype=torch.float64))
        self.scale = nn.Buffer(torch.tensor(scale, dtype=torch.float64))
        layers = [_linear(torch.tensor(weight), torch.tensor(bias)) for weight, bias in network.layers]
        hidden = [part for layer in layers[:-1] for part in (layer, _ACTIVATIONS[network.activation]())]
        self.layers = nn.Sequential(*hidden, layers[-1])
        self.direct = None if network.direct is None else _linear(torch.tensor(network.direct), None)
        self.one_output = len(network.layers[-1][1]) == 1
        self.response = response

    def forward(self, x: Tensor) -> Tensor:
        x = (x.index_select(-1, self.columns) - self.center) / self.scale
        x = x.nan_to_num(0.0).clamp(-INPUT_BOUND, INPUT_BOUND).type_as(cast(Tensor, self.layers[0].bias))
        logits = self.layers(x) if self.direct is None else self.layers(x) + self.direct(x)
        if self.response is not None:
            return _values(logits.squeeze(-1).double(), self.response)
        return nn.functional.pad(logits, (1, 0)) if self.one_output else logits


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
