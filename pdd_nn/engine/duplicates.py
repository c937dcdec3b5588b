"""Spending no evaluation twice on one point, where integer variables make that likely."""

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

_KEY_BYTES = 16
_MOST_STEPS = 8  # of a repeat's walk to a point that is new
_DRAWS = 256  # if so many random points are all known, hardly any other is left
_MOST_ENTRIES = 2**17  # then it starts afresh: adding to it takes time in proportion to its length
_MOST_VARIABLES = 50_000  # with more, repeats are too rare to be worth a pass over every point


@dataclass(frozen=True)
class Known(Memory):
    """The evaluated points, as a checkpoint holds them."""

    keys: Array
    values: Array
    """Objectives, then the violation."""


class Novelty(NamedTuple):
    """What is new in a batch."""

    points: Tensor
    rows: Array
    """Where `points` are in the batch. Empty if it had nothing new, and they are other points."""
    recalled: Population
    """The batch's points that were evaluated before."""
    sources: Array
    """Where each point of the batch is among `points` and then `recalled`."""


class Repeats:
    """Remembers the values of every point evaluated, by a digest of the point."""

    def __init__(self, run: Run) -> None:
        self._run, problem = run, run.problem
        self._lower, self._upper = problem.host_lower, problem.host_upper
        free = self._lower < self._upper
        self._movable = np.flatnonzero(free & problem.integer)
        self._size = math.inf
        if len(self._movable) == free.sum() <= 64:
            self._size = math.prod(int(span) + 1 for span in (self._upper - self._lower)[free])
        self._values: dict[bytes, Array] = {}

    def __len__(self) -> int:
        return len(self._values)

    @property
    def exhausted(self) -> bool:
        """Whether every point of the box has been evaluated."""
        return self._run.problem.clips and len(self) >= self._size

    def remember(self, evaluated: Population) -> None:
        values = np.column_stack([evaluated.F, evaluated.violations()])
        self._values.update(zip(_keys(as_matrix(evaluated.X)), values, strict=True))

    def first(self, n: int) -> Known:
        """The first `n` points that were remembered."""
        keys = np.frombuffer(b"".join(islice(self._values, n)), np.uint8).reshape(n, _KEY_BYTES)
        return Known(keys, np.array(list(islice(self._values.values(), n))))

    def restore(self, known: Known) -> None:
        self._values = dict(zip(map(bytes, known.keys), known.values, strict=True))

    def sift(self, batch: Batch) -> Novelty:
        """Offspring that repeat a point move, in place, to a new one nearby. Probes stay, and are recalled.

        A batch with nothing new gets other points, so that every batch brings the run nearer to its end.
        """
        X, like = as_matrix(batch.X), batch.X
        keys = _keys(X)
        if batch.offspring and self._walk_(X, keys):
            like.copy_(to_device(X, like))
        new = self._new(keys)
        old = {key: row for row, key in enumerate(keys) if key in self._values}
        new_rows, old_rows = (np.array(list(found.values()), dtype=int) for found in (new, old))
        points = rows(like, new_rows) if new else to_device(self._others(X, batch.offspring), like)
        places = {key: i for i, key in enumerate(new)} | {key: i for i, key in enumerate(old, len(points))}
        values = np.reshape([self._values[key] for key in old], (-1, self._run.problem.n_obj + 1))
        recalled = Population(rows(like, old_rows), values[:, :-1], values[:, -1])
        return Novelty(points, new_rows, recalled, np.array([places[key] for key in keys]))

    def _new(self, keys: list[bytes]) -> dict[bytes, int]:
        """The first row of each key that is not known."""
        new: dict[bytes, int] = {}
        for row, key in enumerate(keys):
            if key not in self._values:
                new.setdefault(key, row)
        return new

    def _walk_(self, X: Array, keys: list[bytes]) -> bool:
        """Step one integer of each repeat up or down until it is new. Returns whether any point has moved."""
        taken, rng, moved = self._new(keys), self._run.rng, False
        repeats = np.setdiff1d(np.arange(len(X)), list(taken.values())).astype(int)
        walkers = X[repeats]
        for _ in range(_MOST_STEPS if len(self._movable) else 0):
            if not len(repeats):
                break
            column = self._movable[rng.integers(len(self._movable), size=len(repeats))]
            at = np.arange(len(repeats)), column
            upward = rng.random(len(repeats)) < 0.5
            walkers[at] = next_whole(walkers[at], upward, self._lower[column], self._upper[column])
            arrived = np.zeros(len(repeats), dtype=bool)
            for i, (row, key) in enumerate(zip(repeats, _keys(walkers), strict=True)):
                if key not in self._values and key not in taken:
                    X[row], keys[row], taken[key], arrived[i], moved = walkers[i], key, row, True, True
            repeats, walkers = repeats[~arrived], walkers[~arrived]
        return moved

    def _others(self, X: Array, has_walked: bool) -> Array:
        """New points: a neighbour of X, or failing that as many from anywhere as X has rows."""
        if not has_walked:
            near = X[:_DRAWS].copy()
            if self._walk_(near, keys := _keys(near)):
                return near[list(self._new(keys).values())[:1]]
        run = self._run
        drawn = as_matrix(run.uniform(_DRAWS).clamp_(run.problem.lower, run.problem.upper))
        if new := self._new(_keys(drawn)):
            return drawn[list(new.values())[: len(X)]]
        if self._size == math.inf:
            return drawn[:1]
        axes = map(np.arange, self._lower, self._upper + 0.5)
        left = (point for point in map(np.array, product(*axes)) if _keys(point[None])[0] not in self._values)
        return np.array(list(islice(left, len(X))) or drawn[:1])


def _keys(X: Array) -> list[bytes]:
    unsigned_zeros = X + 0.0
    return [hashlib.blake2b(row, digest_size=_KEY_BYTES).digest() for row in unsigned_zeros]


class DuplicateFilter:
    """The sorted hashes of the points so far. The array that it starts from is never changed."""

    def __init__(self, run: Run, hashes: Array | None = None) -> None:
        self._problem = run.problem
        self.hashes = np.empty(0, np.int64) if hashes is None or len(hashes) > _MOST_ENTRIES else hashes

    def admit(self, X: Tensor) -> Array:
        """Enter the rows of X, which are first clipped in place. Returns the positions of the new ones."""
        problem = self._problem
        # A noisy point is worth another draw, and the run loop sees to repeats among integers.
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
    return np.random.default_rng(0).integers(-(2**63), 2**63, n) | 1
