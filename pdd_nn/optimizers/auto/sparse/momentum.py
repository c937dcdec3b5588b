"""Nesterov's momentum, for a problem that improves the points it is given: they are given back.

If its improvement is a step downhill, this is Nesterov's method, with the restarts of O'Donoghue and Candès,
Foundations of Computational Mathematics 15, 2015.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Memory
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, rows, to_host, to_index
from pdd_nn.optimizers.auto.sparse.evaluation import SparseEvaluator
from pdd_nn.runtime.kernels import as_tensor, native

_TRAJECTORIES, _STEPS = 6, 16  # tuned: steps per iteration
_PATIENCE = 8  # tuned: iterations for which a trajectory may add nothing to the front
_MAX_MOMENTUM = 0.98  # tuned: caps the published t / (t + 3)
_MEAN_ADDED = 2  # tuned: variables, at a restart


@dataclass(frozen=True)
class Trajectories(Memory):
    X: Tensor
    velocity: Tensor
    steps: Tensor | Array
    """Since the momentum was last restarted. Earlier releases stored an array."""
    stalled_iterations: Array
    """Since each trajectory last added to the front."""

    @classmethod
    def at(cls, X: Tensor) -> Self:
        return cls(X, torch.zeros_like(X), X.new_zeros(len(X)), np.zeros(len(X)))

    @classmethod
    def initial(cls, members: Population, zero: Tensor) -> Self:
        """From the sparsest member to the middle one."""
        order = to_host((zero != members.X).sum(1)).argsort(kind="stable")
        places = np.linspace(0, len(order) // 2, _TRAJECTORIES + 1)[1:].astype(int)
        return cls.at(rows(members.X, order[places]))


def momentum_steps(
    evaluator: SparseEvaluator, state: Trajectories, front: Population
) -> Exchange[Trajectories]:
    state = _restarted(evaluator, state, front)
    X, velocity = state.X.clone(), state.velocity.clone()
    steps = native(
        torch.as_tensor(state.steps).to(X, copy=True)
    )  # on the device, so that no step waits for it
    stalled = state.stalled_iterations + 1
    for _ in range(_STEPS):
        momentum = (steps / (steps + 3)).clip(max=_MAX_MOMENTUM)
        lookahead = X.addcmul(velocity, as_tensor(momentum[:, None]))
        if not len(new := (yield from evaluator.evaluate(lookahead))):
            break
        returned, index = evaluator.returned[-1], slice(None) if len(new) == len(X) else to_index(new, X)
        moved = returned.X - X[index]
        agrees = native(((returned.X - evaluator.asked[-1].X) * moved).sum(1)) > 0
        at = index if isinstance(index, slice) else native(index)
        steps[at] = (steps[at] + 1) * agrees
        X[index], velocity[index] = returned.X, moved
        scores = (front + returned).scores
        stalled[new] *= (scores[: len(front), None] <= scores[len(front) :]).all(2).any(0)
    return Trajectories(X, velocity, as_tensor(steps), stalled)


def _restarted(evaluator: SparseEvaluator, state: Trajectories, front: Population) -> Trajectories:
    """A trajectory that has long added nothing starts again, from a member with a few more variables."""
    stale, rng = state.stalled_iterations >= _PATIENCE, evaluator.run.rng
    if not stale.any():
        return state
    X = rows(front.X, rng.integers(len(front), size=stale.sum()))
    evaluator.mutator.add_(X, np.ones(X.shape[1]), rng.geometric(1 / _MEAN_ADDED, len(X)))
    index = to_index(stale.nonzero()[0], X)
    X, velocity = state.X.index_copy(0, index, X), state.velocity.index_fill(0, index, 0)
    steps = torch.as_tensor(state.steps).to(X).index_fill(0, index, 0)
    return Trajectories(X, velocity, steps, state.stalled_iterations * ~stale)
