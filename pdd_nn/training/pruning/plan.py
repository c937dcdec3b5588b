"""What large networks learn from, for how long and by which recipe."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.data.samples import Samples
from pdd_nn.runtime.prefetch import Prefetcher
from pdd_nn.runtime.threads import spread
from pdd_nn.training.config import LargeNetworkRecipe, PruneConfig, ThresholdsConfig
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.stage import Distilled
from pdd_nn.training.nn.gradual_pruning import Student
from pdd_nn.training.nn.layout import NetworkBatch
from pdd_nn.training.nn.losses import Examples
from pdd_nn.training.nn.single_network import BATCH
from pdd_nn.training.nn.thresholds import ThresholdLayer
from pdd_nn.training.pruning.split_points import threshold_layer
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget, on_schedule

_BLOCK_ROWS, _BLOCK_CELLS = 2000, 500_000  # tuned: the synthetic rows that a thread makes at once

Job = Callable[[], tuple[Student, list[float]]]
"""Trains a student, and tells which deadlines it missed. It needs only `nn`, so a worker starts soon."""


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The examples as students see them, with and without the threshold layer."""

    plain: Examples
    thresholds: ThresholdLayer | None
    config: ThresholdsConfig

    def of(self, student: Student) -> Examples:
        return self.plain if student.first_layer is None else self._over_thresholds

    @cached_property
    def _over_thresholds(self) -> Examples:
        assert self.thresholds is not None
        return self.thresholds.applied(next(self.plain.blocks(self.config.max_cells // len(self.thresholds))))


@dataclass(frozen=True, eq=False)
class PruningPlan:
    """All that the stage needs. It is settled before evolution, so that a second core can work ahead."""

    distilled: Distilled
    validation: TaskSamples
    context: FitContext
    synthetic: Sequence[Samples]
    examples: TrainingSet
    seed: int
    """With an architecture, it seeds that network, whichever others were tried before."""
    prefetcher: Prefetcher[tuple[Student, list[float]]] = field(default_factory=Prefetcher)

    @classmethod
    def of(
        cls, distilled: Distilled, validation: TaskSamples, context: FitContext, budget: TimeBudget
    ) -> Self:
        config = context.config.prune
        with budget.part(config.augmentation_time_share) as own:
            synthetic = _synthetic_rows(distilled, _adam_steps(distilled, config), context, own)
        thresholds = None if budget.expired else _thresholds(distilled, context)
        examples = TrainingSet(_examples(distilled, synthetic, context), thresholds, config.thresholds)
        return cls(distilled, validation, context, synthetic, examples, int(context.rng.integers(2**31)))

    def examples_with(self, wider: Distilled, context: FitContext, budget: TimeBudget) -> TrainingSet:
        """For the refit, which has more rows. A teacher that has learned them labels new synthetic ones."""
        synthetic = self.synthetic
        if wider.teacher is not self.distilled.teacher or not synthetic:
            with budget.part(context.config.refit.augmentation_time_share) as own:
                synthetic = _synthetic_rows(wider, self.adam_steps, context, own)
        return replace(self.examples, plain=_examples(wider, synthetic, context))

    @property
    def config(self) -> PruneConfig:
        return self.context.config.prune

    @property
    def recipe(self) -> LargeNetworkRecipe:
        return self.config.for_classes if self.distilled.task.link == "logit" else self.config.for_numbers

    @property
    def adam_steps(self) -> float:
        """What a dense network would need by Adam. Pruning and the refit take shares of it."""
        return _adam_steps(self.distilled, self.config)

    @property
    def soap_steps(self) -> float:
        return self.config.soap_steps * self.adam_steps

    @property
    def rate_factor(self) -> float:
        return min(1, (self.config.full_rate_inputs / len(self.distilled.large_inputs)) ** 0.75)

    def recipe_of(self, student: Student) -> LargeNetworkRecipe:
        return self.recipe if student.first_layer is None else self.config.over_thresholds

    def l1(self, size: int) -> float:
        size = max(size, self.context.config.evolve.local_search.max_second_order_size)
        penalty = min(self.config.l1 / len(self.distilled.samples) / size, self.config.max_l1)
        return penalty * self.distilled.noise

    def job(
        self, train: Callable[[Iterator[float]], Student], steps: float, budget: TimeBudget, share: float
    ) -> Job:
        return partial(on_schedule, train, steps * self.context.effort, budget.deadline, share)

    def fetched(self, name: Hashable, job: Job, budget: TimeBudget) -> Student:
        student, missed_deadlines = self.prefetcher.get(name, job)
        budget.missed_deadlines.extend(missed_deadlines)
        return student

    def network(self, student: Student) -> NetworkBatch:
        return NetworkBatch(student.layout, student.W, self.distilled.large_inputs, student.first_layer)

    def validation_loss(self, student: Student) -> float:
        return self.validation.mean_loss_of(self.network(student).compacted()[0])


def _adam_steps(distilled: Distilled, config: PruneConfig) -> float:
    n = len(distilled.samples)
    by_rows = min(config.steps_per_row * n, config.max_steps)
    by_epochs = min(config.epochs * n / BATCH, config.max_epoch_steps)
    return (1 if distilled.task.link == "logit" else config.steps_for_numbers) * max(by_rows, by_epochs)


def _tree_share(distilled: Distilled) -> float:
    """The trees' weight in the teacher, which tells steps from smooth answers. Without one, a half."""
    return 0.5 if distilled.teacher is None else distilled.teacher.tree_share


def _thresholds(distilled: Distilled, context: FitContext) -> ThresholdLayer | None:
    """None if the user has fixed the layers or units, the inputs are too many, or the answer is smooth."""
    config, parameters = context.config.prune.thresholds, context.parameters
    is_free = parameters.hidden is None and parameters.activation in (None, "tanh")
    if not (config.enabled and is_free) or len(distilled.large_inputs) > config.max_inputs:
        return None
    if _tree_share(distilled) < config.min_tree_share:
        return None
    rows = distilled.real().take(slice(config.max_rows)).select_inputs(distilled.large_inputs)
    return threshold_layer(
        rows, replace(config, trees=max(1, round(config.trees * context.effort))), context.rng
    )


def _synthetic_rows(
    distilled: Distilled, steps: float, context: FitContext, budget: TimeBudget
) -> list[Samples]:
    """As many as so many steps can use, in blocks."""
    if not distilled.can_augment:
        return []
    config, width = context.config.prune, distilled.samples.inputs.shape[1]
    count = min(
        round(steps * context.effort * BATCH / config.draws_per_synthetic_row),
        round(config.rows * (1 - config.real_share)),
        config.max_synthetic_cells // width,
    )
    blocks = np.array_split(np.arange(count), max(1, count // _BLOCK_ROWS, count * width // _BLOCK_CELLS))

    def made(task: tuple[Array, np.random.Generator]) -> Samples | None:
        if budget.expired:
            return None
        return distilled.synthetic(task[0], 0.0, task[1]).select_inputs(distilled.large_inputs)

    found = spread(made, zip(blocks, context.rng.spawn(len(blocks)), strict=True))
    return [block for block in found if block is not None]


def _examples(distilled: Distilled, synthetic: Sequence[Samples], context: FitContext) -> Examples:
    """The real rows are repeated until they have their share."""
    config = context.config.prune
    real = distilled.real().take(slice(config.max_real_rows)).select_inputs(distilled.large_inputs)
    repeats = max(
        1, round(sum(map(len, synthetic)) * config.real_share / (1 - config.real_share) / len(real))
    )
    rows = Samples.concatenated([*[real] * repeats, *synthetic]).shuffled(context.rng)
    return distilled.as_examples(rows, context.like)
