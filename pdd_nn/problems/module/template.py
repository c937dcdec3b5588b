"""Copies of a user's module that train as it would.

`copy.deepcopy` and pickling drop the hooks on parameters, and give each parameter memory of its own. So a
`Template` notes both, and puts them back in each copy.
"""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn.parameter import UninitializedBuffer, is_lazy
from torch.overrides import TorchFunctionMode

from pdd_nn.errors import InputError


class View(NamedTuple):
    """Where a named tensor lies in a stretch of memory, counted in elements."""

    name: str
    shape: tuple[int, ...]
    stride: tuple[int, ...]
    offset: int

    @classmethod
    def at(cls, name: str, tensor: Tensor, origin: int = 0) -> Self:
        return cls(name, tuple(tensor.shape), tensor.stride(), int(tensor.storage_offset()) - origin)

    @property
    def end(self) -> int:
        return self.offset + sum((n - 1) * step for n, step in zip(self.shape, self.stride, strict=True)) + 1

    def of(self, memory: Tensor) -> Tensor:
        return memory.as_strided(self.shape, self.stride, self.offset)


class Template:
    """A module as it was when it was given, in the modes that it had. The module itself is only read."""

    def __init__(self, module: nn.Module) -> None:
        if not isinstance(module, nn.Module):
            raise InputError(f"module must be a torch.nn.Module, not {type(module).__name__}")
        self.shared = _shared_memory(module)
        """Groups of tensors that overlap, such as a weight and a parameter made of its transpose."""
        self._views = list(_views_of_parameters(module))
        self.module, self.hooks = _deep_copy(module, _gradient_hooks(module))

    @torch.inference_mode(False)
    @torch.enable_grad()
    def copy(self) -> nn.Module:
        """A module that shares nothing with the template."""
        module, hooks = _deep_copy(self.module, self.hooks)
        for group in self.shared:
            tensors = [attribute(module, view.name) for view in group]
            memory = tensors[0].new_zeros(max(view.end for view in group))
            for view, tensor in zip(group, tensors, strict=True):
                tensor.data = view.of(memory).copy_(tensor.detach())
        for source, view in self._views:
            weights = attribute(module, source)
            view = view._replace(offset=view.offset + int(weights.storage_offset()))
            setattr(*owner_of(module, view.name), view.of(weights))
        for name, register, hook in hooks:
            getattr(attribute(module, name), register)(hook)
        return module


def attribute(module: nn.Module, name: str) -> Tensor:
    """The parameter, buffer or plain tensor with this dotted name."""
    return getattr(*owner_of(module, name))


def owner_of(module: nn.Module, name: str) -> tuple[nn.Module, str]:
    """The layer that holds a dotted name, and the name's last part. Scripts have no `get_submodule`."""
    *path, last = name.split(".")
    return reduce(getattr, path, module), last


def _gradient_hooks(module: nn.Module) -> list[tuple[str, str, Callable[..., Any]]]:
    """A parameter's name, the method that registers a hook, and the hook."""
    return [
        (name, register, hook)
        for name, weights in module.named_parameters()
        if not is_lazy(weights) and weights.requires_grad
        for register, hooks in (
            ("register_hook", weights._backward_hooks),
            ("register_post_accumulate_grad_hook", weights._post_accumulate_grad_hooks),
        )
        for hook in (hooks or {}).values()
    ]


def _plain_tensors(module: nn.Module) -> Iterator[tuple[str, Tensor]]:
    """The attributes that are tensors, but neither parameters nor buffers."""
    for prefix, part in module.named_modules():
        for name, value in vars(part).items():
            if isinstance(value, Tensor):
                yield f"{prefix}.{name}".lstrip("."), value


def _shared_memory(module: nn.Module) -> list[list[View]]:
    """Tensors that only lie side by side, as after `vector_to_parameters`, share nothing."""
    storages = defaultdict(list)
    for name, tensor in (*module.named_parameters(), *module.named_buffers(), *_plain_tensors(module)):
        if not is_lazy(tensor) and tensor.is_leaf and tensor.layout == torch.strided and tensor.numel():
            key = tensor.device, tensor.dtype, tensor.untyped_storage().data_ptr()
            storages[key].append(View.at(name, tensor))
    groups: list[list[View]] = []
    for views in storages.values():
        end = 0
        for view in sorted(views, key=lambda view: view.offset):
            if view.offset >= end:
                groups.append([])
                origin = view.offset
            groups[-1].append(view._replace(offset=view.offset - origin))
            end = max(end, view.end)
    return [group for group in groups if len(group) > 1]


def _views_of_parameters(module: nn.Module) -> Iterator[tuple[str, View]]:
    """Attributes such as `self.transposed = self.weight.t()`, each with its parameter's name."""
    names = {id(weights): name for name, weights in module.named_parameters()}
    for name, tensor in _plain_tensors(module):
        if (base := tensor._base) is not None and id(base) in names and not tensor.is_leaf:
            yield names[id(base)], View.at(name, tensor, int(base.storage_offset()))


def _deep_copy(module: nn.Module, hooks: list[Any]) -> tuple[nn.Module, list[Any]]:
    """Both in one go, so that a hook which is a method of the module belongs to the copy."""
    unshaped = {
        id(buffer): UninitializedBuffer(device=buffer.device, dtype=buffer.dtype)  # type: ignore[call-arg]
        for buffer in module.buffers()
        if is_lazy(buffer)
    }
    try:
        with _WithoutHistory():
            copied, hooks = copy.deepcopy((module, hooks), unshaped)
    except (TypeError, RuntimeError) as error:
        raise InputError(f"the search works on a copy of the module, and copying failed: {error}") from error
    for weights in copied.parameters():
        if not is_lazy(weights) and not weights.is_leaf:  # TorchScript's copies lead back to the originals
            weights.detach_().requires_grad_()
    return copied, hooks


class _WithoutHistory(TorchFunctionMode):
    """Lets deepcopy take tensors that have a history, such as an activation that a module has kept."""

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return function(*args, **(kwargs or {}))
