"""Mutating a few variables of each point: making them zero, making them not zero, or perturbing them."""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.bounds import next_whole
from pdd_nn.core.optimizer import Run
from pdd_nn.core.tensors import Array, put_, take, to_device, to_host

Indices = tuple[Array, Array]
"""Rows and columns."""

_MIN_STEP = 1e-3  # tuned: of a variable's range
_MIN_START = 0.03  # tuned: the factor by which a variable's first value may be nearer to 0 than a uniform one


class Mutator:
    """Each mutation changes X in place, in variables drawn by their `weights`, and returns where."""

    def __init__(self, run: Run) -> None:
        self._rng, self._problem = run.rng, run.problem
        self._lower, self._upper = run.problem.host_lower, run.problem.host_upper
        self.zero = torch.zeros_like(run.problem.lower).clamp_(run.problem.lower, run.problem.upper)
        """In a range without 0, the nearest bound stands for it."""
        self._zero = self._lower.clip(0, None) + self._upper.clip(None, 0)
        self._is_free = self._lower < self._upper
        self.has_values = self._upper - self._lower > run.problem.integer
        """Per variable, whether there is more to choose than zero or not."""

    def add_(self, X: Tensor, weights: Array, counts: Array | None = None) -> Indices:
        at = self._drawn(self.zero == X, weights * self._is_free, counts)
        rng, n, zero = self._rng, len(at[0]), self._zero[at[1]]
        factors = np.where(rng.random(n) < 0.5, 1, _MIN_START ** rng.random(n))
        self._put_(X, at, zero, (rng.uniform(self._lower[at[1]], self._upper[at[1]]) - zero) * factors)
        return at

    def drop_(self, X: Tensor, counts: Array | None = None) -> Indices:
        at = self._drawn(self.zero != X, np.ones(X.shape[1]), counts)
        put_(X, at, self._zero[at[1]])
        return at

    def perturb_(self, X: Tensor, weights: Array | None = None) -> Indices:
        """A Gaussian step of any order of magnitude; without `weights`, in a variable that is not zero."""
        if weights is None:
            at = self._drawn(self.zero != X, self.has_values)
        else:
            at = self._drawn(torch.ones_like(X, dtype=torch.bool), weights)
        rng, n, span = self._rng, len(at[0]), (self._upper - self._lower)[at[1]]
        self._put_(X, at, take(X, at), span * _MIN_STEP ** rng.random(n) * rng.standard_normal(n))
        return at

    def _put_(self, X: Tensor, at: Indices, start: Array, step: Array) -> None:
        values = start + step
        if self._problem.has_integers:
            stuck = self._problem.integer[at[1]] & (np.round(values) == start)
            moved = next_whole(start, step > 0, self._lower[at[1]], self._upper[at[1]])
            values = np.where(stuck, moved, values)
        put_(X, at, values)

    def _drawn(self, candidates: Tensor, weights: Array, counts: Array | None = None) -> Indices:
        """In each row that has candidates, one of them, or as many draws as `counts` says."""
        counts = np.ones(len(candidates), int) if counts is None else counts
        running = (candidates * to_device(weights.astype(float), self.zero)).cumsum(1)
        draws = to_device(self._rng.random((len(counts), counts.max(initial=1))), running) * running[:, -1:]
        columns = to_host(torch.searchsorted(running, draws, right=True))
        wanted = (np.arange(columns.shape[1]) < counts[:, None]) & (columns < candidates.shape[1])
        return wanted.nonzero()[0], columns[wanted]
