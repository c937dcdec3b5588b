"""Finding out, from trial calls, what a user's objectives do and which shortcuts give the same values."""

import random
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import BackwardCFunction
from torch.nn.modules.batchnorm import _NormBase
from torch.nn.parameter import is_lazy
from torch.overrides import TorchFunctionMode

from pdd_nn.core.tensors import as_matrix
from pdd_nn.errors import InputError
from pdd_nn.problems.module.scorer import Scalars, Scorer
from pdd_nn.problems.module.template import Template
from pdd_nn.problems.module.working_copy import WorkingCopy, graph_of
from pdd_nn.runtime.seeding import exclusive_globals, forked_globals

_BATCH_BYTES = 2**24  # tuned: of activations; larger batches leave the cache, and gain nothing
_REPEATS = 5  # tuned: the calls that look for noise
_REPEATS_WITH_DRAWS = 32  # derived: a draw that matters one time in ten is then seen in 96% of problems
_ROUNDING = 16 * 2.0**-23  # tuned: as a share of a value
_NEGLIGIBLE = 1e-4  # tuned: as a share of the change between two nearby points
_GRADIENT_TOLERANCE = 1e-3  # tuned: as a share of the gradient's length


@dataclass(frozen=True)
class Training:
    """What the objectives do in the module's own modes."""

    has_gradient: list[bool]
    """For each objective, and then each constraint."""
    state: list[str]
    """The buffers that change."""
    obstacle: str = ""
    """What torch said, if the objectives cannot run on weights that require gradients."""


def initialised(template: Template, scalars: Scalars) -> Template:
    """Lazy layers and quantization's observers get their first values from a call, so make one if need be."""
    tensors = [*template.module.parameters(), *template.module.buffers()]
    if not any(is_lazy(t) or not t.numel() or (not t.ndim and t.isinf()) for t in tensors):
        return template
    net = template.copy()
    modes = [(part, part.training) for part in net.modules()]
    with exclusive_globals(0, tensors[0].device):
        try:
            scalars(net.eval())
        except RuntimeError:  # as from .numpy(). An error that is not about the graph comes again
            with torch.no_grad():
                scalars(net)
    for part, mode in modes:
        part.train(mode)
    return Template(net)


def held_by_hooks(working: WorkingCopy, x: Tensor) -> Tensor:
    """For each weight, whether its hooks set any gradient to 0, as those of a mask do."""
    gradients = x.new_ones(2, working.n_weights)
    if working.template.hooks:
        with exclusive_globals(0, x.device):
            for gradient in gradients:
                with working.holding(x, training=True):
                    total = torch.stack(
                        [(w * torch.randn_like(w)).sum().to(x) for w in working.weights]
                    ).sum()
                    working.backward(total, torch.ones_like(total), gradient)
    # A hook that keeps only the largest gradients holds no weight for good.
    pairs = (gradients == 0).split(working.sizes, 1)
    return torch.cat([first & torch.equal(first, second) for first, second in pairs])


def try_training(scalars: Scalars, working: WorkingCopy, X: Tensor) -> Training:
    """One forward and backward pass at each point. Any error from autograd is the caller's to see."""
    changed: set[str] = set()
    found = []
    for seed, x in enumerate(X):
        with exclusive_globals(seed, x.device), working.holding(x, training=True) as net:
            try:
                values = scalars(net)
            except RuntimeError as error:
                if "numpy()" not in str(error):
                    raise _noted(error) from error.__cause__
                return Training([False] * scalars.n_obj, [], str(error))
            found.append([_has_gradient(value, working, m, scalars.n_obj) for m, value in enumerate(values)])
            if any(found[-1]):
                stacked = torch.stack([value.to(x) for value in values])
                try:
                    working.backward(stacked, torch.ones_like(stacked), torch.empty_like(x))
                except RuntimeError as error:
                    raise _noted(error) from error.__cause__
            changed |= working.changed_buffers()
    return Training([any(column) for column in zip(*found, strict=False)], _state(working, changed))


