"""Problems outside the paper's suites, for trying `auto`. Their optima lie on no axis or diagonal."""

import math

import numpy as np
import torch
from sklearn.datasets import load_digits

from pdd_nn import FunctionProblem


def curved(n_var):
    """UF1 of the CEC 2009 competition: the optima lie on a helix."""
    j = torch.arange(2, n_var + 1)

    def uf1(X):
        y = (X[:, 1:] - torch.sin(6 * math.pi * X[:, :1] + j * math.pi / n_var)) ** 2
        return X[:, 0] + 2 * y[:, 1::2].mean(1), 1 - X[:, 0].sqrt() + 2 * y[:, ::2].mean(1)

    f1 = np.linspace(0, 1, 1000)
    lower = [0] + [-1] * (n_var - 1)
    return FunctionProblem(uf1, lower, 1, 2, reference_front=np.column_stack([f1, 1 - np.sqrt(f1)]))


def rotated(n_var):
    """Two rotated bowls with a condition number of 100. Every variable trades one against the other."""
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.standard_normal((n_var, n_var)))[0]
    stretch = torch.tensor(rotation * np.logspace(0, 1, n_var), dtype=torch.float32)
    a, b = torch.tensor(rng.uniform(-2, 2, (2, n_var)), dtype=torch.float32) @ stretch

    def bowls(X):
        Y = X @ stretch
        return tuple((Y - centre).square().sum(1) / (a - b).square().sum() for centre in (a, b))

    t = np.linspace(0, 1, 1000)
    return FunctionProblem(bowls, -5, 5, 2, n_var=n_var, reference_front=np.column_stack([t, 1 - t]) ** 2)


def two_task_losses(n_images=600, hidden=2):
    """The losses of a small trunk on the digits, with heads for "odd" and "five or more", and its size."""
    images, digits = (part[:n_images] for part in load_digits(return_X_y=True))
    inputs = torch.tensor(np.column_stack([(images - images.mean(0)) / 16, np.ones(n_images)])).float()
    signs = torch.tensor(np.where([digits % 2 == 1, digits >= 5], 1, -1))
    sizes = [hidden * inputs.shape[1], 2 * hidden, 2]

    def losses(X):
        trunk, heads, biases = X.split(sizes, 1)
        features = (trunk.reshape(len(X), hidden, -1) @ inputs.T).tanh()
        logits = torch.baddbmm(biases[..., None], heads.reshape(-1, 2, hidden), features)
        return torch.nn.functional.softplus(-signs * logits).mean(2)

    return losses, sum(sizes)
