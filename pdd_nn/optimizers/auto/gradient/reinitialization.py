"""Reinitialization of dead units, akin to ReDo (Sokar, Agarwal, Castro and Evci, ICML 2023).

A ReLU unit that is off for every row gets no gradient, so nothing would ever bring it back. In a narrow
network that decides the result. Variables whose gradient stays exactly 0 go back to their initial values.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from pdd_nn.core.optimizer import Memory

_WINDOW = 12  # tuned: steps. One window without a gradient makes a variable dormant, and two make it dead
_MIN_DEAD_SHARE = 0.8  # tuned: of the dormant variables


@dataclass(frozen=True)
class DeadUnitTracker(Memory):
    zero_steps: Tensor
    """(k, n_var): for how many steps each variable's gradient has been 0."""
    n_dormant: Tensor
    """(k, 1): how many variables that had moved had no gradient throughout the last window."""

    def step(self, gradient: Tensor, X: Tensor, initial_X: Tensor, n_steps: int) -> tuple[Self, Tensor]:
        """The tracker after step number `n_steps`, and X with the dead variables reinitialized."""
        zero_steps = (self.zero_steps + 1).mul_(gradient == 0)
        if n_steps % _WINDOW:
            return type(self)(zero_steps, self.n_dormant), X
        zero_steps *= initial_X != X
        dead = zero_steps >= 2 * _WINDOW
        # Where many dormant ones woke up, they are only seldom used, as an embedding's rows by mini-batches.
        dead &= dead.sum(1, keepdim=True) >= _MIN_DEAD_SHARE * self.n_dormant
        zero_steps.masked_fill_(dead, 0)
        n_dormant = (zero_steps >= _WINDOW).sum(1, keepdim=True)
        return type(self)(zero_steps, n_dormant), torch.where(dead, initial_X, X)
