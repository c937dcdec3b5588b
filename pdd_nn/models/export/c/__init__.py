"""One network as a C99 header, in float or in integers."""

import warnings
from dataclasses import dataclass

import pandas as pd

from pdd_nn.errors import InputError, PddWarning
from pdd_nn.models.export.c.floating import float_header
from pdd_nn.models.export.c.integer import integer_header
from pdd_nn.models.export.c.interface import Interface
from pdd_nn.models.export.c.precision import Trial, coarsest, made_up
from pdd_nn.models.model import Model

DEFAULT_NAME = "network"
LEAST_AGREEMENT = 0.99


@dataclass(frozen=True)
class Header:
    source: str
    agreement: float | None = None
    """The share of the given rows on which an integer header answers as the model does."""


def to_c(
    model: Model, name: str | None = None, integer: bool = False, rows: pd.DataFrame | None = None
) -> Header:
    """An integer header is rounded to suit `rows`, and checked on them."""
    interface = Interface.of(model, DEFAULT_NAME if name is None else name)
    if not integer:
        if rows is not None:
            raise InputError("rows to check on are for the integer header")
        return Header(float_header(interface))
    given = None
    if rows is not None:
        if not len(rows):
            raise InputError("there are no rows to check on")
        given = Trial.of(interface, model.encoded(rows)[:, interface.network.inputs])
    network = coarsest(interface, given)
    agreement = (given or Trial.of(interface, made_up(interface)[0])).agreement(network)
    if agreement < LEAST_AGREEMENT:
        warnings.warn(
            f"the integer header agrees with the model on fewer than {LEAST_AGREEMENT:.0%} of "
            f"{'these' if given else 'made-up'} rows ({agreement:.2%}). "
            "Try a smaller network, or the float header.",
            PddWarning,
            stacklevel=2,
        )
    checked = agreement if given else None
    return Header(integer_header(network, checked), checked)
