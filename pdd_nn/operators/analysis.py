"""Finding out by evaluation which variables set the position on the front, and which interact."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, to_device, to_index
from pdd_nn.operators.dominance import ranks

_BATCH_NUMBERS = 2**20


def in_batches(run: Run, n: int, points: Callable[[Array], Tensor]) -> Exchange[Population]:
    """Evaluate `points(0..n-1)` a slice at a time. The result keeps the objectives but no vectors."""
    size = max(1, _BATCH_NUMBERS // run.problem.n_var)
    # Keeping each slice's small arrays would pin the freed batches around them: a heap that grows as D².
    F, violation = np.empty((n, run.problem.n_obj)), np.zeros(n)
    for start in range(0, n, size):
        part = np.arange(start, min(start + size, n))
        evaluated = yield Batch(points(part), offspring=False)
        F[part] = evaluated.F
        if evaluated.violation is not None:
            violation[part] = evaluated.violation
    return Population(run.problem.lower.new_empty(n, 0), F, violation)


def position_variables(run: Run, steps: int) -> Exchange[Array]:
    """The n_obj − 1 variables whose sweeps give the fewest fronts. Costs steps·D evaluations."""
    problem = run.problem
    lower, span = problem.host_lower, problem.host_upper - problem.host_lower
    shares = np.linspace(0.05, 0.95, steps)

    def points(i: Array) -> Tensor:
        variable = i // steps
        return _edited(
            run, lower + 0.2 * span, variable, lower[variable] + shares[i % steps] * span[variable]
        )

    sweeps = (yield from in_batches(run, steps * problem.n_var, points)).scores.reshape(
        problem.n_var, steps, -1
    )
    # A variable with no effect gives one front too, and must not pass for a position.
    fronts = [ranks(sweep).max() if np.ptp(sweep, axis=0).any() else steps for sweep in sweeps]
    return np.argsort(fronts, kind="stable")[: problem.n_obj - 1]


def interacting_groups(run: Run, variables: Array) -> Exchange[Array]:
    """A group label for each of d `variables`, by differential grouping. Costs 1 + d(d + 1)/2 evaluations."""
    problem, d = run.problem, len(variables)
    middle = (problem.host_lower + problem.host_upper) / 2
    base = middle.copy()
    base[variables] = problem.host_lower[variables]
    first, second = np.triu_indices(d)  # a variable paired with itself is moved alone

    def points(i: Array) -> Tensor:
        moved = np.stack([variables[first[i]], variables[second[i]]], 1)
        return _edited(run, base, moved, middle[moved])

    f0 = (yield Batch(to_device(base[None], problem.lower), offspring=False)).F
    both = (yield from in_batches(run, len(first), points)).F
    alone = both[first == second]
    rounding = torch.finfo(problem.dtype).eps / 2 * d**0.5
    with np.errstate(invalid="ignore"):
        size = np.maximum(np.maximum(abs(f0), abs(both)), np.maximum(abs(alone[first]), abs(alone[second])))
        linked = (abs(alone[first] - f0 - (both - alone[second])) > rounding / (1 - rounding) * size).any(1)
    links = coo_array((np.ones(linked.sum()), (first[linked], second[linked])), shape=(d, d))
    return connected_components(links, directed=False)[1]


def _edited(run: Run, base: Array, columns: Array, values: Array) -> Tensor:
    """Copies of `base`, with row i's `columns[i]` set to `values[i]`."""
    n, like = len(columns), run.problem.lower
    copies = to_device(base, like).repeat(n, 1)
    return copies.scatter_(1, to_index(columns.reshape(n, -1), like), to_device(values.reshape(n, -1), like))
