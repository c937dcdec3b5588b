"""The integer header's output stage: from the last layer's sums to a class or a value."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.models.export.c.fixed_point import LARGEST_CENTER, LOGIT_ONE, ONE, Unit, halved
from pdd_nn.models.model import Model
from pdd_nn.models.response import Response

_MIN_STEPS = 1000
"""Tuned: the fewest units in a deviation of the target, or in the smallest value of a skewed one."""
_MAX_HALVINGS = 31  # limit: the largest shift of a 32-bit integer


@dataclass(frozen=True)
class ClassifierOutputStage:
    """Takes the largest logit, or compares a single one with a threshold."""

    threshold: int
    """Of two classes, the second is predicted from this output on."""
    gain: float = LOGIT_ONE
    """The integer output for a network's output of 1."""

    def answers(self, outputs: Array) -> Array:
        return (
            outputs.argmax(1) if outputs.shape[1] > 1 else (outputs[:, 0] >= self.threshold).astype(np.intp)
        )


@dataclass(frozen=True)
class RegressorOutputStage:
    """With n = clip(output, low, high) + center, the value is n, or halved(n) + offset."""

    unit: Unit
    gain: float
    low: int
    high: int
    center: int
    offset: int | None = None

    @classmethod
    def linear(cls, response: Response) -> Self:
        ends = np.array([response.low, response.high]) - response.center
        step = max(abs(response.scale) / _MIN_STEPS, 10 * np.abs(ends).max() / LARGEST_CENTER)
        unit = Unit.at_most(step or 1 / _MIN_STEPS, response.center)
        low, high = np.rint(ends / unit.size).astype(int).tolist()
        return cls(unit, response.scale / unit.size, low, high, int(unit.steps(response.center)))

    @classmethod
    def logarithmic(cls, response: Response, offset: float) -> Self:
        step = max(math.exp(response.low) / _MIN_STEPS, 10 * math.exp(response.high) / LARGEST_CENTER)
        unit = Unit.at_most(step, offset)

        def halvings(z: float) -> int:
            return round(ONE * (30 + math.log2(unit.size) - z / math.log(2)))

        center, most = halvings(response.center), min(halvings(response.low), _MAX_HALVINGS * ONE)
        gain = -ONE * response.scale / math.log(2)
        return cls(
            unit, gain, halvings(response.high) - center, most - center, center, int(unit.steps(offset))
        )

    def answers(self, outputs: Array) -> Array:
        """In the target's own units."""
        n = outputs[:, 0].clip(self.low, self.high) + self.center
        return self.unit.origin + self.unit.size * (n if self.offset is None else halved(n) + self.offset)


def output_stage_of(model: Model) -> ClassifierOutputStage | RegressorOutputStage:
    if model.response is None:
        return ClassifierOutputStage(1 if model.least_logit is None else round(model.least_logit * LOGIT_ONE))
    if model.response.offset is None:
        return RegressorOutputStage.linear(model.response)
    return RegressorOutputStage.logarithmic(model.response, model.response.offset)
