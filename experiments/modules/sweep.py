"""The baseline: plain Adam on ten weighted sums, each from the module's own weights."""

import time

import moocore
import numpy as np
import torch

from pdd_nn.operators.vectors import simplex_lattice

SUMS = 10
GRADIENT_COST = 3


def weightings(n_obj):
    """Evenly spread, and none with a weight of 0, which would waste a run on a network that nobody wants."""
    if n_obj == 2:
        shares = (np.arange(SUMS) + 0.5) / SUMS
        return np.stack([shares, 1 - shares], 1)
    return 0.05 + (1 - 0.05 * n_obj) * simplex_lattice(SUMS, n_obj)


def exact(task, X):
    """The objectives on all rows, also for a task that draws mini-batches."""
    every_row = [slice(None)] if task.noisy else []
    with torch.no_grad():
        return np.array([[float(value) for value in task.function(task.module(x), *every_row)] for x in X])


def sweep(task, rate, max_evals, seed):
    """The ten final networks' objectives, the best of all the networks on the way, and the CPU seconds."""
    torch.manual_seed(seed)
    final, visited, started = [], [], time.process_time()
    for weights in (weightings(task.n_obj) / task.worst).tolist():
        net = task.module(task.initial[0])
        adam = torch.optim.Adam(net.parameters(), rate)
        for _ in range(max_evals // (SUMS * GRADIENT_COST)):
            values = task.function(net)
            adam.zero_grad()
            sum(weight * value for weight, value in zip(weights, values, strict=True)).backward()
            adam.step()
            visited.append([value.item() for value in values])
        final.append(torch.nn.utils.parameters_to_vector(net.parameters()).detach())
    seconds, final = time.process_time() - started, exact(task, final)
    # A mini-batch's values say little, so there only the final networks count.
    visited = final if task.noisy else np.vstack([final, visited])
    visited = visited[np.isfinite(visited).all(1)]
    return final, visited[moocore.is_nondominated(visited)], seconds
