"""The inverse target transform: from a regressor's output to a value in the target's units."""

import math
from dataclasses import dataclass

import numpy as np

from pdd_nn.arrays import Array


@dataclass(frozen=True)
class Response:
    """With z = clip(center + scale * output, low, high), the value is z, or exp(z) + offset if there is one.

    The second form is a log link, for skewed targets.
    """

    center: float
    scale: float
    low: float
    high: float
    offset: float | None = None

    def __post_init__(self) -> None:
        numbers = self.center, self.scale, self.low, self.high, self.offset or 0
        if not all(map(math.isfinite, numbers)) or self.low > self.high:
            raise ValueError(f"{self} needs finite numbers, and low at most high")

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the largest value. Under a log link, values only approach the least."""
        return (
            (self.low, self.high) if self.offset is None else (self.offset, math.exp(self.high) + self.offset)
        )

    def values(self, outputs: Array) -> Array:
        """Element by element, in float64."""
        z = np.clip(self.center + self.scale * np.asarray(outputs, np.float64), self.low, self.high)
        return z if self.offset is None else np.exp(z) + self.offset
