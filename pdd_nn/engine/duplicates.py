"""Spending no evaluation twice on one point: the evaluation cache, and the duplicate filter.

The `EvaluationCache` is the run loop's, for problems with integer variables, where every optimizer repeats
points often. The `DuplicateFilter` is for an optimizer, such as auto, whose steps can repeat a point of real
variables. A problem uses at most one of them, and a noisy problem neither.

They recognise a point by different keys, because a collision costs them differently:

- The cache answers with a point's stored values, so a collision would give a wrong result. Its key is a
  128-bit BLAKE2 digest, which takes a call for each point.
- The filter only drops a candidate, and has to keep up with populations of millions of numbers. Its key is a
  64-bit multilinear hash, which takes one product for a whole batch.

Checkpoints store both kinds of key, so neither may change.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from torch import Tensor

from pdd_nn.core.bounds import next_whole
from pdd_nn.core.optimizer import Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, as_matrix, rows, to_device, to_host
from pdd_nn.runtime.blocks import by_blocks

_KEY_BYTES = 16  # derived: a collision takes about 2⁶⁴ points
_MOST_STEPS = 8  # tuned: of a duplicate's random walk to a point that is new
_DRAWS = 256  # tuned: if so many random points are all cached, hardly any other is left
_MOST_COUNTED = 64  # derived: more integer variables make over 2⁶⁴ points, which no run exhausts
_MOST_HASHES = (
    2**17
)  # a limit: the filter then starts afresh, as adding takes time in proportion to its length
_MOST_VARIABLES = 50_000  # tuned: with more, duplicates are too rare to be worth the filter's pass


@dataclass(frozen=True)
class CacheEntries(Memory):
    """The evaluation cache, as a checkpoint holds it."""

    keys: Array
    values: Array
    """Objectives, then the violation."""


class CacheLookup(NamedTuple):
    """A batch, split into the points to evaluate and those that the cache has."""

    points: Tensor
    rows: Array
    """Where `points` are in the batch. Empty if it had nothing new, and they are other points."""
    hits: Population
    """The batch's points that were evaluated before."""
    sources: Array
    """Where each point of the batch is among `points` and then `hits`."""


