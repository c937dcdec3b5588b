"""Giving dead units another life.

A ReLU unit that is off for every row gets no gradient, so nothing would ever bring it back. In a narrow
network that decides the result. Variables whose gradient stays exactly 0 go back to their first values.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from pdd_nn.core.optimizer import Memory

_WINDOW = 12  # steps
_LEAST_STILL_SILENT = 0.8


@dataclass(frozen=True)
class Silence(Memory):
    steps: Tensor
    """(k, n_var): for how long each variable has had no gradient."""
    suspects: Tensor
    """(k, 1): how many variables that had moved were silent throughout the last window."""

    def after(self, gradient: Tensor, X: Tensor, origin: Tensor, count: int) -> tuple[Self, Tensor]:
        """The record after step number `count`, and X with the dead variables revived."""
        steps = (self.steps + 1).mul_(gradient == 0)
        if count % _WINDOW:
            return type(self)(steps, self.suspects), X
        steps *= origin != X
        dead = steps >= 2 * _WINDOW
        # Where many suspects woke up, they are only seldom used, as an embedding's rows are by mini-batches.
        dead &= dead.sum(1, keepdim=True) >= _LEAST_STILL_SILENT * self.suspects
        steps.masked_fill_(dead, 0)
        return type(self)(steps, (steps >= _WINDOW).sum(1, keepdim=True)), torch.where(dead, origin, X)
