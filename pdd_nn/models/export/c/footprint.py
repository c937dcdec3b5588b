"""The flash and the RAM that a header's `predict` needs. Tables and arrays are counted; code is estimated."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pdd_nn.models.export.c.interface import Interface
from pdd_nn.models.export.c.tables import Constants

CHIPS = ("AVR", "Cortex-M0")
_KINDS = ("float", "compact", "fast")
_CODE = {
    "base": ((0, 0), (867, 289), (0, 0)),
    "arithmetic": ((910, 2475), (0, 0), (380, 90)),
    "loops": ((801, 573), (0, 0), (596, 254)),
    "indicators": ((0, 241), (246, 122), (0, 0)),
    "missing codes": ((50, 20), (40, 20), (40, 20)),
    "tanh": ((65, 646), (24, 28), (0, 82)),
    "exp": ((663, 1553), (304, 68), (828, 214)),
    "limits": ((0, 293), (9, 0), (45, 7)),
    "unrolled inputs": ((82, 34), (0, 0), (31, 18)),
    "unrolled weights": ((57, 26), (0, 0), (34, 14)),
}
"""Tuned: each part's bytes, by kind and chip. They were fitted to 30 networks' programs, from gcc -Os."""
_FRAMES = ((80, 152), (60, 96), (64, 112))
"""Tuned: by kind and chip, just over the most stack that those programs used beside their arrays."""
_CELL_BYTES = 4  # derived: a float or an int32_t


@dataclass(frozen=True)
class Footprint:
    """In bytes, and by kind of chip where that matters."""

    tables: int
    """Exact. An unrolled header has none, since its constants are in its code."""
    flash: dict[str, int]
    """The tables, the code, and the library routines that it calls."""
    ram: dict[str, int]
    """The caller's row, and the stack."""

    @classmethod
    def of(cls, interface: Interface, kind: str, tables: dict[str, Constants], value_bytes: int) -> Self:
        """`kind` is "float", "compact" or "fast". An input or a hidden unit takes `value_bytes`."""
        network, constants = interface.network, sum(table.n_bytes for table in tables.values())
        parts = _parts(interface, unrolled=not tables)
        index = _KINDS.index(kind)
        code = np.sum([count * np.array(_CODE[part][index]) for part, count in parts.items()], axis=0)
        rows = 2 if parts["missing codes"] else 1
        cells = rows * len(interface.columns) + len(network.layers[-1].bias)
        arrays = _CELL_BYTES * cells + value_bytes * (len(network.inputs) + network.n_units)
        return cls(
            constants,
            {chip: constants + int(size) for chip, size in zip(CHIPS, code, strict=True)},
            {chip: arrays + size for chip, size in zip(CHIPS, _FRAMES[index], strict=True)},
        )

    def described(self) -> str:
        avr, cortex = (
            f"{round(self.flash[chip], -1):,} bytes of flash and {self.ram[chip]:,} of RAM" for chip in CHIPS
        )
        tables = f" Its tables are {self.tables:,} bytes of that flash." if self.tables else ""
        return f"A prediction needs about {avr} on an AVR, or {cortex} on a Cortex-M0.{tables}"


def _parts(interface: Interface, unrolled: bool) -> dict[str, int]:
    """How often the code holds each of its parts."""
    network, response = interface.network, interface.model.response
    activation = network.activation if network.n_units else None
    return {
        "base": 1,
        "loops": not unrolled,
        "arithmetic": bool(len(network.inputs)),
        "indicators": bool(interface.indicators),
        "missing codes": sum(len(column.missing_codes) for column in interface.columns),
        "tanh": activation == "tanh",
        "exp": activation in ("tanh", "elu") or (response is not None and response.offset is not None),
        "limits": response is not None,
        "unrolled inputs": unrolled * len(network.inputs),
        "unrolled weights": unrolled * network.n_weights,
    }