class EvaluationCache:
    """The values of every point evaluated, in the order of their evaluation."""

    def __init__(self, run: Run) -> None:
        self._run, problem = run, run.problem
        self._lower, self._upper = problem.host_lower, problem.host_upper
        free = self._lower < self._upper
        self._movable = np.flatnonzero(free & problem.integer)
        self._size = math.inf
        if len(self._movable) == free.sum() <= _MOST_COUNTED:
            self._size = math.prod(int(span) + 1 for span in (self._upper - self._lower)[free])
        self._values: dict[bytes, Array] = {}

    def __len__(self) -> int:
        return len(self._values)

    @property
    def exhausted(self) -> bool:
        """Whether every point of the box has been evaluated."""
        return self._run.problem.clips and len(self) >= self._size

    def add(self, evaluated: Population) -> None:
        values = np.column_stack([evaluated.F, evaluated.violations()])
        self._values.update(zip(_keys(as_matrix(evaluated.X)), values, strict=True))

    def first(self, n: int) -> CacheEntries:
        """The first `n` points that were added."""
        keys = np.frombuffer(b"".join(islice(self._values, n)), np.uint8).reshape(n, _KEY_BYTES)
        return CacheEntries(keys, np.array(list(islice(self._values.values(), n))))

    def restore(self, entries: CacheEntries) -> None:
        self._values = dict(zip(map(bytes, entries.keys), entries.values, strict=True))

    def look_up(self, batch: Batch) -> CacheLookup:
        """Duplicate offspring move, in place, to new points nearby. Other duplicates get their cached values.

        A batch with nothing new gets other points, so that every batch brings the run nearer to its end.
        """
        X, like = as_matrix(batch.X), batch.X
        keys = _keys(X)
        if batch.offspring and self._walk_(X, keys):
            like.copy_(to_device(X, like))
        new = self._misses(keys)
        old = {key: row for row, key in enumerate(keys) if key in self._values}
        new_rows, old_rows = (np.array(list(found.values()), dtype=int) for found in (new, old))
        points = rows(like, new_rows) if new else to_device(self._substitutes(X, batch.offspring), like)
        places = {key: i for i, key in enumerate(new)} | {key: i for i, key in enumerate(old, len(points))}
        values = np.reshape([self._values[key] for key in old], (-1, self._run.problem.n_obj + 1))
        hits = Population(rows(like, old_rows), values[:, :-1], values[:, -1])
        return CacheLookup(points, new_rows, hits, np.array([places[key] for key in keys]))

    def _misses(self, keys: list[bytes]) -> dict[bytes, int]:
        """The first row of each key that is not cached."""
        new: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in self._values:
                new.setdefault(key, row)
        return new

    def _walk_(self, X: Array, keys: list[bytes]) -> bool:
        """Step one integer of each duplicate up or down until it is new. Returns whether any has moved."""
        taken, rng, moved = self._misses(keys), self._run.rng, False
        duplicates = np.setdiff1d(np.arange(len(X)), list(taken.values())).astype(int)
        walkers = X[duplicates]
        for _ in range(_MOST_STEPS if len(self._movable) else 0):
            if not len(duplicates):
                break
            column = self._movable[rng.integers(len(self._movable), size=len(duplicates))]
            at = np.arange(len(duplicates)), column
            upward = rng.random(len(duplicates)) < 0.5
            walkers[at] = next_whole(walkers[at], upward, self._lower[column], self._upper[column])
            arrived = np.zeros(len(duplicates), dtype=bool)
            for i, (row, key) in enumerate(zip(duplicates, _keys(walkers), strict=True)):
                if key not in self._values and key not in taken:
                    X[row], keys[row], taken[key], arrived[i], moved = walkers[i], key, row, True, True
            duplicates, walkers = duplicates[~arrived], walkers[~arrived]
        return moved

    def _substitutes(self, X: Array, has_walked: bool) -> Array:
        """New points: a neighbour of X, or failing that as many from anywhere as X has rows."""
        if not has_walked:
            near = X[:_DRAWS].copy()
            if self._walk_(near, keys := _keys(near)):
                return near[list(self._misses(keys).values())[:1]]
        run = self._run
        drawn = as_matrix(run.uniform(_DRAWS).clamp_(run.problem.lower, run.problem.upper))
        if new := self._misses(_keys(drawn)):
            return drawn[list(new.values())[: len(X)]]
        if self._size == math.inf:
            return drawn[:1]
        axes = map(np.arange, self._lower, self._upper + 0.5)
        left = (point for point in map(np.array, product(*axes)) if _keys(point[None])[0] not in self._values)
        return np.array(list(islice(left, len(X))) or drawn[:1])


def _keys(X: Array) -> list[bytes]:
    """The evaluation cache's key of each row."""
    unsigned_zeros = X + 0.0
    return [hashlib.blake2b(row, digest_size=_KEY_BYTES).digest() for row in unsigned_zeros]


class DuplicateFilter:
    """The sorted hashes of the points so far. The array that it starts from is never changed."""

    def __init__(self, run: Run, hashes: Array | None = None) -> None:
        self._problem = run.problem
        self.hashes = np.empty(0, np.int64) if hashes is None or len(hashes) > _MOST_HASHES else hashes

    def admit(self, X: Tensor) -> Array:
        """Enter the rows of X, which are first clipped in place. Returns the positions of the new ones."""
        problem = self._problem
        # A noisy point is worth another draw, and the run loop has its evaluation cache for integers.
        if problem.noisy or problem.has_integers or problem.n_var > _MOST_VARIABLES:
            return np.arange(len(X))

        def hashed(block: Tensor) -> Array:
            if problem.clips:
                block.clamp_(problem.lower, problem.upper)
            words = to_host(block.contiguous()).view(np.uint32)
            return np.einsum("ij,j", words, _multipliers(words.shape[1]))

        hashes, first = np.unique(np.concatenate(by_blocks(hashed, X)), return_index=True)
        places = self.hashes.searchsorted(hashes)
        new = places == self.hashes.searchsorted(hashes, "right")
        self.hashes = np.insert(self.hashes, places[new], hashes[new])
        return np.sort(first[new])


@lru_cache(maxsize=4)
def _multipliers(n: int) -> Array:
    """Odd, so that a change in any one word changes the hash."""
    return np.random.default_rng(0).integers(-(2**63), 2**63, n) | 1
