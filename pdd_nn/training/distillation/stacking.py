"""The teacher: base learners, weighted so as to predict best the rows that they have not seen.

Stacking is Wolpert's (Neural Networks 5, 1992). The weights come from non-negative least squares for numbers
(Breiman, Machine Learning 24, 1996), and from expectation-maximisation for classes (Smyth and Wolpert,
Machine Learning 36, 1999).
"""

import copy
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from pdd_nn.arrays import Array
from pdd_nn.runtime.threads import spread
from pdd_nn.training.config import ROWS_FOR_THREADS, DistillConfig, GradientBoostingConfig
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.base_learner import BaseLearner, Folds, prediction_loss
from pdd_nn.training.distillation.extra_trees import ExtraTrees
from pdd_nn.training.distillation.gradient_boosting import GradientBoosting
from pdd_nn.training.distillation.kernel_ridge import KernelRidge
from pdd_nn.training.distillation.penalized_networks import PenalizedNetworks
from pdd_nn.training.distillation.tanh_networks import TanhNetworks
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget

_EM_ITERATIONS = 100  # tuned


class CrossValidation(NamedTuple):
    """How the stack did on rows that it had not seen."""

    rows: Array
    """The positions of those rows."""
    out_of_fold: Array
    loss: float
    small_network_loss: float
    """That of the best small network alone."""
    is_low_noise: bool
    """Whether the classes have so little noise that a surprising label is more likely true than not."""
    seconds: float


@dataclass(frozen=True, eq=False)
class Teacher:
    members: Sequence[tuple[BaseLearner, Array]]
    """Each base learner, with the weights of its variants."""
    scores: CrossValidation
    least_mean: float

    @property
    def importance(self) -> Array:
        """How much the predictions depend on each input. It sums to about 1."""
        parts = [(np.float32(weights.sum()), learner.importance) for learner, weights in self.members]
        return np.sum([weight * own / (own.sum() or 1) for weight, own in parts], axis=0)

    @property
    def tree_share(self) -> float:
        """The weight of the base learners that are trees."""
        return sum(own.sum() for one, own in self.members if isinstance(one, ExtraTrees | GradientBoosting))

    def predict(self, inputs: Array) -> Array:
        """(rows, classes) probabilities, or (rows, 1) values."""
        parts = spread(
            lambda own: np.float32(own[1].sum()) * own[0].predict(inputs),
            self.members,
            alone=len(inputs) < ROWS_FOR_THREADS,
        )
        return np.maximum(sum(parts), self.least_mean)

    def fitted_to(self, samples: TaskSamples, budget: TimeBudget) -> Self:
        """A copy whose base learners have gone on to learn all of these rows."""
        members = [(copy.copy(learner), weights) for learner, weights in self.members]
        spread(
            lambda own: own[0].fit(samples, own[1], budget), members, alone=len(samples) < ROWS_FOR_THREADS
        )
        return replace(self, members=members)


def can_cross_validate(samples: TaskSamples, config: DistillConfig) -> bool:
    """Whether there are rows and groups enough, and few enough classes."""
    n_outputs, n_groups = samples.task.n_outputs, len(np.unique(samples.groups))
    has_rows = len(samples) >= config.folds * max(2, n_outputs)
    return has_rows and n_groups >= config.folds and n_outputs <= config.max_classes


