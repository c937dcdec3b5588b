"""A dense network grows for as long as that helps, and is then pruned down to the small ones.

`nn/gradual_pruning.py` has the method. This file decides the architectures and sizes.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdd_nn.runtime.launch import warm_up
from pdd_nn.runtime.prefetch import Prefetcher
from pdd_nn.training.config import PruneConfig
from pdd_nn.training.context import FitContext, ProgressReporter
from pdd_nn.training.distillation.stage import Distilled
from pdd_nn.training.evolution.stage import Evolved
from pdd_nn.training.nn.gradual_pruning import Student
from pdd_nn.training.nn.layout import Layout, NetworkBatch
from pdd_nn.training.nn.losses import Examples
from pdd_nn.training.pruning.plan import Job, PruningPlan
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget


class _Architecture(NamedTuple):
    hidden: tuple[int, ...]
    has_thresholds: bool = False
    """Whether a `ThresholdLayer` lies under the hidden layers."""


class _Step(NamedTuple):
    student: Student
    loss: float
    """On the validation rows."""
    has_outgrown: bool = False
    """Whether it has the last shape that there is, is the best, and is clearly better than smaller shapes."""


@dataclass(frozen=True)
class Pruned:
    students: Sequence[Student] = ()
    stopped: str = ""
    """Either "callback" or "interrupt", if the user ended the stage."""
    outgrown_size: int | None = None
    """The size of the largest dense network, if a still larger one would probably do better."""
    plan: PruningPlan | None = None

    @property
    def networks(self) -> list[NetworkBatch]:
        """Of one network each."""
        return list(map(self.plan.network, self.students)) if self.plan else []


@contextmanager
def planned_pruning(
    distilled: Distilled, validation: TaskSamples, context: FitContext
) -> Iterator[PruningPlan | None]:
    """None if large networks are not worth their time.

    With a second core, a worker begins the stage at once, as if there were no small network to beat. Unless
    the teacher leads, the stage is likely to be short, and the core does more for evolution.
    """
    if not _is_worthwhile(distilled, context):
        yield None
        return
    with context.budget.part(context.config.prune.prefetch_time_share) as budget:
        plan = PruningPlan.of(distilled, validation, context, budget)
    if _has_second_core(context) and _teacher_leads(distilled, context.config.prune):
        plan = replace(plan, prefetcher=Prefetcher(Student.__module__, sent_once=(Examples,)))
    with plan.prefetcher as prefetcher:
        prefetcher.follow(_steps(plan, lambda _: np.inf, TimeBudget(budget.deadline)))
        yield plan


def warm_up_pruning(train: TaskSamples, context: FitContext) -> None:
    """Have the imports of a worker that is likely to be needed overlap with the first stage."""
    config = context.config.prune
    if _has_second_core(context) and config.enabled and len(train) >= config.min_rows:
        warm_up(Student.__module__)


def _has_second_core(context: FitContext) -> bool:
    return context.parameters.threads > 1 and context.like.device.type == "cpu"


def prune(
    plan: PruningPlan, evolved: Evolved, reporter: ProgressReporter, promising: Callable[[int, Student], None]
) -> Pruned:
    """`promising` is told of each student that beats all smaller networks so far, with its position."""
    if evolved.stopped not in ("budget", "time"):
        return Pruned()
    config, largest = plan.config, plan.context.parameters.max_weights or np.inf
    small = [(net.n_weights, plan.validation.mean_loss_of(net)) for net in evolved.networks.compacted()]
    evolved_loss, scored = partial(_least_loss, small), small.copy()

    students: list[Student] = []
    stopped, outgrown_size = "", None
    with plan.context.budget.part(config.time_share) as budget:
        plan.prefetcher.follow(_steps(plan, evolved_loss, TimeBudget(budget.deadline)))
        try:
            for done, step in enumerate(() if budget.expired else _steps(plan, evolved_loss, budget), 1):
                if (size := step.student.size) <= largest:
                    students.append(step.student)
                    if step.loss < _least_loss(scored, size):
                        scored.append((size, step.loss))
                        promising(len(students) - 1, step.student)
                if reporter.after_loop(done / (len(config.shapes) + 1 + len(config.sizes))):
                    stopped = "callback"
                    break
                if step.has_outgrown:
                    outgrown_size = size
        except KeyboardInterrupt:
            stopped = "interrupt"
        plan.prefetcher.follow(iter(()))
    return Pruned(students, stopped, outgrown_size, plan)


def _least_loss(sizes_and_losses: list[tuple[int, float]], most_weights: float) -> float:
    return min((loss for size, loss in sizes_and_losses if size <= most_weights), default=np.inf)


def _steps(plan: PruningPlan, evolved_loss: Callable[[float], float], budget: TimeBudget) -> Iterator[_Step]:
    """Trained students, one by one. `evolved_loss` is the least loss of a small network up to some size."""
    config, context = plan.config, plan.context
    first, *larger = map(_Architecture, _shapes(context))
    is_long = len(plan.distilled.samples) >= config.thresholds.long_table_rows
    stepped = (
        [] if plan.examples.thresholds is None else [_Architecture(config.thresholds.shapes[is_long], True)]
    )
    if plan.prefetcher.has_worker:
        plan.prefetcher.offer({own: _dense_job(plan, own, budget) for own in (*stepped, *larger)})

    dense: dict[_Architecture, Student] = {}
    losses: dict[_Architecture, float] = {}

    def tried(architecture: _Architecture) -> Generator[_Step, None, bool]:
        """Returns whether it is clearly better than all the plain networks before it."""
        plain = [loss for other, loss in losses.items() if not other.has_thresholds]
        to_beat = min([evolved_loss(np.inf), *plain])
        dense[architecture] = plan.fetched(architecture, _dense_job(plan, architecture, budget), budget)
        losses[architecture] = plan.validation_loss(dense[architecture])
        gains = losses[architecture] < config.min_gain * to_beat
        is_last = architecture == _Architecture(_shapes(context)[-1]) and not budget.expired
        is_best = losses[architecture] == min(losses.values())
        yield _Step(dense[architecture], losses[architecture], gains and is_last and is_best)
        return gains

    grows = (yield from tried(first)) or _teacher_leads(plan.distilled, config)
    if stepped and not budget.expired:
        yield from tried(*stepped)
    for architecture in larger:
        grows = grows and not budget.expired and (yield from tried(architecture))
    plan.prefetcher.withdraw([*stepped, *larger])

    # Thresholds cost weights, so a plain network that is about as good stays better when it is pruned.
    best = min(losses, key=lambda own: losses[own] / (config.min_gain if own.has_thresholds else 1))
    student, loss = dense[best], losses[best]
    wanted = (*config.sizes, context.parameters.max_weights or np.inf)
    sizes = sorted({int(size) for size in wanted if size < student.size}, reverse=True)
    for done, size in enumerate(sizes):
        to_beat = evolved_loss(min(size, context.config.evolve.local_search.max_second_order_size))
        if budget.expired or loss > plan.recipe_of(student).stopping_ratio * to_beat:
            break
        share = min(1, 2 / (len(sizes) - done))
        if size < student.size:  # or else the last cut took whole units with it
            student = plan.fetched((best, size), _pruning_job(plan, student, size, budget, share), budget)
            yield _Step(student, loss := plan.validation_loss(student))


def _dense_job(plan: PruningPlan, architecture: _Architecture, budget: TimeBudget) -> Job:
    context, (hidden, has_thresholds) = plan.context, architecture
    rng = np.random.default_rng([plan.seed, has_thresholds, *hidden])
    first_layer = plan.examples.thresholds if has_thresholds else None
    recipe = plan.config.over_thresholds if has_thresholds else plan.recipe
    n_inputs = len(plan.distilled.large_inputs if first_layer is None else first_layer)
    activation = context.parameters.activation or recipe.activation
    layout = Layout(n_inputs, hidden, plan.distilled.task.n_outputs, activation)
    W = layout.random(1, rng, context.like)
    W[:, : hidden[0]] *= float(np.clip(8 / n_inputs**0.5, 1, recipe.max_gain))
    if has_thresholds:  # a `Network` has direct connections from its inputs only
        W[:, layout.n_units :, 1 : layout.first_unit] = 0
    student = Student.starting_at(layout, W, rng, first_layer)
    is_probe = hidden == plan.config.shapes[0] and context.parameters.hidden is None
    steps = plan.soap_steps * (plan.config.first_shape_steps if is_probe else 1)
    train = partial(
        student.trained_dense, plan.examples.of(student), rate=recipe.soap_rate, decay=recipe.decay
    )
    return plan.job(train, steps, budget, plan.config.dense_time_share)


def _pruning_job(plan: PruningPlan, student: Student, size: int, budget: TimeBudget, share: float) -> Job:
    """The smaller a network gets, the more each weight matters, and the cheaper a step is."""
    config, recipe = plan.config, plan.recipe_of(student)
    is_number = plan.distilled.task.link != "logit"
    pivot = config.pivot_size_for_numbers if is_number else config.pivot_size_for_classes
    lengthening = np.clip((pivot / size) ** 0.5, 0.5, 2)
    steps = (
        config.halving_steps
        * recipe.sparse_steps
        * plan.adam_steps
        * min(1, np.log2(student.size / size))
        * lengthening
    )
    rate = recipe.pruning_rate * max(plan.rate_factor, min(1, (config.full_rate_inputs / size) ** 0.5))
    rate *= min(1, (recipe.full_rate_size / size) ** 0.5)
    train = partial(student.trained, plan.examples.of(student), size=size, rate=rate, l1=plan.l1(size))
    return plan.job(train, steps, budget, share)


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
