"""The teacher: a cross-validated committee of large models, which labels rows for the networks.

A search over structures will fit the noise of a few hundred labels, and a large network needs more rows than
most tables have. A committee fits much less noise, and can label as many made-up rows as are wanted.
"""

import time

import numpy as np
from scipy.optimize import nnls
from torch import Tensor

from pdd_nn.arrays import Array
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.teacher.advisers import Adviser, Folds, held_out_loss
from pdd_nn.training.learning.teacher.forest import Trees
from pdd_nn.training.learning.teacher.kernel_machine import Kernels
from pdd_nn.training.learning.teacher.small_networks import CAUTIOUS, LINEAR, THOROUGH, SmallNetworks
from pdd_nn.training.learning.teacher.smooth_networks import MOST_INPUTS, SmoothNetworks

FOLDS = 4
JUDGED_ROWS = 600
"""Only as many of the folds are run as it takes to judge this many rows."""
LEAST_SHARE = 0.08
"""An adviser with less of the mixture is not worth its time."""
CLEAN_LOSS, CLEAN_ROWS = 0.15, 500
"""Below this log-loss, on this many rows, classes are taken to follow a rule."""
MOST_CLASSES = 64


class Committee:
    """The advisers, and the mixture of them that best predicts rows that they have not seen."""

    def __init__(self, rows: Rows, hidden: bool, rng: np.random.Generator, like: Tensor, pace: Pace) -> None:
        """`rows` must be shuffled. Without `hidden` units, the only advisers are linear."""
        started, fold = time.perf_counter(), rows.folds(FOLDS, rng)
        used = range(min(FOLDS, -(-JUDGED_ROWS * FOLDS // len(rows))))
        folds = Folds([np.flatnonzero(fold != i) for i in used], [np.flatnonzero(fold == i) for i in used])
        self._advisers: list[Adviser] = [
            SmallNetworks(rows, folds, CAUTIOUS if hidden else LINEAR, rng, like, pace)
        ]
        everything = np.arange(rows.inputs.shape[1])
        if hidden and not pace.is_over:
            self._advisers.append(trees := Trees(rows, folds, rng, pace))
            if len(trees.inputs) < len(everything) and not pace.is_over:
                self._advisers.append(Kernels(rows, folds, trees.inputs_by_fold, trees.inputs, pace))
        if hidden and not pace.is_over:
            self._advisers.append(Kernels(rows, folds, [everything] * len(used), everything, pace))
        judged = rows.take(folds.judged)
        least = min(held_out_loss(means, judged) for adviser in self._advisers for means in adviser.held_out)
        self.sees_a_rule = False
        """Whether the classes have so little noise that a surprising label is more likely true than not."""
        if hidden and len(everything) <= MOST_INPUTS and not pace.is_over:
            if rows.task.link != "logit":
                self._advisers.append(SmoothNetworks(rows, folds, max(2 * least, 1e-6), rng, like, pace))
            elif least < CLEAN_LOSS and len(rows) >= CLEAN_ROWS:
                self.sees_a_rule = True
                self._advisers.append(SmallNetworks(rows, folds, THOROUGH, rng, like, pace))

        held_out = np.concatenate([a.held_out for a in self._advisers])
        mixture = _mixture(held_out, judged)
        self._mixtures = np.split(mixture, np.cumsum([len(a.held_out) for a in self._advisers])[:-1])
        self.judged, self.held_out = folds.judged, np.tensordot(mixture, held_out, 1)
        """The positions of the rows that were judged, and the mixture's answers for them."""
        self.loss = held_out_loss(self.held_out, judged)
        self.small_loss = min(held_out_loss(means, judged) for means in self._advisers[0].held_out)
        """That of the best small network alone."""
        self.seconds = time.perf_counter() - started

    def teacher(self, rows: Rows, pace: Pace) -> "Teacher":
        pairs = zip(self._advisers, self._mixtures, strict=True)
        return Teacher([(own.sum(), adviser, own) for adviser, own in pairs if own.any()], rows, pace)


class Teacher:
    """The committee, trained on all of some rows."""

    def __init__(self, members: list[tuple[float, Adviser, Array]], rows: Rows, pace: Pace) -> None:
        learned = [(np.float32(share), *adviser.learned(rows, own, pace)) for share, adviser, own in members]
        self._labellers = [(share, labeller) for share, labeller, _ in learned]
        self._least = 0 if rows.task.link == "log" else -np.inf
        self.relevance = np.sum([share * own / (own.sum() or 1) for share, _, own in learned], axis=0)
        """How much the answers lean on each input. It sums to about 1."""

    def __call__(self, inputs: Array) -> Array:
        """(rows, classes) probabilities, or (rows, 1) values."""
        return np.maximum(sum(share * labeller(inputs) for share, labeller in self._labellers), self._least)


def can_teach(rows: Rows) -> bool:
    """Whether there are rows and groups enough to cross-validate, and few enough classes."""
    enough = len(rows) >= FOLDS * max(2, rows.task.n_outputs) and len(np.unique(rows.groups)) >= FOLDS
    return enough and rows.task.n_outputs <= MOST_CLASSES


def _mixture(held_out: Array, rows: Rows) -> Array:
    if rows.task.link == "logit":
        likelihood = held_out[:, np.arange(len(rows)), rows.targets] + 1e-9
        mixture = np.full(len(held_out), 1 / len(held_out))
        for _ in range(100):  # expectation-maximisation
            mixture *= (likelihood / (mixture @ likelihood)) @ rows.shares
    else:
        # Errors that add up to the least, with a last row that keeps the shares from all being zero.
        errors = (held_out[:, :, 0] - rows.targets) * np.sqrt(rows.shares)
        system = np.vstack([errors.T / (np.abs(errors).max() or 1), np.ones(len(errors))])
        mixture = nnls(system, np.append(np.zeros(len(rows)), 1))[0]
    mixture *= mixture >= min(LEAST_SHARE * mixture.sum(), mixture.max())
    return mixture / mixture.sum()
