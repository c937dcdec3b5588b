"""What a network costs on a small chip."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pdd_nn.data import Encoder
from pdd_nn.models.network import Network
from pdd_nn.models.response import Response


def costs(networks: Iterable[Network], encoder: Encoder, response: Response | None = None) -> pd.DataFrame:
    """A row for each network: `n_bytes` of constants in its float C header, and `n_multiplications` a row."""
    rows = []
    for network in networks:
        products = network.n_weights - sum(int(np.count_nonzero(layer.bias)) for layer in network.layers)
        rows.append((4 * network.n_weights + products + 8 * len(network.inputs), products))
    return pd.DataFrame(rows, columns=["n_bytes", "n_multiplications"])
