"""Channels that must go together, and how a module is shrunk by them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor, nn

from pdd_nn.problems.module.template import attribute, owner_of
from pdd_nn.pruning.structured.layers import Axis, narrow_norm, record_sizes


@dataclass(frozen=True)
class Group:
    """The units, such as channels or heads, that some layers share. They are numbered from 0."""

    layers: tuple[str, ...]
    """Those that compute the units."""
    axes: tuple[Axis, ...]
    blocks: tuple[Tensor, ...]
    """The units, in sets that must each keep the same share, as the groups of a convolution must."""
    norms: dict[str, Tensor]
    """For each normalisation layer, the unit of each of its channels."""
    attributes: tuple[str, ...] = ()
    """Numbers such as `num_heads` that the user's own modules hold, and that shrink with the group."""
    least_width: int = 1

    @cached_property
    def n_units(self) -> int:
        return sum(map(len, self.blocks))

    @cached_property
    def width(self) -> int:
        """The group's size, in the smallest steps by which all its blocks can shrink."""
        return math.gcd(*map(len, self.blocks))

    def totals(self, values: dict[str, Tensor]) -> Tensor:
        """For each unit, the sum of its entries in those of the named tensors that are given."""
        totals = torch.zeros(self.n_units + 1, dtype=torch.float64, device="cpu")
        for axis in self.axes:
            if axis.tensor in values:
                sums = values[axis.tensor].sum_to_size(axis.units.shape).cpu().double()
                totals.index_add_(0, axis.units.flatten() + 1, sums.flatten())
        return totals[1:]

    def ranked(self, totals: Tensor) -> Tensor:
        """The units with a row for each step of the width, from the largest totals."""
        orders = [block[totals[block].argsort(descending=True, stable=True)] for block in self.blocks]
        return torch.cat([order.view(self.width, -1) for order in orders], 1)

    def first(self, width: int) -> Tensor:
        """The units of this width, for a trial in which any will do."""
        return self.ranked(torch.zeros(self.n_units, device="cpu"))[:width]


Selection = Sequence[tuple[Group, Tensor]]
"""Groups, each with the units that it keeps."""


def masks(selection: Selection) -> dict[str, Tensor]:
    """For each tensor that the groups cut, the entries that stay, in a shape that broadcasts to its own."""
    found: dict[str, Tensor] = {}
    for group, units in selection:
        for axis in group.axes:
            found[axis.tensor] = _stay(axis.units, units) & found.get(axis.tensor, True)
    return found


def _stay(places: Tensor, units: Tensor) -> Tensor:
    """Which places stay with these units. Those of other groups all do."""
    return torch.isin(places, units) | (places < 0)


@torch.no_grad()
def shrink(net: nn.Module, selection: Selection) -> nn.Module:
    """Cuts the other units out of `net`. Entries keep their order, and tied parameters stay tied."""
    shapes: dict[str, list[int]] = {}
    for group, units in selection:
        for axis in group.axes:
            shape = shapes.setdefault(axis.tensor, list(attribute(net, axis.tensor).shape))
            shape[axis.dim] -= int((~_stay(axis.units, units)).sum(axis.dim).max())
        for name, channels in group.norms.items():
            narrow_norm(net.get_submodule(name), int((~_stay(channels, units)).sum()))
        for name in group.attributes:
            owner, key = owner_of(net, name)
            setattr(owner, key, getattr(owner, key) * units.numel() // group.n_units)
    for name, mask in masks(selection).items():
        tensor = attribute(net, name)
        tensor.data = tensor.masked_select(mask.to(tensor.device)).view(shapes[name])
    changed = {id(attribute(net, name)) for name in shapes}
    for layer in net.modules():
        if any(id(tensor) in changed for tensor in (*layer.parameters(False), *layer.buffers(False))):
            record_sizes(layer)
    return net


@torch.no_grad()
def shuffle(net: nn.Module, group: Group) -> nn.Module:
    """Reorders the units within each block. If the group is right, `net` computes what it did before."""
    generator, places = torch.Generator().manual_seed(0), torch.arange(group.n_units + 1, device="cpu")
    for block in group.blocks:
        cycle = block[torch.randperm(len(block), generator=generator, device="cpu")] + 1
        places[cycle] = cycle.roll(1)
    for axis in group.axes:
        old, new = (
            labels.argsort(dim=axis.dim, stable=True) for labels in (axis.units, places[axis.units + 1])
        )
        tensor, sources = attribute(net, axis.tensor), torch.empty_like(old).scatter_(axis.dim, old, new)
        tensor.copy_(tensor.take_along_dim(sources.to(tensor.device), axis.dim))
    return net
