"""Survival that leaves a front of any shape evenly spaced, without reference vectors."""

import numpy as np
from scipy.spatial.distance import cdist

from pdd_nn.core.tensors import Array
from pdd_nn.operators.dominance import distinct, nondominated, ranks
from pdd_nn.operators.survival import split_fronts

PAIR_BYTES = 24  # derived: three float64 matrices
"""The peak memory of `select_evenly`, for each pair of points."""
_ROUNDING = 1e-8  # tuned: a smaller lead, as a share of the front's size, is none
_OUTLIER_FACTOR = 4  # tuned: a front ends at this many times the extent of its most central tenth
_FEW_OBJECTIVES = 3  # tuned: with more, nearly all points are non-dominated, so thinning favours the better
_FIRST_ALPHA, _LAST_ALPHA = 5e-3, 1e-4  # tuned
_LEAD_WITH_MANY = 3  # tuned
_TINY = 1e-150  # a smaller extent counts as 0


def select_evenly(scores: Array, n: int, progress: float = 1.0) -> tuple[Array, Array]:
    """The survivors' positions in ascending order, and their fronts.

    The best point in each objective survives, if there are as many places as objectives. `progress` is the
    share of the run that is over.
    """
    points, unique = _scaled(scores), distinct(scores)
    total = points[unique].sum(1, keepdims=True)
    rank, is_end = np.full(len(scores), len(scores)), np.zeros(len(scores), dtype=bool)
    rank[unique] = ranks(points[unique] + _alpha(scores.shape[1], progress) * total)  # copies come last
    is_end[unique[(points[unique] + _ROUNDING * total).argmin(0)]] = n >= scores.shape[1]
    kept, last = split_fronts(np.where(is_end, 0, rank), n)
    survivors = np.sort(np.concatenate([kept, last[_thinned(points[last], is_end[last], n - len(kept))]]))
    return survivors, rank[survivors]


def _alpha(n_obj: int, progress: float) -> float:
    """α-dominance: a lead below this share of what a point loses in other objectives does not count.

    With many objectives, points that lead by a hair would otherwise take all places. It also cuts off true
    parts of a front, so it fades over the second half of the run. Ikeda, Kita and Kobayashi, CEC 2001.
    """
    if n_obj <= _FEW_OBJECTIVES:
        return _ROUNDING
    return _FIRST_ALPHA * (_LAST_ALPHA / _FIRST_ALPHA) ** max(0, 2 * progress - 1)


def _scaled(scores: Array) -> Array:
    """Objectives on a scale on which the first front is about 1 across, and its far outliers are below 2."""
    front = scores[nondominated(scores)]
    low = front.min(0)
    scale = extent = np.ptp(front, axis=0)
    if len(low) <= _FEW_OBJECTIVES:
        # An outlier ranks late in some objective, however many there are. A central point ranks late in none.
        central = front[front.argsort(0).argsort(0).max(1).argsort()[: max(len(low), len(front) // 10)]]
        scale = np.minimum(extent, _OUTLIER_FACTOR * (central.max(0) - low))
    for fallback in (extent, scores.max(0) - low, 1.0):
        scale = np.where(scale > _TINY, scale, fallback)
    points = (scores - low) / scale
    return np.where(points > 1, 2 - 1 / np.maximum(points, 1), points)


def _shifted_distances(points: Array) -> Array:
    """Shift-based density estimation: squared, in only the objectives in which a pair's worse point leads.

    A point that is nearly dominated is thus crowded. Li, Yang and Liu, IEEE TEVC 18(3), 2014.
    """
    leads = np.zeros((len(points), len(points)))
    for values in points.T.copy():
        lead = values - values[:, None]
        leads += np.square(np.maximum(lead, 0, out=lead), out=lead)
    return np.minimum(leads, leads.T)


def _thinned(points: Array, is_end: Array, n: int) -> Array:
    """Drop one from each of the closest pairs, some pairs at a time, until `n` remain."""
    size, many = len(points), points.shape[1] > _FEW_OBJECTIVES
    everyone, alive = np.arange(size), np.ones(size, dtype=bool)
    if size <= n:
        return everyone
    distance = _shifted_distances(points) if many else cdist(points, points, "sqeuclidean")
    distance[everyone, everyone] = distance[np.ix_(is_end, is_end)] = np.inf
    nearest = distance.argmin(1)
    while size > n:
        # One by one, at least half of the points this close to another would go, and all before any other.
        gap = np.where(alive, distance[everyone, nearest], np.inf)
        close = gap <= np.partition(gap, size - n)[size - n]
        first = (close & alive & (nearest[nearest] == everyone) & (everyone < nearest)).nonzero()[0][
            : size - n
        ]
        pair = np.concatenate([first, nearest[first]])
        mate = nearest[pair]
        distance[pair, mate] = np.inf
        # A member's worth: the room on its other side, and its lead over its mate.
        lead = np.maximum(points[mate] - points[pair], 0).sum(1)
        room = np.sqrt(distance[pair].min(1, initial=np.finfo(float).max))
        worth = np.where(is_end[pair], np.inf, room + lead * (_LEAD_WITH_MANY if many else 1))
        dropped = np.where(worth[: len(first)] < worth[len(first) :], first, nearest[first])
        alive[dropped], distance[:, dropped], size = False, np.inf, size - len(dropped)
        stale = (alive & ~alive[nearest]).nonzero()[0]
        nearest[stale] = distance[stale].argmin(1)
    return alive.nonzero()[0]
