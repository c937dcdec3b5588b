"""For a problem that improves the points it is given: give them back, with momentum.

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
from pdd_nn.core.tensors import Array, rows, to_device, to_host, to_index
from pdd_nn.optimizers.auto.sparse.trials import Trials

_CHAINS, _STEPS = 6, 16  # steps per iteration
_PATIENCE = 8  # iterations for which a chain may add nothing to the front
_MOST_MOMENTUM = 0.98
_MEAN_ADDED = 2


@dataclass(frozen=True)
class Chains(Memory):
    X: Tensor
    velocity: Tensor
    steps: Array
    """Since the momentum last started afresh."""
    idle: Array

    @classmethod
    def at(cls, X: Tensor) -> Self:
        return cls(X, torch.zeros_like(X), np.zeros(len(X)), np.zeros(len(X)))

    @classmethod
    def among(cls, members: Population, zero: Tensor) -> Self:
        """From the sparsest member to the middle one."""
        order = to_host((zero != members.X).sum(1)).argsort(kind="stable")
        return cls.at(rows(members.X, order[np.linspace(0, len(order) // 2, _CHAINS + 1)[1:].astype(int)]))


def follow(trials: Trials, chains: Chains, front: Population) -> Exchange[Chains]:
    chains = _renewed(trials, chains, front)
    X, velocity, steps, idle = chains.X.clone(), chains.velocity.clone(), chains.steps.copy(), chains.idle + 1
    for _ in range(_STEPS):
        momentum = np.minimum(steps / (steps + 3), _MOST_MOMENTUM)
        if not len(new := (yield from trials.evaluate(X.addcmul(velocity, to_device(momentum[:, None], X))))):
            break
        found, index = trials.found[-1], to_index(new, X)
        moved = found.X - rows(X, new)
        agrees = to_host(((found.X - trials.asked[-1].X) * moved).sum(1)) > 0
        steps[new] = (steps[new] + 1) * agrees
        X.index_copy_(0, index, found.X)
        velocity.index_copy_(0, index, moved)
        scores = (front + found).scores
        idle[new] *= (scores[: len(front), None] <= scores[len(front) :]).all(2).any(0)
    return Chains(X, velocity, steps, idle)


def _renewed(trials: Trials, chains: Chains, front: Population) -> Chains:
    """A chain that has long added nothing starts again, from a member with a few more variables."""
    stale, rng = chains.idle >= _PATIENCE, trials.run.rng
    if not stale.any():
        return chains
    X = rows(front.X, rng.integers(len(front), size=stale.sum()))
    trials.editor.add_(X, np.ones(X.shape[1]), rng.geometric(1 / _MEAN_ADDED, len(X)))
    index = to_index(stale.nonzero()[0], X)
    X, velocity = chains.X.index_copy(0, index, X), chains.velocity.index_fill(0, index, 0)
    return Chains(X, velocity, chains.steps * ~stale, chains.idle * ~stale)
