"""A real copy of a module, which takes on a point's values and runs as in a plain training loop.

A point is one vector: the trainable weights in the order of `parameters()`, and then the state, which is the
buffers that training changes.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import accumulate
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.autograd.graph import Node
from torch.nn.parameter import is_lazy
from torch.nn.utils.prune import BasePruningMethod
from torch.nn.utils.spectral_norm import SpectralNorm
from torch.nn.utils.weight_norm import WeightNorm

from pdd_nn.core.problem import WeightMatrix
from pdd_nn.errors import InputError
from pdd_nn.problems.module.spectral_norm import spectral_layers
from pdd_nn.problems.module.template import Template, attribute, owner_of


class _Untrained(NamedTuple):
    """A buffer or a frozen parameter. A forward pass may put another tensor in its place in the table."""

    table: dict[str, Any]
    key: str
    tensor: Tensor
    original: Tensor

    @property
    def current(self) -> Tensor:
        return self.table[self.key]

    @property
    def is_resized(self) -> bool:
        return self.current is None or self.current.shape != self.original.shape

    @property
    def has_changed(self) -> bool:
        return not self.is_resized and not torch.allclose(self.current, self.original, 0, 0, equal_nan=True)

    def set(self, values: Tensor) -> None:
        self.table[self.key] = self.tensor.detach_().copy_(values)


class WorkingCopy:
    """Holds one point at a time. Threads that share it take turns by `lock`.

    Args:
        state: the names of the buffers that are part of a point. All others keep the template's values.
    """

    def __init__(self, template: Template, state: Sequence[str] = ()) -> None:
        self.template, self.net, self.lock = template, template.copy(), threading.RLock()
        self.weights = trainable(self.net)
        self.sizes = [weights.numel() for weights in self.weights]
        self.n_weights = sum(self.sizes)
        self.dtype = torch.float64 if any(w.dtype == torch.float64 for w in self.weights) else torch.float32
        """That of a point."""
        self._modes = [(part, part.training) for part in self.net.modules()]
        self._reparametrizations = [
            (part, hook)
            for part in self.net.modules()
            for hook in part._forward_pre_hooks.values()
            if isinstance(hook, BasePruningMethod | WeightNorm | SpectralNorm)
        ]
        self.spectral_layers = [layer for layer in spectral_layers(self.net) if layer.training]
        self._untrained = dict(_untrained(self.net, template.module))
        self.set_state(state)

    def set_state(self, names: Sequence[str]) -> None:
        """Make these buffers the tail of a point."""
        self.state = tuple(names)
        self._state = [self._untrained[name] for name in names]
        self._constants = {name: held for name, held in self._untrained.items() if name not in self.state}
        self._versions = {name: held.tensor._version for name, held in self._constants.items()}
        self.n_state = sum(held.original.numel() for held in self._state)

    def initial_point(self, dtype: torch.dtype) -> Tensor:
        """The template's own values."""
        tensors = [*trainable(self.template.module), *(held.original for held in self._state)]
        return torch.cat([values.detach().flatten().to(self.weights[0].device, dtype) for values in tensors])

    def matrix_places(self) -> Iterator[tuple[Tensor, slice]]:
        """Each trainable parameter with two or more dimensions, and its place in a point."""
        for weights, end in zip(self.weights, accumulate(self.sizes), strict=True):
            if weights.ndim > 1:
                yield weights, slice(end - weights.numel(), end)

    def matrices(self) -> Iterator[WeightMatrix]:
        """The layers' weights, but not those that shared memory or a hook may tie to a pattern."""
        names = [view.name for group in self.template.shared for view in group]
        names += [name for name, _, _ in self.template.hooks]
        tied = {id(attribute(self.net, name)) for name in names}
        for weights, place in self.matrix_places():
            if id(weights) not in tied:
                yield WeightMatrix(place.start, len(weights), weights[0].numel())

    @contextmanager
    def holding(self, x: Tensor, *, training: bool, graph: bool = True) -> Iterator[nn.Module]:
        """The network with the values of x. Without `graph`, autograd does not follow its weights."""
        with self.lock, torch.inference_mode(False), torch.enable_grad():
            for weights in self.weights:
                weights.requires_grad_(graph)
            try:
                yield self.loaded(x, training=training)
            finally:
                for part, mode in self._modes:
                    if part.training != mode:
                        part.train(mode)

    def loaded(self, x: Tensor, *, training: bool) -> nn.Module:
        """The network with the values of x, for a caller who keeps it. Others use `holding`."""
        self._load(x)
        if not training:
            for layer in self.spectral_layers:
                layer.catch_up()
        self.derive_weights()
        return self.net if training else self.net.eval()

    @torch.no_grad()
    def _load(self, x: Tensor) -> None:
        """Copy x into the network, and undo what earlier calls did to the other buffers."""
        for name, held in self._constants.items():
            # Batch norm's kernel writes to buffers without a trace. A resized buffer is the module's cache.
            if (not isinstance(held.tensor, nn.Parameter) or self._is_written(name)) and not held.is_resized:
                held.set(held.original)
                self._versions[name] = held.tensor._version
        parts = x.split([*self.sizes, *(held.original.numel() for held in self._state)])
        for held, values in zip(self._state, parts[len(self.sizes) :], strict=True):
            held.set((values if held.tensor.is_floating_point() else values.round()).view_as(held.original))
        for weights, values in zip(self.weights, parts, strict=False):
            weights.copy_(values.view_as(weights))
        torch.clear_autocast_cache()  # it holds the last point's weights, if the caller uses autocast

    def derive_weights(self) -> None:
        """Bring up to date the weights that torch's utilities would only compute in the next forward pass."""
        for part, hook in self._reparametrizations:
            if isinstance(hook, SpectralNorm):
                setattr(part, hook.name, hook.compute_weight(part, do_power_iteration=False))
            else:
                hook(part, ())

    def backward(self, values: Tensor, slopes: Tensor, out: Tensor) -> None:
        """Write the gradient of `values @ slopes` into `out`, which has a place for each weight."""
        own = set(map(id, self.weights))
        for weights in self.weights:
            weights.grad = None
        # Reentrant checkpoints need a whole backward pass, which must leave other networks' `.grad` alone.
        with ExitStack() as hooks:
            for node in graph_of(values):
                if hasattr(node, "variable") and id(node.variable) not in own:
                    hooks.enter_context(node.register_prehook(lambda _: (None,)))
            values.backward(slopes)
        self._add_shared_gradients()
        for weights, part in zip(self.weights, out.split(self.sizes), strict=True):
            if weights.grad is None:
                part.zero_()
            else:
                part.view_as(weights).copy_(weights.grad.to_dense())
                weights.grad = None

    def read_state(self, out: Tensor) -> None:
        """Write the state, as the last call left it, into `out`."""
        torch.cat([held.current.detach().flatten().to(out) for held in self._state], out=out)

    def changed_buffers(self) -> set[str]:
        """The buffers and frozen parameters whose values are not the template's."""
        return {name for name, held in self._untrained.items() if held.has_changed}

    def changed_constants(self) -> list[str]:
        """Those of them outside the state. This reads only the ones that were written to, so it is cheap."""
        with self.lock:
            return [
                name for name, held in self._constants.items() if self._is_written(name) and held.has_changed
            ]

    def _is_written(self, name: str) -> bool:
        held = self._constants[name]
        return held.current is not held.tensor or held.tensor._version != self._versions[name]

    def _add_shared_gradients(self) -> None:
        """A number that several parameters share has the sum of their gradients, in each of them."""
        for group in self.template.shared:
            tensors = [(view, attribute(self.net, view.name)) for view in group]
            members = [(view, t) for view, t in tensors if isinstance(t, nn.Parameter) and t.requires_grad]
            if members:
                total = members[0][1].new_zeros(max(view.end for view in group))
                for view, weights in members:
                    if weights.grad is not None:
                        view.of(total).add_(weights.grad)
                for view, weights in members:
                    weights.grad = view.of(total)

    def __reduce__(self) -> tuple[Any, ...]:
        # A module may keep tensors from its last call, which are no part of the problem and may not pickle.
        return WorkingCopy, (self.template, self.state)


