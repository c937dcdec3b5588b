"""Plain training loops, one network for each preference, with early stopping on the validation rows.

sum      Adam on a weighted sum
stch     Adam on the smooth Tchebycheff function (Lin, Zhang, Yang, Liu, Wang and Zhang, ICML 2024)
upgrad   Adam on TorchJD's UPGrad (Quinton and Rey, arXiv 2406.16232)
adamw    the weighted sum again, with decoupled weight decay

Objectives are divided by the task's `worst`, which `auto` is not told. Every network that was validated
competes for the front, as in `auto`, and steps that early stopping saves go to the remaining preferences.
"""

import copy

import moocore
import numpy as np
import torch
from torchjd.aggregation import UPGrad
from torchjd.autojac import backward, jac_to_grad

from pdd_nn.operators.vectors import simplex_lattice

STEPS_PER_VALIDATION, PATIENCE = 5, 12  # the patience is in validations

# The values that tuning climbs through, from the middle of each.
_SHARED = {"rate": [0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3], "networks": [1, 3, 5, 10, 20]}
LADDERS = {
    "sum": _SHARED,
    "stch": _SHARED | {"smoothing": [0.01, 0.1, 1.0]},
    "upgrad": _SHARED,
    "adamw": _SHARED | {"decay": [0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0]},
}


def preferences(n, n_obj):
    """Evenly spread, and none with a weight of 0, which would waste a run on a network that nobody wants."""
    if n_obj == 2:
        shares = (np.arange(n) + 0.5) / n
        return np.stack([shares, 1 - shares], 1)
    centre = np.full((1, n_obj), 1 / n_obj)
    return centre if n == 1 else np.vstack([centre, (simplex_lattice(n, n_obj) + centre) / 2])


def train(task, method, max_evals, *, rate, networks, smoothing=None, decay=0.0):
    """The validation and test objectives of the networks that are non-dominated on the validation rows."""
    worst, n_obj = torch.tensor(task.worst), len(task.worst)
    # A forward pass costs 1 and a backward pass 2. UPGrad needs one of these for each objective.
    cost = STEPS_PER_VALIDATION * (1 + 2 * n_obj if method == "upgrad" else 3) + 1
    front, left = [], max_evals // cost
    all_weights = torch.tensor(preferences(networks, n_obj)).float()
    for i, weights in enumerate(all_weights):
        net, aggregator = copy.deepcopy(task.module), UPGrad(weights)
        parameters, scores = list(net.parameters()), []
        adam = torch.optim.AdamW(parameters, rate, weight_decay=decay, fused=True)
        for _ in range(left // (len(all_weights) - i)):
            for _ in range(STEPS_PER_VALIDATION):
                losses = torch.stack(task.on_training_rows(net.train())) / worst
                adam.zero_grad()
                if method == "upgrad":
                    backward(losses, inputs=parameters)
                    jac_to_grad(parameters, aggregator)
                else:
                    scalarized(losses, weights, smoothing).backward()
                adam.step()
            values, left = task.measured(net, task.validation), left - 1
            if not np.isfinite(values).all():
                break
            if not any((other <= values).all() for other, _ in front):
                front.append((values, copy.deepcopy(net)))
            scores.append(float(scalarized(torch.tensor(values) / worst, weights, smoothing)))
            if len(scores) - 1 - np.argmin(scores) >= PATIENCE:
                break
    validation = np.reshape([values for values, _ in front], (-1, n_obj))
    kept = np.flatnonzero(moocore.is_nondominated(validation))
    return validation[kept], np.reshape([task.measured(front[i][1], task.test) for i in kept], (-1, n_obj))


def scalarized(losses, weights, smoothing):
    """The weighted sum, or with a smoothing μ, μ·log Σ exp(weight·loss / μ). The ideal point is 0."""
    if smoothing is None:
        return (weights * losses).sum()
    return smoothing * (weights * losses / smoothing).logsumexp(0)
