"""What differs between learning classes and learning a number, on the host. `nn/losses.py` has the rest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from pdd_nn.arrays import Array
from pdd_nn.data.splits import strata_of
from pdd_nn.models.response import Response
from pdd_nn.training.nn.losses import LOG_LOSS_WEIGHT, Link


class RowLosses(NamedTuple):
    """One network's figures for each row."""

    error: Array
    """1 where the class is wrong, or the squared error."""
    deviance: Array
    loss: Array
    """What networks are ranked by."""


@dataclass(frozen=True)
class Classification:
    """A target is a class, from 0."""

    n_classes: int
    least_mean = -np.inf

    @property
    def link(self) -> Link:
        return "logit"

    @property
    def n_outputs(self) -> int:
        return 1 if self.n_classes == 2 else self.n_classes

    def hard_targets(self, targets: Array) -> Array:
        """(rows, classes): the probabilities that would be exactly right."""
        one_hot = np.zeros((len(targets), self.n_classes), dtype=np.float32)
        one_hot[np.arange(len(targets)), targets] = 1
        return one_hot

    def strata(self, targets: Array) -> Array:
        return targets

    def errors(self, outputs: Array, targets: Array) -> Array:
        return (outputs[:, 0] > 0 if self.n_classes == 2 else outputs.argmax(1)) != targets

    def losses(self, outputs: Array, targets: Array) -> RowLosses:
        log_odds, odds = self._odds(outputs)
        own = log_odds[np.arange(len(outputs)), targets].astype(np.float64)
        return RowLosses(self.errors(outputs, targets), *self._deviance_and_loss(odds, np.exp(own), own))

    def soft_losses(self, outputs: Array, means: Array) -> Array:
        """Each row's expected loss, if its class has these (rows, classes) probabilities."""
        log_odds, odds = self._odds(outputs)
        return self._deviance_and_loss(odds, np.vecdot(odds, means), np.vecdot(log_odds, means))[1]

    def _odds(self, outputs: Array) -> tuple[Array, Array]:
        """The logarithms of the odds against the likeliest class, and those odds."""
        logits = np.pad(outputs, ((0, 0), (1, 0))) if self.n_classes == 2 else outputs
        log_odds = (logits - logits.max(1, keepdims=True)).astype(np.float32)
        return log_odds, np.exp(log_odds.clip(-40))

    @staticmethod
    def _deviance_and_loss(odds: Array, own_odds: Array, own_log_odds: Array) -> tuple[Array, Array]:
        log_loss = np.log(odds.sum(1)) - own_log_odds
        return log_loss, 1 - own_odds / np.sqrt(np.vecdot(odds, odds)) + LOG_LOSS_WEIGHT * log_loss

    def reported(self, mean_error: Array) -> Array:
        return mean_error


@dataclass(frozen=True)
class Regression:
    """A target is a number on the networks' scale: standardised, or, under a log link, over its mean."""

    response: Response
    n_outputs = 1

    @property
    def link(self) -> Link:
        return "identity" if self.response.offset is None else "log"

    @property
    def least_mean(self) -> float:
        """The least that a teacher may predict."""
        return 0 if self.link == "log" else -np.inf

    def scaled(self, values: Array) -> Array:
        """From the user's units to targets."""
        return (values - self._origin) / self._unit

    def unscaled(self, targets: Array) -> Array:
        return targets * self._unit + self._origin

    def hard_targets(self, targets: Array) -> Array:
        return targets[:, None].astype(np.float32)

    def strata(self, targets: Array) -> Array:
        return strata_of(targets)

    def errors(self, outputs: Array, targets: Array) -> Array:
        return self.losses(outputs, targets).error

    def losses(self, outputs: Array, targets: Array) -> RowLosses:
        predicted = self.scaled(self.response.values(outputs[:, 0]))
        squares = (predicted - targets) ** 2
        if self.link == "identity":
            return RowLosses(squares, squares, squares / 2)
        targets, predicted = targets.clip(0), predicted.clip(1e-12)
        half_deviance = xlogy(targets, targets / predicted) + predicted - targets
        return RowLosses(squares, 2 * half_deviance, half_deviance)

    def soft_losses(self, outputs: Array, means: Array) -> Array:
        """Each row's loss against these (rows, 1) values."""
        return self.losses(outputs, means[:, 0]).loss

    def reported(self, mean_error: Array) -> Array:
        """The RMSE, in the user's units."""
        return np.sqrt(mean_error) * self._unit

    @property
    def _origin(self) -> float:
        return self.response.center if self.response.offset is None else self.response.offset

    @property
    def _unit(self) -> float:
        return self.response.scale if self.response.offset is None else float(np.exp(self.response.center))


Task = Classification | Regression
