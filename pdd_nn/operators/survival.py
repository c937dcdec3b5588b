"""Survival by front and spacing. Each rule returns the survivors' positions in ascending order."""

import numpy as np
from scipy.spatial.distance import cdist

from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array
from pdd_nn.operators.dominance import crowded_fitness, last_front, nondominated, ranks


def select_crowded(scores: Array, n: int) -> tuple[Array, Array]:
    """NSGA-II's rule: the `n` best by front and crowding, and their `crowded_fitness`."""
    rank = ranks(scores)
    sorted_ = (rank <= last_front(rank, n)).nonzero()[0]
    fitness = crowded_fitness(scores[sorted_], rank[sorted_])
    best = np.sort(fitness.argsort(kind="stable")[:n])
    return sorted_[best], fitness[best]


def best_of(population: Population, n: int) -> Population:
    """Apply NSGA-II's survival rule: by non-dominated front, and then by crowding distance.

    Args:
        population: The candidates. Feasible ones come first.
        n: The most that survive.

    Returns:
        The survivors, in the order that they had.

    Examples:
        >>> import numpy as np, torch
        >>> from pdd_nn.core.population import Population
        >>> from pdd_nn.operators.survival import best_of
        >>> F = np.array([[0.0, 1.0], [2.0, 2.0], [1.0, 0.0]])
        >>> best_of(Population(torch.zeros(3, 1), F), 2).F.tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """
    return population[select_crowded(population.scores, n)[0]]


def front_of(population: Population) -> Population:
    return population[nondominated(population.scores)]


def split_fronts(rank: Array, n: int) -> tuple[Array, Array]:
    """The members that are sure of one of `n` places, and the front that competes for the rest."""
    last = last_front(rank, n)
    return (rank < last).nonzero()[0], (rank == last).nonzero()[0]


def thin_by_distance(points: Array, n: int) -> Array:
    """SPEA2's truncation: drop the point whose sorted distances to the rest are least, until `n` remain."""
    alive = np.ones(len(points), dtype=bool)
    distance = cdist(points, points)
    np.fill_diagonal(distance, np.inf)
    nearest = distance.min(1)
    # Each removal changes who is nearest to whom, so removals cannot be batched.
    for _ in range(len(points) - n):
        tied = (nearest == nearest.min()).nonzero()[0]
        lists = np.sort(distance[tied]).tolist()
        dropped = tied[lists.index(min(lists))]
        alive[dropped] = False
        neighbours = (distance[:, dropped] == nearest).nonzero()[0]
        distance[dropped] = distance[:, dropped] = nearest[dropped] = np.inf
        nearest[neighbours] = distance[neighbours].min(1)
    return alive.nonzero()[0]


def thin_by_crowding(scores: Array, n: int) -> Array:
    """Drop the most crowded point of one front, updating its neighbours each time, until `n` remain."""
    size, extent = len(scores), np.ptp(scores, axis=0)
    scaled = (scores / np.where(extent > 0, extent, 1.0)).T
    order = scaled.argsort(1, kind="stable")
    # A linked list per objective, whose ends point at two sentinels of infinite value.
    ends = np.ones((len(order), 1), dtype=int)
    chain = np.hstack([ends * size, order, ends * (size + 1)])
    values = np.hstack([scaled, ends * -np.inf, ends * np.inf])
    below, above, axes = np.zeros_like(chain), np.zeros_like(chain), np.arange(len(chain))[:, None]
    below[axes, chain[:, 1:]], above[axes, chain[:, :-1]] = chain[:, :-1], chain[:, 1:]
    distance = np.minimum((values[axes, above[:, :size]] - values[axes, below[:, :size]]).sum(0), 1e300)
    links = list(zip(values.tolist(), below.tolist(), above.tolist(), strict=True))
    for _ in range(size - n):
        dropped = int(distance.argmin())
        distance[dropped] = np.inf
        for value, lower, higher in links:
            a, b = lower[dropped], higher[dropped]
            higher[a], lower[b] = b, a
            if a < size:
                distance[a] = min(distance[a] + value[b] - value[dropped], 1e300)
            if b < size:
                distance[b] = min(distance[b] + value[dropped] - value[a], 1e300)
    return np.isfinite(distance).nonzero()[0]
