"""Reference vectors, and angles to them."""

from functools import lru_cache
from itertools import combinations
from math import comb

import numpy as np

from pdd_nn.core.tensors import Array

FLOOR = 1e-6


@lru_cache(maxsize=32)
def simplex_lattice(n: int, n_obj: int) -> Array:
    """Das and Dennis's vectors, as many as fit in `n` (at least `n_obj`), with an inner layer if coarse."""
    divisions = max(1, _finest(n, n_obj))
    vectors = _lattice(divisions, n_obj)
    if divisions < n_obj and (inner := _finest(n - len(vectors), n_obj)):
        vectors = np.vstack([vectors, _lattice(inner, n_obj) / 2 + 1 / (2 * n_obj)])
    return _frozen(np.maximum(vectors, FLOOR))


@lru_cache(maxsize=32)
def reference_directions(n: int, n_obj: int) -> Array:
    """`simplex_lattice`, with each vector of length 1."""
    return _frozen(unit(simplex_lattice(n, n_obj)))


@lru_cache(maxsize=32)
def reference_gaps(n: int, n_obj: int) -> Array:
    return _frozen(smallest_angles(reference_directions(n, n_obj)))


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def unit(vectors: Array) -> Array:
    """Rows scaled to length 1. A zero row stays zero, and so is at a right angle to everything."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[:, None]


def angle(cosine: Array) -> Array:
    return np.arccos(np.minimum(cosine, 1.0))


def smallest_angles(directions: Array) -> Array:
    """γ: the angle from each unit vector to its nearest other."""
    cosine = directions @ directions.T
    np.fill_diagonal(cosine, 0)
    return np.maximum(angle(cosine.max(1)), 1e-12)


def best_in_groups(group: Array, value: Array) -> Array:
    """The position of the least value in each group, in order of the groups."""
    order = np.lexsort((value, group))
    ordered = group[order]
    first = np.ones(len(order), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return order[first]


def places_in_groups(group: Array, value: Array) -> Array:
    """Each member's place in its group by ascending value, from 0."""
    order = np.lexsort((value, group))
    ordered = group[order]
    places = np.empty(len(order), dtype=int)
    places[order] = np.arange(len(order)) - ordered.searchsorted(ordered)
    return places


def representatives(owner: Array, value: Array, fallback: Array) -> Array:
    """One member for each of the k columns of `fallback`, (n, k).

    A column that owns members takes the one of least `value`. Then each other column takes the unused
    member with the least entry in it; once all are used, any member will do.
    """
    chosen = np.full(fallback.shape[1], -1)
    best = best_in_groups(owner, value)
    chosen[owner[best]] = best
    used = np.zeros(len(owner))
    used[best] = np.inf
    for taken, column in enumerate((chosen < 0).nonzero()[0], start=len(best)):
        chosen[column] = (fallback[:, column] + (used if taken < len(owner) else 0)).argmin()
        used[chosen[column]] = np.inf
    return chosen


def kmeans(rng: np.random.Generator, points: Array, k: int, max_iterations: int = 100) -> Array:
    """At most `k` centres, by k-means++ and Lloyd's rule. Library versions cost more than a generation."""
    k = min(k, len(points))
    centres = np.empty((k, points.shape[1]))
    squared = np.ones(len(points))
    for i, draw in enumerate(rng.random(k)):
        total = squared.cumsum()
        centres[i] = points[min(total.searchsorted(draw * total[-1], "right"), len(points) - 1)]
        to_new = np.square(points - centres[i]).sum(1)
        squared = np.minimum(squared, to_new) if i else to_new
    owner = np.full(len(points), -1)
    for _ in range(max_iterations):
        previous, owner = owner, (points @ centres.T - np.square(centres).sum(1) / 2).argmax(1)
        if (owner == previous).all():
            break
        members = np.eye(k)[owner].T
        sizes = members.sum(1, keepdims=True)
        centres = np.where(sizes > 0, members @ points / np.maximum(sizes, 1), centres)
    return centres


def _finest(n: int, n_obj: int) -> int:
    divisions = 0
    while comb(divisions + n_obj, n_obj - 1) <= n:
        divisions += 1
    return divisions


def _lattice(divisions: int, n_obj: int) -> Array:
    slots = divisions + n_obj - 1
    bars = np.array(list(combinations(range(slots), n_obj - 1)))
    return (np.diff(bars, prepend=-1, append=slots) - 1) / divisions


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
