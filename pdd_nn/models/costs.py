"""What a network costs on a small chip, as its float C header holds and runs it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pdd_nn.data import Encoder
from pdd_nn.models.network import Network
from pdd_nn.models.response import Response
from pdd_nn.models.sums import unscaled

MAX_UNROLLED_WEIGHTS = 32
"""Tuned: a header unrolls a network of up to this many weights. A larger one is tables and a loop."""
FLOAT_BYTES = 4  # published: IEEE 754 single precision


def costs(networks: Iterable[Network], encoder: Encoder, response: Response | None = None) -> pd.DataFrame:
    """A row for each network: `n_bytes` of constants in its float C header, and `n_multiplications` a row."""
    rows = [_cost(network, encoder.restrict(network.inputs), response) for network in networks]
    return pd.DataFrame(rows, columns=["n_bytes", "n_multiplications"])


def index_bytes(largest: int) -> int:
    """The width of an entry in a table of whole numbers up to `largest`."""
    return np.min_scalar_type(largest).itemsize


def _cost(network: Network, used: Encoder, response: Response | None) -> tuple[int, int]:
    layers = unscaled(network, used.inputs, response, centered=True)
    fan_in = np.concatenate([np.count_nonzero(layer.weight, axis=1) for layer in layers])
    biases = np.concatenate([layer.bias for layer in layers])
    products, indicators = int(fan_in.sum()), sum(item.category is not None for item in used.inputs)
    categories = indicators - sum(item.marks_missing_number for item in used.inputs)
    # A number has its center and its clipping bound, and a category its constant. NaN needs none.
    floats = products + 2 * (len(used.inputs) - indicators) + categories
    if response is not None:
        floats += 2 if response.offset is None else 3
    if is_small(network):
        return FLOAT_BYTES * (floats + int(np.count_nonzero((biases != 0) | (fan_in == 0)))), products
    n_sources = len(used.inputs) + network.n_units
    indices = products * index_bytes(n_sources - 1) + len(fan_in) * index_bytes(fan_in.max())
    if indicators:
        indices += len(used.inputs) * index_bytes(len({item.source for item in used.inputs}) - 1)
    return FLOAT_BYTES * (floats + len(biases)) + indices, products


def is_small(network: Network) -> bool:
    return network.n_weights <= MAX_UNROLLED_WEIGHTS or not len(network.inputs)
