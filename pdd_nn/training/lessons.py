"""What the networks learn from: which inputs, and which rows, real or made up, with which targets."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from torch import Tensor

from pdd_nn.arrays import Array
from pdd_nn.runtime.threads import spread
from pdd_nn.training.learning.losses import Examples
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.teacher import Committee, Teacher, can_teach
from pdd_nn.training.learning.teacher.made_up import Inventor

MOST_INPUTS, FEWEST_INPUTS = 256, 32
RELEVANCE = 0.995
"""Between those two counts, the networks read the inputs that hold this share of the teacher's relevance."""
WIDEST, WIDE_CELLS = 2048, 250_000
"""With few rows, large networks can afford more inputs: so many at most, and so many rows times inputs."""
CLEAR_F = 4.0
OWN_LABEL = 0.5
"""The share of a real row's target that stays its own label; more, where there is little noise."""
ENOUGH_ROWS = 1024
"""For small networks, a smaller table is filled up to this size."""
LARGE_ROWS, REAL_SHARE = 48_000, 0.45
"""Large networks get about this many rows, of which at least this share are real, some of them repeated."""
MOST_ROWS = 400_000
"""A large network takes too few steps to gain from more."""
TEACHER_ROWS, TEACHER_CELLS = 8000, 3_000_000
"""The teacher learns from a sample of this size. If that is under half of the rows, it only ranks inputs."""
RELEARNING_ROWS = 2500
"""With more rows than this, the validation rows add too little for the teacher to learn anew."""
_ROWS_A_SECOND, _CELLS_A_SECOND = 1500, 250_000
"""Roughly what the teacher gets through. Under a time limit, it gets a sample to match."""
_USUAL_NOISE = 0.1
_BLOCK_CELLS, _MOST_MADE_UP_CELLS = 500_000, 30_000_000

Part = tuple[Array, Array, Array]
"""Inputs, targets and weights."""


