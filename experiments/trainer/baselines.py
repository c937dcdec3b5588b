"""The two usual ways to a small classifier. Each returns, for every limit on weights, its test predictions.

Like the trainer, each holds back a fifth of its rows, chooses by their log-loss, then refits on all rows.
"""

import copy
import warnings
from itertools import product

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from torch import nn

UNITS = 32
ACTIVATIONS = (nn.ReLU, nn.Tanh)
PENALTIES = (3e-4, 3e-3)
DENSE_STEPS, ROUND_STEPS, BATCH = 400, 100, 256


def l1_logistic(X, y, X_test, limits, seed):
    """A path of 50 penalties. The bias is penalised like a weight, so it need not use up the limit."""
    X, X_test = (np.column_stack([rows, np.ones(len(rows))]) for rows in (X, X_test))
    train, val = _split(y, seed)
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
    return [_best(path, limit) for limit in limits]


def magnitude_pruning(X, y, X_test, limits, seed):
    """For each activation and L1 penalty: train densely, then drop 29% and retrain, in rounds."""
    torch.manual_seed(seed)
    train, val = _split(y, seed)
    X, X_test, y = torch.tensor(X), torch.tensor(X_test), torch.tensor(y)
    n_outputs = 1 if y.max() == 1 else int(y.max()) + 1
    path = []
    for activation, penalty in product(ACTIVATIONS, PENALTIES):
        net = nn.Sequential(nn.Linear(X.shape[1], UNITS), activation(), nn.Linear(UNITS, n_outputs))
        _train(net, X[train], y[train], penalty, DENSE_STEPS)
        for size in np.rint(2 ** np.arange(12, 2.1, -0.5)).astype(int):
            if size < _size(net):
                _prune(net, size)
                _train(net, X[train], y[train], penalty, ROUND_STEPS)
            loss = nn.functional.cross_entropy(_logits(net, X[val]), y[val]).item()
            path.append((loss, _size(net), (copy.deepcopy(net), penalty)))
    predictions = []
    for limit in limits:
        net, penalty = copy.deepcopy(_best(path, limit))
        _train(net, X, y, penalty, 2 * ROUND_STEPS)
        predictions.append(_logits(net, X_test).argmax(1).numpy())
    return predictions


def _split(y, seed):
    return train_test_split(np.arange(len(y)), test_size=0.2, stratify=y, random_state=seed)


def _best(path, limit):
    return min((point for point in path if point[1] <= limit), key=lambda point: point[0])[2]


def _size(net):
    return sum(int(values.count_nonzero()) for values in net.parameters())


def _logits(net, X):
    logits = net(X)
    return nn.functional.pad(logits, (1, 0)) if logits.shape[1] == 1 else logits


def _train(net, X, y, penalty, steps):
    parameters = list(net.parameters())
    masks = [(values != 0).float() for values in parameters]
    adam = torch.optim.Adam(parameters, lr=0.05, fused=True)
    for step in range(steps):
        adam.param_groups[0]["lr"] = 0.05 * min(1, 2 * (1 - step / steps))
        rows = torch.randint(len(X), (BATCH,)) if len(X) > BATCH else slice(None)
        adam.zero_grad()
        nn.functional.cross_entropy(_logits(net, X[rows]), y[rows]).backward()
        for values, mask in zip(parameters, masks, strict=True):
            values.grad.add_(values.detach().sign(), alpha=penalty).mul_(mask)
        adam.step()


@torch.no_grad()
def _prune(net, size):
    """Drop the smallest weights one by one. Those left without a path go too, and free their places."""
    first, _, last = net
    arrays = [values.detach().numpy() for values in (first.weight, first.bias, last.weight, last.bias)]
    incoming, bias, outgoing, output_bias = arrays
    for smallest in np.sort(np.concatenate([np.abs(values[values != 0]) for values in arrays])):
        if sum(map(np.count_nonzero, arrays)) <= size:
            return
        for values in arrays:
            values[np.abs(values) <= smallest] = 0
        idle = ~(incoming.any(1) & outgoing.any(0))
        if output_bias.all():
            output_bias += outgoing[:, idle] @ net[1](torch.from_numpy(bias[idle])).numpy()
        incoming[idle], bias[idle], outgoing[:, idle] = 0, 0, 0
