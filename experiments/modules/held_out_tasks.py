"""Tasks with separate training, validation and test rows. A seed draws the split and the first weights."""

import numpy as np
import torch
from sklearn.datasets import load_breast_cancer, load_diabetes
from tasks import Heads, digits, mlp, standardised
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, mse_loss

from pdd_nn import ModuleProblem
from pdd_nn.data import load_dataset


class Task:
    """A network is of use only if it is below `worst` in each objective."""

    worst = (2.3, 2.3)  # the cross-entropy of guessing among ten digits
    sizes = (600, 300)  # of the training and validation rows. The others are test rows
    batch = None

    def __init__(self, seed):
        torch.manual_seed(seed)
        columns = self.columns()
        n_rows = len(columns[0])
        parts = torch.randperm(n_rows).split([*self.sizes, n_rows - sum(self.sizes)])
        self.train, self.validation, self.test = (self.prepared(*(c[at] for c in columns)) for at in parts)
        self.module = self.network()

    def columns(self):
        return digits()

    def prepared(self, *columns):
        return columns

    def on_training_rows(self, net):
        if self.batch is None:
            return self.losses(net, *self.train)
        rows = torch.randint(len(self.train[0]), (self.batch,))
        return self.losses(net, *(column[rows] for column in self.train))

    def on_validation_rows(self, net):
        return self.losses(net, *self.validation)

    @torch.no_grad()
    def measured(self, net, rows):
        return np.array([float(value) for value in self.losses(net.eval(), *rows)])

    def problem(self):
        n_obj = len(self.worst)
        return ModuleProblem(self.module, self.on_training_rows, n_obj, validation=self.on_validation_rows)


class BothWays(Task):
    """The guide's example: one narrow network reads both upright and transposed digits."""

    def prepared(self, pixels, labels):
        return pixels.view(-1, 8, 8), labels

    def network(self):
        return nn.Sequential(nn.Flatten(), nn.Linear(64, 4), nn.Tanh(), nn.Linear(4, 10))

    def losses(self, net, images, labels):
        return cross_entropy(net(images), labels), cross_entropy(net(images.mT), labels)


class Overlaid(Task):
    """Two overlaid digits, read by two heads on one trunk. Both come from the same part of the split."""

    def prepared(self, pixels, labels):
        moved = pixels.roll(7, 0).view(-1, 8, 8).roll((2, 2), (1, 2)).flatten(1)
        return torch.maximum(pixels, moved), labels, labels.roll(7, 0)

    def network(self):
        return Heads(nn.Sequential(nn.Linear(64, 16), nn.ReLU()), 16, 10, 10)

    def losses(self, net, pixels, upper, lower):
        first, second = net(pixels)
        return cross_entropy(first, upper), cross_entropy(second, lower)


class BatchNorm(Overlaid):
    """The same, by two convolutions with batch norm and dropout, on mini-batches."""

    batch = 32

    def network(self):
        first = nn.Unflatten(1, (1, 8, 8)), nn.Conv2d(1, 8, 3), nn.BatchNorm2d(8), nn.ReLU()
        second = nn.Conv2d(8, 12, 3), nn.BatchNorm2d(12), nn.ReLU(), nn.Flatten(), nn.Dropout(0.2)
        return Heads(nn.Sequential(*first, *second), 192, 10, 10)


class Wide(Overlaid):
    """The same, by 103,102 weights, on mini-batches."""

    batch = 32

    def network(self):
        return Heads(nn.Sequential(mlp(64, 280, 282), nn.ReLU()), 282, 10, 10)


