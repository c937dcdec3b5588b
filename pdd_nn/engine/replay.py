"""Going on with a run from anywhere in an iteration.

An optimizer's state can be stored only between iterations. But from there it makes the same batches again,
so it is enough to store the answers that they got.
"""

import time
import warnings
from collections import deque
from typing import Any, NamedTuple

from torch import Tensor

from pdd_nn.core.optimizer import State
from pdd_nn.core.population import Population
from pdd_nn.engine.duplicates import Known
from pdd_nn.engine.reevaluation import Confirmed
from pdd_nn.engine.request import Receipt, Request
from pdd_nn.engine.search import Boundary, Search
from pdd_nn.errors import PddWarning


class Progress(NamedTuple):
    boundary: Boundary | None
    """None during the first iteration."""
    known: Known | None
    """The points that were evaluated up to the boundary, if repeats are avoided."""
    receipts: list[Receipt]
    """What has been evaluated since."""
    seconds: float


class ResumableSearch(Search):
    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.keeps_receipts = False
        """Whether `progress` also covers the evaluations of an unfinished iteration."""
        self._receipts: list[Receipt] = []
        self._replay: deque[Receipt] = deque()

    def progress(self) -> Progress:
        """All that `resume` needs."""
        boundary, request, receipts = self.boundary, self._request, [*self._receipts, *self._replay]
        if self.keeps_receipts and request is not None and request.is_begun:
            receipts.append(request.receipt(self.run.budget))
        known = self._repeats.first(boundary.n_known) if self._repeats and boundary else None
        return Progress(boundary, known, receipts, self.seconds)

    def resume(self, progress: Progress) -> None:
        """Go on from an earlier run with the same settings, or with a smaller budget."""
        self._started, self._replay = time.perf_counter() - progress.seconds, deque(progress.receipts)
        if self._repeats is not None and progress.known is not None:
            self._repeats.restore(progress.known)
        if progress.boundary is not None:
            self._stand_at(progress.boundary)
        self._update_budget()
        while self._replay and not self.done:
            self._answer_from(self._open(), self._replay.popleft())

    def _stand_at(self, boundary: Boundary) -> None:
        state = boundary.state
        if isinstance(state, Confirmed) and state.searched and boundary.n_evals < self._limit:
            boundary, self._replay = boundary._replace(state=state.searched), deque()
        elif isinstance(state, Confirmed):
            self._start_confirming()
        self.run.budget.n_evals, self.run.rng.bit_generator.state = boundary.n_evals, boundary.rng
        self.boundary, self._history, self._findings.archive = boundary, boundary.history, boundary.archive
        self._update_budget()
        self._exchange = self._rules.step(self.run, boundary.state)
        self._end_if_due(clock=False)

    def _answer_from(self, request: Request, receipt: Receipt) -> None:
        if request.checksum() != receipt.checksum:
            self._replay.clear()
            warnings.warn(
                "the run's last iteration goes another way here, so it starts afresh", PddWarning, 2
            )
        elif request.batch.weigh:  # a receipt holds no gradient
            self._replay.clear()
        else:
            request.answer(receipt.done, receipt.F, receipt.violation, receipt.X)
            if request.is_answered:
                self._close(request, None, clock=False)

    def _book(self, request: Request, gradient: Tensor | None = None) -> Population | None:
        if self.keeps_receipts:
            self._receipts.append(request.receipt(self.run.budget))
        return super()._book(request, gradient)

    def _update_budget(self) -> None:
        """Schedules follow the budget, so a batch is made again under the budget that it had."""
        budget = self.run.budget
        if self._replay:
            budget.max_evals, budget.time_share = self._replay[0].max_evals, self._replay[0].time_share
        else:
            budget.time_share = 0.0
            super()._update_budget()

    def _settle(self, state: State) -> None:
        super()._settle(state)
        self._receipts = []
