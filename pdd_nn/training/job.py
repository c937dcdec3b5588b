"""What the two protocols share: how they run the loop and tell of their progress, and what they return."""

import time
from typing import Any, NamedTuple

import numpy as np

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.problem import Problem
from pdd_nn.core.result import Result
from pdd_nn.engine.search import Search
from pdd_nn.models.network import Network
from pdd_nn.optimize import minimize
from pdd_nn.training.front import Verdict
from pdd_nn.training.settings import Progress, Settings


class Found(NamedTuple):
    verdict: Verdict
    """On networks that had not seen the validation rows."""
    n_evals: int
    stopped: str
    refitted: list[Network] | None = None
    """The networks of the verdict's front, trained on with the validation rows."""
    limit: str = ""
    """What kept the search from trying larger networks, if anything did."""


class Monitor:
    """Tells the user's callback how far the fit is."""

    def __init__(self, settings: Settings, loop_share: float = 1.0) -> None:
        """`loop_share` is the share of the work that the run loop does."""
        self._settings, self._loop_share, self._evals = settings, loop_share, (0, 0)

    def in_loop(self, search: Search) -> bool:
        self._evals = search.n_evals, search.max_evals
        return self._report(self._loop_share * search.run.progress)

    def after_loop(self, share: float) -> bool:
        """True if the user asks to stop."""
        return self._report(self._loop_share + (1 - self._loop_share) * share)

    def _report(self, share: float) -> bool:
        callback, seconds = self._settings.progress, time.perf_counter() - self._settings.started
        return bool(callback and callback(Progress(share, *self._evals, seconds)))


def run(
    problem: Problem,
    optimizer: str | Optimizer[Any],
    settings: Settings,
    pop_size: int,
    max_evals: int,
    seconds: float,
    monitor: Monitor,
) -> Result:
    """`minimize` with these sizes unless the settings name others. Ctrl-C returns any front so far."""
    try:
        return minimize(
            problem,
            optimizer,
            pop_size=settings.pop_size or pop_size,
            max_evals=settings.max_evals or max_evals,
            seed=settings.seed,
            max_seconds=max(seconds, 1e-3) if np.isfinite(seconds) else None,
            history_points=0,
            callback=monitor.in_loop,
        )
    except KeyboardInterrupt as interrupt:
        result: Result | None = getattr(interrupt, "result", None)
        if result is None or not len(result.X):
            raise
        return result
