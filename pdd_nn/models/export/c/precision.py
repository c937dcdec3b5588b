"""Choosing the integer header's precision, and measuring how well it then agrees with the model."""

from dataclasses import dataclass

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.errors import InputError
from pdd_nn.models.costs import is_small
from pdd_nn.models.export.c.fixed_point import Format
from pdd_nn.models.export.c.interface import Interface
from pdd_nn.models.export.c.quantiser import IntegerNetwork, Quantiser

CLOSE = 0.01
"""A regressor's two answers agree if they differ by at most this share of the target's spread."""
_DISAGREEMENT = 0.004
"""The share of rows that rounding may change."""
_LOGIT_ERROR, _VALUE_ERROR = 0.025, CLOSE / 4
"""The root mean square error allowed in a logit, and in a regressor's output."""
_N_MADE_UP = 2000
_MANY_ROWS, _SLACK = 1000, 4
"""So many different rows stand for the data. Made-up rows may then suffer this many times the damage."""
_FORMATS = (Format(0), Format(2), Format(4))
"""A regressor begins with the second."""
_NOISES = 2.0 ** np.arange(6, -4.5, -0.5)
"""From coarse to fine, in tolerances, shared among all the weights."""


@dataclass(frozen=True)
class Trial:
    """Rows, and what the model makes of them."""

    interface: Interface
    x: Array
    outputs: Array
    answers: Array

    @classmethod
    def of(cls, interface: Interface, x: Array) -> "Trial":
        """`x` has a column for each of the interface's inputs."""
        model = interface.model
        encoded = model.widened(x, interface.network.inputs)
        return cls(interface, x.astype(float), model.network.outputs(encoded), model.answers(encoded))

    def agreement(self, rounded: IntegerNetwork) -> float:
        return self._agreement(rounded.outlet.answers(rounded.outputs(self.x)))

    def strain(self, rounded: IntegerNetwork) -> float:
        """The damage that rounding does, over what is allowed."""
        outputs = rounded.outputs(self.x)
        errors = outputs / (rounded.outlet.gain or 1) - self.outputs
        changed = 1 - self._agreement(rounded.outlet.answers(outputs))
        return max(float(np.sqrt(np.mean(errors**2))) / _tolerance(self.interface), changed / _DISAGREEMENT)

    def _agreement(self, answers: Array) -> float:
        if (response := self.interface.model.response) is None:
            return float(np.mean(answers == self.answers))
        slope = 1 if response.offset is None else self.answers - response.offset
        return float(np.mean(np.abs(answers - self.answers) <= CLOSE * abs(response.scale) * slope))


def coarsest(interface: Interface, given: Trial | None) -> IntegerNetwork:
    """The smallest rounding that keeps the answers, on made-up rows and on those `given`.

    It is the finest if none keeps them, or if the network is so small that this costs only a few bytes.
    """
    usual, wild = made_up(interface)
    invented, slack = Trial.of(interface, usual), 1
    if given:
        wild = np.vstack([wild, given.x])
        if len(np.unique(given.x, axis=0)) >= _MANY_ROWS:
            sample = given.x[:: 1 + len(given.x) // _N_MADE_UP]
            usual, slack = np.vstack([sample, usual[: len(sample) // 10]]), _SLACK
    noises = _NOISES * _tolerance(interface) / np.sqrt(max(interface.network.n_weights, 1))

    def strain(rounded: IntegerNetwork) -> float:
        changed = 1 - given.agreement(rounded) if given else 0
        return max(invented.strain(rounded) / slack, changed / _DISAGREEMENT)

    reachable = []
    for format in _FORMATS[interface.model.response is not None :]:
        quantiser = Quantiser(interface, format, usual, wild)
        try:
            finest = quantiser.rounded(noises[-1])
        except OverflowError:
            break
        reachable.append((strain(finest), quantiser))
        if reachable[-1][0] <= 1:
            break
    if not reachable:
        raise InputError("this network's weights are too large for 32-bit sums. Export it without --integer.")
    least, quantiser = min(reachable, key=lambda pair: pair[0])
    if least > 1 or is_small(interface.network):
        return quantiser.rounded(noises[-1])
    return next(rounded for rounded in map(quantiser.rounded, noises) if strain(rounded) <= 1)


def _tolerance(interface: Interface) -> float:
    return _LOGIT_ERROR if interface.model.response is None else _VALUE_ERROR


def made_up(interface: Interface) -> tuple[Array, Array]:
    """Rows with training's means and deviations; and the same rows, each with one input at its extreme."""
    rng, n_numbers = np.random.default_rng(0), len(interface.numbers)
    shares = np.array([reading.item.center for reading in interface.indicators])
    scales = np.array([reading.item.scale for reading in interface.indicators])
    marks = rng.random((_N_MADE_UP, len(shares))) < shares
    usual = np.hstack([rng.standard_normal((_N_MADE_UP, n_numbers)), (marks - shares) / scales])
    lowest = np.concatenate([np.full(n_numbers, -INPUT_BOUND), -shares / scales])
    highest = np.concatenate([np.full(n_numbers, INPUT_BOUND), (1 - shares) / scales])
    extremes = np.concatenate([highest, lowest])
    if not len(extremes):
        return usual, usual
    rows = np.arange(max(_N_MADE_UP, len(extremes)))
    wild = usual[rows % _N_MADE_UP]
    wild[rows, rows % len(highest)] = extremes[rows % len(extremes)]
    return usual, wild
