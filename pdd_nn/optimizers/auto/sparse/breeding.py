"""The moves of a generation. Each changes copies of members in place."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, rows, to_device, to_host, to_index
from pdd_nn.operators.dominance import tournament
from pdd_nn.optimizers.auto.sparse.edits import Editor
from pdd_nn.optimizers.auto.sparse.polishing import Polish

_SOURCES = (0.45, 0.4, 0.15)  # the shares of parents: from the first front, tournaments, and the leaders
_LEADERS = 4  # the mean place of a leader in its objective
_TAIL = 3  # the exponent of Zipf's law for the number of variables in an edit: 83% have one


@dataclass(frozen=True)
class Breeder:
    run: Run
    editor: Editor
    members: Population
    rank: Array
    promise: Array
    polish: Polish | None

    def parents(self, n: int) -> Array:
        rng, front = self.run.rng, np.flatnonzero(self.rank == 0)
        sources = rng.choice(front, n), tournament(rng, self.rank, n), self._leaders(n)
        return np.choose(rng.choice(len(sources), n, p=_SOURCES), sources)

    def _leaders(self, n: int) -> Array:
        """Among the best in an objective, which is drawn by how many variables its very best uses."""
        rng = self.run.rng
        order = np.array([np.lexsort((self.rank, values)) for values in self.members.scores.T])
        used = to_host((self.editor.zero != rows(self.members.X, order[:, 0].copy())).sum(1)) + 1
        places = np.minimum(rng.geometric(1 / _LEADERS, n), order.shape[1]) - 1
        return order[rng.choice(len(order), n, p=used / used.sum()), places]

    def mates(self, n: int) -> Tensor:
        return rows(self.members.X, self.parents(n))

    def counts(self, n: int) -> Array:
        return np.minimum(self.run.rng.zipf(_TAIL, n), self.run.problem.n_var)

    def usable(self) -> Array:
        steers = self.polish is not None and self.polish.trades.mostly().any()
        has_values = self.editor.has_values.any()
        is_usable: dict[Move, object] = {retune: has_values, blend: has_values, steer: steers, spread: steers}
        return np.array([is_usable.get(move, True) for move in MOVES])


def add(breeder: Breeder, X: Tensor) -> None:
    """Variables that have proved useful or are untried; in half of the points, those that members use."""
    editor, half = breeder.editor, len(X) // 2
    popularity = to_host((editor.zero != breeder.members.X).sum(0))
    for part, weights in ((X[:half], popularity), (X[half:], breeder.promise)):
        editor.add_(part, weights, breeder.counts(len(part)))


def drop(breeder: Breeder, X: Tensor) -> None:
    breeder.editor.drop_(X, breeder.counts(len(X)))


def swap(breeder: Breeder, X: Tensor) -> None:
    drop(breeder, X)
    add(breeder, X)


def cross(breeder: Breeder, X: Tensor) -> None:
    """Up to half of the variables come from a mate, zero or not."""
    share = to_device(breeder.run.rng.random((len(X), 1)) / 2, X)
    X.copy_(torch.where(breeder.run.noise.uniform(*X.shape) < share, breeder.mates(len(X)), X))


def retune(breeder: Breeder, X: Tensor) -> None:
    breeder.editor.retune_(X)


def blend(breeder: Breeder, X: Tensor) -> None:
    """A multiple of the difference between two members, in the variables that all three use."""
    a, b, zero = breeder.mates(len(X)), breeder.mates(len(X)), breeder.editor.zero
    shared = (zero != X) & (a != zero) & (b != zero)
    X.addcmul_(a.sub_(b).mul_(shared), to_device(breeder.run.rng.random((len(X), 1)), X))


def steer(breeder: Breeder, X: Tensor) -> None:
    """A step in a variable that moves points along the front."""
    assert breeder.polish is not None
    breeder.editor.retune_(X, breeder.polish.trades.mostly())


def spread(breeder: Breeder, X: Tensor) -> None:
    """The guide's values, except in the variables that move points along the front."""
    assert breeder.polish is not None
    X.copy_(torch.where(to_index(breeder.polish.trades.mostly(), X), X, breeder.polish.guide.X))
    steer(breeder, X[: len(X) // 2])


Move = Callable[[Breeder, Tensor], None]
MOVES: tuple[Move, ...] = (add, drop, swap, cross, retune, blend, steer, spread)
