"""The rows to learn from, and the losses on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, to_device
from pdd_nn.runtime.kernels import sqrt_
from pdd_nn.training.nn.activations import exp_

Link = Literal["logit", "identity", "log"]

LOG_LOSS_WEIGHT = 0.4
"""Tuned. Beside the spherical loss, which is bounded, and so alone would not mind a confident mistake."""
_LOG_ODDS = 15.0
"""Derived. Odds stop here. Much further, their squares are subnormal, which makes a CPU far slower."""
_LOG_VALUE = 8.0
"""Tuned. Under a log link, values stop at e to this power times their mean."""


@dataclass(frozen=True)
class Examples:
    """Samples on the device. Rows run along the last axis."""

    inputs: Tensor
    """(1 + inputs, rows); the first is the constant 1."""
    targets: Tensor
    """(outputs, rows), values or probabilities. Two classes have one output, that of class 1."""
    weights: Tensor
    """(1, 1, rows), or (networks, 1, rows) for networks that learn from different rows. They sum to 1."""
    link: Link = "logit"

    @classmethod
    def of(
        cls, inputs: Array, means: Array, weights: Array, like: Tensor, link: Link = "logit"
    ) -> "Examples":
        with_one = like.new_ones((1 + inputs.shape[1], len(inputs)))
        with_one[1:] = to_device(inputs, like).T
        targets = means[:, 1:] if means.shape[1] == 2 else means
        shares = to_device(weights / weights.sum(), like)
        return cls(with_one, to_device(targets.T.copy(), like), shares.view(1, 1, -1), link)

    def __len__(self) -> int:
        return self.inputs.shape[1]

    def blocks(self, most: int) -> Iterator["Examples"]:
        """All rows, in nearly equal runs of at most `most`."""
        n_blocks = -(-len(self) // most)
        for i in range(n_blocks):
            yield self.run(slice(i * len(self) // n_blocks, (i + 1) * len(self) // n_blocks))

    def run(self, rows: slice) -> "Examples":
        return Examples(self.inputs[:, rows], self.targets[:, rows], self.weights[:, :, rows], self.link)


def inverse_link(logits: Tensor, link: Link) -> Tensor:
    """Values or probabilities: (networks, outputs, rows) -> the same shape."""
    if link == "identity":
        return logits.clone()
    if link == "log":
        return exp_(logits.clamp(-_LOG_ODDS, _LOG_VALUE))
    if logits.shape[1] == 1:
        return logits.clamp(-_LOG_ODDS, _LOG_ODDS).sigmoid_()
    odds = _odds(logits)
    return odds.mul_(odds.sum(1, keepdim=True).reciprocal_())


def deviance_gradient(logits: Tensor, examples: Examples) -> Tensor:
    """The derivative by the logits of the link's own loss: cross-entropy, squared error or Poisson's."""
    return inverse_link(logits, examples.link).sub_(examples.targets).mul_(examples.weights)


def mixed_gradient(logits: Tensor, examples: Examples) -> Tensor:
    """The derivative of the loss that large networks learn by: for classes, spherical plus some log-loss."""
    means, targets = inverse_link(logits, examples.link), examples.targets
    if examples.link != "logit":
        return means.sub_(targets).mul_(examples.weights)
    if logits.shape[1] == 1:
        variance = means.addcmul(means, means, value=-1)
        slope = torch.rsub(variance, 1, alpha=2).rsqrt_().pow_(3).mul_(variance).add_(LOG_LOSS_WEIGHT)
        return means.sub_(targets).mul_(slope).mul_(examples.weights)
    unit = means * (means * means).sum(1, keepdim=True).rsqrt_()
    spherical = (unit * (unit * targets).sum(1, keepdim=True)).sub_(targets).mul_(unit)
    return spherical.add_(means.sub_(targets), alpha=LOG_LOSS_WEIGHT).mul_(examples.weights)


def training_loss(logits: Tensor, examples: Examples) -> "Spherical | Deviance":
    """The loss that small networks learn by, and are compared by."""
    return Spherical(logits, examples) if examples.link == "logit" else Deviance(logits, examples)


class Deviance:
    """Half the squared error or, under a log link, half of Poisson's deviance. Both are least at the mean."""

    def __init__(self, logits: Tensor, examples: Examples) -> None:
        self._logits, self._examples, self._means = logits, examples, inverse_link(logits, examples.link)

    def loss(self) -> Tensor:
        targets = self._examples.targets
        terms = self._means - targets
        if self._examples.link == "identity":
            terms = terms.square_().mul_(0.5)
        else:
            terms += targets.xlogy(targets) - targets * self._logits.clamp(max=_LOG_VALUE)
        return terms.mul_(self._examples.weights).sum((1, 2))

    def gradient(self) -> Tensor:
        return (self._means - self._examples.targets).mul_(self._examples.weights)

    def curvature_root(self, signs: Tensor) -> Tensor:
        """For as many rows as `signs` has, the root of the curvature in the output."""
        means, weights = self._means[:, :, : signs.shape[1]], self._examples.weights[:, :, : signs.shape[1]]
        return sqrt_(means * weights if self._examples.link == "log" else weights.expand_as(means).clone())


class Spherical:
    """The loss 1 − t·p/‖p‖ of probabilities p against targets t, from the spherical score.

    Like cross-entropy it is least at the true probabilities, but it is bounded. So a network too small to
    fit every row spends its weights on the rows that it can get right, not on being less wrong on the rest.
    See Gneiting and Raftery, Journal of the American Statistical Association 102, 2007.
    """

    def __init__(self, logits: Tensor, examples: Examples) -> None:
        self._weights, targets, odds = examples.weights, examples.targets, _odds(logits)
        binary = logits.shape[1] == 1
        squares = odds * odds
        scale = sqrt_(squares + 1 if binary else squares.sum(1, keepdim=True)).reciprocal_()
        self._squares = squares.mul_(scale * scale)  # (p/‖p‖)², which sum to 1
        self._terms = odds.mul_(scale).mul_(targets)
        self._score = self._terms.addcmul(scale, 1 - targets) if binary else self._terms.sum(1, keepdim=True)

    def loss(self) -> Tensor:
        return (1 - self._score).mul_(self._weights).sum((1, 2))

    def gradient(self) -> Tensor:
        """The loss's derivative by the logits."""
        return (self._squares * self._score).sub_(self._terms).mul_(self._weights)

    def curvature_root(self, signs: Tensor) -> Tensor:
        """For as many rows as the random `signs` (outputs, rows) have, a root of the curvature in the logits.

        Its outer product is the second derivative that the loss has where p = t: exactly for two classes, and
        on average over the signs for more, which saves a backward pass for each class.
        """
        n = signs.shape[1]
        squares, weights = self._squares[:, :, :n], self._score[:, :, :n] * self._weights[:, :, :n]
        if len(signs) == 1:
            return sqrt_((1 - squares).abs_().mul_(squares).mul_(weights))
        probe = sqrt_(squares.clone()).mul_(signs)
        return probe.addcmul_(squares, probe.sum(1, keepdim=True), value=-1).mul_(sqrt_(weights))


def _odds(logits: Tensor) -> Tensor:
    """Against class 0 if there is one output, else against the likeliest class."""
    if logits.shape[1] == 1:
        return exp_(logits.clamp(-_LOG_ODDS, _LOG_ODDS))
    return exp_((logits - logits.amax(1, keepdim=True)).clamp_(min=-_LOG_ODDS))
