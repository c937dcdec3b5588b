"""The flash and the RAM that a header's `predict` needs. Tables and arrays are counted; code is estimated."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pdd_nn.models.export.c.interface import Interface
from pdd_nn.models.export.c.tables import Constants

CHIPS = ("AVR", "Cortex-M0")
_KINDS = ("float", "compact", "fast")
_CODE = {
    "base": ((808, 2291), (427, 162), (0, 0)),
    "loops": ((640, 383), (0, 0), (591, 218)),
    "numbers": ((0, 269), (341, 95), (301, 85)),
    "categories": ((149, 128), (170, 65), (0, 0)),
    "missing numbers": ((152, 156), (120, 71), (116, 84)),
    "classes": ((113, 0), (138, 46), (31, 0)),
    "missing codes": ((105, 79), (82, 26), (67, 29)),
    "tanh": ((193, 499), (118, 47), (0, 130)),
    "exp": ((603, 1641), (241, 58), (855, 167)),
    "limits": ((0, 199), (89, 20), (125, 20)),
    "unrolled numbers": ((104, 0), (0, 0), (39, 16)),
    "unrolled weights": ((56, 47), (0, 0), (36, 16)),
}
"""Tuned: each part's bytes, by kind and chip. They were fitted to 57 networks' programs, from gcc -Os."""
_FRAMES = ((80, 160), (60, 96), (64, 112))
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
        "numbers": bool(interface.numbers),
        "categories": bool(interface.categories),
        "missing numbers": bool(interface.missing_numbers),
        "classes": len(network.layers[-1].bias) > 1,
        "missing codes": sum(len(column.missing_codes) for column in interface.columns),
        "tanh": activation == "tanh",
        "exp": activation in ("tanh", "elu") or (response is not None and response.offset is not None),
        "limits": response is not None,
        "unrolled numbers": unrolled * len(interface.numbers),
        "unrolled weights": unrolled * network.n_weights,
    }
