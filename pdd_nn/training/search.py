"""The default protocol: from encoded rows to a front of networks."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.arrays import Array
from pdd_nn.core.tensors import resolve_device, to_host
from pdd_nn.models.network import Network
from pdd_nn.runtime.prefetch import Ahead
from pdd_nn.runtime.threads import OwnThreads
from pdd_nn.training.calibration import calibrated
from pdd_nn.training.columns import best_columns
from pdd_nn.training.front import Verdict, marks_of
from pdd_nn.training.job import Found, Monitor
from pdd_nn.training.large import SHAPES, SIZES, LargeSearch, Step
from pdd_nn.training.learning.layout import Layout
from pdd_nn.training.learning.learner import mean_losses
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.student import Student
from pdd_nn.training.lessons import Lessons
from pdd_nn.training.settings import Settings
from pdd_nn.training.small import SmallSearch, optimizer_for

FULL_EFFORT = 400
"""A budget of fewer evaluations than this also shortens the other stages."""
OPTIMISM = 0.3
"""The teacher fits some noise, and a larger network copies more of it. So a network's loss is raised by
this share for each doubling of its size, over the root of the number of rows."""
CLEARLY_SMALLER = 0.6
"""A front is still falling if no network of this share of its last one's size is as good."""
WORTH_A_GPU = 20_000_000
"""Cells. A fit is very many tiny operations, so with "auto" a smaller table stays on the CPU."""


def default_search(train: Rows, validation: Rows, settings: Settings) -> Found:
    optimizer_for(settings.optimizer)  # so that a wrong name is refused before any work
    effort = float(np.clip((settings.max_evals or FULL_EFFORT) / FULL_EFFORT, 0.1, 1))
    with OwnThreads(settings.threads), torch.inference_mode():
        return _Training(train, validation, settings, Pace(effort, settings.deadline)).found()


def device_for(settings: Settings, rows: Rows) -> torch.device:
    is_small = settings.device == "auto" and rows.inputs.size < WORTH_A_GPU
    return resolve_device("cpu" if is_small else settings.device)


