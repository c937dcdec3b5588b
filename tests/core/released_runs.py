"""The runs whose checkpoints in `checkpoints-v2` were saved by commit 256ac4a, part of the way through."""

import torch
from torch import nn

from pdd_nn import FunctionProblem, ModuleProblem, get_problem

SETTINGS = {"optimizer": "auto", "pop_size": 8, "max_evals": 900, "seed": 1}


def two_bowls(X):
    return X.square().sum(1), (X - 1).square().sum(1)


def module(batch=None, layers=()):
    X = torch.arange(48.0).sin().view(24, 2)
    network = nn.Sequential(nn.Linear(2, 3), nn.ReLU(), nn.Linear(3, 1))
    nn.utils.vector_to_parameters(torch.arange(13.0).cos() / 2, network.parameters())
    for layer in layers:
        network.insert(1, layer)

    def objectives(net):
        x = X if batch is None else X[torch.randint(len(X), (batch,))]
        return (net(x) - x).square().mean(0).unbind()

    return ModuleProblem(network, objectives, 2)


# For each sample: its problem, and the evaluations after which it was stopped.
RUNS = {
    "auto-sparse": (lambda: get_problem("smop1", n_var=12), 400),
    "auto-network": (lambda: get_problem("iris", hidden=2), 400),
    "auto-module": (module, 250),
    "auto-batch-norm": (lambda: module(layers=[nn.Dropout(), nn.BatchNorm1d(3)]), 250),
    "auto-noisy-module": (lambda: module(batch=8), 450),
    "auto-noisy-module-at-the-end": (lambda: module(batch=8), 850),
    "auto-integers": (lambda: FunctionProblem(two_bowls, -20, 20, 2, n_var=4, integer=[0, 1, 2]), 400),
    "auto-constrained": (
        lambda: FunctionProblem(two_bowls, -2, 2, 2, n_var=6, constraints=lambda X: 0.7 - X[:, 0]),
        400,
    ),
}
