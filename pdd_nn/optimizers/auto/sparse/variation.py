"""The variation operators for sparse points. Each changes copies of members in place."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, rows, to_device, to_host, to_index
from pdd_nn.operators.dominance import tournament
from pdd_nn.optimizers.auto.sparse.coordinate_search import CoordinateSearch
from pdd_nn.optimizers.auto.sparse.mutation import Mutator

_FRONT_SHARE = 0.53  # tuned: of the parents. The others win tournaments
_ZIPF_EXPONENT = 3  # tuned: for the number of variables in a mutation; 83% have one


@dataclass(frozen=True)
class SparseMatingPool:
    run: Run
    mutator: Mutator
    members: Population
    rank: Array
    sampling_weights: Array
    coordinate_search: CoordinateSearch | None

    def parents(self, n: int) -> Array:
        rng, front = self.run.rng, np.flatnonzero(self.rank == 0)
        return np.where(rng.random(n) < _FRONT_SHARE, rng.choice(front, n), tournament(rng, self.rank, n))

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
    n_users = to_host((mutator.zero != pool.members.X).sum(0))
    for part, weights in ((X[:half], n_users), (X[half:], pool.sampling_weights)):
        if len(part):
            mutator.add_(part, weights, pool.counts(len(part)))


def drop(pool: SparseMatingPool, X: Tensor) -> None:
    pool.mutator.drop_(X, pool.counts(len(X)))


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
    gaussian_mutation,
    differential_mutation,
    position_mutation,
    guide_crossover,
)
