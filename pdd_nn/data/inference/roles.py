"""The columns of groups, times and sample weights, which are not features."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.parsing.columns import key_of, read_categories, read_numbers
from pdd_nn.data.parsing.dates import read_times
from pdd_nn.data.table import Table
from pdd_nn.errors import InputError, PddWarning


def read_role(table: Table, role: str, name: str) -> pd.Series:
    """Column `name` as each row's "group", "time" or "weight"."""
    values = pd.Series((read_numbers if role == "weight" else read_categories)(table, name), name=name)
    if role == "time" and values.notna().all():
        values = read_times(table, name)
    if (missing := values.isna().to_numpy()).any():
        raise InputError(
            f"{table.place(name, int(missing.argmax()))} is empty, but every row needs a {role} "
            f"(rows without: {missing.sum():,}). Fill them in, or remove them."
        )
    if role == "weight":
        _check_weights(table, name, values.to_numpy())
    return _joined_groups(values.astype(object)) if role == "group" else values


def spelled_like(groups: pd.Series, known: pd.Series) -> pd.Series:
    """The groups under the names that `known` has for them, so that patient 16 is patient 016."""
    names = {key_of(text): text for text in reversed(known.unique())}
    return groups.map({text: names.get(key_of(text), text) for text in groups.unique()}).astype(object)


def _joined_groups(groups: pd.Series) -> pd.Series:
    """One group under two spellings could land on both sides of the test."""
    joined = spelled_like(groups, groups)
    if (changed := (joined != groups).to_numpy()).any():
        row = int(changed.argmax())
        message = (
            f"column {groups.name!r} has both {joined.iloc[row]!r} and {groups.iloc[row]!r}. Such spellings "
            f"count as one group ({changed.sum():,} rows). If they are different, rename them."
        )
        warnings.warn(message, PddWarning, stacklevel=3)
    return joined


def _check_weights(table: Table, name: str, weights: NDArray[np.float64]) -> None:
    if (weights < 0).any():
        row = int((weights < 0).argmax())
        raise InputError(f"{table.place(name, row)}: a weight cannot be negative, as {weights[row]:g} is")
    if not weights.any():
        raise InputError(f"{table.source}: every weight in column {name!r} is zero")
