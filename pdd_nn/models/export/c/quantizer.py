"""Post-training quantization, with a power-of-two scale for each unit, such that no sum can overflow.

Rounding is adaptive: it lowers the error of each unit's sum on calibration rows, not that of each weight.
Bias correction then removes the mean error.
"""

from dataclasses import dataclass, replace

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.models.export.c.fixed_point import INT32_MAX, ONE, Format, IntegerLayer, Unit, totals
from pdd_nn.models.export.c.interface import Interface
from pdd_nn.models.export.c.output_stage import ClassifierOutputStage, RegressorOutputStage, output_stage_of
from pdd_nn.models.network import ACTIVATIONS, Layer
from pdd_nn.models.sums import sums

_MIN_STEPS = 500
"""Tuned: the fewest units in a column's deviation. 100 deviations of ten times as many fit 19 bits."""
_LARGEST_SHIFT = 30
"""Limit: 2**30 is the largest power of two in an int32_t."""
_SLOPE_STEP = 0.01
"""Tuned: the step of the finite difference that gives an activation's slope."""
_MIN_SLOPE = 0.1
"""Tuned: a floor, since a unit that the typical rows never move may still matter for others."""
_PASSES = 3
"""Tuned: the passes of coordinate descent in adaptive rounding."""
_DAMPING = 0.01
"""Tuned: keeps weights from drifting along directions in which the typical rows happen not to vary."""


@dataclass(frozen=True)
class IntegerNetwork:
    interface: Interface
    format: Format
    units: list[Unit]
    """With `centers` and `gains`, for each of the interface's numbers."""
    centers: Array
    gains: Array
    output_stage: ClassifierOutputStage | RegressorOutputStage
    layers: tuple[IntegerLayer, ...] = ()

    def first_values(self, x: Array) -> Array:
        """The constant and the inputs, for rows of the network's own inputs as the encoder scales them."""
        inputs, n = self.interface.inputs, len(self.units)
        cells = x * np.array([item.scale for item in inputs]) + np.array([item.center for item in inputs])
        counts = np.empty((len(x), n), np.int64)
        for i, unit in enumerate(self.units):
            counts[:, i] = unit.steps(cells[:, i])
        numbers = self.format.numbers(counts - self.centers, self.gains)
        indicators = (cells[:, n:] > 0.5) * 2 * self.format.deviation
        return np.hstack([np.full((len(x), 1), self.format.deviation), numbers, indicators])

    def outputs(self, x: Array) -> Array:
        values, activation = self.first_values(x), self.interface.network.activation
        for layer in self.layers[:-1]:
            values = np.hstack([values, self.format.activated(totals(layer, values), activation, layer.drop)])
        return totals(self.layers[-1], values)