def try_evaluation(scalars: Scalars, working: WorkingCopy, X: Tensor, noisy: bool | None) -> Scorer:
    """How to evaluate. X has two points, and neither is special: zero weights score alike on all data."""
    scorer, meter = Scorer(scalars, working), _Meter()
    try:
        with meter:
            _call(scorer, X[0], 0)
    except RuntimeError:  # as from .numpy(). An error that is not about the graph comes again
        scorer = replace(scorer, graph=False)
    values, draws = _at_each(scorer, X)
    if noisy is None:
        noisy, drew = _varies(scorer, X[0], values, _REPEATS_WITH_DRAWS if draws else _REPEATS)
        draws |= drew
    sizes = as_matrix(values[0, : scalars.n_obj].abs().nan_to_num(0, 0))
    scorer = replace(scorer, draws=draws or noisy, noisy=noisy, sizes=sizes)

    # torch's transformers, for one, give other values when nothing requires a gradient.
    without_graph = replace(scorer, graph=False)
    if not _gives(values, lambda: _at_each(without_graph, X)[0], X):
        return scorer
    at_once = _BATCH_BYTES // max(meter.bytes, X[0].nbytes)
    if at_once > 1 and _suits_vmap(without_graph, X) and _gives(values, lambda: scorer.vmapped(X), X):
        return replace(without_graph, at_once=at_once)
    return without_graph


def for_training(evaluation: Scorer, X: Tensor) -> tuple[Scorer, bool]:
    """How to take gradients, and whether training mode gives other values than evaluation mode."""
    scorer = replace(evaluation, training=True, graph=True, at_once=1)
    values, draws = _at_each(scorer, X)
    scorer = replace(scorer, draws=draws or evaluation.draws)
    expected = _at_each(evaluation, X)[0]
    repeats = not evaluation.noisy or _agree(_at_each(evaluation, X)[0], expected)
    differs = (
        evaluation.working.n_state > 0
        or (repeats and not _agree(values, expected))
        or (draws and _call(scorer, X[0], 0)[1] != _call(evaluation, X[0], 0)[1])
    )
    batched = replace(scorer, at_once=evaluation.at_once)
    if (
        batched.at_once > 1
        and not differs
        and not _has_hooks(evaluation.working)
        and gradients_agree(batched, X)
    ):
        return batched, differs
    return scorer, differs


def gradients_agree(batched: Scorer, X: Tensor, tolerance: float = _GRADIENT_TOLERANCE) -> bool:
    """Whether vmap gives each value the gradient of a plain backward pass, on the same draw."""
    plain = replace(batched, at_once=1, noisy=True)
    with exclusive_globals(0, X.device):
        n_values = len(plain.at(X[0]))
    points = X.clone().requires_grad_()
    found: list[Tensor] = []

    def backward(values: Tensor) -> None:
        for column in values.T:
            found.extend(torch.autograd.grad(column.sum(), points, retain_graph=True))

    if _attempt(lambda: batched.vmapped(points, backward), X) is None:
        return False
    for gradient, unit in zip(found, torch.eye(n_values).to(X), strict=True):
        with exclusive_globals(0, X.device):
            expected = plain.gradients(X, lambda rows, values, unit=unit: unit[None])[1]  # type: ignore[misc]
        if (gradient - expected).nan_to_num().norm() > tolerance * expected.nan_to_num().norm():
            return False
    return True


def _noted(error: RuntimeError) -> RuntimeError:
    error.add_note(
        "This came from a trial step of training. If an objective is to have no gradient, detach it, or set "
        "differentiable=False for all."
    )
    return error


def _has_gradient(value: Tensor, working: WorkingCopy, m: int, n_obj: int) -> bool:
    if not value.requires_grad:
        return False
    own = set(map(id, working.weights))
    # A function with a backward pass of its own, such as a reentrant checkpoint, may hide the weights.
    if id(value) in own or any(
        isinstance(node, BackwardCFunction) or id(getattr(node, "variable", None)) in own
        for node in graph_of(value)
    ):
        return True
    if m >= n_obj:
        return False
    raise InputError(
        f"objective {m + 1} depends on trainable weights, but not on those of the network that "
        "`objectives` is given. Use that argument in place of the original module."
    )


