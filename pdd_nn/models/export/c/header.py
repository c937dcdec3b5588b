"""Choosing between the float and the integer header, and checking the integer one against the model."""

import warnings
from dataclasses import dataclass

import pandas as pd

from pdd_nn.errors import InputError, PddWarning
from pdd_nn.models.export.c.floating import float_header
from pdd_nn.models.export.c.footprint import Footprint
from pdd_nn.models.export.c.integer import integer_header
from pdd_nn.models.export.c.interface import Interface
from pdd_nn.models.export.c.precision import CalibrationSet, coarsest_quantization, synthetic_rows
from pdd_nn.models.model import Model

DEFAULT_NAME = "network"
# Tuned: agreement with the model on a smaller share of the rows draws a warning.
MIN_AGREEMENT = 0.99


@dataclass(frozen=True)
class Header:
    source: str
    footprint: Footprint
    agreement: float | None = None
    """The share of the given rows on which an integer header answers as the model does."""


def to_c(
    model: Model,
    name: str | None = None,
    integer: bool = False,
    rows: pd.DataFrame | None = None,
    prefer: str = "flash",
) -> Header:
    """An integer header is calibrated on `rows`, and checked on them. `prefer` changes no answer."""
    if prefer not in ("flash", "speed"):
        raise InputError(f"unknown preference {prefer!r}. Prefer 'flash' or 'speed'.")
    interface = Interface.of(model, DEFAULT_NAME if name is None else name)
    if not integer:
        if rows is not None:
            raise InputError("rows to check on are for the integer header")
        if prefer == "speed":
            raise InputError("preferring speed is for the integer header")
        return Header(*float_header(interface))
    given = None
    if rows is not None:
        if not len(rows):
            raise InputError("there are no rows to check on")
        given = CalibrationSet.of(interface, model.encoded(rows)[:, interface.network.inputs])
    network = coarsest_quantization(interface, given)
    agreement = (given or CalibrationSet.of(interface, synthetic_rows(interface)[0])).agreement(network)
    if agreement < MIN_AGREEMENT:
        warnings.warn(
            f"the integer header agrees with the model on fewer than {MIN_AGREEMENT:.0%} of "
            f"{'these' if given else 'synthetic'} rows ({agreement:.2%}). "
            "Try a smaller network, or the float header.",
            PddWarning,
            stacklevel=2,
        )
    checked = agreement if given else None
    return Header(*integer_header(network, checked, fast=prefer == "speed"), checked)
