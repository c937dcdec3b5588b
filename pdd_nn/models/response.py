"""The inverse target transform: from a regressor's output to a value in the target's units."""

import math
from dataclasses import dataclass

import numpy as np

from pdd_nn.arrays import Array


@dataclass(frozen=True)
class Response:
    """The way from a regressor's output to a value in the target's units.

    With `z = clip(center + scale * output, low, high)`, the value is `z`, or `exp(z) + offset` if there is an
    offset. The second form is a log link, for skewed targets.

    Attributes:
        center: The `z` of an output of 0.
        scale: What the output is multiplied by.
        low: The least `z`.
        high: The largest `z`.
        offset: What a log link adds, or None without one.

    Examples:
        >>> from pdd_nn.models.response import Response
        >>> Response(center=50, scale=10, low=0, high=100).values([-1, 9]).tolist()
        [40.0, 100.0]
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
        """Return the value of each of the `outputs`, in float64."""
        z = np.clip(self.center + self.scale * np.asarray(outputs, np.float64), self.low, self.high)
        return z if self.offset is None else np.exp(z) + self.offset