def _state(working: WorkingCopy, changed: set[str]) -> list[str]:
    """A layer's other buffers may change later, and a batch norm may lie on a branch that was not taken."""
    module = working.template.module
    layers = {name.rpartition(".")[0] for name in changed}
    norms = {name for name, part in module.named_modules() if isinstance(part, _NormBase) and part.training}
    return sorted(
        changed
        | {
            name
            for name, buffer in module.named_buffers()
            if name.rpartition(".")[0] in layers | (norms if changed else set()) and _fits_a_point(buffer)
        }
    )


def _fits_a_point(buffer: Tensor) -> bool:
    return buffer.layout == torch.strided and not buffer.is_complex() and bool(buffer.isfinite().all())


def _call(scorer: Scorer, x: Tensor, seed: int) -> tuple[Tensor, tuple[float, ...] | None]:
    """The values, and if the call drew from a global generator, the numbers that would come next."""
    with exclusive_globals(seed, x.device):
        with forked_globals(x.device):
            untouched = _next_draws(x)
        values, following = scorer.at(x), _next_draws(x)
    return values, None if following == untouched else following


def _next_draws(like: Tensor) -> tuple[float, ...]:
    on_device = torch.rand((), device=like.device).item()
    return random.random(), np.random.random(), torch.rand((), device="cpu").item(), on_device  # noqa: NPY002


def _at_each(scorer: Scorer, X: Tensor) -> tuple[Tensor, bool]:
    """The values of the points on one draw, and whether anything was drawn."""
    values, draws = zip(*(_call(scorer, x, 0) for x in X), strict=True)
    return torch.stack(values), any(draws)


def _varies(scorer: Scorer, x: Tensor, values: Tensor, repeats: int) -> tuple[bool, bool]:
    """Whether fresh calls at the first point leave its values, and whether any of them drew."""
    drew = False
    for seed in range(1, repeats + 1):
        again, following = _call(scorer, x, seed)
        drew |= following is not None
        if not _agree(torch.stack([again, values[1]]), values):
            return True, drew
    return False, drew


def _agree(found: Tensor, expected: Tensor) -> bool:
    """Whether values at two nearby points are the same but for rounding, whatever their units and origin."""
    finite = expected.nan_to_num(0, 0, 0)
    tolerance = torch.maximum(_ROUNDING * finite.abs(), _NEGLIGIBLE * (finite[0] - finite[1]).abs())
    same = (found == expected) | (found.isnan() & expected.isnan())
    return bool((same | ((found - expected).abs() <= tolerance)).all())


def _attempt(shortcut: Callable[[], Tensor], like: Tensor) -> Tensor | None:
    with exclusive_globals(0, like.device), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The PyTorch API of nested tensors")  # a transformer's own shortcut
        warnings.filterwarnings("error", "None of the inputs have requires_grad")  # a reentrant checkpoint
        warnings.filterwarnings("error", "There is a performance drop")  # vmap would only loop
        try:
            return shortcut()
        except Exception:  # .item(), a branch on a value, NumPy, ...: all of which ran in the plain way
            return None


def _gives(expected: Tensor, shortcut: Callable[[], Tensor], like: Tensor) -> bool:
    return (found := _attempt(shortcut, like)) is not None and _agree(found, expected)


def _suits_vmap(scorer: Scorer, X: Tensor) -> bool:
    """Not if a point needs more than its weights put in place, which the trial points may not show."""
    working = scorer.working
    if working.template.shared or working.spectral_layers:
        return False
    with exclusive_globals(0, X.device), working.holding(X[0], training=False, graph=False) as net:
        versions = [weights._version for weights in working.weights]
        scorer.scalars(net)
        return versions == [weights._version for weights in working.weights]


def _has_hooks(working: WorkingCopy) -> bool:
    """A hook that clips gradients, for one, may do nothing at the trial points."""
    parts: list[nn.Module] = list(working.net.modules())
    return any(w._backward_hooks or w._post_accumulate_grad_hooks for w in working.weights) or any(
        part._backward_hooks or part._backward_pre_hooks for part in parts
    )


class _Meter(TorchFunctionMode):
    """Adds up the sizes of the results that depend on the weights."""

    bytes = 0

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = function(*args, **(kwargs or {}))
        if isinstance(result, Tensor) and result.grad_fn is not None:
            self.bytes += result.numel() * result.element_size()
        return result