class Credit(Task):
    """Credit risk, against the gap in mean score between applicants up to 25 years old and the others."""

    worst, sizes = (0.7, 0.2), (400, 300)

    def columns(self):
        table = load_dataset("german")
        columns, labels = table.features.to_numpy(float), table.labels.to_numpy()
        young = columns[:, 9] < 0.11  # ages 19 to 75, scaled to 0 to 1
        return (
            standardised(columns),
            torch.tensor(labels == labels.max()).float(),
            torch.tensor(young).float(),
        )

    def prepared(self, rows, bad, young):
        return rows, bad, young / young.sum() - (1 - young) / (1 - young).sum()

    def network(self):
        return mlp(24, 16, 1, activation=nn.Tanh)

    def losses(self, net, rows, bad, contrast):
        scores = net(rows)[:, 0]
        return binary_cross_entropy_with_logits(scores, bad), (scores.sigmoid() @ contrast).abs()


class Diabetes(Task):
    """The mean amount by which a regression overshoots, against that by which it falls short."""

    worst, sizes = (1.0, 1.0), (200, 100)

    def columns(self):
        return [standardised(values) for values in load_diabetes(return_X_y=True)]

    def network(self):
        return mlp(10, 16, 16, 1, activation=nn.GELU)

    def losses(self, net, rows, target):
        error = net(rows)[:, 0] - target
        return error.relu().mean(), (-error).relu().mean()


class Redrawing(Task):
    """Three numbers that must both name a digit and redraw it, through five layers."""

    worst = (2.3, 1.0)

    def network(self):
        return nn.ModuleDict({"encoder": mlp(64, 24, 12, 3), "decoder": mlp(3, 24, 64), "reader": mlp(3, 10)})

    def losses(self, net, pixels, labels):
        code = net["encoder"](pixels)
        error = mse_loss(net["decoder"](code), pixels) / pixels.var(0).mean()
        return cross_entropy(net["reader"](code), labels), error


class Friedman(Task):
    """Three regressions on one trunk: Friedman's first function, of overlapping columns, with noise."""

    worst, sizes, batch = (1.0, 1.0, 1.0), (300, 200), 64

    def columns(self):
        X = torch.rand(2000, 15)
        a, b, c, d, e = X[:, :9].unfold(1, 5, 2).unbind(2)
        targets = 10 * (torch.pi * a * b).sin() + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e + torch.randn_like(a)
        return standardised(X.numpy()), standardised(targets.numpy())

    def network(self):
        return mlp(15, 32, 16, 3, activation=nn.SiLU)

    def losses(self, net, rows, targets):
        return (net(rows) - targets).square().mean(0).unbind()


# `auto` first ran on the tasks below after its design was fixed.


class EarlyExit(Task):
    """A GRU reads a digit row by row, and names it halfway and at the end. On mini-batches."""

    batch = 32

    def prepared(self, pixels, labels):
        return pixels.view(-1, 8, 8), labels

    def network(self):
        return nn.ModuleDict({"reader": nn.GRU(8, 16, batch_first=True), "head": nn.Linear(16, 10)})

    def losses(self, net, images, labels):
        scores = net["head"](net["reader"](images)[0])
        return cross_entropy(scores[:, 3], labels), cross_entropy(scores[:, 7], labels)


class Tumours(Task):
    """Wisconsin breast cancer, from its ten mean features: the loss on malignant against benign cases."""

    worst, sizes = (0.7, 0.7), (250, 130)

    def columns(self):
        features, benign = load_breast_cancer(return_X_y=True)
        return standardised(features[:, :10]), torch.tensor(benign).float()

    def network(self):
        return nn.Sequential(nn.Linear(10, 24), nn.LayerNorm(24), nn.ReLU(), nn.Linear(24, 1))

    def losses(self, net, rows, benign):
        each = binary_cross_entropy_with_logits(net(rows)[:, 0], benign, reduction="none")
        return each[benign == 0].mean(), each[benign == 1].mean()


DEVELOPED = [BothWays, Overlaid, BatchNorm, Wide, Credit, Diabetes, Redrawing, Friedman]
UNSEEN = [EarlyExit, Tumours]
TASKS = {task.__name__: task for task in DEVELOPED + UNSEEN}
