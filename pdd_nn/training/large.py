"""Large networks: a dense one grows for as long as that helps, and is then pruned down to the small ones."""

import copy
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pdd_nn.runtime.prefetch import Ahead
from pdd_nn.training.learning.adam import random_networks
from pdd_nn.training.learning.layout import Layout
from pdd_nn.training.learning.learner import NEWTON_LIMIT
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.student import BATCH, Student
from pdd_nn.training.lessons import ENOUGH_ROWS, Lessons
from pdd_nn.training.settings import Settings


class Recipe(NamedTuple):
    activation: str
    steepest: float
    """With few inputs, the first layer starts this much steeper, so that it can follow fine detail."""
    dense_rate: float
    pruning_rate: float
    length: float
    """Scales the steps. One output makes them cheap, and a number needs more precision than a class."""
    careful_from: int
    """Pruning takes more steps than usual below this size, and fewer above."""


FOR_CLASSES, FOR_NUMBERS = (
    Recipe("relu", 1.0, 0.025, 0.045, 1.0, 1024),
    Recipe("tanh", 3.5, 0.015, 0.015, 1.8, 400),
)
SHAPES = ((64,), (96, 48), (160, 80))
SIZES = (8192, 4096, 2048, 1024, 768, 512, 384, 256, 192, 128, 96, 64, 48, 32)
GAIN = 0.95
"""A shape is followed by the next if it has at most this share of the best validation loss before it."""
HOPELESS = 1.1
"""Pruning ends at this multiple of the loss of an evolved network within the next size."""
PROMISE = 0.8
"""Large networks promise much if the committee's loss is under this share of a small network's."""
STEPS_A_ROW, MOST_STEPS = 1.3, 1300
"""For a dense network. A long table gets more, to see each row `EPOCHS` times."""
EPOCHS, MOST_EPOCH_STEPS = 6, 3000
PRUNING, REFITTING = 0.65, 0.2
"""The steps that halve a network, and those of its refit, as shares of a dense network's."""
FULL_RATE_INPUTS = 256
"""Adam moves all weights of a unit at once, so more inputs than this need a lower rate."""
LASSO, MOST_LASSO = 320, 5e-3
"""Pruning's L1 penalty is the first over rows × weights: few of either need a strong one."""


class Step(NamedTuple):
    student: Student
    was_cut_short: bool
    """By the time limit, in a fork, whose `Pace` is its own."""


