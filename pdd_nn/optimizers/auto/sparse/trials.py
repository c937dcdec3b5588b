"""The evaluations of one iteration, and what they show about each variable."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.optimizers.auto.sparse.edits import Editor


class Trials:
    """A problem may give back other points than it was asked for, so both are kept."""

    def __init__(self, run: Run, hashes: Array | None = None) -> None:
        self.run, self.editor, self.ledger = run, Editor(run), DuplicateFilter(run, hashes)
        self.asked: list[Population] = []
        self.found: list[Population] = []

    def evaluate(self, X: Tensor, *, offspring: bool = False) -> Exchange[Array]:
        """Evaluates any new rows, as the last of `asked` and `found`. Returns their places."""
        if len(new := self.ledger.admit(X)):
            X = X if len(new) == len(X) else rows(X, new)
            found = yield Batch(X, offspring=offspring)
            if len(found) > len(X):  # a framework has added points of its own
                self.asked.append(found[len(X) :])
            own = found[: len(X)]
            self.asked.append(Population(X, own.F, own.violation))
            self.found.append(found)
        return new


@dataclass(frozen=True)
class Tally(Memory):
    """Per variable, how many of its trials came out a certain way."""

    hits: Array
    trials: Array

    @classmethod
    def empty(cls, n_var: int) -> Self:
        return cls(np.zeros(n_var), np.zeros(n_var))

    def after(self, variables: Array, hits: Array) -> Self:
        n_var = len(self.hits)
        return type(self)(
            self.hits + np.bincount(variables, hits, n_var), self.trials + np.bincount(variables, None, n_var)
        )

    def promise(self) -> Array:
        """Weights for drawing variables. The untried count as even bets, so they soon have their turn."""
        return ((self.hits + 0.5) / (self.trials + 1)) ** 2

    def mostly(self) -> Array:
        return self.hits > self.trials / 2


def differences(before: Population, after: Population) -> Array:
    """The change in each score, from one point or from as many as `after` has."""
    scores = (before + after).scores
    return scores[len(before) :] - scores[: len(before)]
