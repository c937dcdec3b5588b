"""Knowledge distillation: networks learn a teacher's soft targets, on real and on synthetic rows.

A search over structures will fit the noise of a few hundred labels, and a large network needs more rows than
most tables have. A teacher fits much less noise, and can label as many rows as are wanted. See Buciluǎ,
Caruana and Niculescu-Mizil, KDD 2006, and Hinton, Vinyals and Dean, arXiv 1503.02531.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from torch import Tensor

from pdd_nn.arrays import Array
from pdd_nn.data.samples import Samples
from pdd_nn.training.config import DistillConfig
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.augmentation import Augmenter
from pdd_nn.training.distillation.stacking import Teacher, can_cross_validate, stack
from pdd_nn.training.nn.losses import Examples
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.tasks import Task
from pdd_nn.training.time_budget import TimeBudget

_MIN_NOISE = 1e-5  # tuned: penalties scale with the noise, and must not vanish


@dataclass(frozen=True, eq=False)
class Distilled:
    """What the networks learn from."""

    samples: TaskSamples
    """The real rows, shuffled."""
    soft_targets: Array
    large_inputs: Array
    small_inputs: Array
    """The positions of the inputs that large and that small networks read."""
    noise: float
    """The variance of a number that nothing explains, which scales the penalties. For classes it is 1."""
    teacher: Teacher | None = None
    augmenter: Augmenter | None = None

    @property
    def task(self) -> Task:
        return self.samples.task

    @property
    def can_augment(self) -> bool:
        return self.augmenter is not None

    def real(self) -> Samples:
        """The real rows with their soft targets."""
        return Samples(self.samples.inputs, self.soft_targets, self.samples.weights, self.samples.groups)

    def synthetic(self, origins: Array, min_spread: float, rng: np.random.Generator) -> Samples:
        """A row near each of the real rows at `origins`, counted round and round, labelled by the teacher."""
        assert self.teacher is not None and self.augmenter is not None
        near = self.samples.take(origins % len(self.samples))
        inputs = self.augmenter.near(near.inputs, rng, min_spread)
        return Samples(inputs, self.teacher.predict(inputs), near.weights, near.groups)

    def as_examples(self, rows: Samples, like: Tensor) -> Examples:
        return Examples.of(rows.inputs, rows.targets, rows.weights, like, self.task.link)

    def with_rows(self, more: TaskSamples, context: FitContext, budget: TimeBudget) -> Self:
        """With these rows too. On a small table the teacher learns them as well, if there is time."""
        order = context.rng.permutation(len(self.samples) + len(more))
        samples, teacher, targets = (self.samples + more).take(order), self.teacher, more.hard_targets
        if teacher is not None:
            targets = _softened(
                more, teacher.predict(more.inputs), teacher, self.noise, context.config.distill
            )
            is_small = len(self.samples) <= context.config.refit.max_teacher_rows
            if is_small and budget.seconds_left > 2 * teacher.scores.seconds:
                teacher = teacher.fitted_to(samples, budget)
        soft_targets = np.concatenate([self.soft_targets, targets])[order]
        return replace(self, samples=samples, soft_targets=soft_targets, teacher=teacher)


def distill(train: TaskSamples, context: FitContext) -> Distilled:
    config, samples, n_inputs = context.config.distill, train.shuffled(context.rng), train.inputs.shape[1]
    with context.budget.part(config.time_share) as budget:
        most_rows = min(config.max_rows, config.rows_per_second * budget.seconds_left)
        most_cells = min(config.max_cells, config.cells_per_second * budget.seconds_left)
        sample = samples.take(slice(round(min(most_rows, most_cells / n_inputs))))
        # A teacher that has seen under half of the rows would teach less than the labels do.
        only_ranks = 2 * len(sample) < len(samples)
        if not (config.enabled and can_cross_validate(sample, config)):
            return _without_teacher(
                samples, samples.top_inputs(config.max_inputs), np.zeros(n_inputs), config
            )
        if only_ranks and n_inputs <= config.min_inputs:
            return _without_teacher(samples, np.arange(n_inputs), np.zeros(n_inputs), config)
        if (teacher := stack(sample, context, budget)) is None:
            return _without_teacher(
                samples, samples.top_inputs(config.max_inputs), np.zeros(n_inputs), config
            )

    importance = teacher.importance
    inputs = _important_inputs(importance, len(samples), config)
    if only_ranks:  # all rows show faint effects that the sample hides
        scores = samples.f_scores()
        clear = np.argsort(-scores, kind="stable")[
            : min(config.max_inputs, (scores > config.min_f_score).sum())
        ]
        return _without_teacher(samples, np.union1d(inputs, clear), importance, config)

    noise = 1.0 if samples.task.link == "logit" else max(2 * teacher.scores.loss, _MIN_NOISE)
    predictions = teacher.predict(samples.inputs)
    # A forest repeats the labels that it has learned, so an answer from another fold says more.
    predictions[teacher.scores.rows] = teacher.scores.out_of_fold
    augmenter = Augmenter(samples, config.augmentation) if config.augmentation.enabled else None
    targets = _softened(samples, predictions, teacher, noise, config)
    return Distilled(samples, targets, inputs, _top(inputs, importance, config), noise, teacher, augmenter)


def _without_teacher(
    samples: TaskSamples, inputs: Array, importance: Array, config: DistillConfig
) -> Distilled:
    noise = 1.0 if samples.task.link == "logit" else config.default_noise
    return Distilled(samples, samples.hard_targets, inputs, _top(inputs, importance, config), noise)


def _important_inputs(importance: Array, n_rows: int, config: DistillConfig) -> Array:
    most = int(np.clip(config.wide_cells // n_rows, config.max_inputs, config.max_wide_inputs))
    order = np.argsort(-importance, kind="stable")
    count = 1 + importance[order].cumsum().searchsorted(config.importance_kept * importance.sum())
    return np.sort(order[: np.clip(count, config.min_inputs, most)])


def _top(inputs: Array, importance: Array, config: DistillConfig) -> Array:
    return inputs[np.sort(np.argsort(-importance[inputs], kind="stable")[: config.max_inputs])]


def _softened(
    samples: TaskSamples, predictions: Array, teacher: Teacher, noise: float, config: DistillConfig
) -> Array:
    own = 1.0 if teacher.scores.is_low_noise else max(config.label_weight, 1 - 2 * noise)
    return own * samples.hard_targets + (1 - own) * predictions.clip(samples.task.least_mean)
