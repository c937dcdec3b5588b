"""What is verified at the end of a run on a module. Each check gives a warning's text, or None."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import _SpectralNorm
from torch.nn.utils.parametrize import is_parametrized
from torch.nn.utils.spectral_norm import SpectralNorm

from pdd_nn.core.tensors import Array, as_matrix
from pdd_nn.problems.module.capabilities import gradients_agree
from pdd_nn.problems.module.objectives import Objectives
from pdd_nn.runtime.seeding import exclusive_globals

_TOLERANCE = 1e-3  # tuned: as a share of an objective's largest value on the front or at the start
_MOST_DRAWS = 64  # derived: a draw that matters one time in ten is then missed in one check of 800
_GRADIENT_TOLERANCE = 0.1  # tuned: near an optimum, much of a gradient is rounding
_NEARLY_ZERO = 0.02  # tuned: as a share of the loss of a network of zeros, which can only guess
_MOST_SINGULAR_VALUE = 1.2  # tuned: one power iteration in each step keeps it below this


def other_values(judge: Objectives, build: Callable[[Tensor], nn.Module], X: Tensor, F: Array) -> str | None:
    """Whether the networks that the user gets have the values F."""
    tolerance = _TOLERANCE * np.maximum(np.abs(F).max(0), judge.sizes)
    for x, told in zip(X, F, strict=True):
        seen = np.empty((0, len(told)))
        for seed in range(_MOST_DRAWS if judge.noisy else 1):
            seen = np.vstack([seen, _plain_values(judge, build(x), seed, x)[: len(told)]])
            # F is a mean of few draws, so it need only lie near the range of these.
            margin = tolerance + np.ptp(seen, axis=0)
            if ((seen.min(0) - margin <= told) & (told <= seen.max(0) + margin)).all():
                break
        else:
            return (
                f"result.F has {_listed(told)} for a network to which {judge.scalars.name} gives "
                f"{_listed(seen.mean(0))}. If its values vary from call to call, set noisy=True. If the "
                "module or the function remembers anything between calls, keep that in a buffer."
            )
    return None


def other_gradients(training: Objectives, X: Tensor) -> str | None:
    """Whether vmap still gives the gradients of a plain backward pass. Without vmap, they are those."""
    if training.at_once == 1 or gradients_agree(training, X[[0, -1]], _GRADIENT_TOLERANCE):
        return None
    return (
        f"at the end of the run, vmap gave {training.scalars.name} other gradients than a plain backward "
        "pass, so the front may be poor. A call of .item() on any of its values makes it run without vmap."
    )


def overfitting(evaluation: Objectives, start: Tensor, F: Array, losses: list[int]) -> str | None:
    """Whether a loss is nearly 0. A penalty or a gap is no loss: it is 0 for a network of zeros too."""
    best = F.min(0)
    if not (fallen := [m for m in losses if 0 <= best[m] < evaluation.sizes[m] / 2]):
        return None
    zeros = start.clone()
    zeros[: evaluation.working.n_weights] = 0
    try:
        with exclusive_globals(0, start.device):
            guess = as_matrix(evaluation.at(zeros))[: len(best)]
    except Exception:  # the objectives need not be defined there
        guess = evaluation.sizes
    guess = np.minimum(np.where(np.isfinite(guess), guess, np.inf), evaluation.sizes)
    for m in fallen:
        if best[m] < _NEARLY_ZERO * guess[m]:
            return (
                f"objective {m + 1} fell to {best[m]:.2g} on the rows that it was trained on, so the "
                "networks may have overfitted. Give ModuleProblem a validation= function on other rows."
            )
    return None


@torch.no_grad()
def stale_spectral_norm(net: nn.Module) -> str | None:
    """Whether the weights have outrun the power iteration, which only steps in training mode advance."""
    for name, matrix in _spectrally_normalised(net):
        largest = torch.linalg.matrix_norm(matrix.float().nan_to_num(), 2).item()
        if largest > _MOST_SINGULAR_VALUE:
            return (
                f"spectral norm has not held {name}, whose largest singular value is {largest:.3g}. It needs "
                "a module in training mode, and an optimizer that takes gradient steps, such as auto."
            )
    return None


def _spectrally_normalised(net: nn.Module) -> Iterator[tuple[str, Tensor]]:
    for prefix, part in net.named_modules():
        found = [(h.name, h.dim) for h in part._forward_pre_hooks.values() if isinstance(h, SpectralNorm)]
        if is_parametrized(part):
            chains = part.parametrizations.items()
            found += [(name, chain[-1].dim) for name, chain in chains if isinstance(chain[-1], _SpectralNorm)]
        for name, dim in found:
            weights = getattr(part, name).movedim(dim, 0)
            yield f"{prefix}.{name}".lstrip("."), weights.reshape(len(weights), -1)


def _plain_values(judge: Objectives, net: nn.Module, seed: int, like: Tensor) -> Array:
    """As the user would call it: on a module of its own, with none of the search's machinery."""
    with exclusive_globals(seed, like.device), judge.working.lock:
        try:
            return as_matrix(judge.scalars.stacked(net, like))
        except RuntimeError:  # as from .numpy()
            return as_matrix(judge.scalars.stacked(net.requires_grad_(False), like))


def _listed(values: Array) -> str:
    return "(" + ", ".join(f"{value:.4g}" for value in values) + ")"
