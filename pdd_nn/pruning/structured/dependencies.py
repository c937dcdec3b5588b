"""Which layers share channels, by Torch-Pruning's dependency graph. Fang et al., CVPR 2023.

The graph knows well which layers are coupled. It often mistakes which of their channels are, as in attention
and gated layers. So each coupling has several readings, and `trials.py` finds the one that is true.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _NormBase
from torch.nn.modules.conv import _ConvNd
from torch.utils._pytree import tree_leaves, tree_map_only

from pdd_nn.errors import InputError
from pdd_nn.problems.module.template import owner_of
from pdd_nn.pruning.costs import Call
from pdd_nn.pruning.structured.groups import Group
from pdd_nn.pruning.structured.layers import AxisCollector

try:
    import torch_pruning
    from torch_pruning._helpers import _HybridIndex
except ImportError as error:
    raise InputError("structured pruning needs Torch-Pruning: pip install 'pdd-nn[prune]'") from error

_SOURCES = (nn.Linear, _ConvNd, nn.RNNBase, nn.Embedding)
_Step = tuple[Any, Any]
"""A node of the graph, and the function that would prune its inputs or its outputs."""
_Reached = dict[_Step, dict[int, int]]
"""For each step, its channels and those of the first layer that they go with."""


class Side(NamedTuple):
    """The inputs or the outputs of a layer, or with `dim`, a tensor that belongs to no standard layer."""

    name: str
    outgoing: bool
    dim: int | None
    units: Tensor
    """For each channel, the graph's word on which channel of the first layer it goes with, or -1."""


