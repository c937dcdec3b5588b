"""Judging networks by validation rows: which make the front, and which of those predicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array
from pdd_nn.models.network import Network
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.tasks import Marks

TRUST = 150
"""The number of validation rows whose verdict weighs as much as the search's own estimate."""
_BLOCK_CELLS = 250_000


@dataclass(frozen=True, eq=False)
class Verdict:
    """On the networks that beat all smaller ones, from the smallest."""

    positions: Array
    """Among the networks that were judged."""
    networks: list[Network]
    errors: Array
    deviances: Array
    within_noise: Array
    """Whether each is as good as the last, within one standard error."""
    n_rows: int

    @classmethod
    def of(
        cls, networks: Sequence[Network], validation: Rows, n_train: int, expected: Array | None = None
    ) -> Self:
        """`expected` is the search's own estimate of each network's loss, up to a constant.

        A few dozen validation rows would pick among close networks by luck. So the two are averaged, and
        validation takes over as its rows grow in number.
        """
        shares = validation.shares
        error, deviance, by_row = np.stack([marks_of(network, validation) for network in networks], 1)
        trust = 1.0 if expected is None else len(shares) / (len(shares) + TRUST)
        loss = trust * (by_row @ shares) + (0 if expected is None else (1 - trust) * expected)

        order = np.lexsort((loss, [network.n_weights for network in networks]))
        front = order[np.append(True, np.diff(np.minimum.accumulate(loss[order])) < 0)]
        excess = by_row[front] - by_row[front[-1]]
        group = np.unique(validation.groups, return_inverse=True)[1]
        variance = np.array(
            [np.square(np.bincount(group, (own - own @ shares) * shares)).sum() for own in excess]
        )
        noise = np.sqrt(variance * (trust**2 + (1 - trust) ** 2 * len(shares) / n_train))
        errors = validation.task.reported(error[front] @ shares)
        within_noise = loss[front] - loss[front[-1]] <= noise
        return cls(
            front, [networks[i] for i in front], errors, deviance[front] @ shares, within_noise, len(shares)
        )

    def table(self, networks: Sequence[Network], learned: Rows, columns: Array) -> tuple[pd.DataFrame, int]:
        """The front with these final networks, and the row to predict with. `columns` has each input's."""
        errors = [errors_of(network, learned) @ learned.shares for network in networks]
        table = pd.DataFrame(
            {
                "n_weights": [network.n_weights for network in networks],
                "train_error": learned.task.reported(np.array(errors)),
                "val_error": self.errors,
                "val_loss": self.deviances,
                "n_inputs": [len(network.inputs) for network in networks],
                "n_columns": [len(set(columns[network.inputs])) for network in networks],
                "n_units": [network.n_units for network in networks],
            }
        )
        # Among more inputs than there are validation rows, some network is flawless by luck.
        flawless = (table.train_error == 0) & (table.val_error == 0) & (self.n_rows > len(columns))
        return table, int(np.argmax(self.within_noise | flawless))


def marks_of(network: Network, rows: Rows) -> Marks:
    parts = [
        rows.task.marks(network.outputs(rows.inputs[own]), rows.targets[own])
        for own in _blocks(network, rows)
    ]
    return Marks(*map(np.concatenate, zip(*parts, strict=True)))


def errors_of(network: Network, rows: Rows) -> Array:
    parts = [
        rows.task.errors(network.outputs(rows.inputs[own]), rows.targets[own])
        for own in _blocks(network, rows)
    ]
    return np.concatenate(parts)


def _blocks(network: Network, rows: Rows) -> list[slice]:
    step = max(1, _BLOCK_CELLS // (len(network.inputs) + network.n_units + rows.task.n_outputs))
    return [slice(start, start + step) for start in range(0, len(rows), step)]
