"""Holding back validation rows, and judging networks by them."""

import numpy as np
import pandas as pd

from pdd_nn.models.network import Network
from pdd_nn.training.job import Found
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.settings import Settings
from pdd_nn.training.splits import held_back as held_back

TRUST = 300
"""The number of validation rows whose verdict weighs as much as that of the training rows."""


def judged(
    found: Found, train: Rows, validation: Rows, settings: Settings
) -> tuple[tuple[Network, ...], pd.DataFrame, int]:
    """The networks that beat all smaller ones, their table, and the first within noise of the best.

    A few dozen validation rows would pick among close networks by luck. So where the search has an estimate
    of its own, the two are averaged, and validation takes over as its rows grow in number.
    """
    shares, final = validation.weights / validation.weights.sum(), found.refitted or found.networks
    wrong, log_loss, spherical = np.stack(
        [
            train.task.marks(network.outputs(validation.inputs), validation.targets)
            for network in found.networks
        ],
        1,
    )
    trust, own_estimate = 1.0, np.zeros(len(final))
    if found.expected_losses is not None and settings.independent:
        trust, own_estimate = len(shares) / (len(shares) + TRUST), found.expected_losses
    loss = trust * (spherical @ shares) + (1 - trust) * own_estimate

    order = np.lexsort((loss, [network.n_weights for network in final]))
    front = order[np.append(True, np.diff(np.minimum.accumulate(loss[order])) < 0)]
    excess = spherical[front] - spherical[front[-1]]
    variance = (excess - (excess @ shares)[:, None]) ** 2 @ shares**2
    noise = np.sqrt(variance * (trust**2 + (1 - trust) ** 2 * len(shares) / len(train)))

    networks, learned = tuple(final[i] for i in front), [train, validation] if found.refitted else [train]
    table = pd.DataFrame(
        {
            "n_weights": [network.n_weights for network in networks],
            "train_error": [_error(network, learned) for network in networks],
            "val_error": train.task.reported(wrong[front] @ shares),
            "val_loss": log_loss[front] @ shares,
            "n_inputs": [len(network.inputs) for network in networks],
            "n_columns": [len(set(settings.columns[network.inputs])) for network in networks],
            "n_units": [network.n_units for network in networks],
        }
    )
    flawless = (table.train_error == 0) & (table.val_error == 0)
    return networks, table, int(np.argmax((loss[front] - loss[front[-1]] <= noise) | flawless))


def _error(network: Network, parts: list[Rows]) -> float:
    wrong = sum(
        rows.weights @ rows.task.marks(network.outputs(rows.inputs), rows.targets).error for rows in parts
    )
    return float(parts[0].task.reported(wrong / sum(rows.weights.sum() for rows in parts)))
