"""The spherical loss forgives confident mistakes, so logits are softened as far as the log-loss asks."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from pdd_nn.models.network import Network
from pdd_nn.training.learning.rows import Rows

MOST_ROWS, MOST_CELLS = 2048, 50_000
SOFTEST = 0.2


def calibrated(networks: list[Network], *parts: Rows) -> list[Network]:
    """On the first rows of each part, which must be in no particular order. Regressors stay as they are."""
    task = parts[0].task
    if task.link != "logit":
        return networks
    share = min(1, min(MOST_ROWS, MOST_CELLS // task.n_outputs) / sum(map(len, parts)))
    first, *others = (rows.take(slice(max(1, round(share * len(rows))))) for rows in parts)
    rows = sum(others, first)
    return [_softened(network, rows) for network in networks]


def _softened(network: Network, rows: Rows) -> Network:
    logits, each = network.logits(rows.inputs).astype(np.float32), np.arange(len(rows))

    def log_loss(factor: float) -> float:
        return -rows.weights @ log_softmax(float(factor) * logits, axis=1)[each, rows.targets]

    return network.scaled(minimize_scalar(log_loss, bounds=(SOFTEST, 1), options={"xatol": 0.05}).x)
