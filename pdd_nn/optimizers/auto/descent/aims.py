"""What each guide minimises, and where on the front the next guides and blends should go."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from pdd_nn.core.optimizer import Memory
from pdd_nn.core.tensors import Array

_LEAST_EXPONENT = -20.0  # so that no objective's gradient underflows when it is the only one
_CLOSEST = 1e-3  # to the ideal, in scales
_BEYOND = 0.5  # the hull is widened by this share, since the ends may not have arrived
_CANDIDATES = 50  # for each target


@dataclass(frozen=True)
class Aims(Memory):
    """Guide i minimises log Σₘ exp(sharpness · fₘ / scaleₘ + biasᵢₘ), a smooth Tchebycheff function.

    A low sharpness makes it a weighted sum. A high one holds the guide on a line parallel to the diagonal,
    wherever that meets the front, so concave parts are reached too.
    """

    scale: Array
    sharpness: float
    bias: Array
    ideal: Array | None = None
    """If given, the sharpness grows as a guide nears it, since the scale may be far too large."""

    @classmethod
    def weighted(cls, weights: Array, scale: Array) -> Self:
        with np.errstate(divide="ignore"):
            return cls(scale, 1.0, np.log(weights))

    @classmethod
    def through(cls, targets: Array, scale: Array, sharpness: float) -> Self:
        """Along the lines through these objective vectors."""
        return cls(scale, sharpness, -sharpness * targets / scale)

    def weigh(self, rows: slice, values: Array) -> Array:
        """The slopes of the guides' scalars. A guide that breaks constraints descends those alone."""
        n_obj = len(self.scale)
        with np.errstate(invalid="ignore"):
            exponents = self._exponents(values[:, :n_obj], self.bias[rows])[0]
            exponents -= exponents.max(1, keepdims=True)
        weights = np.exp(np.maximum(exponents, _LEAST_EXPONENT)) * (exponents > -np.inf) / self.scale
        if values.shape[1] == n_obj:
            return weights
        broken = values[:, n_obj:] > 0
        return np.hstack([weights * ~broken.any(1, keepdims=True), broken])

    def scalars(self, F: Array) -> Array:
        """(guides, points): each guide's scalar at each point, infinite where that is undefined."""
        with np.errstate(invalid="ignore"):
            exponents, zoom = self._exponents(F, self.bias[:, None])
            return np.where(np.isfinite(F).all(1), np.logaddexp.reduce(exponents, 2) * zoom.T, np.inf)

    def _exponents(self, F: Array, bias: Array) -> tuple[Array, Array]:
        if self.ideal is None:
            return self.sharpness * F / self.scale + bias, np.ones(1)
        excess = (F - self.ideal) / self.scale
        zoom = np.abs(excess).mean(1, keepdims=True).clip(_CLOSEST, 1)
        return self.sharpness * excess / zoom + bias, zoom


def across(F: Array, scale: Array) -> Array:
    """Positions across the front: scaled objectives, less their part along the diagonal."""
    points = F / scale
    return points - points.mean(1, keepdims=True)


def targets_among(rng: np.random.Generator, F: Array, scale: Array, n: int) -> Array:
    """`n` objective vectors in and around the hull of F, each far from F and from the others."""
    n_obj, size = F.shape[1], _CANDIDATES * n
    vertices = np.vstack([F, F.min(0) + np.diag(np.ptp(F, axis=0))])  # with any corners that are missing
    corners = vertices[rng.integers(len(vertices), size=(size, n_obj))]
    candidates = np.einsum("sc,scm->sm", rng.dirichlet(np.full(n_obj, 2 / n_obj), size), corners)
    candidates += _BEYOND * (candidates - candidates.mean(0))
    places = across(candidates, scale)
    room, chosen = cdist(places, across(F, scale)).min(1), []
    for _ in range(n):
        chosen.append(room.argmax())
        room = np.minimum(room, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return candidates[chosen]


def blends_among(F: Array, scale: Array, n: int) -> tuple[Array, Array, Array]:
    """`n` places evenly along the lines between neighbours: both ends of each, and its share of the way."""
    distance = cdist(F / scale, F / scale, "sqeuclidean")
    # Gabriel's neighbours: no third point lies in the ball that has the two at its poles.
    detour = np.stack([(row[:, None] + distance).min(0) for row in distance])
    first, second = np.nonzero(np.triu((distance <= detour) & (distance > 0)))
    if not len(first):
        return first, second, np.empty(0)
    lengths = np.sqrt(distance[first, second])
    along = np.interp(
        (np.arange(n) + 0.5) / n * lengths.sum(), np.append(0, lengths.cumsum()), np.arange(len(first) + 1)
    )
    line = along.astype(int)
    return first[line], second[line], along - line
