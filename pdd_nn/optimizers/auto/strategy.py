"""The interface of a search that knows more of a problem than its bounds, and replaces local search."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Population


@dataclass(frozen=True)
class Strategy(Memory, ABC):
    """Has each iteration of `auto` that it asks for. The others are ordinary generations.

    `start` and `step` return the next strategy, and the pool from which the next population is
    chosen: usually the members plus the new points.
    """

    @classmethod
    @abstractmethod
    def suits(cls, run: Run) -> bool:
        """Whether this strategy is made for the run's problem."""

    @classmethod
    @abstractmethod
    def start(cls, run: Run) -> Exchange[tuple[Self, Population]]:
        """Evaluate the first points. There may be fewer than `run.pop_size`."""

    @abstractmethod
    def is_due(self, run: Run) -> bool:
        """Whether the next iteration is this strategy's."""

    @abstractmethod
    def step(self, run: Run, population: Population) -> Exchange[tuple[Self | None, Population]]:
        """One iteration. With None for the next strategy, `auto` goes on as it would on a black box."""
