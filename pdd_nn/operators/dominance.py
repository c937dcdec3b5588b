"""Pareto fronts and crowding. `scores` is always a finite (n, n_obj) array, to be minimised."""

import moocore
import numpy as np

from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array

_FARTHEST = 1e100  # so that a square stays finite


def ranks(scores: Array) -> Array:
    """Each point's front, counted from 0. Equal points share a front."""
    return moocore.pareto_rank(scores)


def nondominated(scores: Array, *, copies: bool = True) -> Array:
    """The positions of the first front, with all or only one of each set of equal points."""
    return moocore.is_nondominated(scores, keep_weakly=copies).nonzero()[0]


def last_front(rank: Array, n: int) -> int:
    """The first front that brings the total to `n`, or the worst if there are fewer points."""
    return int(np.bincount(rank).cumsum().searchsorted(min(n, len(rank))))


def distinct(scores: Array) -> Array:
    """The position of the first of each set of equal points, in lexicographic order of the points."""
    order = np.lexsort(scores.T[::-1])
    ordered = scores[order]
    return order[np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(1)])]


def crowding(scores: Array, rank: Array) -> Array:
    """Each point's crowding distance within its own front; infinite at a front's ends."""
    sizes = np.bincount(rank)
    sizes = sizes[sizes > 0]
    last = sizes.cumsum() - 1
    first = last - sizes + 1
    order = np.array([np.lexsort((values, rank)) for values in scores.T])
    ordered = scores[order, np.arange(len(order))[:, None]]
    extent = ordered.take(last, 1) - ordered.take(first, 1)
    extent[extent == 0] = np.inf
    gap = np.zeros(order.shape)
    np.subtract(ordered[:, 2:], ordered[:, :-2], out=gap[:, 1:-1])
    ends = np.concatenate([first, last])
    gap[:, ends] = 0
    gap /= extent.repeat(sizes, 1)
    gap[:, ends] = np.inf
    return np.bincount(order.ravel(), gap.ravel())


def crowded_fitness(scores: Array, rank: Array) -> Array:
    """One key that orders by front, then by larger crowding. Lower is better; the first front's is <= 0."""
    most = scores.shape[1] + 1.0
    return rank * (most + 1) - np.minimum(crowding(scores, rank), most)


def tournament(rng: np.random.Generator, fitness: Array, n: int) -> Array:
    """The winners of `n` binary tournaments on lower fitness, the first drawn winning a tie."""
    first, second = rng.integers(len(fitness), size=(2, n))
    return np.where(fitness[second] < fitness[first], second, first)


def commensurate(problem: Problem, scores: Array) -> Array:
    """For rules that add objectives or take angles: scores that do not depend on the objectives' units.

    The first front then spans [0, 1]. On the paper's problems the scores stay as they are, as published.
    """
    if problem.paper_units:
        return scores
    shifted = scores - scores.min(0)
    extent = shifted[nondominated(scores)].max(0)
    extent = np.where(extent > 0, extent, shifted.max(0))
    return np.minimum(shifted / np.where(extent > 0, extent, 1.0), _FARTHEST)


def normalised(scores: Array) -> Array:
    """Each objective scaled to [0, 1]; one with no range becomes 0."""
    shifted = scores - scores.min(0)
    extent = shifted.max(0)
    return shifted / np.where(extent > 0, extent, 1.0)
