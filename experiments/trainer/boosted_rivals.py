"""LightGBM, whole and cut to a size. Each is tuned on a fifth of its rows, and then refitted on all.

Its size is its thresholds and leaf values. A split's input is not counted, and nor is a weight's place.
"""

from itertools import product

import lightgbm
import numpy as np
from small_rivals import is_continuous, validation_split

MOST_TREES, PATIENCE = 2500, 50


def whole(X, y, X_test, seed):
    """The leaves in a tree, the rows in a leaf and the number of trees go by validation."""
    shapes = [(4, 5), (8, 20), (16, 5), (48, 5), (48, 20)] if len(y) < 20_000 else [(64, 20), (255, 10)]
    shared = {"learning_rate": 0.05, "feature_fraction": 0.7, "bagging_fraction": 0.8, "bagging_freq": 1}
    grid = [
        (shared | {"num_leaves": leaves, "min_data_in_leaf": rows}, MOST_TREES) for leaves, rows in shapes
    ]
    return _tuned(grid, X, y, X_test, seed)


def cut(X, y, X_test, limits, seed):
    """For each limit, the best of many shapes and rates, with as many trees as fit. None fit many classes."""
    per_round, found = 1 if is_continuous(y) or y.max() < 2 else y.max() + 1, {}
    for limit in limits:
        grid = [
            ({"num_leaves": leaves, "learning_rate": rate, "min_data_in_leaf": 5}, rounds)
            for leaves, rate in product((2, 3, 4, 8, 16, 32, 64), (0.1, 0.3, 0.6, 1.0))
            if (rounds := limit // (per_round * (2 * leaves - 1)))
        ]
        if grid:
            found[limit] = _tuned(grid, X, y, X_test, seed)
    return found


def _tuned(grid, X, y, X_test, seed):
    task = {"objective": "regression" if is_continuous(y) else "binary"}
    if not is_continuous(y) and y.max() > 1:
        task = {"objective": "multiclass", "num_class": int(y.max()) + 1}
    task |= {"seed": seed, "num_threads": 1, "verbose": -1, "feature_pre_filter": False}
    train, val = validation_split(y, seed)
    fitting, tried = lightgbm.Dataset(X[train], y[train], params=task), []
    scoring = [fitting.create_valid(X[val], y[val])]
    for parameters, rounds in grid:
        stopping = [lightgbm.early_stopping(PATIENCE, verbose=False)]
        model = lightgbm.train(task | parameters, fitting, rounds, scoring, callbacks=stopping)
        tried.append((min(model.best_score["valid_0"].values()), parameters, model.best_iteration))
    _, parameters, rounds = min(tried, key=lambda trial: trial[0])
    model = lightgbm.train(task | parameters, lightgbm.Dataset(X, y), rounds)
    size = sum(
        2 * int(line[11:]) - 1 for line in model.model_to_string().split() if line[:11] == "num_leaves="
    )
    predicted = model.predict(X_test)
    return size, np.column_stack([1 - predicted, predicted]) if task["objective"] == "binary" else predicted