class LargeSearch:
    def __init__(self, lessons: Lessons, settings: Settings, rng: np.random.Generator) -> None:
        self._lessons, self._settings, self._rng, n = lessons, settings, rng, len(lessons.rows)
        self._recipe = FOR_CLASSES if lessons.rows.task.link == "logit" else FOR_NUMBERS
        self._caution = min(1, (FULL_RATE_INPUTS / len(lessons.inputs)) ** 0.75)
        steps = max(min(STEPS_A_ROW * n, MOST_STEPS), min(EPOCHS * n / BATCH, MOST_EPOCH_STEPS))
        self._steps = self._recipe.length * steps
        self._shapes = SHAPES if settings.hidden is None else (settings.hidden,)
        self._largest = settings.max_weights or np.inf
        self.outgrown: int | None = None
        """The size of the last shape that there is, if that was clearly better than all before it."""

    @property
    def is_worthwhile(self) -> bool:
        if not self._shapes[0] or self._largest < NEWTON_LIMIT:
            return False
        is_taught = self._lessons.committee is not None
        return len(self._lessons.rows) >= ENOUGH_ROWS or (is_taught and self._committee_is_far_ahead)

    @property
    def _committee_is_far_ahead(self) -> bool:
        """Of small networks. Without a committee, there is no telling that it would not be."""
        committee = self._lessons.committee
        return committee is None or committee.loss < PROMISE * committee.small_loss

    def start(self, loss_of: Callable[[Student], float], pace: Pace) -> Ahead[Step]:
        """Prepare `run`. With a second core, a fork begins it, as if there were no small network to beat."""
        self._examples = self._lessons.for_large_networks(self._made_up_rows(pace), pace.part(0.15))
        self._rngs = self._rng.spawn(len(self._shapes))
        guesses = self.run(loss_of, lambda _: np.inf, pace, Ahead())
        steps = ((name, Step(student, bool(pace.cuts))) for name, student in guesses)
        return Ahead(steps if self._settings.threads > 1 else None, self._examples.inputs.device.type)

    def run(
        self,
        loss_of: Callable[[Student], float],
        to_beat: Callable[[float], float],
        pace: Pace,
        ahead: Ahead[Step],
    ) -> Iterator[tuple[Hashable, Student]]:
        """Trained students, one by one, each named by its shape and the size that it is pruned to.

        `to_beat` is the least loss of a small network up to some size.
        """
        dense: list[tuple[float, tuple[int, ...], Student]] = []
        for shape, rng in zip(self._shapes, self._rngs, strict=True):
            student = _fetched(ahead, (shape, None), partial(self._dense, shape, rng, pace.part(0.3)), pace)
            yield (shape, None), student
            loss = loss_of(student)
            gains = loss < GAIN * min([to_beat(np.inf), *(before for before, *_ in dense)])
            dense.append((loss, shape, student))
            if pace.is_over or not (gains or (len(dense) == 1 and self._committee_is_far_ahead)):
                break
        else:
            self.outgrown = student.size if gains else None

        _, shape, student = min(dense, key=lambda tried: tried[0])
        sizes = sorted({int(size) for size in (*SIZES, self._largest) if size < student.size}, reverse=True)
        for left, size in zip(range(len(sizes), 0, -1), sizes, strict=True):
            if pace.is_over or loss_of(student) > HOPELESS * to_beat(min(size, NEWTON_LIMIT)):
                break
            prune = partial(self._pruned, student, size, pace.part(min(1, 2 / left)))
            student = _fetched(ahead, (shape, size), prune, pace)
            yield (shape, size), student

    def refitted(self, students: list[Student], lessons: Lessons, pace: Pace) -> list[Student]:
        """Trained on, with the connections fixed."""
        examples = lessons.for_large_networks(self._made_up_rows(pace), pace.part(0.3))
        refitted = [Student(old.layout, old.W, self._rng) for old in students]
        for left, student in zip(range(len(students), 0, -1), refitted, strict=True):
            rate, lasso = 0.4 * self._caution * self._recipe.dense_rate, self._lasso(student.size) / 4
            student.learn(examples, REFITTING * self._steps, student.size, rate, lasso, pace.part(1 / left))
        return refitted

    def _dense(self, shape: tuple[int, ...], rng: np.random.Generator, pace: Pace) -> Student:
        n_inputs, recipe, examples = len(self._lessons.inputs), self._recipe, self._examples
        layout = Layout(
            n_inputs, shape, len(examples.targets), self._settings.activation or recipe.activation
        )
        W = random_networks(layout, 1, rng, examples.inputs)
        W[:, : shape[0]] *= float(np.clip(8 / n_inputs**0.5, 1, recipe.steepest))
        student = Student(layout, W, rng)
        student.learn(examples, self._steps, student.size, self._caution * recipe.dense_rate, 0.0, pace)
        return student

    def _pruned(self, student: Student, size: int, pace: Pace) -> Student:
        """The smaller a network gets, the more each weight matters, and the cheaper a step is."""
        student = copy.copy(student)
        if size < student.size:
            care = np.clip((self._recipe.careful_from / size) ** 0.5, 0.5, 2)
            steps = PRUNING * self._steps * min(1, np.log2(student.size / size)) * care
            rate = self._recipe.pruning_rate * max(self._caution, min(1, (FULL_RATE_INPUTS / size) ** 0.5))
            student.learn(self._examples, steps, size, rate, self._lasso(size), pace)
        return student

    def _lasso(self, size: int) -> float:
        return (
            min(LASSO / len(self._lessons.rows) / max(size, NEWTON_LIMIT), MOST_LASSO) * self._lessons.noise
        )

    def _made_up_rows(self, pace: Pace) -> int:
        return round(self._steps * pace.effort * BATCH / 12)


def _fetched(ahead: Ahead[Step], name: Hashable, work: Callable[[], Student], pace: Pace) -> Student:
    step = ahead.get(name, lambda: Step(work(), False))
    if step.was_cut_short:
        pace.cuts.append(pace.deadline)
    return step.student
