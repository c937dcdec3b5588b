"""Survival by reference vectors. Each rule returns the survivors' positions in ascending order."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dgesv

from pdd_nn.core.tensors import Array
from pdd_nn.operators.dominance import ranks
from pdd_nn.operators.survival import split_fronts
from pdd_nn.operators.vectors import (
    FLOOR,
    angle,
    best_in_groups,
    lengths,
    places_in_groups,
    reference_directions,
    reference_gaps,
    simplex_lattice,
)


def attach(points: Array, directions: Array) -> tuple[Array, Array, Array]:
    """Each point's nearest unit direction by angle, the cosine to it, and the point's length."""
    projection = points @ directions.T
    owner, length = projection.argmax(1), lengths(points)
    return owner, projection[np.arange(len(points)), owner] / np.maximum(length, 1e-300), length


def select_by_angle(shifted: Array, n: int, progress: float) -> Array:
    """RVEA's rule on objectives less the ideal point: per vector, the least angle-penalised distance."""
    n_obj = shifted.shape[1]
    owner, cosine, length = attach(shifted, reference_directions(n, n_obj))
    apd = (1 + n_obj * progress**2 * angle(cosine) / reference_gaps(n, n_obj)[owner]) * length
    return np.sort(best_in_groups(owner, apd))


def niching_bytes(n: int, n_obj: int) -> int:
    """The peak memory of `attach` and `intercepts` on parents and children, n of each."""
    return 24 * n * (n + n_obj**2)


def intercepts(shifted: Array, scale: Array | float = 1.0) -> Array | None:
    """Where the plane through the extreme points cuts the axes; None if they span no plane."""
    n_obj = shifted.shape[1]
    extreme = ((shifted / scale).T / _axis_weights(n_obj)).max(1).argmin(1)
    if len(set(extreme.tolist())) < n_obj:
        return None
    *_, plane, singular = dgesv(shifted[extreme], np.ones(n_obj))  # np.linalg.solve's checks take longer
    is_plane = not singular and all(1e-150 < abs(slope) < np.inf for slope in plane.tolist())
    return 1 / plane if is_plane else None


@cache
def _axis_weights(n_obj: int) -> Array:
    return (np.eye(n_obj) + FLOOR)[:, :, None]


def select_by_niche(rng: np.random.Generator, scores: Array, ideal: Array, n: int) -> Array:
    """NSGA-III's rule."""
    kept, last = split_fronts(ranks(scores), n)
    members = np.concatenate([kept, last])
    if len(members) <= n:
        return np.sort(members)
    shifted = scores[members] - ideal
    scale = intercepts(shifted)
    if scale is None:
        scale = np.maximum(shifted.max(0), 1e-150)
    points, directions = shifted / scale, reference_directions(n, scores.shape[1])
    projection = points @ directions.T
    if scale.min() < 0:  # a line also runs backwards from the origin
        np.abs(projection, out=projection)
    owner = projection.argmax(1)
    off_line = np.square(points).sum(1) - projection[np.arange(len(points)), owner] ** 2

    # Filling the emptiest niche again and again takes members in order of the count that each would meet.
    counts = np.bincount(owner[: len(kept)], minlength=len(directions))
    owner, off_line = owner[len(kept) :], off_line[len(kept) :]
    queue, tie_break = rng.random((2, len(last)))
    nearest = best_in_groups(owner, off_line)
    queue[nearest[counts[owner[nearest]] == 0]] = -1
    turn = counts[owner] + places_in_groups(owner, queue) + tie_break
    return np.sort(np.concatenate([kept, last[turn.argsort()[: n - len(kept)]]]))


def select_by_theta(rng: np.random.Generator, points: Array, n: int, penalty: float) -> Array:
    """θ-DEA's rule on normalised objectives: the best of every vector, then the second best, and so on."""
    n_obj = points.shape[1]
    owner, cosine, length = attach(points, reference_directions(n, n_obj))
    on_axis = simplex_lattice(n, n_obj).max(1) == 1
    sine = np.sqrt(np.maximum(1 - cosine**2, 0))
    value = length * (cosine + np.where(on_axis[owner], 1 / FLOOR, penalty) * sine)
    return np.sort((places_in_groups(owner, value) + rng.random(len(points))).argsort()[:n])
