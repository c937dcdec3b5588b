"""The variation operators that fill the front between the guides. Each makes `n` offspring."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, put_, rows, take, to_device
from pdd_nn.operators.dominance import normalised, tournament
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.operators.variation import mutate_clipped_, one_child
from pdd_nn.optimizers.auto.local_search.guides import Guides
from pdd_nn.optimizers.auto.state import AutoState

_DISTRIBUTION_INDEX = 20.0  # published: NSGA-II's, for SBX and polynomial mutation
_NEIGHBOURS = 10  # tuned
_MIN_DRIFT = _MIN_POSITION_STEP = 0.01  # tuned: the least of the scales that an operator draws from
_MIN_DIFFUSION, _MAX_DIFFUSION_WIDTH = 1e-3, 0.2  # tuned
_MAX_EXPANSION = 4  # tuned: of the simplex


@dataclass(frozen=True)
class MatingPool:
    run: Run
    population: Population
    rank: Array
    guides: Guides | None

    @classmethod
    def of(cls, run: Run, state: AutoState, n: int) -> Self:
        """The best `n` members, and the infeasible archive, which ranks with the first front."""
        population, rank = state.population, state.rank
        if len(population) > n:
            best, rank = select_evenly(population.scores, n, run.progress)
            population = population[best]
        if archive := state.infeasible_archive:
            population, rank = population + archive, np.pad(rank, (0, len(archive)))
        return cls(run, population, rank, state.guides)

    def tournament(self, n: int) -> Array:
        return tournament(self.run.rng, self.rank, n)

    def neighbours(self, members: Array, n: int) -> Array:
        """`n` random neighbours of each member in objective space, (n, len(members))."""
        F = self.population.F  # the scores would put infeasible points far from the members beside them
        points = normalised(F if np.isfinite(F).all() else self.population.scores)
        k = min(_NEIGHBOURS, len(points))
        nearest = cdist(points[members], points, "sqeuclidean").argpartition(k - 1)[:, :k]
        return nearest[np.arange(len(members)), self.run.rng.integers(k, size=(n, len(members)))]

    def factors(self, values: Array) -> Tensor:
        return to_device(values[:, None], self.population.X)

    def log_uniform(self, n: int, least: float) -> Array:
        """Spread evenly over the orders of magnitude from `least` to 1."""
        return least ** self.run.rng.random(n)


def sbx_and_mutation(parents: MatingPool, n: int) -> Tensor:
    """SBX (Deb and Agrawal, Complex Systems 9, 1995) and polynomial mutation."""
    first, second = parents.tournament(2 * n).reshape(2, n)
    return mutate_clipped_(
        parents.run,
        one_child(parents.run, parents.population.X, first, second, _DISTRIBUTION_INDEX),
        _DISTRIBUTION_INDEX,
    )


def differential_mutation(parents: MatingPool, n: int) -> Tensor:
    """A member plus a multiple of the difference between two others, its neighbours or any.

    Differential evolution's mutation. Storn and Price, Journal of Global Optimization 11, 1997.
    """
    rng, X, base = parents.run.rng, parents.population.X, parents.tournament(n)
    a, b = np.where(rng.random(n) < 0.5, parents.neighbours(base, 2), rng.integers(len(X), size=(2, n)))
    return rows(X, base).addcmul_(rows(X, a).sub_(rows(X, b)), parents.factors(rng.random(n)))


def drift_and_diffusion(parents: MatingPool, n: int) -> Tensor:
    """PDD's drift along a ray from a corner of the box, then diffusion, each at any scale."""
    run, problem = parents.run, parents.run.problem
    corners = torch.stack([problem.lower, problem.upper])
    if not problem.clips:  # the box is only a scale
        corners = corners.mean(0).expand(2, -1)
    stretch = np.exp(run.rng.standard_normal(n) * parents.log_uniform(n, _MIN_DRIFT))
    points = rows(corners, run.rng.integers(2, size=n))
    points.lerp_(rows(parents.population.X, parents.tournament(n)), parents.factors(stretch))
    width = parents.factors(
        _MAX_DIFFUSION_WIDTH * parents.log_uniform(n, _MIN_DIFFUSION) * (run.rng.random(n) < 0.5)
    )
    return points.addcmul_(run.noise.centred(n, problem.n_var).mul_(width), problem.upper - problem.lower)


def position_mutation(parents: MatingPool, n: int) -> Tensor:
    """Gaussian mutation of the position variables alone, which moves a point along the front."""
    assert parents.guides is not None
    run, positions = parents.run, parents.guides.position_variables()
    X, at = rows(parents.population.X, parents.tournament(n)), (np.arange(n)[:, None], positions[None])
    span = (run.problem.host_upper - run.problem.host_lower)[positions]
    step = (
        run.rng.standard_normal((n, len(positions))) * parents.log_uniform(n, _MIN_POSITION_STEP)[:, None] / 2
    )
    put_(X, at, take(X, at) + step * span)
    return X


def simplex_crossover(parents: MatingPool, n: int) -> Tensor:
    """Points in the expanded simplex of n_obj guides. After Tsutsui, Yamamura and Higuchi, GECCO 1999."""
    assert parents.guides is not None
    rng, X = parents.run.rng, parents.guides.members.X
    k = min(parents.run.problem.n_obj, len(X))
    weights = np.zeros((n, len(X)))
    weights[:, :k] = 1 / k + (rng.dirichlet(np.ones(k), n) - 1 / k) * rng.uniform(1, _MAX_EXPANSION, (n, 1))
    return to_device(rng.permuted(weights, axis=1), X) @ X


Operator = Callable[[MatingPool, int], Tensor]
OPERATORS: tuple[Operator, ...] = (
    sbx_and_mutation,
    differential_mutation,
    drift_and_diffusion,
    position_mutation,
    simplex_crossover,
)
NEED_GUIDES = (position_mutation, simplex_crossover)
