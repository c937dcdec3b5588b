"""From a regressor's output to a value in the target's units."""

from dataclasses import dataclass

import numpy as np

from pdd_nn.arrays import Array


@dataclass(frozen=True)
class Response:
    """With z = clip(center + scale * output, low, high), the value is z, or exp(z) + offset if there is one.

    The second form is a log link, for skewed targets. `low` and `high` are finite.
    """

    center: float
    scale: float
    low: float
    high: float
    offset: float | None = None

    def values(self, outputs: Array) -> Array:
        """Element by element, in float64."""
        z = np.clip(self.center + self.scale * np.asarray(outputs, np.float64), self.low, self.high)
        return z if self.offset is None else np.exp(z) + self.offset
