"""The evaluations of one iteration, and what they show about each variable."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.optimizers.auto.sparse.mutation import Mutator


class SparseEvaluator:
    """A problem may return other points than it was asked for (Lamarckian learning), so both are kept."""

    def __init__(self, run: Run, hashes: Array | None = None) -> None:
        self.run, self.mutator, self.duplicates = run, Mutator(run), DuplicateFilter(run, hashes)
        self.asked: list[Population] = []
        self.returned: list[Population] = []

    def evaluate(self, X: Tensor, *, offspring: bool = False) -> Exchange[Array]:
        """Evaluates any new rows, as the last of `asked` and `returned`. Returns their places."""
        if len(new := self.duplicates.admit(X)):
            X = X if len(new) == len(X) else rows(X, new)
            returned = yield Batch(X, offspring=offspring)
            if len(returned) > len(X):  # a framework has added points of its own
                self.asked.append(returned[len(X) :])
            own = returned[: len(X)]
            self.asked.append(Population(X, own.F, own.violation))
            self.returned.append(returned)
        return new


@dataclass(frozen=True)
class SuccessCounts(Memory):
    """Per variable, its trials and how many of them succeeded."""

    successes: Array
    trials: Array

    @classmethod
    def empty(cls, n_var: int) -> Self:
        return cls(np.zeros(n_var), np.zeros(n_var))

    def updated(self, variables: Array, successes: Array) -> Self:
        n_var = len(self.successes)
        return type(self)(
            self.successes + np.bincount(variables, successes, n_var),
            self.trials + np.bincount(variables, None, n_var),
        )

    def sampling_weights(self) -> Array:
        """The squared success rate under Jeffreys' prior, so that untried variables soon have their turn."""
        return ((self.successes + 0.5) / (self.trials + 1)) ** 2

    def mostly_succeeded(self) -> Array:
        return self.successes > self.trials / 2


def differences(old: Population, new: Population) -> Array:
    """The change in each score, from one point or from as many as `new` has."""
    scores = (old + new).scores
    return scores[len(old) :] - scores[: len(old)]
