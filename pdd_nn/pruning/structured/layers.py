"""Where each kind of layer keeps its channels.

Torch-Pruning has such rules too. They give no way to tell which weights belong to a channel, and those of
version 1.6 for LSTMs and grouped convolutions cut the wrong ones.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase
from torch.nn.modules.conv import _ConvNd

from pdd_nn.problems.module.template import attribute, owner_of

_PER_CHANNEL = (_NormBase, nn.GroupNorm, nn.LayerNorm, nn.PReLU)


class Unsupported(Exception):
    """Why some channels cannot be removed."""


class Axis(NamedTuple):
    """A dimension of a parameter or buffer along which units lie."""

    tensor: str
    dim: int
    units: Tensor
    """The unit at each place, or -1 for one outside the group, in a shape that broadcasts to the tensor's."""


class AxisCollector:
    """Gathers the axes and blocks of one group of `n_units`, from each of its layers in turn."""

    def __init__(self, net: nn.Module, n_units: int) -> None:
        self._net, self._n_units = net, n_units
        self._names = {id(tensor): name for name, tensor in (*net.named_parameters(), *net.named_buffers())}
        self._axes: dict[tuple[str, int], Axis] = {}
        self._partitions: list[tuple[Tensor, Tensor]] = []  # units, and the part that each is in
        self.norms: dict[str, Tensor] = {}

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(self._axes.values())

    @property
    def blocks(self) -> tuple[Tensor, ...]:
        """Units are in one block if every layer treats them alike."""
        traits = [axis.units.flatten().add(1).bincount(minlength=self._n_units + 1)[1:] for axis in self.axes]
        for units, parts in self._partitions:
            traits.append(units.new_full((self._n_units,), -1).index_put_((units,), parts))
        labels = torch.stack(traits, 1).unique(dim=0, return_inverse=True)[1]
        return labels.argsort(stable=True).split(labels.bincount().tolist())

    def add_tensor(self, name: str, dim: int, units: Tensor) -> None:
        """A parameter or buffer of the user's own, such as a position embedding."""
        self._add(*owner_of(self._net, name), dim, units)

    def add_layer(self, name: str, units: Tensor, *, outgoing: bool) -> None:
        """`units` has the unit of each of the layer's outputs, or of each of its inputs."""
        layer = self._net.get_submodule(name)
        if isinstance(layer, nn.Linear | _ConvNd):
            self._add_linear(layer, units, outgoing)
        elif isinstance(layer, nn.RNNBase):
            self._add_recurrent(layer, units, outgoing)
        elif isinstance(layer, nn.MultiheadAttention):
            self._add_attention(layer, units)
        elif isinstance(layer, nn.Embedding):
            self._add(layer, "weight", 1, units)
        elif isinstance(layer, _PER_CHANNEL):
            self.norms[name] = units
            self._split(units, getattr(layer, "num_groups", 1))
            for key in ("weight", "bias", "running_mean", "running_var"):
                self._add(layer, key, -1, units)
        else:
            raise Unsupported(f"there is no rule for {type(layer).__name__}")

    def _add_linear(self, layer: nn.Linear | _ConvNd, units: Tensor, outgoing: bool) -> None:
        if is_depthwise(layer):
            self._add(layer, "weight", 0, units)
        else:
            groups = getattr(layer, "groups", 1)
            self._split(units, groups)
            if outgoing != getattr(layer, "transposed", False):
                self._add(layer, "weight", 0, units)
            else:  # each filter sees the channels of its own group only
                copies = len(layer.weight) // groups if groups > 1 else 1
                self._add(layer, "weight", 1, units.view(groups, -1).repeat_interleave(copies, 0))
        if outgoing:
            self._add(layer, "bias", 0, units)

    def _add_recurrent(self, layer: nn.RNNBase, units: Tensor, outgoing: bool) -> None:
        if layer.proj_size:
            raise Unsupported("there is no rule for an LSTM with projections")
        directions = ("", "_reverse")[: 1 + layer.bidirectional]
        if not outgoing:
            for direction in directions:
                self._add(layer, f"weight_ih_l0{direction}", 1, units)
            return
        self._split(units, len(directions))
        n_gates = len(layer.get_parameter("weight_hh_l0")) // layer.hidden_size
        for depth in reversed(range(layer.num_layers)):
            below = self._inner_units(units, len(directions)) if depth else None
            for direction, own in zip(directions, units.view(len(directions), -1), strict=True):
                for kind in ("weight_ih", "weight_hh", "bias_ih", "bias_hh"):
                    self._add(layer, f"{kind}_l{depth}{direction}", 0, own.repeat(n_gates))
                self._add(layer, f"weight_hh_l{depth}{direction}", 1, own)
                if below is not None:
                    self._add(layer, f"weight_ih_l{depth}{direction}", 1, below)
            if below is not None:
                units = below

    def _add_attention(self, layer: nn.MultiheadAttention, units: Tensor) -> None:
        """Its heads are together as wide as its input, so each head narrows, and chooses its own units."""
        if layer.in_proj_weight is None:
            raise Unsupported("there is no rule for attention whose keys and queries differ in width")
        keys, values = (self._inner_units(units, layer.num_heads) for _ in range(2))
        for key in ("in_proj_weight", "in_proj_bias"):
            self._add(layer, key, 0, torch.cat([keys, keys, values]))
        self._add(layer, "in_proj_weight", 1, units)
        self._add(layer, "bias_k", 2, keys)
        self._add(layer, "bias_v", 2, values)
        self._add_linear(layer.out_proj, values, outgoing=False)
        self._add_linear(layer.out_proj, units, outgoing=True)

    def _inner_units(self, like: Tensor, n_parts: int) -> Tensor:
        """New units inside a layer, which must stay as many as those outside it."""
        _require_whole(like)
        units = self._n_units + torch.arange(len(like), device="cpu")
        self._n_units += len(like)
        self._split(units, n_parts)
        return units

    def _split(self, units: Tensor, n_parts: int) -> None:
        """Notes that these parts of a layer must stay equal in size."""
        if n_parts > 1:
            _require_whole(units)
            self._partitions.append((units, torch.arange(len(units), device="cpu") * n_parts // len(units)))

    def _add(self, layer: nn.Module, key: str, dim: int, units: Tensor) -> None:
        if (tensor := getattr(layer, key, None)) is None or tensor.numel() == 1:
            return
        if (name := self._names.get(id(tensor))) is None:
            raise Unsupported(f"the {key} of a {type(layer).__name__} is computed from other parameters")
        if isinstance(attribute(self._net, name), nn.Parameter) and not tensor.requires_grad:
            raise Unsupported(f"{name} is frozen")
        dim %= tensor.ndim
        shape = [1] * (dim + 1 - units.ndim) + [*units.shape] + [1] * (tensor.ndim - dim - 1)
        self._axes[name, dim] = Axis(name, dim, units.view(shape))


def _require_whole(units: Tensor) -> None:
    if (units < 0).any():
        raise Unsupported("a layer with groups or heads takes these channels together with others")


def is_depthwise(layer: nn.Module) -> bool:
    return isinstance(layer, _ConvNd) and 1 < layer.groups == layer.in_channels == layer.out_channels


def record_sizes(layer: nn.Module) -> None:
    """Brings a layer's attributes into line with its tensors."""
    if isinstance(layer, nn.Linear):
        layer.out_features, layer.in_features = layer.weight.shape
    elif isinstance(layer, _ConvNd):
        if is_depthwise(layer):
            layer.groups = len(layer.weight)
        sizes = len(layer.weight), layer.weight.shape[1] * layer.groups
        layer.in_channels, layer.out_channels = sizes if layer.transposed else sizes[::-1]
    elif isinstance(layer, nn.RNNBase):
        layer.input_size = layer.get_parameter("weight_ih_l0").shape[1]
        layer.hidden_size = layer.get_parameter("weight_hh_l0").shape[1]
        layer.flatten_parameters()
    elif isinstance(layer, nn.MultiheadAttention):
        layer.embed_dim = layer.kdim = layer.vdim = layer.in_proj_weight.shape[1]
        layer.head_dim = layer.embed_dim // layer.num_heads
    elif isinstance(layer, nn.Embedding):
        layer.embedding_dim = layer.weight.shape[1]
    elif isinstance(layer, nn.RMSNorm):
        layer.normalized_shape = tuple(layer.weight.shape)
    elif isinstance(layer, nn.PReLU):
        layer.num_parameters = len(layer.weight)


def narrow_norm(layer: nn.Module, n_removed: int) -> None:
    """The same for a normalisation layer, which may have no tensor to tell its size by."""
    if isinstance(layer, _NormBase):
        layer.num_features -= n_removed
    elif isinstance(layer, nn.GroupNorm):
        layer.num_channels -= n_removed
    elif isinstance(layer, nn.LayerNorm):
        layer.normalized_shape = (*layer.normalized_shape[:-1], layer.normalized_shape[-1] - n_removed)
