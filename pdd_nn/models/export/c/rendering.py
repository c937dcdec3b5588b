"""Filling in a header's template."""

import hashlib
import textwrap
from collections.abc import Iterable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pdd_nn.data.parsing.dates import definitions
from pdd_nn.models.export.c import escaping
from pdd_nn.models.export.c.interface import MISSING_CODE, OTHER, Interface

_WIDTH = 100  # limit: the characters in a line of a table
_TERMS_PER_LINE = 3  # limit: keeps the generated lines short
_DIGEST = "\0"  # which no text of a user's can hold, once it is escaped


def _listed(values: Iterable[object]) -> str:
    return textwrap.fill(", ".join(map(str, values)), _WIDTH, initial_indent="    ", subsequent_indent="    ")


def wrapped(terms: list[str]) -> str:
    """The terms of an unrolled sum, on as many lines as they need."""
    starts = range(0, len(terms), _TERMS_PER_LINE)
    return "\n        ".join(" ".join(terms[start : start + _TERMS_PER_LINE]) for start in starts)


_TEMPLATES = Environment(
    loader=PackageLoader("pdd_nn.models.export.c"),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters |= {"string": escaping.string, "comment": escaping.comment, "listed": _listed}


def render(template: str, interface: Interface, **values: Any) -> str:
    source = _TEMPLATES.get_template(template).render(
        vars(interface) | values,
        categories=interface.categories,
        missing_numbers=interface.missing_numbers,
        date_parts=definitions(column.part for column in interface.columns),
        NAME=interface.name.upper(),
        response=interface.model.response,
        n_inputs=len(interface.network.inputs),
        n_sources=len(interface.network.inputs) + interface.network.n_units,
        n_outputs=len(interface.network.layers[-1].bias),
        activation=interface.network.activation if interface.network.n_units else None,
        OTHER=OTHER,
        MISSING_CODE=MISSING_CODE,
        digest=_DIGEST,
    )
    # Under a plain include guard, the second of two models with one name would be skipped in silence.
    return source.replace(_DIGEST, hashlib.sha256(source.encode()).hexdigest()[:8].upper())