def trainable(module: nn.Module) -> list[Tensor]:
    """The parameters that make up a point, in its order. One that several layers hold counts once."""
    found: list[Tensor] = []
    for name, weights in module.named_parameters():
        if is_lazy(weights):
            raise InputError(f"{name} has no shape yet; call its lazy module once first")
        if weights.requires_grad and weights.is_complex():
            raise InputError(f"{name} is complex, and only real weights can be searched")
        if weights.requires_grad and weights.numel():
            found.append(weights)
    if not found:
        raise InputError("the module has no trainable weights: no parameter has requires_grad")
    return found


def graph_of(values: Tensor) -> set[Node]:
    """The nodes of autograd's graph behind the values. That of a leaf has the leaf as its `variable`."""
    nodes: set[Node] = set()
    pending = [values.grad_fn]
    while pending:
        if (node := pending.pop()) is not None and node not in nodes:
            nodes.add(node)
            pending += [child for child, _ in node.next_functions]
    return nodes


def _untrained(net: nn.Module, original: nn.Module) -> Iterator[tuple[str, _Untrained]]:
    frozen = [(name, weights) for name, weights in net.named_parameters() if not weights.requires_grad]
    for name, tensor in (*net.named_buffers(), *frozen):
        if tensor.layout == torch.strided and not tensor.is_quantized and not is_lazy(tensor):
            part, key = owner_of(net, name)
            table = part._buffers if key in part._buffers else part._parameters
            yield name, _Untrained(table, key, tensor, attribute(original, name))
