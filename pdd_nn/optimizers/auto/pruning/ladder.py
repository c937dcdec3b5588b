"""The densities that are tried, their shares of the budget, and the networks that they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Memory
from pdd_nn.core.tensors import Array, to_host, to_index

_SPARSE_POWER = 0.25  # tuned: a sparser network gains more from further steps
# Tuned: outside these, the default ladder saves steps. Larger sizes are easy, and smaller ones often fail.
_EASY, _UNLIKELY = 0.1, 0.01
_LEAST_RATIO = 1.2  # tuned: no density is put between two that are closer


@dataclass(frozen=True)
class Rung(Memory):
    """The best network at one density. Only its non-zeros are stored, so a ladder takes little memory."""

    density: float
    """The one that was asked for, which the network does not exceed."""
    score: float
    F: Array
    values: Tensor
    places: Array
    """A bit for each variable, set where it is not zero."""

    @classmethod
    def of(cls, density: float, score: float, F: Array, x: Tensor) -> Self:
        return cls(density, score, F, x[is_set := x != 0], np.packbits(to_host(is_set)))

    def point(self, n_var: int) -> Tensor:
        is_set = to_index(np.unpackbits(self.places, count=n_var).view(bool), self.values)
        return torch.zeros_like(is_set, dtype=self.values.dtype).masked_scatter_(is_set, self.values)


def with_rung(rungs: Sequence[Rung], new: Rung) -> list[Rung]:
    """From the largest density, with the better network where two have the same."""
    same = [rung for rung in rungs if rung.density == new.density]
    others = [rung for rung in rungs if rung.density != new.density]
    return sorted([*others, min([new, *same], key=lambda rung: rung.score)], key=lambda rung: -rung.density)


def first_share(densities: Sequence[float], *, are_named: bool) -> float:
    """Of the budget for all these densities."""
    shares = [
        d**-_SPARSE_POWER * (1 if are_named else min(1, (_EASY / d) ** 0.5, (d / _UNLIKELY) ** 0.75))
        for d in densities
    ]
    return shares[0] / sum(shares)


def refined(rungs: Sequence[Rung], least_score: float, tolerance: float) -> list[float]:
    """For a further pass: the densities at which the score has begun to suffer, and others between them."""
    found: list[float] = []
    for larger, smaller in pairwise(rungs):
        if found or smaller.score > least_score + tolerance or smaller is rungs[-1]:
            if larger.density > _LEAST_RATIO * smaller.density:
                found.append(float(f"{(larger.density * smaller.density) ** 0.5:.2g}"))
            found.append(smaller.density)
    return found