def stack(samples: TaskSamples, context: FitContext, budget: TimeBudget) -> Teacher | None:
    """The teacher of these rows, which must be shuffled. None if no base learner is switched on."""
    config, started = context.config.distill, time.perf_counter()
    fold = samples.folds(config.folds, context.rng)
    used = range(min(config.folds, -(-config.out_of_fold_rows * config.folds // len(samples))))
    folds = Folds([np.flatnonzero(fold != i) for i in used], [np.flatnonzero(fold == i) for i in used])
    with budget.part(config.stacking_time_share) as own:
        learners = _base_learners(samples, folds, context, own)
    if not learners:
        return None

    scored = samples.take(folds.scored)
    out_of_fold = np.concatenate([learner.out_of_fold for learner in learners])
    weights = _stacking_weights(out_of_fold, scored, config.min_weight)
    by_learner = np.split(weights, np.cumsum([len(learner.out_of_fold) for learner in learners])[:-1])
    stacked = np.tensordot(weights, out_of_fold, 1)
    scores = CrossValidation(
        rows=folds.scored,
        out_of_fold=stacked,
        loss=prediction_loss(stacked, scored),
        small_network_loss=_least_loss(learners[:1] if config.penalized_networks.enabled else [], scored),
        is_low_noise=_is_low_noise(samples, _least_loss(learners, scored), config),
        seconds=time.perf_counter() - started,
    )
    members = [(learner, own) for learner, own in zip(learners, by_learner, strict=True) if own.any()]
    return Teacher(members, scores, samples.task.least_mean).fitted_to(samples, budget)


def _base_learners(
    samples: TaskSamples, folds: Folds, context: FitContext, budget: TimeBudget
) -> list[BaseLearner]:
    """As many as there is time to cross-validate."""
    config, everything = context.config.distill, np.arange(samples.inputs.shape[1])
    is_linear = context.parameters.hidden == ()

    def wanted(enabled: bool) -> bool:
        return enabled and not is_linear and not budget.expired

    def networks(own: FitContext) -> Iterator[BaseLearner]:
        if (small := config.penalized_networks).enabled:
            yield PenalizedNetworks(
                samples, folds, replace(small, units=0) if is_linear else small, own, budget
            )

    def forests(own: FitContext) -> Iterator[BaseLearner]:
        if wanted(config.extra_trees.enabled):
            yield (trees := ExtraTrees(samples, folds, own))
            if len(trees.inputs) < len(everything) and wanted(config.kernel_ridge.enabled):
                yield KernelRidge(samples, folds, trees.inputs_by_fold, trees.inputs, own)

    def boosting(own: FitContext) -> Iterator[BaseLearner]:
        if wanted(config.gradient_boosting.enabled) and _suits_boosting(
            samples, folds, config.gradient_boosting
        ):
            yield GradientBoosting(samples, folds, own)

    def kernel(own: FitContext) -> Iterator[BaseLearner]:
        if wanted(config.kernel_ridge.enabled):
            yield KernelRidge(samples, folds, [everything] * len(folds.train), everything, own)

    *contexts, last = context.spawned(5)
    kinds = [kind(own) for kind, own in zip((networks, forests, boosting, kernel), contexts, strict=True)]
    learners: list[BaseLearner] = list(chain(*spread(list, kinds, alone=len(samples) < ROWS_FOR_THREADS)))
    tanh = config.tanh_networks
    if wanted(tanh.enabled) and samples.task.link != "logit" and len(everything) <= tanh.max_inputs:
        noise = (
            max(2 * _least_loss(learners, samples.take(folds.scored)), 1e-6)
            if learners
            else config.default_noise
        )
        learners.append(TanhNetworks(samples, folds, noise, last, budget))
    return learners


def _is_low_noise(samples: TaskSamples, least_loss: float, config: DistillConfig) -> bool:
    can_tell = len(samples) >= config.low_noise_rows and samples.inputs.shape[1] <= config.low_noise_inputs
    return samples.task.link == "logit" and can_tell and least_loss < config.low_noise_loss


def _suits_boosting(samples: TaskSamples, folds: Folds, config: GradientBoostingConfig) -> bool:
    fits = len(samples) >= config.min_rows and samples.inputs.shape[1] <= config.max_inputs
    return fits and samples.task.n_outputs == 1 and all(np.ptp(samples.targets[own]) for own in folds.train)


def _least_loss(learners: list[BaseLearner], scored: TaskSamples) -> float:
    losses = (prediction_loss(variant, scored) for learner in learners for variant in learner.out_of_fold)
    return min(losses, default=np.inf)


def _stacking_weights(out_of_fold: Array, samples: TaskSamples, min_weight: float) -> Array:
    if samples.task.link == "logit":
        likelihood = out_of_fold[:, np.arange(len(samples)), samples.targets] + 1e-9
        weights = np.full(len(out_of_fold), 1 / len(out_of_fold))
        for _ in range(_EM_ITERATIONS):
            weights *= (likelihood / (weights @ likelihood)) @ samples.shares
    else:
        # Errors that add up to the least, with a last row that keeps the weights from all being zero.
        errors = (out_of_fold[:, :, 0] - samples.targets) * np.sqrt(samples.shares)
        system = np.vstack([errors.T / (np.abs(errors).max() or 1), np.ones(len(errors))])
        weights = nnls(system, np.append(np.zeros(len(samples)), 1))[0]
    weights *= weights >= min(min_weight * weights.sum(), weights.max())
    return weights / weights.sum()
