"""Models of any size, and rivals with few columns. Each is tuned on a fifth of its rows, then refitted.

A large model gives its size (the numbers that it stores) and its test predictions.
"""

from itertools import product

import numpy as np
import torch
from sklearn import ensemble, svm
from small_rivals import answers_of, is_continuous, loss_of, output_count, validation_split
from torch import nn

ROWS_FOR_TUNING = 2500
NUMBERS_IN_A_NODE = 2


def boosting(X, y, X_test, seed):
    """The trees' size and number go by validation."""
    train, val = validation_split(y, seed)
    if is_continuous(y):
        kind, shapes = ensemble.HistGradientBoostingRegressor, product((4, 8, 24, 64), (2, 10))
        shared = {"learning_rate": 0.06, "max_iter": 1500, "n_iter_no_change": 40}
    else:
        kind, shapes = ensemble.HistGradientBoostingClassifier, [(8, 5), (31, 10)]
        shared = {"learning_rate": 0.15, "max_iter": 300, "n_iter_no_change": 10, "l2_regularization": 0.1}
    shared |= {"max_bins": min(255, len(y) // 8 if X.shape[1] > len(y) else 255), "max_features": 0.6}
    fits = [
        kind(max_leaf_nodes=leaves, min_samples_leaf=least, early_stopping=True, random_state=seed, **shared)
        for leaves, least in shapes
    ]
    fits = [model.fit(X[train], y[train], X_val=X[val], y_val=y[val]) for model in fits]
    best = max(fits, key=lambda model: model.validation_score_.max())
    best.set_params(early_stopping=False, max_iter=int(best.validation_score_.argmax()) + 1).fit(X, y)
    nodes = sum(len(tree.nodes) for trees in best._predictors for tree in trees)
    return NUMBERS_IN_A_NODE * nodes, best.predict(X_test)


def extra_trees(X, y, X_test, seed):
    few = [
        ensemble.ExtraTreesClassifier(40, max_features=share, random_state=seed) for share in ("sqrt", 0.4)
    ]
    forest = _tuned(few, X, y, seed).set_params(n_estimators=200).fit(X, y)
    return NUMBERS_IN_A_NODE * sum(tree.tree_.node_count for tree in forest), forest.predict(X_test)


def rbf_svm(X, y, X_test, seed):
    unit = 1 / X.var(0).sum()
    machines = [svm.SVC(C=C, gamma=unit * width) for C, width in product((2, 50), (0.2, 1, 3))]
    machine = _tuned(machines, X, y, seed).fit(X, y)
    return machine.support_vectors_.size + machine.dual_coef_.size, machine.predict(X_test)


def dense_network(X, y, X_test, seed, units=192):
    """Two layers of SiLU units with dropout, and one cycle of AdamW."""
    torch.manual_seed(seed)
    steps, n_outputs = min(3000, 3 * len(y)), output_count(y)
    X, X_test, y = torch.tensor(X), torch.tensor(X_test), torch.tensor(y)
    hidden = [nn.Linear(X.shape[1], units), nn.SiLU(), nn.Dropout(0.1), nn.Linear(units, units), nn.SiLU()]
    net = nn.Sequential(*hidden, nn.Linear(units, n_outputs))
    adam = torch.optim.AdamW(net.parameters(), weight_decay=0.2, fused=True)
    cycle = torch.optim.lr_scheduler.OneCycleLR(adam, 0.01, total_steps=steps)
    for _ in range(steps):
        rows = torch.randint(len(X), (128,))
        adam.zero_grad()
        loss_of(net(X[rows]), y[rows]).backward()
        adam.step()
        cycle.step()
    return sum(values.numel() for values in net.parameters()), answers_of(net.eval()(X_test), y)


def forest_ranking(X, y, columns, seed):
    """A score for each column. `columns` has each input's column."""
    forest = ensemble.RandomForestClassifier(100, random_state=seed).fit(X, y)
    return np.bincount(columns, forest.feature_importances_)


def lassonet_ranking(X, y, columns, seed):
    """The penalty at which each column leaves LassoNet's path; in a tie, its last weight."""
    from lassonet import LassoNetClassifier

    groups = [np.flatnonzero(columns == column).tolist() for column in np.unique(columns)]
    model = LassoNetClassifier(
        hidden_dims=(48,),
        lambda_start=1.0,
        path_multiplier=1.06,
        n_iters=(400, 30),
        groups=groups if len(groups) < len(columns) else None,
        verbose=0,
        random_state=seed,
        torch_seed=seed,
    )
    score = np.zeros(len(groups))
    for step, point in enumerate(model.path(X, y, return_state_dicts=True)):
        norms = np.bincount(columns, point.state_dict["skip.weight"].square().sum(0).numpy())
        score = np.where(norms > 0, step + norms / (1 + norms), score)
    return score


def refitted_on_top_columns(ranking, X, y, X_test, columns, limits, seed):
    order = np.argsort(-ranking(X, y, columns, seed), kind="stable")
    reads = {limit: np.isin(columns, order[:limit]) for limit in limits}
    return {limit: dense_network(X[:, read], y, X_test[:, read], seed, 128) for limit, read in reads.items()}


def _tuned(models, X, y, seed):
    train, val = validation_split(y, seed)
    train = train[:ROWS_FOR_TUNING]
    return max(models, key=lambda model: model.fit(X[train], y[train]).score(X[val], y[val]))
