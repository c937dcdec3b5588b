"""Population-sized random matrices at the price of a copy.

Drawing and transforming N × D random numbers costs more than the rest of a generation together. So each
distribution is tabulated once per run, as evenly spaced quantiles in a seeded random order, and each row of
a matrix is a window of that table at a fresh random offset. Evolution strategies know this as a noise table
(Salimans et al., 2017).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, rows, to_device

Quantiles = Callable[..., Array]

_LEAST_TABLE = 2**17  # tuned: the quantiles in the smallest table


def uniform_quantiles(p: Array) -> Array:
    return p


def centred_quantiles(p: Array) -> Array:
    return p - 0.5


def _normal(p: Array) -> Array:
    return torch.special.ndtri(torch.from_numpy(p)).numpy()


@lru_cache(maxsize=8)
def _ascending(size: int, quantiles: Quantiles, shape: tuple[float, ...]) -> Array:
    return quantiles((np.arange(size) + 0.5) / size, *shape)


class Noise:
    """Tables depend on the seed alone, and offsets on `rng`, so a checkpoint needs only those two."""

    def __init__(self, seed: int, rng: np.random.Generator, like: Tensor) -> None:
        self._seed, self._rng, self._like = seed, rng, like
        self._tables: dict[object, Tensor] = {}

    def draw(self, n: int, width: int, quantiles: Quantiles, *shape: float) -> Tensor:
        """An (n, width) matrix from the distribution with the quantile function `quantiles(p, *shape)`."""
        return rows(*self.windows(n, width, quantiles, *shape))

    def windows(self, n: int, width: int, quantiles: Quantiles, *shape: float) -> tuple[Tensor, Array]:
        """`draw` without the copy: all windows, and the `n` that are drawn, to be copied block by block."""
        size = max(_LEAST_TABLE, 4 << width.bit_length())
        key = (size, quantiles, shape)
        if key not in self._tables:
            order = np.random.default_rng([self._seed, size]).permutation(size)
            self._tables[key] = to_device(_ascending(*key)[order], self._like)
        return self._tables[key].unfold(0, width, 1), self._rng.integers(size - width + 1, size=n)

    def uniform(self, n: int, width: int) -> Tensor:
        """Uniform on (0, 1)."""
        return self.draw(n, width, uniform_quantiles)

    def centred(self, n: int, width: int) -> Tensor:
        """Uniform on (−½, ½)."""
        return self.draw(n, width, centred_quantiles)

    def normal(self, n: int, width: int) -> Tensor:
        return self.draw(n, width, _normal)
