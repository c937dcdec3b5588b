"""Choosing weight decay by validation, while the guides train.

Each time that a guide is validated, so is a copy with slightly smaller weights. If the copy does better, the
guide is overfitting, and its decay rises. If not, the decay falls, as far as 0.
"""

from dataclasses import replace

import numpy as np
import torch

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import to_device
from pdd_nn.optimizers.auto.gradient.optimizer_state import OptimizerState
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization

VALIDATIONS = 2  # derived: the guide and its copy
_INITIAL, _MOST = 0.4, 10.0  # tuned
_SHRINKAGE = 0.97  # tuned: the copy's factor on the weights
_GAIN, _OFFSET = (
    0.1,
    0.15,
)  # tuned: the decay changes by gain · (decay + offset), so it can reach 0 and leave it


def initial(run: Run, earlier: OptimizerState | None) -> float | None:
    """That of an earlier descent, if any. None without validation, or for variables that are not weights."""
    if run.problem.clips or not run.problem.has_validation:
        return None
    return _INITIAL if earlier is None or earlier.weight_decay is None else float(earlier.weight_decay.mean())


def validate_and_adapt(
    optimizer: OptimizerState, scalarization: Scalarization
) -> Exchange[tuple[OptimizerState, Population]]:
    """The optimizer with its next weight decay, and its averaged iterates with their validation values."""
    X, decay = optimizer.average, optimizer.weight_decay
    assert X is not None
    if decay is None:
        return optimizer, (yield Batch(X, offspring=False, validation=True))
    shrunk = torch.where(optimizer.exp_avg_sq > 0, _SHRINKAGE * X, X)
    both = yield Batch(torch.cat([X, shrunk]), offspring=False, validation=True)
    as_it_is, if_shrunk = (part.diagonal() for part in np.hsplit(scalarization.losses(both.F), 2))
    sign = to_device(np.where(if_shrunk < as_it_is, 1.0, -1.0)[:, None], decay)
    decay = (decay + sign * _GAIN * (decay + _OFFSET)).clamp_(0, _MOST)
    return replace(optimizer, weight_decay=decay), both[: len(X)]
