"""The header that computes in 32-bit integers."""

from collections import defaultdict
from decimal import Decimal

from pdd_nn.models.export.c import fixed_point
from pdd_nn.models.export.c.fixed_point import Unit
from pdd_nn.models.export.c.packing import packed
from pdd_nn.models.export.c.quantiser import IntegerNetwork
from pdd_nn.models.export.c.rendering import render


def integer_header(network: IntegerNetwork, agreement: float | None) -> str:
    stream, orders = packed(network)
    numbers = network.interface.numbers
    return render(
        "integer.h.jinja",
        network.interface,
        stream=stream,
        orders=defaultdict(int, orders),
        format=network.format,
        outlet=network.outlet,
        units={each.position: unit for each, unit in zip(numbers, network.units, strict=True)},
        centers={each.position: center for each, center in zip(numbers, network.centers, strict=True)},
        agreement=agreement,
        described=_described,
        fixed_point=fixed_point,
    )


def _described(unit: Unit) -> str:
    """Such as "in units of 0.01"."""
    size = f"{Decimal(10) ** unit.exponent:f}" if abs(unit.exponent) < 10 else f"1e{unit.exponent}"
    return f"in units of {size}" + (f", counted from {unit.origin!r}" if unit.origin else "")