@dataclass(frozen=True)
class Coupling:
    sides: list[Side]
    layers: tuple[str, ...]
    """Those that compute the channels."""
    reaches_output: bool

    def readings(self, net: nn.Module) -> Iterator[Group]:
        """The groups that this may be, with and without the attributes that seem to be their size."""
        for n_units, units in self._numberings(net):
            collector = AxisCollector(net, n_units)
            for side, own in zip(self.sides, units, strict=True):
                if side.dim is None:
                    collector.add_layer(side.name, own, outgoing=side.outgoing)
                else:
                    collector.add_tensor(side.name, side.dim, own)
            sizes = {n_units} | {len(own) for own in units if own.min() >= 0}
            held = self._numbers(net)
            heads = [name for name, value in held.items() if _counts_heads(name) and value % n_units == 0]
            numbers = [name for name, value in held.items() if value in sizes or name in heads]
            choices = [[], numbers] if not heads else [numbers, heads, []]
            for attributes in dict.fromkeys(map(tuple, choices)):
                yield Group(self.layers, collector.axes, collector.blocks, collector.norms, attributes)

    def _numberings(self, net: nn.Module) -> Iterator[tuple[int, list[Tensor]]]:
        """A number of units, and the unit of each channel of each side."""
        if self.sides[0].units.min() >= 0:
            yield len(self.sides[0].units), [side.units for side in self.sides]
        places = [torch.arange(len(side.units), device="cpu") for side in self.sides]
        width = math.gcd(*map(len, places))
        if width > 1:  # as in gates and bidirectional layers, where the same units lie side by side
            yield width, [own % width for own in places]
        named = {name: value for name, value in self._numbers(net).items() if "head" in name.split(".")[-1]}
        counts = {value if _counts_heads(name) else width // value for name, value in named.items()}
        for heads in sorted((n for n in counts if n > 1 and width % n == 0), reverse=True):
            yield heads, [own * heads // len(own) for own in places]
            if any(len(own) > width for own in places):  # one layer for queries, keys and values
                yield heads, [own % width * heads // width for own in places]

    def _numbers(self, net: nn.Module) -> dict[str, int]:
        """The whole numbers in the modules that hold the layers."""
        parents = dict.fromkeys(name.rpartition(".")[0] for name in self.layers)
        return {
            f"{parent}.{key}".lstrip("."): value
            for parent in parents
            for key, value in vars(net.get_submodule(parent)).items()
            if type(value) is int and value > 0 and not key.startswith("_")
        }


def _counts_heads(name: str) -> bool:
    key = name.rpartition(".")[2]
    return "head" in key and "dim" not in key and "size" not in key


def couplings(net: nn.Module, call: Call) -> list[Coupling]:
    """The sets of layers whose outputs may go together. They can overlap. `net` is used up."""
    graph = _traced(net, call)
    names = {part: name for name, part in (*net.named_modules(), *net.named_parameters())}
    widest = max(size for weights in net.parameters() for size in weights.shape)
    found: dict[frozenset[tuple[str, bool]], Coupling] = {}
    covered: set[str] = set()
    for name, layer in net.named_modules():
        if isinstance(layer, _SOURCES) and layer in graph.module2node and name not in covered:
            start = graph.module2node[layer], graph.get_pruner_of_module(layer).prune_out_channels
            indexed = _coupling(graph, names, _followed(start, graph.get_out_channels(layer), widest))
            covered |= {side.name for side in indexed.sides if side.outgoing and side.units.min() >= 0}
            for coupling in (indexed, _coupling(graph, names, _reachable(start))):
                found.setdefault(frozenset(side[:2] for side in coupling.sides), coupling)
    return list(found.values())


def _followed(start: _Step, width: int, widest: int) -> _Reached:
    """Follows each channel through the graph, once. The graph's own search takes quadratic time."""
    reached = {start: {unit: unit for unit in range(width)}}
    pending = [(start, dict(reached[start]))]
    while pending:
        step, channels = pending.pop()
        for dependency, target in _dependents(step):
            indices = [_HybridIndex(*pair) for pair in channels.items()]
            for mapping in filter(None, dependency.index_mapping):
                indices = mapping(indices)
            known = reached.get(target, {})
            new = {i: unit for i, unit in indices if unit is not None and 0 <= i < widest and i not in known}
            if new:
                reached[target] = known | new
                pending.append((target, new))
    return reached


def _reachable(start: _Step) -> _Reached:
    """Everything that depends on a layer, whatever the graph believes of the channels."""
    reached: _Reached = {start: {}}
    pending = [start]
    while pending:
        new: _Reached = {target: {} for _, target in _dependents(pending.pop()) if target not in reached}
        reached |= new
        pending += new
    return reached


def _dependents(step: _Step) -> Iterator[tuple[Any, _Step]]:
    node, handler = step
    return ((d, (d.target, d.handler)) for d in node.dependencies if d.is_triggered_by(handler))


def _coupling(graph: Any, names: dict[Any, str], reached: _Reached) -> Coupling:
    sides: dict[tuple[str, bool], Side] = {}
    layers = []
    for (node, handler), channels in reached.items():
        name, outgoing = names.get(node.module), graph.is_out_channel_pruning_fn(handler)
        width_of = graph.get_out_channels if outgoing else graph.get_in_channels
        if name is not None and (width := width_of(node)):
            units = torch.tensor([channels.get(place, -1) for place in range(width)], device="cpu")
            dim = node.pruning_dim if isinstance(node.module, Tensor) else None
            sides[name, outgoing] = Side(name, outgoing, dim, units)
            if outgoing and isinstance(node.module, (*_SOURCES, nn.MultiheadAttention)):
                layers.append(name)
    reaches_output = any(node.type == torch_pruning.ops.OPTYPE.OUTPUT for node, _ in reached)
    return Coupling(list(sides.values()), tuple(layers), reaches_output)


def _traced(net: nn.Module, call: Call) -> Any:
    """The graph follows autograd, so everything that has channels is made to need a gradient."""
    widths = {layer.weight.shape[1] for layer in net.modules() if isinstance(layer, nn.Linear)}
    for name, buffer in list(net.named_buffers()):  # such as a table of positions
        owner, key = owner_of(net, name)
        is_table = buffer.is_floating_point() and buffer.ndim > 1 and buffer.shape[-1] in widths
        if is_table and not isinstance(owner, _NormBase):
            setattr(owner, key, nn.Parameter(buffer))
    for weights in net.parameters():
        weights.requires_grad_(weights.is_floating_point())
    recurrent = [layer for layer in net.modules() if isinstance(layer, nn.RNNBase)]
    for layer in recurrent:
        layer.register_forward_hook(_as_one_operation)

    def outputs(net: nn.Module, _: None) -> list[Tensor]:
        return [tensor.clone() for tensor in tensors_in(call(net)) if tensor.requires_grad]

    pruners = {type(layer): _RecurrentWidths() for layer in recurrent}
    graph = torch_pruning.DependencyGraph()
    try:
        graph.build_dependency(net, None, forward_fn=outputs, customized_pruners=pruners, verbose=False)
    except Exception:
        # Its last stage, which numbers the channels, fails on Llama's attention. The links are enough.
        if not hasattr(graph, "module2node"):
            raise
    return graph


def tensors_in(output: Any) -> list[Tensor]:
    """Those of a tensor, or of nested tuples, lists, dictionaries and dataclasses."""
    found = []
    for leaf in tree_leaves(output):
        if isinstance(leaf, Tensor):
            found.append(leaf)
        elif isinstance(leaf, dict) or hasattr(leaf, "__dataclass_fields__"):
            found += tensors_in(list((leaf if isinstance(leaf, dict) else vars(leaf)).values()))
    return found


def _as_one_operation(layer: nn.RNNBase, inputs: Any, outputs: Any) -> Any:
    """The graph knows a layer by its first output, so the final states are made to follow from that."""
    sequence, states = outputs
    link = 0 * (tensors_in(inputs)[0].sum() + next(layer.parameters()).sum())
    values = tensors_in(sequence)[0].detach() + link
    sequence = values if isinstance(sequence, Tensor) else sequence._replace(data=values)
    return sequence, tree_map_only(Tensor, lambda state: state.detach() + 0 * values.sum(), states)


class _RecurrentWidths(torch_pruning.BasePruningFunc):
    """Tells the graph that a recurrent layer's inputs and outputs are separate. It never prunes."""

    def prune_out_channels(self, layer: nn.RNNBase, idxs: Any) -> None:
        raise NotImplementedError

    def prune_in_channels(self, layer: nn.RNNBase, idxs: Any) -> None:
        raise NotImplementedError

    def get_out_channels(self, layer: nn.RNNBase) -> int:
        return (layer.proj_size or layer.hidden_size) * (1 + layer.bidirectional)

    def get_in_channels(self, layer: nn.RNNBase) -> int:
        return layer.input_size
