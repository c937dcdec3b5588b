"""What the teacher asks of each kind of model on its committee."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from pdd_nn.arrays import Array
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.rows import Rows

Labeller = Callable[[Array], Array]
"""From inputs to (rows, classes) probabilities, or to (rows, 1) values."""


class Folds(NamedTuple):
    """For each fold: the rows that learn, and the rows that judge."""

    learning: list[Array]
    judging: list[Array]

    @property
    def judged(self) -> Array:
        return np.concatenate(self.judging)


class Adviser(Protocol):
    """One kind of model, cross-validated in one or more variants."""

    held_out: Array
    """(variants, judged rows, classes or 1): each row's answer from the fold that did not learn it."""

    def learned(self, rows: Rows, mixture: Array, pace: Pace) -> tuple[Labeller, Array]:
        """These shares of the variants, trained on all `rows`; and how much they lean on each input."""


def held_out_loss(means: Array, rows: Rows) -> float:
    """The log-loss, or half the squared error."""
    if rows.task.link == "logit":
        return float(-np.log(means[np.arange(len(rows)), rows.targets] + 1e-6) @ rows.shares)
    return float((means[:, 0] - rows.targets) ** 2 @ rows.shares / 2)


def sharpness_for(scores: Array, rows: Rows, most: float) -> float:
    """The factor on classes' scores whose softmax has the least log-loss."""
    each, shares = np.arange(len(rows)), rows.shares
    doubt = 1 / (len(rows) + 2)  # Laplace's rule: rows that are all right do not prove certainty

    def log_loss(log_factor: float) -> float:
        log_p = log_softmax(np.exp(log_factor) * scores, axis=1)
        return float(-((1 - doubt) * log_p[each, rows.targets] + doubt * log_p.mean(1)) @ shares)

    best = minimize_scalar(log_loss, bounds=(np.log(most) - 5, np.log(most)), options={"xatol": 0.1})
    return float(np.exp(best.x))
