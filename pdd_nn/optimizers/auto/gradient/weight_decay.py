"""Choosing weight decay by validation, while the guides train.

Each time that a guide is validated, so is a copy with slightly smaller weights. If the copy does better, the
guide is overfitting, and its decay rises. If not, the decay falls, as far as 0.
"""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import to_device
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization

VALIDATIONS = 2  # derived: the guide and its copy
_INITIAL, _MOST = 0.7, 7.0  # tuned
_SHRINKAGE = 0.97  # tuned: the copy's factor on the weights
_GAIN, _OFFSET = 0.1, 0.1  # tuned: a change is gain · (decay + offset), so the decay can reach 0 and leave it


def initial(run: Run, earlier: Tensor | None) -> float | None:
    """That of an earlier descent, if any. None without validation, or for variables that are not weights."""
    if run.problem.clips or not run.problem.has_validation:
        return None
    return _INITIAL if earlier is None else float(earlier.mean())


def validate_and_adapt(
    X: Tensor, is_trained: Tensor, decay: Tensor | None, scalarization: Scalarization
) -> Exchange[tuple[Tensor | None, Population]]:
    """The next weight decay, and X with its validation values. `is_trained` marks the weights that decay."""
    if decay is None:
        return None, (yield Batch(X, offspring=False, validation=True))
    both = yield Batch(
        torch.cat([X, torch.where(is_trained, _SHRINKAGE * X, X)]), offspring=False, validation=True
    )
    as_it_is, if_shrunk = (part.diagonal() for part in np.hsplit(scalarization.losses(both.F), 2))
    sign = to_device(np.where(if_shrunk < as_it_is, 1.0, -1.0)[:, None], decay)
    return (decay + sign * _GAIN * (decay + _OFFSET)).clamp_(0, _MOST), both[: len(X)]
