"""The moves that fill the front between the guides. Each makes `n` points from the population."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, put_, rows, take, to_device
from pdd_nn.operators.dominance import normalised, tournament
from pdd_nn.operators.variation import mutate_, one_child
from pdd_nn.optimizers.auto.guides import Guides

_INDEX = 20.0  # of SBX and polynomial mutation
_NEIGHBOURS = 10
_LEAST_STRETCH = _LEAST_STEERING = 0.01  # of the scales that a move draws from
_LEAST_DIFFUSION, _WIDEST_DIFFUSION = 1e-3, 0.2
_BEYOND_GUIDES = 4  # the flat through some guides is used out to so many times their spread


@dataclass(frozen=True)
class Parents:
    run: Run
    population: Population
    rank: Array
    guides: Guides | None

    def pick(self, n: int) -> Array:
        return tournament(self.run.rng, self.rank, n)

    def near(self, members: Array, n: int) -> Array:
        """`n` random neighbours of each member in objective space, (n, len(members))."""
        F = self.population.F  # the scores would put scouts far from the members beside them
        points = normalised(F if np.isfinite(F).all() else self.population.scores)
        k = min(_NEIGHBOURS, len(points))
        nearest = cdist(points[members], points, "sqeuclidean").argpartition(k - 1)[:, :k]
        return nearest[np.arange(len(members)), self.run.rng.integers(k, size=(n, len(members)))]

    def factors(self, values: Array) -> Tensor:
        return to_device(values[:, None], self.population.X)

    def scales(self, n: int, least: float) -> Array:
        """Spread evenly over the orders of magnitude from `least` to 1."""
        return least ** self.run.rng.random(n)


def genetic(parents: Parents, n: int) -> Tensor:
    """SBX and polynomial mutation."""
    first, second = parents.pick(2 * n).reshape(2, n)
    return mutate_(parents.run, one_child(parents.run, parents.population.X, first, second, _INDEX), _INDEX)


def along_front(parents: Parents, n: int) -> Tensor:
    """A member plus a multiple of the difference between two others, its neighbours or any."""
    rng, X, base = parents.run.rng, parents.population.X, parents.pick(n)
    a, b = np.where(rng.random(n) < 0.5, parents.near(base, 2), rng.integers(len(X), size=(2, n)))
    return rows(X, base).addcmul_(rows(X, a).sub_(rows(X, b)), parents.factors(rng.random(n)))


def from_corners(parents: Parents, n: int) -> Tensor:
    """PDD's drift along a ray from a corner of the box, then diffusion, each at any scale."""
    run, problem = parents.run, parents.run.problem
    corners = torch.stack([problem.lower, problem.upper])
    if not problem.clips:  # the box is only a scale
        corners = corners.mean(0).expand(2, -1)
    stretch = np.exp(run.rng.standard_normal(n) * parents.scales(n, _LEAST_STRETCH))
    points = rows(corners, run.rng.integers(2, size=n))
    points.lerp_(rows(parents.population.X, parents.pick(n)), parents.factors(stretch))
    width = parents.factors(
        _WIDEST_DIFFUSION * parents.scales(n, _LEAST_DIFFUSION) * (run.rng.random(n) < 0.5)
    )
    return points.addcmul_(run.noise.centred(n, problem.n_var).mul_(width), problem.upper - problem.lower)


def steer(parents: Parents, n: int) -> Tensor:
    """Diffusion of the steering variables alone."""
    assert parents.guides is not None
    run, steering = parents.run, parents.guides.steering()
    X, at = rows(parents.population.X, parents.pick(n)), (np.arange(n)[:, None], steering[None])
    span = (run.problem.host_upper - run.problem.host_lower)[steering]
    move = run.rng.standard_normal((n, len(steering))) * parents.scales(n, _LEAST_STEERING)[:, None] / 2
    put_(X, at, take(X, at) + move * span)
    return X


def between_guides(parents: Parents, n: int) -> Tensor:
    """Points on the flat through n_obj of the guides, among them and beyond."""
    assert parents.guides is not None
    rng, X = parents.run.rng, parents.guides.members.X
    k = min(parents.run.problem.n_obj, len(X))
    weights = np.zeros((n, len(X)))
    weights[:, :k] = 1 / k + (rng.dirichlet(np.ones(k), n) - 1 / k) * rng.uniform(1, _BEYOND_GUIDES, (n, 1))
    return to_device(rng.permuted(weights, axis=1), X) @ X


Move = Callable[[Parents, int], Tensor]
MOVES: tuple[Move, ...] = (genetic, along_front, from_corners, steer, between_guides)
NEED_GUIDES = (steer, between_guides)
