"""Permutation importance by column, at a bounded cost. Breiman, Machine Learning 45, 2001."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.models.model import Model
from pdd_nn.models.network import Network

# Limits on time.
MOST_COLUMNS = 100
_FEWEST_TRIALS, _MOST_TRIALS = 500, 5_000  # rows for each column; a small test is gone through repeatedly
_MULTIPLICATIONS = 2e10
_COST_OF_A_UNIT = 100  # an activation or a comparison, in multiplications


def permutation_importance(
    model: Model,
    inputs: Array,
    rows: Array,
    error: Callable[[Model, Array, Array], float],
    rng: np.random.Generator,
) -> dict[str, float]:
    """By column, the rise in `error(model, inputs, rows)` when each row gets another row's cell.

    A column's indicators move together. Of very many columns, those with the largest weights are tried.
    """
    network, places = model.network, defaultdict(list)
    for place, item in enumerate(model.used.inputs):
        places[item.column].append(place)
    strength = _connection_strengths(network)
    columns = sorted(places, key=lambda column: -strength[places[column]].sum())[:MOST_COLUMNS]
    if not columns:
        return {}

    cost = sum(layer.weight.size + _COST_OF_A_UNIT * layer.bias.size for layer in network.layers)
    trials = int(np.clip(_MULTIPLICATIONS / (cost * len(columns)), _FEWEST_TRIALS, _MOST_TRIALS))
    rounds = max(trials // len(rows), 1)
    tried, donors = (np.concatenate([rng.permutation(rows)[:trials] for _ in range(rounds)]) for _ in "ab")
    # Only the inputs that the network reads are copied, since a table may have thousands of others.
    own, lent = (inputs[np.ix_(part, network.inputs)] for part in (tried, donors))
    narrow = replace(network, inputs=np.arange(len(network.inputs)))
    model = replace(model, encoder=model.used, networks=(narrow,), chosen=0)

    before, rises = error(model, own, tried), {}
    for column in columns:
        shuffled = own.copy()
        shuffled[:, places[column]] = lent[:, places[column]]
        rises[column] = error(model, shuffled, tried) - before
    return dict(sorted(rises.items(), key=lambda pair: -pair[1]))


def _connection_strengths(network: Network) -> Array:
    """The sum, over each input's paths to the outputs, of the product of the weights' sizes."""
    strength = np.ones(len(network.layers[-1].bias))
    for layer in reversed(network.layers):
        strength = strength @ np.abs(layer.weight)
    return strength if network.direct is None else strength + np.abs(network.direct).sum(0)
