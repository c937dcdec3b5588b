"""The compact integer header's constants: one bit stream of Exp-Golomb codes."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pdd_nn.models.export.c.interface import MISSING_CODE
from pdd_nn.models.export.c.quantizer import IntegerNetwork

# Limit: the orders of the Exp-Golomb code that fit 32 bits.
_ORDERS = range(31)


def packed(network: IntegerNetwork) -> tuple[bytes, dict[str, int]]:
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
