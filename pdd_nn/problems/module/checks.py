"""What is verified at the end of a run on a module. Each check gives a warning's text, or None."""

from collections.abc import Callable

import numpy as np
from torch import Tensor, nn

from pdd_nn.core.tensors import Array, as_matrix
from pdd_nn.problems.module.capabilities import gradients_agree
from pdd_nn.problems.module.scorer import Scorer
from pdd_nn.problems.module.spectral_norm import spectral_layers
from pdd_nn.problems.module.working_copy import WorkingCopy
from pdd_nn.runtime.seeding import exclusive_globals

_TOLERANCE = 1e-3  # tuned: as a share of an objective's largest value on the front or at the start
_MOST_DRAWS = 64  # derived: a draw that matters one time in ten is then missed in one check of 800
_GRADIENT_TOLERANCE = 0.1  # tuned: near an optimum, much of a gradient is rounding
_NEARLY_ZERO = 0.02  # tuned: as a share of the loss of a network of zeros, which can only guess
_MOST_SINGULAR_VALUE = 1.2  # tuned: it should be 1


def other_values(judge: Scorer, build: Callable[[Tensor], nn.Module], X: Tensor, F: Array) -> str | None:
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


def other_gradients(training: Scorer, X: Tensor) -> str | None:
    """Whether vmap still gives the gradients of a plain backward pass. Without vmap, they are those."""
    if training.at_once == 1 or gradients_agree(training, X[[0, -1]], _GRADIENT_TOLERANCE):
        return None
    return (
        f"at the end of the run, vmap gave {training.scalars.name} other gradients than a plain backward "
        "pass, so the front may be poor. A call of .item() on any of its values makes it run without vmap."
    )


def overfitting(evaluation: Scorer, start: Tensor, F: Array, losses: list[int]) -> str | None:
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


def stale_spectral_norm(working: WorkingCopy, x: Tensor) -> str | None:
    """Whether the weights of a layer that was given in evaluation mode have outrun its power iteration."""
    with working.holding(x, training=False):
        for layer in spectral_layers(working.net):
            if (largest := abs(layer.iterated()[0])) > _MOST_SINGULAR_VALUE:
                return (
                    f"spectral norm has not held {layer.name}, whose largest singular value is "
                    f"{largest:.3g}. Give the module in training mode."
                )
    return None


def _plain_values(judge: Scorer, net: nn.Module, seed: int, like: Tensor) -> Array:
    """As the user would call it: on a module of its own, with none of the search's machinery."""
    with exclusive_globals(seed, like.device), judge.working.lock:
        try:
            return as_matrix(judge.scalars.stacked(net, like))
        except RuntimeError:  # as from .numpy()
            return as_matrix(judge.scalars.stacked(net.requires_grad_(False), like))


def _listed(values: Array) -> str:
    return "(" + ", ".join(f"{value:.4g}" for value in values) + ")"
