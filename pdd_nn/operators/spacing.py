"""Survival that leaves a front of any shape evenly spaced, without reference vectors."""

import numpy as np
from scipy.spatial.distance import cdist

from pdd_nn.core.tensors import Array
from pdd_nn.operators.dominance import distinct, nondominated, ranks
from pdd_nn.operators.survival import split_fronts

_ALPHA = 0.005
_REACH = 4  # a front is taken to end at this many times the reach of its most central tenth


def select_evenly(scores: Array, n: int) -> tuple[Array, Array]:
    """The survivors' positions in ascending order, and their fronts.

    A point that is better by a hair in one objective and far worse in another counts as dominated
    (α-dominance), or a few such points would stretch the scale for all.
    """
    points = _scaled(scores)
    unique = distinct(scores)
    rank = np.full(len(scores), len(scores))  # copies come last
    rank[unique] = ranks(points[unique] + _ALPHA * points[unique].sum(1, keepdims=True))
    kept, last = split_fronts(rank, n)
    survivors = np.sort(np.concatenate([kept, last[_thinned(points[last], n - len(kept))]]))
    return survivors, rank[survivors]


def _scaled(scores: Array) -> Array:
    """Objectives on a scale on which the first front is about 1 across, and its far outliers are below 2."""
    front = scores[nondominated(scores)]
    low, extent = front.min(0), np.ptp(front, axis=0)
    # An outlier ranks late in some objective, however many there are. A central point ranks late in none.
    central = front[front.argsort(0).argsort(0).max(1).argsort()[: max(len(low), len(front) // 10)]]
    scale = np.minimum(extent, _REACH * (central.max(0) - low))
    for fallback in (extent, scores.max(0) - low, 1.0):
        scale = np.where(scale > 1e-150, scale, fallback)
    points = (scores - low) / scale
    return np.where(points > 1, 2 - 1 / np.maximum(points, 1), points)


def _thinned(points: Array, n: int) -> Array:
    """Drop one from each of the closest pairs, some pairs at a time, until `n` remain."""
    size = len(points)
    everyone, alive = np.arange(size), np.ones(size, dtype=bool)
    distance = cdist(points, points, "sqeuclidean")
    distance[everyone, everyone] = np.inf
    nearest = distance.argmin(1)
    while size > n:
        # One by one, at least half of the points this close to another would go, and all before any other.
        gap = np.where(alive, distance[everyone, nearest], np.inf)
        close = gap <= np.partition(gap, size - n)[size - n]
        first = (close & (nearest[nearest] == everyone) & (everyone < nearest)).nonzero()[0][: size - n]
        pair = np.concatenate([first, nearest[first]])
        mate = nearest[pair]
        distance[pair, mate] = np.inf
        # A member's worth: the room on its other side, and its lead over its mate.
        lead = np.maximum(points[mate] - points[pair], 0).sum(1)
        worth = np.sqrt(distance[pair].min(1)) + lead
        dropped = np.where(worth[: len(first)] < worth[len(first) :], first, nearest[first])
        alive[dropped], distance[:, dropped], size = False, np.inf, size - len(dropped)
        bereft = (alive & ~alive[nearest]).nonzero()[0]
        nearest[bereft] = distance[bereft].argmin(1)
    return alive.nonzero()[0]
