"""A trained front with all that it needs to predict."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array
from pdd_nn.data import Encoder
from pdd_nn.data.matching import Schema
from pdd_nn.errors import InputError, whole_number
from pdd_nn.models.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    encoder: Encoder
    networks: tuple[Network, ...]
    """From the smallest."""
    front: pd.DataFrame
    """A row of figures for each network."""
    chosen: int
    """The position of the network that predicts."""
    classes: Array
    named_columns: bool = True
    """False if it was fitted on an array."""
    schema: Schema = field(default_factory=Schema)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The estimator's."""
    search: Mapping[str, Any] = field(default_factory=dict)
    """Facts of the search that found it, under the estimator's names for them."""

    @property
    def network(self) -> Network:
        return self.networks[self.chosen]

    @property
    def used(self) -> Encoder:
        """The encoder of just those inputs that the chosen network reads."""
        return self.encoder.restrict(self.network.inputs)

    def select(self, max_weights: int) -> Self:
        """A copy that predicts with the best network of at most `max_weights`, biases included."""
        sizes = self.front.n_weights.to_numpy()
        fitting = np.flatnonzero(sizes <= whole_number("max_weights", max_weights, 0))
        if not len(fitting):
            raise InputError(f"no network has at most {max_weights} weights; the smallest has {sizes.min()}")
        return replace(self, chosen=int(fitting[-1]))

    def predict(self, rows: pd.DataFrame) -> Array:
        return self.classes[self.network.predict(self._encoded(rows))]

    def probabilities(self, rows: pd.DataFrame) -> Array:
        """(rows, classes)."""
        return self.network.probabilities(self._encoded(rows))

    def _encoded(self, rows: pd.DataFrame) -> Array:
        """All of the encoder's inputs, with zeros for those that the chosen network does not read."""
        encoded = np.zeros((len(rows), len(self.encoder.inputs)), dtype=np.float32)
        encoded[:, self.network.inputs] = self.used.transform(rows)
        return encoded
