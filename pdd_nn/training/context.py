"""What every stage of a fit is given beside its rows, and how a stage runs the loop and reports progress."""

import time
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.problem import Problem
from pdd_nn.core.result import Result
from pdd_nn.core.tensors import resolve_device
from pdd_nn.engine.search import Search
from pdd_nn.optimize import minimize
from pdd_nn.training.config import Config
from pdd_nn.training.parameters import FitParameters, Progress
from pdd_nn.training.time_budget import TimeBudget


@dataclass(frozen=True, kw_only=True)
class FitContext:
    parameters: FitParameters
    config: Config
    rng: np.random.Generator
    """The stages draw from it in turn."""
    budget: TimeBudget
    like: Tensor
    """An empty tensor with the device and dtype to train in."""
    effort: float
    """Scales the number of steps and trees. It is 1 unless `max_evals` is small."""

    @classmethod
    def of(cls, parameters: FitParameters, config: Config, n_cells: int) -> Self:
        full = config.full_effort_evaluations
        stays_on_cpu = parameters.device == "auto" and n_cells < config.min_gpu_cells
        device = resolve_device("cpu" if stays_on_cpu else parameters.device)
        return cls(
            parameters=parameters,
            config=config,
            rng=np.random.default_rng([parameters.seed, 1]),
            budget=TimeBudget(parameters.started + (parameters.max_seconds or np.inf)),
            like=torch.empty(0, dtype=torch.float32, device=device),
            effort=float(np.clip((parameters.max_evals or full) / full, config.min_effort, 1)),
        )

    def spawned(self, count: int) -> list[Self]:
        """Copies with random streams of their own, for work whose order must not matter."""
        return [replace(self, rng=rng) for rng in self.rng.spawn(count)]


class ProgressReporter:
    """Tells the user's callback how far the fit is. Each method returns True if the user asks to stop."""

    def __init__(self, parameters: FitParameters, loop_share: float = 1.0) -> None:
        """`loop_share` is the share of the work that the run loop does."""
        self._parameters, self._loop_share, self._evals = parameters, loop_share, (0, 0)

    def in_loop(self, search: Search) -> bool:
        self._evals = search.n_evals, search.max_evals
        return self._report(self._loop_share * search.run.progress)

    def after_loop(self, share: float) -> bool:
        return self._report(self._loop_share + (1 - self._loop_share) * share)

    def _report(self, share: float) -> bool:
        callback, seconds = self._parameters.progress, time.perf_counter() - self._parameters.started
        return bool(callback and callback(Progress(share, *self._evals, seconds)))


def run_loop(
    problem: Problem,
    optimizer: str | Optimizer[Any],
    *,
    pop_size: int,
    max_evals: int,
    seed: int,
    seconds: float,
    reporter: ProgressReporter,
) -> Result:
    """`minimize`, except that Ctrl-C returns the front so far, if there is one."""
    try:
        return minimize(
            problem,
            optimizer,
            pop_size=pop_size,
            max_evals=max_evals,
            seed=seed,
            max_seconds=max(seconds, 1e-3) if np.isfinite(seconds) else None,
            history_points=0,
            callback=reporter.in_loop,
        )
    except KeyboardInterrupt as interrupt:
        result: Result | None = getattr(interrupt, "result", None)
        if result is None or not len(result.X):
            raise
        return result
