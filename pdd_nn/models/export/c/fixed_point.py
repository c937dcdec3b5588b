"""The arithmetic of the integer header, bit for bit, in NumPy. Qn is a number times 2**n."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pdd_nn.arrays import Array

INT32_MAX = 2**31 - 1
LARGEST_CENTER = 2**29
"""Limit: a column's or a target's center, in its unit. It leaves room in 32 bits for what is added."""
CLIP_BITS = 19
"""Derived: a deviation has at most 5,000 units, so a number 2**19 units from its center is clipped."""
ONE = 2**12
"""Tuned: Q12 is the format of the argument of tanh and elu, the value of tanh, and probabilities."""
LOGIT_ONE = 2**10
"""Tuned: logits are in Q10."""
_LARGEST_DECAY = 2**16 - 1  # derived: its square just fits 32 bits


class Unit(NamedTuple):
    """The integer n stands for origin + n * 10**exponent."""

    exponent: int
    origin: float = 0.0

    @classmethod
    def at_most(cls, step: float, center: float) -> Self:
        """The largest power of ten up to `step`. It has an origin only if `center` would not fit without."""
        exponent = math.floor(math.log10(step))
        if abs(center) / 10.0**exponent <= LARGEST_CENTER:
            return cls(exponent)
        return cls(exponent, float(round(center, -exponent - 6)))

    @property
    def size(self) -> float:
        return 10.0**self.exponent

    def steps(self, values: Array | float) -> Array:
        return np.rint((values - self.origin) / self.size).astype(np.int64)


class IntegerLayer(NamedTuple):
    """A quantized layer. Each unit's sum over all earlier values is shifted right, and activated."""

    weight: Array
    """(units, earlier values). Value 0 is a constant, so its weight is the bias."""
    shift: Array
    drop: Array
    """A second shift, after the activation. Only elu needs one."""


@dataclass(frozen=True)
class Format:
    """The range and the resolution of the values that pass between layers."""

    extra_bits: int

    @property
    def deviation(self) -> int:
        """One standard deviation of an input. With no extra bits, a hundred of them fit int16_t."""
        return 320 << self.extra_bits

    @property
    def limit(self) -> int:
        return 100 * self.deviation

    @property
    def gain_shift(self) -> int:
        return 12 - self.extra_bits

    def numbers(self, distances: Array, gains: Array) -> Array:
        """The values of numeric inputs, from their distances to their centers."""
        sizes = np.minimum(np.abs(distances), 1 << CLIP_BITS) * gains >> self.gain_shift
        return np.sign(distances) * np.minimum(sizes, self.limit)

    def activated(self, totals: Array, activation: str, drop: Array) -> Array:
        if activation == "tanh":
            decayed = decay(4 * np.abs(totals))
            return np.sign(totals) * np.minimum(decayed * ONE // (4 * ONE - decayed), ONE - 1)
        if activation == "elu":
            totals = np.where(totals < 0, -(decay(2 * np.abs(totals)) >> 1), totals) >> drop
            return totals.clip(max=self.limit)
        return totals.clip(0, self.limit)


def totals(layer: IntegerLayer, values: Array) -> Array:
    """(rows, units). Sums below 2**31 are exact in float64, where the product is quick."""
    return (values.astype(float) @ layer.weight.T.astype(float)).astype(np.int64) >> layer.shift


def decay(x: Array) -> Array:
    """1 - exp(-x), in Q13: from x / 2**15, by doubling the argument fifteen times."""
    x = np.minimum(x, _LARGEST_DECAY)
    for shift in range(28, 13, -1):
        x = x - ((x * x >> shift) + 1 >> 1)
    return x


def halved(times: Array) -> Array:
    """2**30, halved this many times, which are given in Q12."""
    fraction = (times & ONE - 1) * round(2 * ONE * math.log(2)) >> 12
    return (2 * ONE - decay(fraction)) << 17 >> (times >> 12)
