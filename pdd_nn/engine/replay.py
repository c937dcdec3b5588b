"""What a run needs to resume from anywhere in an iteration: a snapshot, and replay records.

An optimizer's state can be stored only between iterations. But from there it makes the same batches again,
so it is enough to store the answers that they got.
"""

import warnings
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from torch import Tensor

from pdd_nn.core.optimizer import Budget, Memory, State
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array
from pdd_nn.engine.duplicates import CacheEntries
from pdd_nn.engine.evaluator import Request
from pdd_nn.engine.history import HistoryEntry
from pdd_nn.engine.termination import EarlyStoppingState
from pdd_nn.errors import PddWarning


class Snapshot(NamedTuple):
    """A run between two iterations: enough to go on from there, bit for bit."""

    state: State
    n_evals: int
    rng: Mapping[str, Any]
    seconds: float
    history: list[HistoryEntry]
    archive: Population | None = None
    early_stopping: EarlyStoppingState | None = None
    n_cached: int = 0
    """The length of the evaluation cache. It only grows, so a snapshot needs no copy of it."""


@dataclass(frozen=True)
class ReplayRecord(Memory):
    """What was paid for in one batch. A resumed run makes the same batch again, and takes these answers."""

    checksum: int
    max_evals: int
    time_share: float
    """With `max_evals`, the budget that the optimizer saw when it made the batch."""
    done: Array
    """The positions of the points that were answered."""
    F: Array
    violation: Array | None
    X: Tensor | None


class ResumePoint(NamedTuple):
    """All that a checkpoint holds of a run."""

    snapshot: Snapshot | None
    """None during the first iteration."""
    cache: CacheEntries | None
    """The evaluation cache as it was at the snapshot, if the run has one."""
    records: list[ReplayRecord]
    """What has been evaluated since the snapshot."""
    seconds: float


class ReplayLog:
    """Records the answers since the last snapshot, and plays those of an earlier run back."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.is_recording = False
        """If not, a resumed run evaluates its unfinished iteration again."""
        self.records: list[ReplayRecord] = []
        self.queue: deque[ReplayRecord] = deque()
        """An earlier run's records that are still to be replayed."""

    def record(self, request: Request) -> None:
        if self.is_recording:
            self.records.append(self._record_of(request))

    def since_snapshot(self, open_request: Request | None) -> list[ReplayRecord]:
        """Every record, and one for the finished calls of the request that is under way."""
        records = [*self.records, *self.queue]
        if self.is_recording and open_request is not None and open_request.is_begun:
            records.append(self._record_of(open_request))
        return records

    def rewind_budget(self) -> None:
        """Schedules follow the budget, so a batch is made again under the budget that it had."""
        if self.queue:
            record = self.queue[0]
            self._budget.max_evals, self._budget.time_share = record.max_evals, record.time_share

    def answer(self, request: Request) -> None:
        """Answer from the next record. If that does not fit, the replay ends and the request stays open."""
        record = self.queue.popleft()
        if request.checksum() != record.checksum:
            self.queue.clear()
            message = "the run's last iteration goes another way here, so it starts afresh"
            warnings.warn(message, PddWarning, stacklevel=2)
        elif request.batch.weigh:  # a record holds no gradient
            self.queue.clear()
        else:
            request.answer(record.done, record.F, record.violation, record.X)

    def _record_of(self, request: Request) -> ReplayRecord:
        evaluated = request.evaluated()
        return ReplayRecord(
            checksum=request.checksum(),
            max_evals=self._budget.max_evals,
            time_share=self._budget.time_share,
            done=request.answered_rows(),
            F=evaluated.F,
            violation=evaluated.violation,
            X=evaluated.X if request.has_changed_points else None,
        )