class _Training:
    """One fit: columns, teacher, small networks, large networks, verdict and refit.

    Under a time limit, each stage may take a share of the time that is left when it starts.
    """

    def __init__(self, train: Rows, validation: Rows, settings: Settings, pace: Pace) -> None:
        self.train, self.validation, self.settings, self.pace = train, validation, settings, pace
        self.rng = rng = np.random.default_rng([settings.seed, 1])
        like = torch.empty(0, dtype=torch.float32, device=device_for(settings, train))
        self.allowed = best_columns(train, settings.columns, settings.max_columns, rng, pace.part(0.3))
        rows, columns = train.reading(self.allowed), settings.columns[self.allowed]
        self.lessons = Lessons(rows, columns, settings.hidden != (), rng, like, pace.part(0.25))
        self.small = SmallSearch(self.lessons, settings, rng)
        self.large = LargeSearch(self.lessons, settings, rng)
        self.monitor = Monitor(settings, 0.5 if self.large.is_worthwhile else 1.0)
        self.students: list[Student] = []
        self.stopped = ""

    def found(self) -> Found:
        grows = self.large.is_worthwhile
        with self.large.start(self.student_loss, self.pace.part(0.8)) if grows else Ahead() as ahead:
            W, result = self.small.run(self.pace.part(0.35 if grows else 0.75), self.monitor)
            networks, self.stopped = self.small_networks(W), result.stopped
            if grows and self.stopped in ("budget", "time") and not self.pace.is_over:
                self.add_students(networks, ahead)
        networks += [self.network(student) for student in self.students]
        networks = calibrated(networks, self.train)
        expected = self.expected_losses(W, networks)
        verdict = Verdict.of(networks, self.validation, len(self.train), expected)
        refitted = None
        if self.settings.refit and self.stopped != "interrupt":
            try:
                refitted = self.refitted(W, verdict.positions)
            except KeyboardInterrupt:
                self.stopped = "interrupt"
        stopped = "time" if self.pace.cuts and self.stopped == "budget" else self.stopped
        return Found(verdict, result.n_evals, stopped, refitted, self.limit(verdict, stopped))

    def add_students(self, small: list[Network], ahead: Ahead[Step]) -> None:
        losses = [(network.n_weights, self.validation_loss(network)) for network in small]

        def to_beat(most: float) -> float:
            return min((loss for size, loss in losses if size <= most), default=np.inf)

        students = self.large.run(self.student_loss, to_beat, self.pace.part(0.7), ahead)
        try:
            for done, (_, student) in enumerate(students, 1):
                if student.size <= (self.settings.max_weights or np.inf):
                    self.students.append(student)
                if self.monitor.after_loop(done / (len(SHAPES) + len(SIZES))):
                    self.stopped = "callback"
                    break
        except KeyboardInterrupt:
            self.stopped = "interrupt"

    def expected_losses(self, W: Tensor, networks: list[Network]) -> Array | None:
        """Each network's loss against the teacher, on rows that it has not seen, with a price on its size."""
        if not self.settings.independent or (fresh := self.lessons.fresh()) is None:
            return None
        small = mean_losses(self.small.layout, W, fresh.reading(self.lessons.few))
        losses = to_host(
            torch.cat([small, *(mean_losses(own.layout, own.W, fresh) for own in self.students)])
        )
        if self.train.task.link != "logit":  # against probabilities, the loss has the noise in it already
            losses += self.lessons.noise / 2
        doublings = np.log2([1 + network.n_weights for network in networks])
        return losses * (1 + OPTIMISM * doublings / len(self.train) ** 0.5)

    def refitted(self, W: Tensor, front: Array) -> list[Network] | None:
        """The networks at these positions, trained on with the validation rows."""
        pace, is_small = self.pace.part(0.7), front < len(W)
        if pace.is_over:
            return None
        lessons = self.lessons.including(self.validation.reading(self.allowed), pace)
        students = [self.students[i - len(W)] for i in front[~is_small]]
        W = self.small.settled(W[front[is_small].tolist()], lessons, pace.part(0.4 if students else 1))
        small = iter(self.small_networks(W))
        large = map(self.network, self.large.refitted(students, lessons, pace) if students else [])
        return calibrated([next(small if own else large) for own in is_small], self.train, self.validation)

    def limit(self, verdict: Verdict, stopped: str) -> str:
        """The limit that ended a front which was still falling."""
        sizes = np.array([network.n_weights for network in verdict.networks])
        largest = self.settings.max_weights
        if verdict.within_noise[sizes <= CLEARLY_SMALLER * sizes[-1]].any():
            return ""
        if largest is not None and sizes[-1] > CLEARLY_SMALLER * largest:
            return f"max_weights={largest}"
        if self.large.outgrown is not None and sizes[-1] > CLEARLY_SMALLER**2 * self.large.outgrown:
            return f"hidden={self.settings.hidden or SHAPES[-1]}"
        return f"max_seconds={self.settings.max_seconds:g}" if stopped == "time" and self.students else ""

    def validation_loss(self, network: Network) -> float:
        return float(marks_of(network, self.validation).loss @ self.validation.shares)

    def student_loss(self, student: Student) -> float:
        return self.validation_loss(self.network(student))

    def network(self, student: Student) -> Network:
        return self.compacted(student.layout, student.W, self.lessons.inputs)[0]

    def small_networks(self, W: Tensor) -> list[Network]:
        return self.compacted(self.small.layout, W, self.lessons.inputs[self.lessons.few])

    def compacted(self, layout: Layout, W: Tensor, inputs: Array) -> list[Network]:
        """Networks that read the encoder's inputs, from matrices that read these of the allowed ones."""
        return [
            replace(net, inputs=self.allowed[inputs[net.inputs]]) for net in map(layout.network, to_host(W))
        ]
