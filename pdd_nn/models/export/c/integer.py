"""The headers that compute in 32-bit integers: the compact one, and the fast one with plain tables."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain

import numpy as np

from pdd_nn.errors import PddWarning
from pdd_nn.models.costs import is_small
from pdd_nn.models.export.c import fixed_point
from pdd_nn.models.export.c.bit_stream import packed
from pdd_nn.models.export.c.fixed_point import IntegerLayer, Unit
from pdd_nn.models.export.c.footprint import Footprint
from pdd_nn.models.export.c.interface import Interface
from pdd_nn.models.export.c.quantizer import IntegerNetwork
from pdd_nn.models.export.c.rendering import render, wrapped
from pdd_nn.models.export.c.tables import Constants, filled
from pdd_nn.models.sums import spelled

_GAIN_BITS = 4
"""Derived: a gain has at most 12 bits. With these more, a value is the upper half of a 32-bit product."""


def integer_header(network: IntegerNetwork, agreement: float | None, fast: bool) -> tuple[str, Footprint]:
    orders: dict[str, int] = {}
    has_weights = any(layer.weight[:, 1:].any() for layer in network.layers)
    unrolled = fast and (is_small(network.interface.network) or not has_weights)
    if fast:
        tables = {} if unrolled else _plain_tables(network)
    else:
        stream, orders = packed(network)
        tables = {
            "stream": Constants.of_integers("Every constant, as a stream of bits in the order of use", stream)
        }
    footprint = Footprint.of(
        network.interface, "fast" if fast else "compact", tables, 4 if network.format.extra_bits else 2
    )
    numbers = network.interface.numbers
    # A column of which the network asks only whether it is missing can have any unit.
    units = {each.position: Unit(0) for each in network.interface.missing_numbers}
    centers = dict.fromkeys(units, 0)
    units |= {each.position: unit for each, unit in zip(numbers, network.units, strict=True)}
    centers |= {each.position: center for each, center in zip(numbers, network.centers, strict=True)}
    source = render(
        "fast.h.jinja" if fast else "compact.h.jinja",
        network.interface,
        tables=tables,
        footprint=footprint,
        fast=fast,
        contenders=_contenders(network.layers[-1], network.format.deviation) if unrolled else None,
        gains=network.gains << _GAIN_BITS,
        equations=list(_equations(network)) if unrolled else None,
        orders=defaultdict(int, orders),
        format=network.format,
        output_stage=network.output_stage,
        units=dict(sorted(units.items())),
        centers=centers,
        missing_codes=list(_missing_codes(network.interface, units)),
        agreement=agreement,
        described=_described,
        fixed_point=fixed_point,
    )
    return source, footprint


def _missing_codes(interface: Interface, units: dict[int, Unit]) -> Iterator[tuple[str, int]]:
    """Each in its column's unit. One that would be rounded could not be told from the numbers near it."""
    for position, column in enumerate(interface.columns):
        unit = units.get(position, Unit(0))
        for code in column.missing_codes:
            steps = (code - unit.origin) / unit.size
            if abs(steps) <= fixed_point.INT32_MAX and math.isclose(steps, round(steps), rel_tol=1e-12):
                yield column.macro, round(steps)
            else:
                warnings.warn(
                    f"column {column.text!r} cannot hold its missing-value code {code:g} "
                    f"{_described(unit)}. Give {interface.name.upper()}_GAP in its place.",
                    PddWarning,
                    stacklevel=2,
                )


def _described(unit: Unit) -> str:
    """Such as "in units of 0.01"."""
    size = f"{Decimal(10) ** unit.exponent:f}" if abs(unit.exponent) < 10 else f"1e{unit.exponent}"
    return f"in units of {size}" + (f", counted from {unit.origin!r}" if unit.origin else "")


def _equations(network: IntegerNetwork) -> Iterator[tuple[str, int, int]]:
    """Each unit's sum, with its two shifts. A sum that reads nothing is shifted already."""
    for layer in network.layers:
        names = [f"(int32_t)v[{i}]" for i in range(layer.weight.shape[1] - 1)]
        for weights, shift, drop in zip(*layer, strict=True):
            bias = weights[0] * network.format.deviation
            terms = spelled(weights[1:], names, bias if weights[1:].any() else bias >> shift, str)
            yield wrapped(terms), shift, drop


def _contenders(last: IntegerLayer, constant: int) -> list[int]:
    """The classes that can win: those that read a value, and the likeliest of the rest."""
    fan_in = np.count_nonzero(last.weight[:, 1:], axis=1)
    if len(fixed := np.flatnonzero(fan_in == 0)):
        fan_in[fixed[(last.weight[fixed, 0] * constant >> last.shift[fixed]).argmax()]] = 1
    return np.flatnonzero(fan_in).tolist()


def _plain_tables(network: IntegerNetwork) -> dict[str, Constants]:
    interface, integers = network.interface, Constants.of_integers
    units = [weights for layer in network.layers for weights in layer.weight]
    sources = [np.flatnonzero(weights[1:]) for weights in units]
    drops = [layer.drop for layer in network.layers[:-1] if interface.network.activation == "elu"]
    return filled(
        columns=integers("Each input's place in the row", interface.positions),
        centers=integers("Each number's mean", network.centers, signed=True),
        gains=integers("What its distance from the mean is multiplied by", network.gains << _GAIN_BITS),
        codes=integers(
            "The category that each later input marks",
            [each.code for each in interface.categories],
            signed=True,
        ),
        counts=integers("How many weights each unit has", map(len, sources)),
        biases=integers(
            "Each unit's bias", [weights[0] * network.format.deviation for weights in units], signed=True
        ),
        shifts=integers("How far its sum is shifted", chain(*(layer.shift for layer in network.layers))),
        drops=integers("How far its value is shifted", chain(*drops)),
        weights=integers(
            "The weights, unit by unit", chain(*(each[1:][each[1:] != 0] for each in units)), signed=True
        ),
        sources=integers("The value that each weight multiplies", chain(*sources)),
    )
