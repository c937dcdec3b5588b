"""Stage 3, prune: a dense network grows for as long as that helps, and is then pruned down to the small ones.

`nn/gradual_pruning.py` has the method. This file decides the shapes, sizes, rates and rows.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.data.samples import Samples
from pdd_nn.runtime.prefetch import Prefetcher
from pdd_nn.runtime.threads import spread
from pdd_nn.training.config import LargeNetworkRecipe, PruneConfig
from pdd_nn.training.context import FitContext, ProgressReporter
from pdd_nn.training.distillation.stage import Distilled
from pdd_nn.training.evolution.stage import Evolved
from pdd_nn.training.nn.gradual_pruning import BATCH, Student
from pdd_nn.training.nn.layout import Layout, NetworkBatch
from pdd_nn.training.nn.losses import Examples
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget

_BLOCK_ROWS, _BLOCK_CELLS = 2000, 500_000  # tuned: the synthetic rows that a thread makes at once


class _Step(NamedTuple):
    name: Hashable
    """The shape, and the size that it is pruned to."""
    student: Student
    has_outgrown: bool = False
    """Whether it has the last shape that there is, and is clearly better than all before it."""


@dataclass(frozen=True, eq=False)
class PruningPlan:
    """All that the stage needs. It is settled before evolution, so that a second core can work ahead."""

    distilled: Distilled
    validation: TaskSamples
    context: FitContext
    synthetic: Sequence[Samples]
    examples: Examples
    rngs: Sequence[np.random.Generator]
    """One for each shape."""
    prefetcher: Prefetcher[tuple[Student, list[float]]] = field(default_factory=Prefetcher)

    @property
    def config(self) -> PruneConfig:
        return self.context.config.prune

    @property
    def recipe(self) -> LargeNetworkRecipe:
        return _recipe(self.distilled, self.config)

    @property
    def dense_steps(self) -> float:
        return _dense_steps(self.distilled, self.config)

    @property
    def rate_factor(self) -> float:
        return min(1, (self.config.full_rate_inputs / len(self.distilled.large_inputs)) ** 0.75)

    def l1(self, size: int) -> float:
        size = max(size, self.context.config.evolve.local_search.max_second_order_size)
        penalty = min(self.config.l1 / len(self.distilled.samples) / size, self.config.max_l1)
        return penalty * self.distilled.noise

    def network(self, student: Student) -> NetworkBatch:
        return NetworkBatch(student.layout, student.W, self.distilled.large_inputs)

    def validation_loss(self, student: Student) -> float:
        return self.validation.mean_loss_of(self.network(student).compacted()[0])


@dataclass(frozen=True)
class Pruned:
    networks: Sequence[NetworkBatch] = ()
    """Of one network each."""
    stopped: str = ""
    """Either "callback" or "interrupt", if the user ended the stage."""
    outgrown_size: int | None = None
    """The size of the largest dense network, if a still larger one would probably do better."""
    plan: PruningPlan | None = None


@contextmanager
def planned_pruning(
    distilled: Distilled, validation: TaskSamples, context: FitContext
) -> Iterator[PruningPlan | None]:
    """None if large networks are not worth their time.

    With a second core, a fork begins the stage at once, as if there were no small network to beat.
    """
    if not _is_worthwhile(distilled, context):
        yield None
        return
    config = context.config.prune
    with context.budget.part(config.prefetch_time_share) as budget:
        with budget.part(config.augmentation_time_share) as own:
            synthetic = _synthetic_rows(distilled, _dense_steps(distilled, config), context, own)
        examples, rngs = _examples(distilled, synthetic, context), context.rng.spawn(len(_shapes(context)))
    plan = PruningPlan(distilled, validation, context, synthetic, examples, rngs)
    steps = _steps(plan, lambda _: np.inf, budget)
    ahead = ((step.name, (step.student, budget.missed_deadlines)) for step in steps)
    with Prefetcher(
        ahead if context.parameters.threads > 1 else None, context.like.device.type
    ) as prefetcher:
        yield replace(plan, prefetcher=prefetcher)


def prune(plan: PruningPlan, evolved: Evolved, reporter: ProgressReporter) -> Pruned:
    if evolved.stopped not in ("budget", "time"):
        return Pruned()
    config, largest = plan.config, plan.context.parameters.max_weights or np.inf
    small = [(net.n_weights, plan.validation.mean_loss_of(net)) for net in evolved.networks.compacted()]

    def evolved_loss(most_weights: float) -> float:
        return min((loss for size, loss in small if size <= most_weights), default=np.inf)

    networks, stopped, outgrown_size = [], "", None
    with plan.context.budget.part(config.time_share) as budget:
        try:
            for done, step in enumerate(() if budget.expired else _steps(plan, evolved_loss, budget), 1):
                if step.student.size <= largest:
                    networks.append(plan.network(step.student))
                if reporter.after_loop(done / (len(config.shapes) + len(config.sizes))):
                    stopped = "callback"
                    break
                if step.has_outgrown:
                    outgrown_size = step.student.size
        except KeyboardInterrupt:
            stopped = "interrupt"
    return Pruned(networks, stopped, outgrown_size, plan)


def fine_tuned_large(
    pruned: Pruned, which: Array, wider: Distilled, budget: TimeBudget
) -> list[NetworkBatch]:
    """The networks at these positions, trained on with more rows."""
    if (plan := pruned.plan) is None or not len(which):
        return []
    context, config, synthetic = plan.context, plan.context.config.refit, plan.synthetic
    if wider.teacher is not plan.distilled.teacher or not synthetic:
        with budget.part(config.augmentation_time_share) as own:
            synthetic = _synthetic_rows(wider, plan.dense_steps, context, own)
    examples, rate = (
        _examples(wider, synthetic, context),
        config.rate * plan.rate_factor * plan.recipe.dense_rate,
    )
    networks = []
    for done, position in enumerate(which):
        student = Student.starting_at(
            pruned.networks[position].layout, pruned.networks[position].W, context.rng
        )
        schedule = budget.schedule(config.steps * plan.dense_steps * context.effort, 1 / (len(which) - done))
        student = student.trained(examples, schedule, student.size, rate, plan.l1(student.size) * config.l1)
        networks.append(plan.network(student))
    return networks


def _steps(plan: PruningPlan, evolved_loss: Callable[[float], float], budget: TimeBudget) -> Iterator[_Step]:
    """Trained students, one by one. `evolved_loss` is the least loss of a small network up to some size."""
    config, context, shapes = plan.config, plan.context, _shapes(plan.context)

    def fetched(name: Hashable, train: Callable[[], Student]) -> Student:
        student, missed_in_the_fork = plan.prefetcher.get(name, lambda: (train(), []))
        budget.missed_deadlines.extend(missed_in_the_fork)
        return student

    dense: list[tuple[float, tuple[int, ...], Student]] = []
    for shape, rng in zip(shapes, plan.rngs, strict=True):
        student = fetched((shape, None), partial(_trained_dense, plan, shape, rng, budget))
        loss = plan.validation_loss(student)
        gains = loss < config.min_gain * min([evolved_loss(np.inf), *(before for before, *_ in dense)])
        dense.append((loss, shape, student))
        yield _Step((shape, None), student, gains and len(dense) == len(shapes) and not budget.expired)
        if budget.expired or not (gains or (len(dense) == 1 and _teacher_leads(plan.distilled, config))):
            break

    _, shape, student = min(dense, key=lambda tried: tried[0])
    wanted = (*config.sizes, context.parameters.max_weights or np.inf)
    sizes = sorted({int(size) for size in wanted if size < student.size}, reverse=True)
    for done, size in enumerate(sizes):
        to_beat = evolved_loss(min(size, context.config.evolve.local_search.max_second_order_size))
        if budget.expired or plan.validation_loss(student) > config.stopping_ratio * to_beat:
            break
        share = min(1, 2 / (len(sizes) - done))
        student = fetched((shape, size), partial(_pruned_to, plan, student, size, budget, share))
        yield _Step((shape, size), student)


def _trained_dense(
    plan: PruningPlan, shape: tuple[int, ...], rng: np.random.Generator, budget: TimeBudget
) -> Student:
    n_inputs, recipe, context = len(plan.distilled.large_inputs), plan.recipe, plan.context
    activation = context.parameters.activation or recipe.activation
    layout = Layout(n_inputs, shape, plan.distilled.task.n_outputs, activation)
    W = layout.random(1, rng, context.like)
    W[:, : shape[0]] *= float(np.clip(8 / n_inputs**0.5, 1, recipe.max_gain))
    student = Student.starting_at(layout, W, rng)
    schedule = budget.schedule(plan.dense_steps * context.effort, plan.config.dense_time_share)
    return student.trained(plan.examples, schedule, student.size, plan.rate_factor * recipe.dense_rate, 0.0)


def _pruned_to(plan: PruningPlan, student: Student, size: int, budget: TimeBudget, share: float) -> Student:
    """The smaller a network gets, the more each weight matters, and the cheaper a step is."""
    if size >= student.size:
        return student
    config, recipe = plan.config, plan.recipe
    lengthening = np.clip((recipe.pivot_size / size) ** 0.5, 0.5, 2)
    steps = config.halving_steps * plan.dense_steps * min(1, np.log2(student.size / size)) * lengthening
    rate = recipe.pruning_rate * max(plan.rate_factor, min(1, (config.full_rate_inputs / size) ** 0.5))
    schedule = budget.schedule(steps * plan.context.effort, share)
    return student.trained(plan.examples, schedule, size, rate, plan.l1(size))


def _is_worthwhile(distilled: Distilled, context: FitContext) -> bool:
    config, evolved_size = context.config.prune, context.config.evolve.local_search.max_second_order_size
    if (
        not (config.enabled and _shapes(context)[0])
        or (context.parameters.max_weights or np.inf) < evolved_size
    ):
        return False
    is_taught = distilled.teacher is not None
    return len(distilled.samples) >= config.min_rows or (is_taught and _teacher_leads(distilled, config))


def _teacher_leads(distilled: Distilled, config: PruneConfig) -> bool:
    """Whether it is far ahead of small networks. Without a teacher, nothing says that it would not be."""
    teacher = distilled.teacher
    return teacher is None or teacher.scores.loss < config.teacher_lead * teacher.scores.small_network_loss


def _shapes(context: FitContext) -> tuple[tuple[int, ...], ...]:
    return context.config.prune.shapes if context.parameters.hidden is None else (context.parameters.hidden,)


def _recipe(distilled: Distilled, config: PruneConfig) -> LargeNetworkRecipe:
    return config.for_classes if distilled.task.link == "logit" else config.for_numbers


def _dense_steps(distilled: Distilled, config: PruneConfig) -> float:
    n = len(distilled.samples)
    by_rows = min(config.steps_per_row * n, config.max_steps)
    by_epochs = min(config.epochs * n / BATCH, config.max_epoch_steps)
    return _recipe(distilled, config).step_factor * max(by_rows, by_epochs)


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
