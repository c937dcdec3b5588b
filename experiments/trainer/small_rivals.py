"""The usual ways to a small model. Each gives, for every limit on weights, its size and test predictions.

Like the trainer, each holds back a fifth of its rows, chooses by their loss, then refits on all rows.
Classes are whole numbers from 0; a continuous target comes standardised.
"""

import copy
import warnings
from itertools import product

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, lasso_path
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from torch import nn

BATCH = 256


def is_continuous(y):
    return y.dtype.kind == "f"


def validation_split(y, seed):
    strata = None if is_continuous(y) else y
    return train_test_split(np.arange(len(y)), test_size=0.2, stratify=strata, random_state=seed)


def l1(X, y, X_test, limits, seed):
    """A path of 50 penalties. The bias is penalised like a weight, so it need not use up the limit."""
    X, X_test = (np.column_stack([rows, np.ones(len(rows))]) for rows in (X, X_test))
    train, val = validation_split(y, seed)
    path = (_lasso_path if is_continuous(y) else _logistic_path)(X, y, X_test, train, val, max(limits), seed)
    return {limit: _best(path, limit)[1:] for limit in limits}


def pruning(X, y, X_test, limits, seed):
    """32 units, with each of two activations and two L1 penalties."""
    penalties = (1e-5, 3e-4) if is_continuous(y) else (3e-4, 3e-3)
    return _pruned(X, y, X_test, limits, seed, product([32], (nn.ReLU, nn.Tanh), penalties), 100, 0.05)


def long_pruning(X, y, X_test, limits, seed):
    """For the larger limits: twice the units, three times the steps, and a lighter penalty."""
    return _pruned(X, y, X_test, limits, seed, [(64, nn.ReLU, 1e-5 if is_continuous(y) else 1e-4)], 300, 0.02)


def _logistic_path(X, y, X_test, train, val, largest, seed):
    classes = np.unique(y)
    solver = "liblinear" if len(classes) == 2 else "saga"
    settings = {"l1_ratio": 1, "fit_intercept": False, "warm_start": True, "tol": 1e-3, "random_state": seed}
    tuned, refitted = (LogisticRegression(solver=solver, **settings) for _ in range(2))
    path = []
    for penalty in np.geomspace(0.5, 1e-4, 50):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            tuned.set_params(C=1 / (penalty * len(train))).fit(X[train], y[train])
            refitted.set_params(C=1 / (penalty * len(y))).fit(X, y)
        loss = log_loss(y[val], tuned.predict_proba(X[val]), labels=classes)
        path.append((loss, np.count_nonzero(refitted.coef_), refitted.predict(X_test)))
        if path[-1][1] > 1.2 * largest:
            break
    return path


def _lasso_path(X, y, X_test, train, val, largest, seed):
    """Each of the lasso's supports, refitted by least squares."""
    path = []
    for support in lasso_path(X[train], y[train], alphas=np.geomspace(1, 1e-4, 50), max_iter=5000)[1].T != 0:
        tuned, refitted = (np.linalg.lstsq(X[rows][:, support], y[rows])[0] for rows in (train, slice(None)))
        loss = np.mean((X[val][:, support] @ tuned - y[val]) ** 2)
        path.append((loss, int(support.sum()), X_test[:, support] @ refitted))
    return path


def _pruned(X, y, X_test, limits, seed, variants, steps, rate):
    """For each variant: train densely, then drop 29% of the weights and retrain, in rounds."""
    torch.manual_seed(seed)
    train, val = validation_split(y, seed)
    n_outputs = output_count(y)
    X, X_test, y = torch.tensor(X), torch.tensor(X_test), torch.tensor(y)
    path = []
    for units, activation, penalty in variants:
        net = nn.Sequential(nn.Linear(X.shape[1], units), activation(), nn.Linear(units, n_outputs))
        _train(net, X[train], y[train], penalty, 4 * steps, rate)
        for size in np.rint(2 ** np.arange(12, 2.1, -0.5)).astype(int):
            if size < _size(net):
                _prune(net, size)
                _train(net, X[train], y[train], penalty, steps, rate)
            path.append((loss_of(net(X[val]), y[val]).item(), _size(net), copy.deepcopy(net), penalty))
    answers = {}
    for limit in limits:
        _, size, net, penalty = copy.deepcopy(_best(path, limit))
        _train(net, X, y, penalty, 2 * steps, rate)
        answers[limit] = size, answers_of(net(X_test), y)
    return answers


def output_count(y):
    return 1 if is_continuous(y) or y.max() == 1 else int(y.max()) + 1


def loss_of(outputs, y):
    if y.is_floating_point():
        return (outputs[:, 0] - y).square().mean() / 2
    return nn.functional.cross_entropy(_logits(outputs), y)


def answers_of(outputs, y):
    return (outputs[:, 0] if y.is_floating_point() else _logits(outputs).argmax(1)).detach().numpy()


def _logits(outputs):
    return nn.functional.pad(outputs, (1, 0)) if outputs.shape[1] == 1 else outputs


def _best(path, limit):
    return min((point for point in path if point[1] <= limit), key=lambda point: point[0])


def _size(net):
    return sum(int(values.count_nonzero()) for values in net.parameters())


def _train(net, X, y, penalty, steps, rate):
    parameters = list(net.parameters())
    masks = [(values != 0).float() for values in parameters]
    adam = torch.optim.Adam(parameters, lr=rate, fused=True)
    for step in range(steps):
        adam.param_groups[0]["lr"] = rate * min(1, 2 * (1 - step / steps))
        rows = torch.randint(len(X), (BATCH,)) if len(X) > BATCH else slice(None)
        adam.zero_grad()
        loss_of(net(X[rows]), y[rows]).backward()
        for values, mask in zip(parameters, masks, strict=True):
            values.grad.add_(values.detach().sign(), alpha=penalty).mul_(mask)
        adam.step()


@torch.no_grad()
def _prune(net, size):
    """Drop the smallest weights, the last few one by one. Those left without a path free their places too."""
    first, _, last = net
    arrays = [values.detach().numpy() for values in (first.weight, first.bias, last.weight, last.bias)]
    incoming, bias, outgoing, output_bias = arrays
    while len(left := np.concatenate([np.abs(values[values != 0]) for values in arrays])) > size:
        cut = np.partition(left, (len(left) - size) // 16)[(len(left) - size) // 16]
        for values in arrays:
            values[np.abs(values) <= cut] = 0
        idle = ~(incoming.any(1) & outgoing.any(0))
        if output_bias.all():
            output_bias += outgoing[:, idle] @ net[1](torch.from_numpy(bias[idle])).numpy()
        incoming[idle], bias[idle], outgoing[:, idle] = 0, 0, 0
