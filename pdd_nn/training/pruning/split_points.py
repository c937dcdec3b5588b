"""Where a `ThresholdLayer` gets its units: at the split points of a few boosted trees."""

import numpy as np
import sklearn
from sklearn.tree import DecisionTreeRegressor

from pdd_nn.arrays import Array
from pdd_nn.data.samples import Samples
from pdd_nn.training.config import ThresholdsConfig
from pdd_nn.training.nn.thresholds import ThresholdLayer


def threshold_layer(
    rows: Samples, config: ThresholdsConfig, rng: np.random.Generator
) -> ThresholdLayer | None:
    """From shuffled rows with soft targets. None if the trees split no input of more than two values.

    Each input gets units in proportion to its splits' gains, and one gentle unit that passes it on.
    """
    values = [np.unique(column) for column in rows.inputs.T]
    if all(len(own) <= 2 for own in values):
        return None
    reads, places, gains = _splits(rows, config, rng)
    gains *= np.array([len(own) > 2 for own in values])[reads]
    if not gains.any():
        return None
    units = [(i, 0.0, 1.0 if len(own) <= 2 else config.gentle_slope) for i, own in enumerate(values)]
    for i in np.unique(reads[gains > 0]):
        own = reads == i
        if count := round(config.units * gains[own].sum() / gains.sum()):
            wanted = np.quantile(
                places[own], (np.arange(count) + 0.5) / count, weights=gains[own], method="inverted_cdf"
            )
            units += [(i, *unit) for unit in _steps_at(wanted, rows.inputs[:, i], values[i], config)]
    reads, centres, slopes = map(np.array, zip(*units, strict=True))
    return ThresholdLayer(reads, slopes.astype(np.float32), (-slopes * centres).astype(np.float32))


def _splits(rows: Samples, config: ThresholdsConfig, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Each split's input, place and the root of its gain, in least-squares boosting (Friedman, 2001)."""
    inputs, residuals = np.ascontiguousarray(rows.inputs), rows.targets - rows.shares @ rows.targets
    found = []
    for seed in rng.integers(2**31, size=config.trees).tolist():
        some = rng.permutation(len(rows))[: config.rows_per_tree]
        model = DecisionTreeRegressor(
            max_leaf_nodes=config.leaves,
            min_samples_leaf=config.leaf_size,
            max_features=config.features,
            random_state=seed,
        )
        with sklearn.config_context(skip_parameter_validation=True):
            tree = model.fit(inputs[some], residuals[some], rows.weights[some], check_input=False).tree_
        residuals -= config.rate * tree.value[tree.apply(inputs), :, 0]
        loss, at = tree.weighted_n_node_samples * tree.impurity, np.flatnonzero(tree.feature >= 0)
        gain = loss[at] - loss[tree.children_left[at]] - loss[tree.children_right[at]]
        found.append((tree.feature[at], tree.threshold[at], np.sqrt(gain.clip(0))))
    reads, places, gains = map(np.concatenate, zip(*found, strict=True))
    return reads, places, gains


def _steps_at(
    places: Array, column: Array, values: Array, config: ThresholdsConfig
) -> list[tuple[float, float]]:
    """Centres and slopes. A step lies between two of the column's values, and reaches its neighbours."""
    above = np.unique(values.searchsorted(places, "right").clip(1, len(values) - 1))
    centres, (low, high) = (values[above - 1] + values[above]) / 2, np.quantile(column, [0.01, 0.99])
    edges = np.concatenate([[min(low, centres[0])], centres, [max(high, centres[-1])]])
    widths = np.maximum((edges[2:] - edges[:-2]) / 2, values[above] - values[above - 1])
    return list(zip(centres, np.minimum(config.steepness / widths, config.max_slope), strict=True))
