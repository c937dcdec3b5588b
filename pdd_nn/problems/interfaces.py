"""What a problem may offer beyond its objectives. Reports, studies and commands ask for these.

A problem declares an interface by inheriting it. A structural protocol would also match a user's subclass
that happens to have a `held_out` or a `module` of its own.
"""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from typing import Any

from torch import Tensor, nn


class SupportsHeldOut(ABC):
    """Its objectives are a complexity and an error, and it has rows that the search never sees."""

    error_name: str
    """What tables call the second objective, such as "train_error"."""

    @abstractmethod
    def held_out(self, X: Tensor, /) -> Tensor:
        """Both objectives of each point, with the error taken on the held-out rows."""


class SupportsColumnNames(ABC):
    """A point is a choice among a table's columns."""

    @abstractmethod
    def chosen(self, x: Tensor) -> list[str]:
        """The names of the columns that one point chooses."""


class SupportsModule(ABC):
    """A point is the weights of a module."""

    @abstractmethod
    def module(self, x: Any) -> nn.Module:
        """A copy of the module with the weights of one point."""


class SupportsWorkers(ABC):
    """It can share out a batch's calls among workers."""

    @abstractmethod
    def set_workers(self, workers: int | Executor | None) -> None:
        """Use so many processes (-1 for one per core), or this executor."""

    @abstractmethod
    def set_timeout(self, seconds: float) -> None:
        """End any call that takes longer, and rank its points last."""
