"""Holding back validation rows, and judging networks by them."""

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from pdd_nn.core.tensors import Array
from pdd_nn.training.network import Network
from pdd_nn.training.search import Found, Rows

WORST_LOSS = 5.0
"""No row counts for more, or one confident mistake would outweigh a small validation set."""


def held_back(codes: Array, share: float, rng: np.random.Generator) -> Array:
    """Marks this share of each class, at random. A class always keeps two rows for training."""
    held = np.zeros(len(codes), dtype=bool)
    for code in range(codes.max() + 1):
        members = rng.permutation(np.flatnonzero(codes == code))
        held[members[: max(0, min(round(share * len(members)), len(members) - 2))]] = True
    return held


def judged(found: Found, train: Rows, validation: Rows) -> tuple[tuple[Network, ...], pd.DataFrame, int]:
    """A network of each size, in order; their table; and the smallest as good as the best, within noise."""
    shares = validation.weights / validation.weights.sum()
    final = found.refitted or found.networks
    wrong, losses = map(np.array, zip(*(_marks(net, validation) for net in found.networks), strict=True))
    table = pd.DataFrame(
        {
            "n_weights": [network.n_weights for network in final],
            "train_error": [_error(net, [train, validation] if found.refitted else [train]) for net in final],
            "val_error": wrong @ shares,
            "val_loss": losses @ shares,
            "n_inputs": [len(network.inputs) for network in final],
            "n_units": [network.n_units for network in final],
        }
    )
    table = table.sort_values(["n_weights", "val_loss"]).drop_duplicates("n_weights")
    excess = losses[table.index] - losses[table.val_loss.idxmin()]
    mean = excess @ shares
    standard_error = np.sqrt((excess - mean[:, None]) ** 2 @ shares**2)
    chosen = int((mean <= standard_error).argmax())
    return tuple(final[i] for i in table.index), table.reset_index(drop=True), chosen


def _marks(network: Network, rows: Rows) -> tuple[Array, Array]:
    """For each row, whether the network is wrong, and its log-loss."""
    logits = network.logits(rows.inputs)
    loss = -log_softmax(logits, axis=1)[np.arange(len(logits)), rows.codes]
    return logits.argmax(1) != rows.codes, np.minimum(loss, WORST_LOSS)


def _error(network: Network, parts: list[Rows]) -> float:
    wrong = sum(rows.weights @ (network.predict(rows.inputs) != rows.codes) for rows in parts)
    return float(wrong / sum(rows.weights.sum() for rows in parts))
