"""What a caller of any header sees: the columns of a row, and the constants of categories and classes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pdd_nn.data import Input
from pdd_nn.data.encoder import MISSING_CATEGORY
from pdd_nn.data.parsing.dates import WEEKDAYS
from pdd_nn.models.export.c.escaping import Macros, word
from pdd_nn.models.model import Model
from pdd_nn.models.network import Layer, Network

OTHER = -1
"""The constant for a category that has none of its own."""
MISSING_CODE = -2
"""The code that a missing category is compared as."""
_MAX_LISTED = 1_000
"""Limit: of a column with more categories, only those that have an input get a constant."""


class Constant(NamedTuple):
    macro: str
    value: int
    text: str


class HeaderColumn(NamedTuple):
    macro: str
    text: str
    categories: list[Constant] | None
    """None for a number."""
    part: str | None = None
    """A date has a place in the row for each part that the network reads."""
    missing_codes: Sequence[float] = ()
    """The numbers that stand for a missing value."""


class InputSource(NamedTuple):
    """How one input of the network comes from the row."""

    item: Input
    position: int
    category: Constant | None = None
    """None for a number, or for the input that indicates a missing value."""

    @property
    def code(self) -> int:
        return MISSING_CODE if self.category is None else self.category.value


@dataclass(frozen=True)
class Interface:
    name: str
    model: Model
    columns: list[HeaderColumn]
    classes: list[Constant]
    numbers: list[InputSource]
    indicators: list[InputSource]
    """Of categories, and then of missing numbers."""
    network: Network
    """The chosen one, with its inputs in the order of `numbers`, then `indicators`."""

    @classmethod
    def of(cls, model: Model, name: str) -> Self:
        macros, used = Macros(name), model.used
        encoded_categories: dict[str, set[str]] = {}
        for item in model.encoder.inputs:
            if item.category is not None and item.reads_text:
                encoded_categories.setdefault(item.column, set()).add(item.category)

        columns = []
        for position, (text, part) in enumerate(dict.fromkeys(item.source for item in used.inputs)):
            stem = word(text, position) + (f"_{part.upper()}" if part else "")
            codes, missing = None, [] if part else model.schema.missing_numbers(text)
            if part == "weekday":
                codes = {day: code for code, day in enumerate(WEEKDAYS)}
            elif text in encoded_categories:
                seen = model.schema.categories.get(text, [])
                listed = {*encoded_categories[text], *(seen if len(seen) <= _MAX_LISTED else ())}
                codes = _codes(listed - {MISSING_CATEGORY})
                stand_for_themselves = all(category == str(code) for category, code in codes.items())
                missing = [code for code in missing if stand_for_themselves and code != OTHER]
            categories = None
            if codes is not None:
                categories = [
                    Constant(macros.fresh("CATEGORY", stem, word(category, code)), code, category)
                    for category, code in codes.items()
                ]
            columns.append(HeaderColumn(macros.fresh("COLUMN", stem), text, categories, part, missing))
        classes = [
            Constant(macros.fresh("CLASS", word(str(label), code)), code, str(label))
            for code, label in enumerate(model.labels)
        ]

        positions = {(column.text, column.part): position for position, column in enumerate(columns)}
        known = {(column.text, each.text): each for column in columns for each in column.categories or ()}
        readings = [
            InputSource(
                item, positions[item.source], known.get((item.column, item.category or MISSING_CATEGORY))
            )
            for item in used.inputs
        ]
        keys = [
            (each.item.category is not None, each.item.marks_missing_number, each.position)
            for each in readings
        ]
        order = sorted(range(len(keys)), key=keys.__getitem__)
        numbers = [readings[i] for i in order if readings[i].item.category is None]
        indicators = [readings[i] for i in order[len(numbers) :]]
        return cls(name, model, columns, classes, numbers, indicators, _reordered(model.network, order))

    @property
    def categories(self) -> list[InputSource]:
        return [reading for reading in self.indicators if not reading.item.marks_missing_number]

    @property
    def missing_numbers(self) -> list[InputSource]:
        return self.indicators[len(self.categories) :]

    @property
    def positions(self) -> list[int]:
        """Each input's place in the row. Without indicators that is its own index, and none is listed."""
        return [reading.position for reading in self.numbers + self.indicators] if self.indicators else []

    @property
    def inputs(self) -> list[Input]:
        return [reading.item for reading in self.numbers + self.indicators]


def _codes(categories: set[str]) -> dict[str, int]:
    """Categories that are small whole numbers stand for themselves, as a caller would assume."""
    if all(re.fullmatch("0|[1-9][0-9]{0,3}", text) for text in categories):
        return {text: int(text) for text in sorted(categories, key=int)}
    return {text: code for code, text in enumerate(sorted(categories))}


def _reordered(network: Network, order: list[int]) -> Network:
    taken, (first, *rest) = np.array(order, dtype=np.intp), network.layers
    return replace(
        network,
        inputs=network.inputs[taken],
        layers=(Layer(first.weight[:, taken], first.bias), *rest),
        direct=None if network.direct is None else network.direct[:, taken],
    )