class Lessons:
    def __init__(
        self, rows: Rows, columns: Array, hidden: bool, rng: np.random.Generator, like: Tensor, pace: Pace
    ) -> None:
        """`columns` has each input's column."""
        self.rows, self._columns, self._rng, self._like = rows.shuffled(rng), columns, rng, like
        self.committee: Committee | None = None
        self._teacher: Teacher | None = None
        self._made_up: list[Part] = []
        most_rows = min(TEACHER_ROWS, _ROWS_A_SECOND * pace.seconds_left)
        most_cells = min(TEACHER_CELLS, _CELLS_A_SECOND * pace.seconds_left)
        sample = self.rows.take(slice(round(min(most_rows, most_cells / len(columns)))))
        relevance = np.zeros(len(columns))
        if not can_teach(sample):
            self.inputs = self.rows.telling_inputs(MOST_INPUTS)
        elif 2 * len(sample) < len(rows) and len(columns) <= FEWEST_INPUTS:
            self.inputs = np.arange(len(columns))
        else:
            committee = Committee(sample, hidden, rng, like, pace.part(0.7))
            teacher = committee.teacher(sample, pace)
            self.inputs = _relevant(
                teacher.relevance, int(np.clip(WIDE_CELLS // len(rows), MOST_INPUTS, WIDEST))
            )
            relevance = teacher.relevance
            if 2 * len(sample) >= len(rows):
                self.committee, self._teacher = committee, teacher
            else:  # all rows show faint effects that the sample hides
                contrasts = self.rows.contrasts()
                clear = np.argsort(-contrasts, kind="stable")[: min(MOST_INPUTS, (contrasts > CLEAR_F).sum())]
                self.inputs = np.union1d(self.inputs, clear)
        self.few = np.sort(np.argsort(-relevance[self.inputs], kind="stable")[:MOST_INPUTS])
        """The positions, among `inputs`, of those that the small networks read."""
        self._targets = self.rows.ideal
        if self.committee and self._teacher:
            # A forest repeats the labels that it has learned, so an answer from another fold says more.
            answers = self._teacher(self.rows.inputs)
            answers[self.committee.judged] = self.committee.held_out
            self._targets = self._softened(self.rows, answers)

    @property
    def noise(self) -> float:
        """The variance of a number that nothing explains, which scales the penalties. For classes it is 1."""
        if self.rows.task.link == "logit":
            return 1.0
        return _USUAL_NOISE if self.committee is None else max(2 * self.committee.loss, 1e-5)

    def including(self, more: Rows, pace: Pace) -> Self:
        """The lessons with these rows too."""
        wider = copy.copy(self)
        wider.rows = self.rows + more
        order = self._rng.permutation(len(wider.rows))
        wider.rows = wider.rows.take(order)
        committee = self.committee if len(self.rows) <= RELEARNING_ROWS else None
        if committee and pace.seconds_left > 2 * committee.seconds:
            wider._teacher, wider._made_up = committee.teacher(wider.rows, pace), []
        targets = self._softened(more, self._teacher(more.inputs)) if self._teacher else more.ideal
        wider._targets = np.concatenate([self._targets, targets])[order]
        return wider

    def for_small_networks(self, most: int) -> Examples:
        """At most about this many rows, among which rare classes get more than their share."""
        rows, targets = self.rows, self._targets
        if len(rows) > most:
            chosen, stands_for = _sample(rows.strata, most, self._rng)
            rows, targets = rows.take(chosen), targets[chosen]
            rows = replace(rows, weights=rows.weights * stands_for)
        parts = [(rows.reading(self.inputs).inputs, targets, rows.weights)]
        if self._teacher and len(self.rows) < ENOUGH_ROWS:
            inputs, targets, weights = self._invented(np.arange(len(rows), ENOUGH_ROWS), 1.0, self._rng)
            # The less noise the real rows have, the less they need the help.
            parts.append((inputs, targets, weights * np.clip(self.noise / _USUAL_NOISE, 0.1, 1)))
        return self._shuffled(parts).reading(self.few)

    def for_large_networks(self, most: int, pace: Pace) -> Examples:
        """`most` bounds the number of made-up rows."""
        rows, width = self.rows.take(slice(MOST_ROWS)), len(self._columns)
        count = min(most, round(LARGE_ROWS * (1 - REAL_SHARE)), _MOST_MADE_UP_CELLS // width)
        if self._teacher and not self._made_up:
            blocks = np.array_split(np.arange(count), max(1, count // 2000, count * width // _BLOCK_CELLS))

            def invented(task: tuple[Array, np.random.Generator]) -> list[Part]:
                return [] if pace.is_over else [self._invented(task[0], 0.0, task[1])]

            found = spread(invented, zip(blocks, self._rng.spawn(len(blocks)), strict=True))
            self._made_up = [block for own in found for block in own]
        made_up = sum(len(weights) for *_, weights in self._made_up)
        repeats = max(1, round(made_up * REAL_SHARE / (1 - REAL_SHARE) / len(rows)))
        real = rows.reading(self.inputs).inputs, self._targets[:MOST_ROWS], rows.weights
        return self._shuffled([real] * repeats + self._made_up)

    def fresh(self) -> Examples | None:
        """Made-up rows that no network has learned from, if there is a teacher to label them."""
        if self._teacher is None:
            return None
        return self._shuffled([self._invented(np.arange(2 * ENOUGH_ROWS), 0.3, self._rng)])

    @cached_property
    def _inventor(self) -> Inventor:
        return Inventor(self.rows.inputs, self._columns)

    def _softened(self, rows: Rows, answers: Array) -> Array:
        own = 1.0 if self.committee and self.committee.sees_a_rule else max(OWN_LABEL, 1 - 2 * self.noise)
        return own * rows.ideal + (1 - own) * answers.clip(0 if rows.task.link == "log" else -np.inf)

    def _invented(self, places: Array, least: float, rng: np.random.Generator) -> Part:
        """Inputs, targets and weights of a row near each of these, counted round and round the table."""
        assert self._teacher is not None
        origins = places % len(self.rows)
        inputs = self._inventor.near(self.rows.inputs[origins], rng, least)
        return inputs.take(self.inputs, 1), self._teacher(inputs), self.rows.weights[origins]

    def _shuffled(self, parts: list[Part]) -> Examples:
        order = self._rng.permutation(sum(len(weights) for *_, weights in parts))
        inputs, targets, weights = (np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True))
        return Examples.of(inputs, targets, weights, self._like, self.rows.task.link)


def _relevant(relevance: Array, most: int) -> Array:
    order = np.argsort(-relevance, kind="stable")
    count = 1 + relevance[order].cumsum().searchsorted(RELEVANCE * relevance.sum())
    return np.sort(order[: np.clip(count, FEWEST_INPUTS, most)])


def _sample(strata: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Positions of rows, and the number of rows that each stands for."""
    counts = np.bincount(strata)
    quotas = np.minimum(counts, np.ceil(size * np.sqrt(counts) / np.sqrt(counts).sum())).astype(int)
    order = np.lexsort((rng.random(len(strata)), strata))
    chosen = order[np.arange(len(strata)) - (counts.cumsum() - counts)[strata[order]] < quotas[strata[order]]]
    return chosen, counts[strata[chosen]] / quotas[strata[chosen]]
