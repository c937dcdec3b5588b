"""A module's trainable weights as one vector, and a vector as a module again."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from pdd_nn.errors import InputError

_LEAST_REACH, _GROWTH = 2.0, 4  # about as far as training takes the weights of a small network


def copy_of(module: nn.Module) -> nn.Module:
    """A copy in evaluation mode that shares nothing with the module."""
    # deepcopy refuses tensors that have a history, such as those that pruning and weight_norm leave behind.
    derived = {
        id(value): value.detach().clone()
        for part in module.modules()
        for value in vars(part).values()
        if isinstance(value, Tensor) and not value.is_leaf
    }
    try:
        return copy.deepcopy(module, derived).eval()
    except (TypeError, RuntimeError) as error:
        raise InputError(f"the search works on a copy of the module, and copying failed: {error}") from error


def trainable(module: nn.Module) -> list[Tensor]:
    """The parameters that make up the vector, in its order. Tied ones count once."""
    found: list[Tensor] = []
    for name, weights in module.named_parameters():
        if nn.parameter.is_lazy(weights):
            raise InputError(f"{name} has no shape yet; call the lazy module once first")
        if weights.requires_grad and weights.is_complex():
            raise InputError(f"{name} is complex, and only real weights can be searched")
        if weights.requires_grad and weights.numel():
            found.append(weights)
    if not found:
        raise InputError("the module has no trainable weights: no parameter has requires_grad")
    return found


def reach(weights: Tensor) -> float:
    """How far from 0 a search without gradients looks for these weights."""
    largest = weights.detach().abs().max().item()
    if not math.isfinite(largest):
        raise InputError("the module has weights that are NaN or infinite")
    return max(_LEAST_REACH, _GROWTH * largest)


def with_weights(module: nn.Module, x: Tensor) -> nn.Module:
    """A copy of the module whose trainable weights are the numbers in x."""
    module = copy_of(module)
    parameters = trainable(module)
    with torch.no_grad():
        for weights, values in zip(parameters, x.split([p.numel() for p in parameters]), strict=True):
            weights.copy_(values.view_as(weights))
    return module


class FunctionalCall:
    """A copy of a module that runs on any vector of weights, with autograd and vmap following through.

    This is `torch.func.functional_call` with the places looked up once, which for a small network would take
    as long as the call itself.
    """

    def __init__(self, template: nn.Module) -> None:
        self._template, self._net = template, copy_of(template)
        self._parts = list(self._net.modules())
        for part in self._parts:
            if isinstance(part, nn.Embedding | nn.EmbeddingBag):
                part.sparse = False  # a sparse gradient cannot flow into the vector
        self._own = trainable(self._net)
        self._sizes = [weights.numel() for weights in self._own]
        position = {id(weights): i for i, weights in enumerate(self._own)}
        self._places = [
            (part._parameters, name, position[id(weights)])
            for part in self._parts
            for name, weights in part._parameters.items()
            if id(weights) in position
        ]
        self._buffers = [
            (part._buffers, name, values)
            for part in self._parts
            for name, values in part._buffers.items()
            if values is not None
        ]

    @contextmanager
    def using(self, x: Tensor) -> Iterator[nn.Module]:
        """The module with the weights x. Changes to its buffers and its mode are forgotten afterwards."""
        views = [
            part.view(own.shape).to(own) for part, own in zip(x.split(self._sizes), self._own, strict=True)
        ]
        for table, name, i in self._places:
            table[name] = views[i]
        for buffers, name, values in self._buffers:
            buffers[name] = values.clone()
        try:
            yield self._net
        finally:
            for table, name, i in self._places:
                table[name] = self._own[i]  # type: ignore[assignment]
            if any(part.training for part in self._parts):
                self._net.eval()

    def __reduce__(self) -> tuple[Any, ...]:
        # A module may keep tensors from its last call, which are no part of the problem and may not pickle.
        return FunctionalCall, (self._template,)