class Quantizer:
    """Quantizes at any precision. `typical` rows set the biases; no row of `outliers` saturates a unit."""

    def __init__(self, interface: Interface, format: Format, typical: Array, outliers: Array) -> None:
        numbers = [reading.item for reading in interface.numbers]
        units = [Unit.at_most(item.scale / _MIN_STEPS, item.center) for item in numbers]
        centers = np.array([u.steps(item.center) for u, item in zip(units, numbers, strict=True)], np.int64)
        deviations = np.array([u.size / item.scale for u, item in zip(units, numbers, strict=True)])
        gains = np.rint(deviations * (format.deviation << format.gain_shift)).astype(np.int64)
        self._without_layers = IntegerNetwork(
            interface, format, units, centers, gains, output_stage_of(interface.model)
        )
        self._first_values = self._without_layers.first_values(typical)
        self._layers, self._activation = sums(interface.network), interface.network.activation

        # What a step of each integer value is worth, and the most steps that it can take.
        indicators = [1 / (2 * format.deviation * reading.item.scale) for reading in interface.indicators]
        steps = [deviations * 2**format.gain_shift / gains, np.array(indicators)]
        bounds = [format.deviation] + [format.limit] * len(numbers) + [2 * format.deviation] * len(indicators)
        self._means, slopes, values = [], [np.ones(typical.shape[1])], np.vstack([typical, outliers])
        for weight, bias in self._layers:
            z = values @ weight.T + bias
            self._means.append(z[: len(typical)].mean(0))
            if len(self._means) < len(self._layers):
                values = np.hstack([values, active := ACTIVATIONS[self._activation](z)])
                worst = np.abs(weight) @ (np.concatenate(steps) * bounds[1:]) + np.abs(bias)
                steps.append(self._steps_for(active, len(typical), worst))
                difference = (
                    ACTIVATIONS[self._activation](z[: len(typical)] + _SLOPE_STEP) - active[: len(typical)]
                )
                slopes.append(np.sqrt(np.mean(difference**2, 0) / _SLOPE_STEP**2 + _MIN_SLOPE**2))
                bounds += [ONE if self._activation == "tanh" else format.limit] * len(bias)
        self._steps, self._bounds = np.concatenate(steps), np.array(bounds, dtype=float)
        self._sensitivity = _sensitivity(self._layers, np.concatenate(slopes))

    def _steps_for(self, active: Array, n_typical: int, worst: Array) -> Array:
        """Hidden units get the spread of an input, so that a sum's weights deserve equal precision."""
        if self._activation == "tanh":
            return np.full(active.shape[1], 1 / ONE)
        spread = np.maximum(active[:n_typical].std(0), np.abs(active).max(0) / INPUT_BOUND)
        steps = np.where(spread > 0, spread, 1) / self._without_layers.format.deviation
        steps = np.maximum(steps, 2 * worst / INT32_MAX)  # for a unit that hardly ever fires
        return steps if self._activation == "relu" else 2 ** np.ceil(np.log2(steps * ONE)).clip(0) / ONE

    def quantized(self, noise: float) -> IntegerNetwork:
        """With steps of which each moves an output by about `noise`, unless 32 bits allow only coarser ones.

        Raises OverflowError if they allow none.
        """
        values, layers = self._first_values, []
        for depth, (weight, bias) in enumerate(self._layers):
            start, last = weight.shape[1], depth == len(self._layers) - 1
            own = slice(start, start + len(bias))
            gain, drop = (
                np.full(len(bias), self._without_layers.output_stage.gain if last else ONE, float),
                np.zeros(len(bias)),
            )
            if not last and self._activation == "relu":
                gain = 1 / self._steps[own]
            if not last and self._activation == "elu":
                drop = np.log2(self._steps[own] * ONE)

            read, centered = weight != 0, values[:, 1:] - values[:, 1:].mean(0)
            covariance = centered.T @ centered / len(values)
            variance = (read @ covariance.diagonal() + self._without_layers.format.deviation**2) / (
                read.sum(1) + 1
            )
            fineness = self._sensitivity[own] * np.sqrt(variance) / noise / np.abs(gain).clip(1e-300)
            shift = np.rint(np.log2(fineness.clip(1, 2**_LARGEST_SHIFT))).astype(np.int64)
            exact = weight * self._steps[:start] * gain[:, None]
            whole, shift = self._within_range(
                exact, self._means[depth] * gain, values.mean(0), covariance, shift
            )
            layers.append(layer := IntegerLayer(whole, shift, np.rint(drop).astype(np.int64)))
            if not last:
                active = self._without_layers.format.activated(
                    totals(layer, values), self._activation, layer.drop
                )
                values = np.hstack([values, active])
        return replace(self._without_layers, layers=tuple(layers))

    def _within_range(
        self, exact: Array, wanted: Array, means: Array, covariance: Array, shift: Array
    ) -> tuple[Array, Array]:
        """Integer weights, the bias first, and the largest shifts up to `shift` with which all sums fit."""
        room = INT32_MAX / (np.abs(exact) @ self._bounds[1 : len(means)]).clip(1)
        shift = np.minimum(shift, np.floor(np.log2(room)).astype(np.int64))
        while shift.min() >= 0:
            weight = _adaptively_rounded(exact * 2.0 ** shift[:, None], covariance)
            # Bias correction, for the mean error of all rounding so far and for the shift's rounding down.
            bias = np.rint(((wanted + 0.5) * 2.0**shift - 0.5 - weight @ means[1:]) / means[0])
            whole = np.column_stack([bias, weight])
            too_large = np.abs(whole) @ self._bounds[: whole.shape[1]] > INT32_MAX
            if not too_large.any():
                return whole.astype(np.int64), shift
            shift = shift - too_large
        raise OverflowError


def _sensitivity(layers: list[Layer], slopes: Array) -> Array:
    """For each value and output, how much of a small error in its sum reaches an output."""
    sensitivity = np.concatenate([np.zeros(len(slopes)), np.ones(len(layers[-1].bias))])
    for weight, bias in reversed(layers):
        start = weight.shape[1]
        passed = np.linalg.norm(weight * sensitivity[start : start + len(bias), None], axis=0)
        sensitivity[:start] = np.hypot(sensitivity[:start], passed * slopes[:start])
    return sensitivity


def _adaptively_rounded(exact: Array, covariance: Array) -> Array:
    """Integer weights whose errors cancel where their inputs are correlated, by coordinate descent."""
    whole = np.rint(exact)
    covariance = covariance + np.diag(_DAMPING * covariance.diagonal() + 1)
    for _ in range(_PASSES):
        for source in np.flatnonzero(exact.any(0)):
            units = np.flatnonzero(exact[:, source])
            excess = (whole[units] - exact[units]) @ covariance[source] / covariance[source, source]
            whole[units, source] -= np.rint(excess)
    return whole
