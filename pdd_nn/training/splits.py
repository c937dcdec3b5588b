"""Holding rows back, for validation or for a test."""

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.training.learning.tasks import strata_of

__all__ = ["held_back", "latest", "strata_of"]

_KEPT_IN_A_STRATUM = 2


def held_back(strata: Array, share: float, rng: np.random.Generator, groups: Array | None = None) -> Array:
    """Marks this share of each stratum (a class, from 0), at random. Rows of a group stay together.

    A stratum always keeps two rows, or all that it has.
    """
    if groups is not None:
        return _whole_groups(strata, share, rng, np.unique(groups, return_inverse=True)[1])
    held = np.zeros(len(strata), dtype=bool)
    for stratum in range(strata.max() + 1):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        held[members[: max(0, min(round(share * len(members)), len(members) - _KEPT_IN_A_STRATUM))]] = True
    return held


def latest(times: Array, share: float, groups: Array | None = None) -> Array:
    """Marks about this share of the rows, the latest. Equal times stay together, and some rows stay unmarked.

    A group stays together too, and counts as of its last time.
    """
    rank = np.unique(times, return_inverse=True)[1]
    if groups is not None:
        group = np.unique(groups, return_inverse=True)[1]
        last = np.zeros(group.max() + 1, dtype=int)
        np.maximum.at(last, group, rank)
        rank = np.unique(last[group], return_inverse=True)[1]
    later = len(rank) - np.bincount(rank).cumsum()[:-1]  # the rows after each time but the last
    if not len(later):
        return np.zeros(len(rank), dtype=bool)
    return rank > np.abs(later - share * len(rank)).argmin()


def _whole_groups(strata: Array, share: float, rng: np.random.Generator, group: Array) -> Array:
    """In random order, a group is held back if that brings its strata nearer to their shares."""
    sizes = np.bincount(strata)
    wanted, spare = share * sizes, sizes - np.minimum(sizes, _KEPT_IN_A_STRATUM)
    pairs, counts = np.unique(group * len(sizes) + strata, return_counts=True)
    starts = (pairs // len(sizes)).searchsorted(np.arange(group.max() + 2))
    taken, held, fallback = np.zeros_like(sizes), np.zeros(group.max() + 1, dtype=bool), None
    for candidate in rng.permutation(len(held)):
        own = slice(starts[candidate], starts[candidate + 1])
        its, rows = pairs[own] % len(sizes), counts[own]
        if (taken[its] + rows > spare[its]).any():
            continue
        fallback = candidate
        if (rows * (wanted[its] - taken[its] - rows / 2) / sizes[its]).sum() > 0:
            taken[its] += rows
            held[candidate] = True
    if share > 0 and not held.any() and fallback is not None:  # every group is over twice the share
        held[fallback] = True
    return held[group]
