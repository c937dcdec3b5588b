"""Choosing the integer header's precision: the coarsest quantization whose error is within tolerance."""

from dataclasses import dataclass

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.errors import InputError
from pdd_nn.models.costs import is_small
from pdd_nn.models.export.c.fixed_point import Format
from pdd_nn.models.export.c.interface import Interface
from pdd_nn.models.export.c.quantizer import IntegerNetwork, Quantizer

VALUE_TOLERANCE = 0.01
"""Tuned: a regressor's two predictions agree if they differ by at most this share of the target's spread."""
_MAX_DISAGREEMENT = 0.004
"""Tuned: the share of predictions that quantization may change."""
_LOGIT_ERROR, _VALUE_ERROR = 0.025, VALUE_TOLERANCE / 4
"""Tuned: the root mean square error allowed in a logit, and in a regressor's output."""
_N_SYNTHETIC = 2000
"""Tuned: the number of synthetic calibration rows."""
_MANY_ROWS, _SLACK = 1000, 4
"""Tuned: so many different rows represent the data. Synthetic rows may then err this many times more."""
_FORMATS = (Format(0), Format(2), Format(4))
"""Tuned: the formats to try, from the narrowest. A regressor begins with the second."""
_NOISE_LEVELS = 2.0 ** np.arange(6, -4.5, -0.5)
"""Tuned: the levels of quantization noise to try, coarsest first, in tolerances for all weights together."""


@dataclass(frozen=True)
class CalibrationSet:
    """Encoded rows, with the outputs and predictions of the model before quantization."""

    interface: Interface
    x: Array
    outputs: Array
    answers: Array

    @classmethod
    def of(cls, interface: Interface, x: Array) -> "CalibrationSet":
        """`x` has a column for each of the interface's inputs."""
        model = interface.model
        encoded = model.widened(x, interface.network.inputs)
        return cls(interface, x.astype(float), model.network.outputs(encoded), model.answers(encoded))

    def agreement(self, quantized: IntegerNetwork) -> float:
        return self._agreement(quantized.output_stage.answers(quantized.outputs(self.x)))

    def quantization_error(self, quantized: IntegerNetwork) -> float:
        """The error as a multiple of what is tolerated, so that up to 1 is acceptable."""
        outputs = quantized.outputs(self.x)
        errors = outputs / (quantized.output_stage.gain or 1) - self.outputs
        changed = 1 - self._agreement(quantized.output_stage.answers(outputs))
        return max(
            float(np.sqrt(np.mean(errors**2))) / _tolerance(self.interface), changed / _MAX_DISAGREEMENT
        )

    def _agreement(self, answers: Array) -> float:
        if (response := self.interface.model.response) is None:
            return float(np.mean(answers == self.answers))
        slope = 1 if response.offset is None else self.answers - response.offset
        return float(np.mean(np.abs(answers - self.answers) <= VALUE_TOLERANCE * abs(response.scale) * slope))


def coarsest_quantization(interface: Interface, given: CalibrationSet | None) -> IntegerNetwork:
    """The coarsest quantization that keeps the predictions, on synthetic rows and on those `given`.

    It is the finest if none keeps them, or if the network is so small that this costs only a few bytes.
    """
    typical, outliers = synthetic_rows(interface)
    synthetic, slack = CalibrationSet.of(interface, typical), 1
    if given:
        outliers = np.vstack([outliers, given.x])
        if len(np.unique(given.x, axis=0)) >= _MANY_ROWS:
            sample = given.x[:: 1 + len(given.x) // _N_SYNTHETIC]
            typical, slack = np.vstack([sample, typical[: len(sample) // 10]]), _SLACK
    noises = _NOISE_LEVELS * _tolerance(interface) / np.sqrt(max(interface.network.n_weights, 1))

    def quantization_error(quantized: IntegerNetwork) -> float:
        changed = 1 - given.agreement(quantized) if given else 0
        return max(synthetic.quantization_error(quantized) / slack, changed / _MAX_DISAGREEMENT)

    feasible = []
    for format in _FORMATS[interface.model.response is not None :]:
        quantizer = Quantizer(interface, format, typical, outliers)
        try:
            finest = quantizer.quantized(noises[-1])
        except OverflowError:
            break
        feasible.append((quantization_error(finest), quantizer))
        if feasible[-1][0] <= 1:
            break
    if not feasible:
        raise InputError("this network's weights are too large for 32-bit sums. Export it without --integer.")
    least_error, quantizer = min(feasible, key=lambda pair: pair[0])
    if least_error > 1 or is_small(interface.network):
        return quantizer.quantized(noises[-1])
    return next(
        quantized for quantized in map(quantizer.quantized, noises) if quantization_error(quantized) <= 1
    )


def _tolerance(interface: Interface) -> float:
    return _LOGIT_ERROR if interface.model.response is None else _VALUE_ERROR


def synthetic_rows(interface: Interface) -> tuple[Array, Array]:
    """Rows with training's means and deviations; and the same rows, each with one input at its extreme."""
    rng, n_numbers = np.random.default_rng(0), len(interface.numbers)
    shares = np.array([reading.item.center for reading in interface.indicators])
    scales = np.array([reading.item.scale for reading in interface.indicators])
    indicators = rng.random((_N_SYNTHETIC, len(shares))) < shares
    typical = np.hstack([rng.standard_normal((_N_SYNTHETIC, n_numbers)), (indicators - shares) / scales])
    lowest = np.concatenate([np.full(n_numbers, -INPUT_BOUND), -shares / scales])
    highest = np.concatenate([np.full(n_numbers, INPUT_BOUND), (1 - shares) / scales])
    extremes = np.concatenate([highest, lowest])
    if not len(extremes):
        return typical, typical
    rows = np.arange(max(_N_SYNTHETIC, len(extremes)))
    outliers = typical[rows % _N_SYNTHETIC]
    outliers[rows, rows % len(highest)] = extremes[rows % len(extremes)]
    return typical, outliers
