"""The variation operators for sparse points. Each changes copies of members in place."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, rows, to_device, to_host, to_index
from pdd_nn.operators.dominance import tournament
from pdd_nn.optimizers.auto.sparse.coordinate_search import CoordinateSearch
from pdd_nn.optimizers.auto.sparse.mutation import Mutator

_SOURCES = (0.45, 0.4, 0.15)  # tuned: the shares of parents from the first front, tournaments and elites
_MEAN_ELITE_PLACE = 4  # tuned: the mean place of an elite in its objective
_ZIPF_EXPONENT = 3  # tuned: for the number of variables in a mutation; 83% have one


@dataclass(frozen=True)
class SparseMatingPool:
    run: Run
    mutator: Mutator
    members: Population
    rank: Array
    sampling_weights: Array
    coordinate_search: CoordinateSearch | None

    @cached_property
    def is_used(self) -> Array:
        """(members, n_var): which variables are not zero. One download serves a whole generation."""
        return to_host(self.mutator.zero != self.members.X)

    def parents(self, n: int) -> Array:
        rng, front = self.run.rng, np.flatnonzero(self.rank == 0)
        sources = rng.choice(front, n), tournament(rng, self.rank, n), self._elites(n)
        return np.choose(rng.choice(len(sources), n, p=_SOURCES), sources)

    def _elites(self, n: int) -> Array:
        """Among the best in an objective, which is drawn by how many variables its very best uses."""
        rng = self.run.rng
        order = np.array([np.lexsort((self.rank, values)) for values in self.members.scores.T])
        used = self.is_used[order[:, 0]].sum(1) + 1
        places = np.minimum(rng.geometric(1 / _MEAN_ELITE_PLACE, n), order.shape[1]) - 1
        return order[rng.choice(len(order), n, p=used / used.sum()), places]

    def mates(self, n: int) -> Tensor:
        return rows(self.members.X, self.parents(n))

    def counts(self, n: int) -> Array:
        return np.minimum(self.run.rng.zipf(_ZIPF_EXPONENT, n), self.run.problem.n_var)

    def usable(self) -> Array:
        knows_positions = (
            self.coordinate_search is not None and self.coordinate_search.trade_offs.mostly_succeeded().any()
        )
        has_values = self.mutator.has_values.any()
        is_usable: dict[Operator, object] = {
            gaussian_mutation: has_values,
            differential_mutation: has_values,
            position_mutation: knows_positions,
            guide_crossover: knows_positions,
        }
        return np.array([is_usable.get(operator, True) for operator in OPERATORS])


def add(pool: SparseMatingPool, X: Tensor) -> None:
    """Variables that have proved useful or are untried; in half of the points, those that members use."""
    mutator, half = pool.mutator, len(X) // 2
    for part, weights in ((X[:half], pool.is_used.sum(0)), (X[half:], pool.sampling_weights)):
        if len(part):
            mutator.add_(part, weights, pool.counts(len(part)))


def drop(pool: SparseMatingPool, X: Tensor) -> None:
    pool.mutator.drop_(X, pool.counts(len(X)))


def swap(pool: SparseMatingPool, X: Tensor) -> None:
    drop(pool, X)
    add(pool, X)


def uniform_crossover(pool: SparseMatingPool, X: Tensor) -> None:
    """Up to half of the variables come from a mate, zero or not. After Syswerda, ICGA 1989."""
    share = to_device(pool.run.rng.random((len(X), 1)) / 2, X)
    X.copy_(torch.where(pool.run.noise.uniform(*X.shape) < share, pool.mates(len(X)), X))


def gaussian_mutation(pool: SparseMatingPool, X: Tensor) -> None:
    pool.mutator.perturb_(X)


def differential_mutation(pool: SparseMatingPool, X: Tensor) -> None:
    """A multiple of the difference between two members, in the variables that all three use."""
    a, b, zero = pool.mates(len(X)), pool.mates(len(X)), pool.mutator.zero
    shared = (zero != X) & (a != zero) & (b != zero)
    X.addcmul_(a.sub_(b).mul_(shared), to_device(pool.run.rng.random((len(X), 1)), X))


def position_mutation(pool: SparseMatingPool, X: Tensor) -> None:
    """A step in a position variable, which moves a point along the front."""
    assert pool.coordinate_search is not None
    pool.mutator.perturb_(X, pool.coordinate_search.trade_offs.mostly_succeeded())


def guide_crossover(pool: SparseMatingPool, X: Tensor) -> None:
    """The guide's values, except in the position variables."""
    assert pool.coordinate_search is not None
    X.copy_(
        torch.where(
            to_index(pool.coordinate_search.trade_offs.mostly_succeeded(), X),
            X,
            pool.coordinate_search.guide.X,
        )
    )
    position_mutation(pool, X[: len(X) // 2])


Operator = Callable[[SparseMatingPool, Tensor], None]
OPERATORS: tuple[Operator, ...] = (
    add,
    drop,
    swap,
    uniform_crossover,
    gaussian_mutation,
    differential_mutation,
    position_mutation,
    guide_crossover,
)
