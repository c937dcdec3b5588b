"""The header that computes in 32-bit integers. Its constants are one bit stream of Exp-Golomb codes."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from pdd_nn.errors import PddWarning
from pdd_nn.models.export.c import fixed_point
from pdd_nn.models.export.c.fixed_point import Unit
from pdd_nn.models.export.c.interface import MISSING_CODE, Interface
from pdd_nn.models.export.c.quantizer import IntegerNetwork
from pdd_nn.models.export.c.rendering import render

# Limit: the orders of the Exp-Golomb code that fit 32 bits.
_ORDERS = range(31)


def integer_header(network: IntegerNetwork, agreement: float | None) -> str:
    stream, orders = _packed(network)
    numbers = network.interface.numbers
    # A column of which the network asks only whether it is missing can have any unit.
    units = {each.position: Unit(0) for each in network.interface.missing_numbers}
    centers = dict.fromkeys(units, 0)
    units |= {each.position: unit for each, unit in zip(numbers, network.units, strict=True)}
    centers |= {each.position: center for each, center in zip(numbers, network.centers, strict=True)}
    return render(
        "integer.h.jinja",
        network.interface,
        stream=stream,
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


def _packed(network: IntegerNetwork) -> tuple[bytes, dict[str, int]]:
    """The stream, and for each kind of number the order of the Exp-Golomb code that makes it shortest."""
    fields = list(_fields(network))
    by_kind = defaultdict(list)
    for kind, value in fields:
        by_kind[kind].append(value)
    orders = {kind: _best_order(values) for kind, values in by_kind.items()}
    bits = "".join(_exp_golomb(value, orders[kind]) for kind, value in fields)
    return np.packbits([bit == "1" for bit in bits], bitorder="little").tobytes(), orders


def _fields(network: IntegerNetwork) -> Iterator[tuple[str, int]]:
    """Every number with its kind, in the order in which the header reads them."""
    interface, position = network.interface, 0
    for reading, center, gain in zip(interface.numbers, network.centers, network.gains, strict=True):
        if interface.indicators:
            yield "column", reading.position - position
            position = reading.position
        yield "center", _zigzag(center)
        yield "gain", int(gain)
    position = 0
    for reading in interface.categories:
        yield "column", reading.position - position
        yield "code", reading.code - MISSING_CODE
        position = reading.position
    position = 0
    for reading in interface.missing_numbers:
        yield "column", reading.position - position
        position = reading.position
    for layer in network.layers:
        for weights, shift, drop in zip(*layer, strict=True):
            sources = np.flatnonzero(weights)
            yield "count", len(sources)
            for source, skip in zip(sources, np.diff(sources, prepend=-1) - 1, strict=True):
                yield "skip", int(skip)
                yield "weight", _zigzag(weights[source])
            yield "shift", int(shift)
            if interface.network.activation == "elu" and layer is not network.layers[-1]:
                yield "drop", int(drop)


def _zigzag(value: int) -> int:
    """Zigzag encoding: 0, -1, 1, -2, ... become 0, 1, 2, 3, ..."""
    return int(2 * value if value >= 0 else -2 * value - 1)


def _exp_golomb(value: int, order: int) -> str:
    """The digits of value + 2**order, from the lowest. Beyond `order`, a 1 precedes each. A 0 ends them."""
    digits = f"{value + (1 << order):b}"[:0:-1]  # the leading 1 is implied
    return digits[:order] + "".join(f"1{digit}" for digit in digits[order:]) + "0"


def _best_order(values: list[int]) -> int:
    array = np.array(values, dtype=float)
    return min(_ORDERS, key=lambda order: (2 * np.floor(np.log2(array + 2**order)) - order).sum())
