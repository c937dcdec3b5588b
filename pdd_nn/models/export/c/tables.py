"""A header's tables of constants."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np


class Constants(NamedTuple):
    about: str
    type: str
    width: int
    """The bytes of an entry, on a chip."""
    entries: list[int] | list[str]

    @classmethod
    def of_integers(cls, about: str, values: Iterable[int], *, signed: bool = False, width: int = 1) -> Self:
        """In the narrowest type that holds them, of at least this width."""
        entries, prefix = [int(value) for value in values], "" if signed else "u"
        low, high = min(entries, default=0), max(entries, default=0)
        while not (limits := np.iinfo(f"{prefix}int{8 * width}")).min <= low <= high <= limits.max:
            width *= 2
        return cls(about, f"{prefix}int{8 * width}_t", width, entries)

    @property
    def n_bytes(self) -> int:
        return self.width * len(self.entries)

    @property
    def is_signed(self) -> bool:
        return self.type.startswith("int")

    @property
    def access(self) -> str:
        """How avr-libc's `pgm_read_` macros name its entries."""
        return "float" if self.type == "float" else {1: "byte", 2: "word", 4: "dword"}[self.width]


def filled(**tables: Constants) -> dict[str, Constants]:
    """Those that have entries, since C has no empty array."""
    return {name: table for name, table in tables.items() if table.entries}
