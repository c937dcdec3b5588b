"""How much each column moves a network's answers: Sobol's total effect, by Jansen's estimator."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, softmax

from pdd_nn.arrays import Array
from pdd_nn.models.network import ACTIVATIONS, Network
from pdd_nn.training.samples import TaskSamples

# Limits on time.
_FEWEST_ROWS, _MOST_ROWS = 64, 2048
_MULTIPLICATIONS = 1e8  # for each network
_COST_OF_A_UNIT = 30  # an activation, in multiplications


def feature_importances(
    networks: Sequence[Network], samples: TaskSamples, n_columns: int, seed: int
) -> Array:
    """(networks, columns): each column's share of the mean squared change when a row gets another's cell.

    The change is that of the probabilities, or of a regressor's output. A constant network has only zeros.
    """
    rng = np.random.default_rng([seed, 3])
    rows = rng.choice(len(samples), _MOST_ROWS, p=samples.shares)

    def changes_of(network: Network) -> Array:
        columns, own = samples.columns[network.inputs], np.zeros(n_columns)
        cost = sum(layer.weight.size for layer in network.layers[1:])
        cost += _COST_OF_A_UNIT * sum(layer.bias.size for layer in network.layers)
        count = max(int(_MULTIPLICATIONS / (cost * max(len(set(columns)), 1))), _FEWEST_ROWS)
        x = samples.inputs[np.ix_(rows[:count], network.inputs)].astype(np.float32)
        by_column = _mean_squared_changes(network, x, columns, samples.task.link == "logit")
        own[list(by_column)] = list(by_column.values())
        return own

    changes = np.array(samples.for_each(networks, changes_of))
    totals = changes.sum(1, keepdims=True)
    return changes / np.where(totals > 0, totals, 1)


def _mean_squared_changes(network: Network, x: Array, columns: Array, has_classes: bool) -> dict[int, float]:
    """A column changes the first sums by its own inputs alone, so those are not worked out anew."""
    first, *later = network.layers
    n_first = len(first.bias)
    weight = first.weight if network.direct is None else np.vstack([first.weight, network.direct])

    def answers(sums: Array) -> Array:
        values = sums[:, :n_first] + first.bias
        for layer in later:
            values = ACTIVATIONS[network.activation](values) @ layer.weight.T + layer.bias
        values = (values if network.direct is None else values + sums[:, n_first:]).astype(float)
        if not has_classes:
            return values
        return expit(values) if values.shape[1] == 1 else softmax(values, axis=1)

    sums, swaps = x @ weight.T, np.roll(x, 1, axis=0) - x
    before, changes = answers(sums), {}
    for column in np.unique(columns).tolist():
        own = columns == column
        changes[column] = float(np.square(answers(sums + swaps[:, own] @ weight[:, own].T) - before).mean())
    return changes
