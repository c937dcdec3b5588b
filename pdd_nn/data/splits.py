"""Every way of splitting rows: holdouts for validation or a test, folds, and stratified samples."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array

_ROWS_IN_A_STRATUM, _MOST_STRATA = 20, 10
_KEPT_IN_A_STRATUM = 2
_STARVED = 0.25  # tuned: training needs more of a level than this share of its rows


def holdout(
    strata: Array, share: float, rng: np.random.Generator, groups: Array | None, times: Array | None
) -> Array:
    """Marks about this share of the rows: the latest if they have times, else at random in each stratum."""
    return stratified_holdout(strata, share, rng, groups) if times is None else latest(times, share, groups)


def stratified_holdout(
    strata: Array, share: float, rng: np.random.Generator, groups: Array | None = None
) -> Array:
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


def with_every_level_learned(
    is_held: Array,
    levels: Iterable[Array],
    groups: Array | None,
    times: Array | None,
    least_share: float = 0.3,
) -> Array:
    """`is_held`, without the earlier half of each level, such as a class, that training has too little of.

    Each of `levels` holds a code from 0 for each row. Groups move whole. At least `least_share` of the held
    rows stay held, so earlier codings and commoner levels go first.
    """
    is_held, least = is_held.copy(), least_share * is_held.sum()
    order = np.arange(len(is_held)) if times is None else np.argsort(times, kind="stable")
    for codes in levels:
        sizes = np.bincount(codes)
        learned = np.bincount(codes[~is_held], minlength=len(sizes))
        starved = np.flatnonzero(learned < _STARVED * sizes)
        for level in starved[np.argsort(-sizes[starved], kind="stable")]:
            held = order[(is_held & (codes == level))[order]]
            moved = held[: max(len(held) - sizes[level] // 2, 0)]
            if groups is not None:
                first = pd.unique(groups[held])
                moved = np.flatnonzero(np.isin(groups, first[: min(len(moved), (len(first) + 1) // 2)]))
            if is_held.sum() - len(moved) >= least:
                is_held[moved] = False
    return is_held


def stratified_parts(classes: Array, count: int, share: float, rng: np.random.Generator) -> list[Array]:
    """The positions of the training rows, and then of `count` parts that each have `share` of every class.

    Each comes in a shuffled order. Stored runs on data are recognised by these rows, so the draw is fixed.
    """
    order, part = rng.permutation(len(classes)), np.zeros(len(classes), int)
    for code in range(classes.max() + 1):
        members = np.flatnonzero(classes[order] == code)
        size = round(share * len(members))
        part[members[: count * size]] = np.arange(1, count + 1).repeat(size)
    return [order[part == number] for number in range(count + 1)]


def ordered_split(n_rows: int, training_share: float) -> tuple[slice, slice]:
    """The first rows for training, rounded up, and the rest: the paper's split."""
    cut = math.ceil(training_share * n_rows - 1e-9)
    return slice(cut), slice(cut, None)


def fixed_shuffle(n_rows: int) -> Array:
    """An order of the rows that is always the same, for an `ordered_split` of a table sorted by class."""
    return np.random.default_rng(0).permutation(n_rows)


def stratified_folds(strata: Array, groups: Array, count: int, rng: np.random.Generator) -> Array:
    """Each row's fold, from 0. Groups stay whole, and each fold gets its share of every stratum."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    fold = np.empty(len(first), dtype=int)
    fold[np.lexsort((rng.random(len(first)), strata[first]))] = np.arange(len(first)) % count
    return fold[group]


def stratified_sample(strata: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The positions of about `size` rows, and the number of rows that each stands for.

    A stratum's quota follows the square root of its size, so rare ones get more than their share.
    """
    counts = np.bincount(strata)
    quotas = np.minimum(counts, np.ceil(size * np.sqrt(counts) / np.sqrt(counts).sum())).astype(int)
    order = np.lexsort((rng.random(len(strata)), strata))
    chosen = order[np.arange(len(strata)) - (counts.cumsum() - counts)[strata[order]] < quotas[strata[order]]]
    return chosen, counts[strata[chosen]] / quotas[strata[chosen]]


def strata_of(values: Array) -> Array:
    """Bands of a continuous target, numbered from 0, that a split can keep in proportion like classes."""
    bands = int(np.clip(len(values) // _ROWS_IN_A_STRATUM, 1, _MOST_STRATA))
    edges = np.quantile(values, np.arange(1, bands) / bands)
    return np.unique(edges.searchsorted(values), return_inverse=True)[1]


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
