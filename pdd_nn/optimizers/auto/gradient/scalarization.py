"""Smooth Tchebycheff scalarization. Lin, Zhang, Yang, Liu, Wang and Zhang, ICML 2024."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pdd_nn.core.optimizer import Memory
from pdd_nn.core.tensors import Array

_MIN_EXPONENT = -20.0  # tuned: so that no objective's gradient underflows when it is the only one
_MIN_IDEAL_DISTANCE = 1e-3  # tuned: in scales


@dataclass(frozen=True)
class Scalarization(Memory):
    """Guide i minimises log Σₘ exp(sharpness · fₘ / scaleₘ + biasᵢₘ), its loss.

    A low sharpness makes it a weighted sum. A high one holds the guide on a line parallel to the diagonal,
    wherever that meets the front, so concave parts are reached too.
    """

    scale: Array
    sharpness: float
    bias: Array
    ideal: Array | None = None
    """If given, the sharpness grows as a guide nears it, since the scale may be far too large."""

    @classmethod
    def from_weights(cls, weights: Array, scale: Array) -> Self:
        """A guide for each row of weights. An objective with the weight 0 is ignored."""
        with np.errstate(divide="ignore"):
            return cls(scale, 1.0, np.log(weights))

    @classmethod
    def from_reference_points(cls, points: Array, scale: Array, sharpness: float) -> Self:
        """A guide for each objective vector, held on the line through it."""
        return cls(scale, sharpness, -sharpness * points / scale)

    def gradient_weights(self, rows: slice, values: Array) -> Array:
        """The weight of each objective and constraint in the gradient of each loss, up to a factor.

        A guide that violates constraints descends those alone.
        """
        n_obj = len(self.scale)
        with np.errstate(invalid="ignore"):
            exponents = self._exponents(values[:, :n_obj], self.bias[rows])[0]
            exponents -= exponents.max(1, keepdims=True)
        weights = np.exp(np.maximum(exponents, _MIN_EXPONENT)) * (exponents > -np.inf) / self.scale
        if values.shape[1] == n_obj:
            return weights
        violated = values[:, n_obj:] > 0
        return np.hstack([weights * ~violated.any(1, keepdims=True), violated])

    def losses(self, F: Array) -> Array:
        """(guides, points): each guide's loss at each point, infinite where that is undefined."""
        with np.errstate(invalid="ignore"):
            exponents, ideal_distance = self._exponents(F, self.bias[:, None])
            losses = np.logaddexp.reduce(exponents, 2) * ideal_distance.T
        return np.where(np.isfinite(F).all(1), losses, np.inf)

    def _exponents(self, F: Array, bias: Array) -> tuple[Array, Array]:
        if self.ideal is None:
            return self.sharpness * F / self.scale + bias, np.ones(1)
        excess = (F - self.ideal) / self.scale
        ideal_distance = np.abs(excess).mean(1, keepdims=True).clip(_MIN_IDEAL_DISTANCE, 1)
        return self.sharpness * excess / ideal_distance + bias, ideal_distance
