"""Finding out, from a few calls, how a user's objectives can be run."""

import random
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from pdd_nn.errors import InputError
from pdd_nn.runtime.seeding import seeded_globals

Scalars = Callable[[Tensor], list[Tensor]]
"""From one vector of weights to its objectives, followed by any constraints."""

_BATCH_BYTES = 2**24  # of activations; larger batches leave the cache, and gain nothing
_ROUNDING, _NEAR_ZERO = 1e-4, 1e-7  # a difference of two means loses its relative precision


@dataclass(frozen=True)
class Capabilities:
    has_gradient: list[bool]
    """For each objective."""
    draws: bool
    """Whether they use a global random generator, if only to shuffle a whole pass over the data."""
    noisy: bool
    needs_graph: bool
    """Whether they differentiate by the weights themselves."""
    at_once: int
    """The points in one batch: 1 where vmap cannot run them, or where one point is large already."""


def batched(scalars: Scalars, X: Tensor) -> Tensor:
    """All rows at once, on the same random draw."""
    return torch.func.vmap(lambda x: torch.stack(scalars(x)), randomness="same")(X)


def detect_capabilities(scalars: Scalars, x: Tensor, n_obj: int) -> Capabilities:
    """Try the objectives at x, which should be no special point: zero weights score alike on all data."""
    traced, meter = x.clone().requires_grad_(), _Meter()
    try:
        with seeded_globals(0, x.device), meter:
            first = scalars(traced)
    except RuntimeError:  # as from .numpy(). An error that is not about the graph comes again
        with seeded_globals(0, x.device):
            first = scalars(traced := x.clone())
    has_gradient = [_has_gradient(value, traced, m) for m, value in enumerate(first[:n_obj])]

    with seeded_globals(1, x.device):
        untouched = _next_draws(x)
    with seeded_globals(1, x.device):
        others = [scalars(traced)]
        draws = _next_draws(x) != untouched
    needs_graph = False
    try:
        with seeded_globals(2, x.device):
            others.append(scalars(x.clone()))
    except RuntimeError:
        needs_graph = True
    noisy = any(
        not torch.allclose(torch.stack(first), torch.stack(other), _ROUNDING, _NEAR_ZERO, equal_nan=True)
        for other in others
    )
    at_once = _BATCH_BYTES // max(meter.bytes, x.nbytes)
    if at_once < 2 or needs_graph or not _can_batch(scalars, x, any(has_gradient)):
        at_once = 1
    return Capabilities(has_gradient, draws, noisy, needs_graph, at_once)


def _next_draws(like: Tensor) -> tuple[float, ...]:
    on_device = torch.rand((), device=like.device).item()
    return random.random(), np.random.random(), torch.rand((), device="cpu").item(), on_device  # noqa: NPY002


def _has_gradient(value: Tensor, x: Tensor, m: int) -> bool:
    if not value.requires_grad:
        return False
    try:
        (gradient,) = torch.autograd.grad(value, x, retain_graph=True, allow_unused=True)
    except RuntimeError:  # an operation without a derivative
        return False
    if gradient is None:
        raise InputError(
            f"objective {m + 1} depends on trainable weights, but not on those of the network that "
            "`objectives` is given. Use that argument in place of the original module."
        )
    return True


def _can_batch(scalars: Scalars, x: Tensor, backward: bool) -> bool:
    X = torch.stack([x, x]).requires_grad_(backward)
    with seeded_globals(0, x.device), warnings.catch_warnings():
        warnings.filterwarnings("error", "There is a performance drop")  # vmap would only loop
        try:
            values = batched(scalars, X)
            if backward:
                torch.autograd.grad(values.sum(), X)
        except Exception:  # .item(), a branch on a value, NumPy, ...: all of which ran for one point
            return False
    return True


class _Meter(TorchFunctionMode):
    """Adds up the sizes of the results that depend on the weights."""

    bytes = 0

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = function(*args, **(kwargs or {}))
        if isinstance(result, Tensor) and result.requires_grad:
            self.bytes += result.numel() * result.element_size()
        return result
