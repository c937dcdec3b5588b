"""The header that computes in `float`."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pdd_nn.data.encoder import INPUT_BOUND
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.models.costs import FLOAT_BYTES, index_bytes, is_small
from pdd_nn.models.export.c.footprint import Footprint
from pdd_nn.models.export.c.interface import Interface
from pdd_nn.models.export.c.rendering import render, wrapped
from pdd_nn.models.export.c.tables import Constants, filled
from pdd_nn.models.network import Layer
from pdd_nn.models.sums import spelled, unscaled

_INDEX_TYPES = {1: "unsigned char", 2: "unsigned short", 4: "unsigned long"}
# Derived: within these sizes, neither a column nor the weights that undo its scale overflow a float.
_SMALLEST, _LARGEST = 1e-30, 1e30
_COARSEST_STEP = 1e-3
"""Tuned: the spacing of floats, in standard deviations of a column, beyond which predictions can change."""


def float_header(interface: Interface) -> tuple[str, Footprint]:
    _check_range(interface)
    layers = unscaled(interface.network, interface.inputs, interface.model.response, centered=True)
    small = is_small(interface.network)
    tables = {} if small else _tables(interface, layers)
    footprint = Footprint.of(interface, "float", tables, FLOAT_BYTES)
    source = render(
        "float.h.jinja",
        interface,
        literal=_literal,
        bound=INPUT_BOUND,
        missing_codes=[
            (each.macro, _literal(code)) for each in interface.columns for code in each.missing_codes
        ],
        equations=list(_equations(layers)) if small else None,
        tables=tables,
        footprint=footprint,
    )
    return source, footprint


def _check_range(interface: Interface) -> None:
    sizes = {f"column {item.name!r}": (item.center, item.scale) for item, *_ in interface.numbers}
    if (response := interface.model.response) and response.offset is None and response.low < response.high:
        sizes["the target"] = response.center, abs(response.scale)
    coarse = []
    for what, (center, scale) in sizes.items():
        if not (_SMALLEST < scale < _LARGEST and abs(center) < _LARGEST):
            raise InputError(f"{what} is beyond the range of a C float. Rescale it, or use --integer.")
        if np.spacing(np.float32(abs(center))) > _COARSEST_STEP * scale:
            coarse.append(what)
    if coarse:
        warnings.warn(
            f"a float has too few digits for {', '.join(coarse)}, so the header's answers can differ. "
            "Subtract a typical value before training, or use --integer.",
            PddWarning,
            stacklevel=2,
        )


def _literal(value: float) -> str:
    if not abs(value) <= float(np.finfo(np.float32).max):
        raise InputError(f"the network holds {value:g}, which is beyond the range of a C float")
    return f"{np.float32(value)!s}f"


def _equations(layers: list[Layer]) -> Iterator[str]:
    """Each hidden unit's sum, then each output's."""
    names = [f"v[{i}]" for i in range(layers[-1].weight.shape[1])]
    for layer in layers:
        for weights, bias in zip(*layer, strict=True):
            yield wrapped(spelled(weights, names, bias, _literal))


def _tables(interface: Interface, layers: list[Layer]) -> dict[str, Constants]:
    """`costs` counts the same bytes."""

    def floats(about: str, values: Any) -> Constants:
        return Constants(about, "float", FLOAT_BYTES, [_literal(value) for value in values])

    def indices(about: str, values: Any, largest: int) -> Constants:
        width = index_bytes(largest)
        return Constants(about, _INDEX_TYPES[width], width, list(values))

    numbers = [reading.item for reading in interface.numbers]
    units = [weights for layer in layers for weights in layer.weight]
    sources = [np.flatnonzero(weights) for weights in units]
    fan_in = [len(each) for each in sources]
    return filled(
        columns=indices("Each input's place in the row", interface.positions, len(interface.columns) - 1),
        centers=floats("Each number's mean", [item.center for item in numbers]),
        reaches=floats(
            "The distance from it at which a number is clipped",
            [INPUT_BOUND * item.scale for item in numbers],
        ),
        codes=floats(
            "The category that each later input marks", [each.code for each in interface.categories]
        ),
        counts=indices("How many weights each unit has", fan_in, max(fan_in)),
        biases=floats("Each unit's bias", np.concatenate([layer.bias for layer in layers])),
        weights=floats("The weights, unit by unit", np.concatenate([each[each != 0] for each in units])),
        sources=indices("The value that each weight multiplies", np.concatenate(sources), len(units[-1]) - 1),
    )
