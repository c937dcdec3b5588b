"""Remembering which points were evaluated, so that none is paid for twice."""

from functools import lru_cache

import numpy as np
from torch import Tensor

from pdd_nn.core.memory import by_blocks
from pdd_nn.core.optimizer import Run
from pdd_nn.core.tensors import Array, to_host

_MOST_ENTRIES = 2**17  # then it starts afresh: adding to it takes time in proportion to its length
_MOST_VARIABLES = 50_000  # with more, repeats are too rare to be worth a pass over every point


class Ledger:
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
