"""FDV, fuzzy decision variables. Yang, Zou, Yang, Zheng and Liu, IEEE TEVC 27(3), 2023."""

import math
from dataclasses import dataclass

import torch

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.frameworks.base import Framework, relay


@dataclass(frozen=True, kw_only=True)
class FDV(Framework[State]):
    """Snaps offspring to a grid that grows ten times finer with each stage."""

    name = "fdv"
    wraps = ("nsga2", "nsga3")
    rate: float = param(0.8, "share of the budget during which offspring are snapped", low=0, high=1)
    acceleration: float = param(0.4, "how much shorter each stage is than the one before", low=0.01, high=1)

    def step(self, run: Run, state: State) -> Exchange[State]:
        def snapped(batch: Batch) -> Exchange[Population]:
            if run.progress <= self.rate:
                lower, span = run.problem.lower, run.problem.upper - run.problem.lower
                cell = (span / 10 ** self.stage(run.progress)).clamp_min_(torch.finfo(span.dtype).tiny)
                batch.X.sub_(lower).div_(cell).add_(0.5).floor_().mul_(cell).add_(lower)
                batch.clipped = False
            return (yield batch)

        return relay(self.inner.step(run, state), snapped)

    def stage(self, progress: float) -> int:
        """The number of decimal places kept, counted in shares of a variable's range."""
        stages = math.floor(math.sqrt(2 * self.rate / self.acceleration) + 1e-9)
        return 1 + sum(progress > self.acceleration * (stages * i - i * i / 2) for i in range(1, stages + 1))
