"""Networks with conflicting objectives, on real data. A study names one as tasks.py:TwoTasks.

The digits and the diabetes table come with scikit-learn. German credit is UCI's (Hofmann, CC BY 4.0).
"""

from functools import cache
from itertools import pairwise

import torch
from sklearn.datasets import load_diabetes, load_digits
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, mse_loss

from pdd_nn import ModuleProblem
from pdd_nn.data import load_dataset


@cache
def digits(rows=None):
    pixels, labels = load_digits(return_X_y=True)
    return torch.tensor(pixels[:rows] / 16, dtype=torch.float32), torch.tensor(labels[:rows])


@cache
def overlaid_digits(rows=None):
    """Each image laid over another, which is moved two pixels down and to the right. Both are to be read."""
    pixels, labels = digits(rows)
    moved = pixels.roll(7, 0).view(-1, 8, 8).roll((2, 2), (1, 2)).flatten(1)
    return torch.maximum(pixels, moved), labels, labels.roll(7, 0)


def standardised(values):
    values = torch.tensor(values, dtype=torch.float32)
    return (values - values.mean(0)) / values.std(0)


def mlp(*sizes, activation=nn.ReLU):
    layers = [part for pair in pairwise(sizes) for part in (nn.Linear(*pair), activation())]
    return nn.Sequential(*layers[:-1])


class Heads(nn.Module):
    def __init__(self, trunk, width, *outputs):
        super().__init__()
        self.trunk, self.heads = trunk, nn.ModuleList(nn.Linear(width, n) for n in outputs)

    def forward(self, rows):
        shared = self.trunk(rows)
        return [head(shared) for head in self.heads]


class ModuleBenchmark(ModuleProblem):
    """`seed` draws the first weights. A network is of use only if it is below `worst` in each objective."""

    worst = (2.3, 2.3)  # the cross-entropy of guessing among ten digits

    def __init__(self, seed=0):
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            module, objectives = self.build()
        super().__init__(module, objectives, len(self.worst), name=type(self).__name__)

    def pareto_front(self):
        return torch.tensor([self.worst], dtype=torch.float64)

    metric = "hv"


class TwoTasks(ModuleBenchmark):
    """Two overlaid digits, read by two heads on one narrow trunk."""

    def build(self):
        pixels, upper, lower = overlaid_digits(800)

        def losses(net):
            first, second = net(pixels)
            return cross_entropy(first, upper), cross_entropy(second, lower)

        return Heads(nn.Sequential(nn.Linear(64, 6), nn.Tanh()), 6, 10, 10), losses


class Fairness(ModuleBenchmark):
    """Credit risk, against the gap in mean score between applicants up to 25 years old and the others."""

    worst = (0.7, 0.2)

    def build(self):
        table = load_dataset("german")
        columns, labels = table.features.to_numpy(float), table.labels.to_numpy()
        rows, bad = standardised(columns), torch.tensor(labels == labels.max(), dtype=torch.float32)
        young = torch.tensor(columns[:, 9] < 0.11, dtype=torch.float32)  # ages 19 to 75, scaled to 0 to 1
        contrast = young / young.sum() - (1 - young) / (1 - young).sum()

        def loss_and_gap(net):
            scores = net(rows)[:, 0]
            return binary_cross_entropy_with_logits(scores, bad), (scores.sigmoid() @ contrast).abs()

        return mlp(24, 4, 1, activation=nn.Tanh), loss_and_gap


class WeightNorm(ModuleBenchmark):
    """Digits: the loss, against the mean squared weight."""

    worst = (2.3, 0.5)

    def build(self):
        pixels, labels = digits(800)

        def loss_and_norm(net):
            weights = torch.cat([p.flatten() for p in net.parameters()])
            return cross_entropy(net(pixels), labels), weights.square().mean()

        return mlp(64, 16, 10), loss_and_norm


class Convolutional(ModuleBenchmark):
    """Two overlaid digits, read by two heads on two convolutions."""

    def build(self):
        pixels, upper, lower = overlaid_digits(400)
        images = pixels.view(-1, 1, 8, 8)

        def losses(net):
            first, second = net(images)
            return cross_entropy(first, upper), cross_entropy(second, lower)

        trunk = [nn.Conv2d(1, 4, 3), nn.ReLU(), nn.Conv2d(4, 3, 3, stride=2), nn.ReLU(), nn.Flatten()]
        return Heads(nn.Sequential(*trunk), 12, 10, 10), losses


class MiniBatches(ModuleBenchmark):
    """`TwoTasks` on all the digits, 64 at a time."""

    def build(self):
        pixels, upper, lower = overlaid_digits()

        def losses(net, rows=None):
            rows = torch.randint(len(pixels), (64,)) if rows is None else rows
            first, second = net(pixels[rows])
            return cross_entropy(first, upper[rows]), cross_entropy(second, lower[rows])

        return Heads(nn.Sequential(nn.Linear(64, 8), nn.ReLU()), 8, 10, 10), losses


class ThreeObjectives(ModuleBenchmark):
    """The two tasks' losses, and the mean absolute weight."""

    worst = (2.3, 2.3, 1.0)

    def build(self):
        module, losses = TwoTasks.build(self)

        def losses_and_size(net):
            return *losses(net), torch.cat([p.flatten() for p in net.parameters()]).abs().mean()

        return module, losses_and_size


class Forgetting(ModuleBenchmark):
    """A network that was trained on upright digits: its loss on those, against that on transposed ones."""

    def build(self):
        pixels, labels = digits(600)
        transposed, module = pixels.view(-1, 8, 8).mT.flatten(1), mlp(64, 6, 10)
        adam = torch.optim.Adam(module.parameters(), 0.01)
        for _ in range(300):
            adam.zero_grad()
            cross_entropy(module(pixels), labels).backward()
            adam.step()
        return module, lambda net: [cross_entropy(net(rows), labels) for rows in (pixels, transposed)]


class Autoencoder(ModuleBenchmark):
    """Three numbers that must both name a digit and redraw it, through five layers."""

    worst = (2.3, 1.0)

    def build(self):
        pixels, labels = digits(500)
        variance = pixels.var(0).mean()

        def losses(net):
            code = net["encoder"](pixels)
            return cross_entropy(net["reader"](code), labels), mse_loss(
                net["decoder"](code), pixels
            ) / variance

        parts = {"encoder": mlp(64, 24, 12, 3), "decoder": mlp(3, 24, 64), "reader": mlp(3, 10)}
        return nn.ModuleDict(parts), losses


class OverAndUnder(ModuleBenchmark):
    """Diabetes: the mean amount by which a regression overshoots, against that by which it falls short."""

    worst = (1.0, 1.0)

    def build(self):
        rows, target = map(standardised, load_diabetes(return_X_y=True))

        def misses(net):
            error = net(rows)[:, 0] - target
            return error.relu().mean(), (-error).relu().mean()

        return mlp(10, 8, 8, 1, activation=nn.GELU), misses
