"""Candidates before and after evaluation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.tensors import Array, concatenated, copy_rows_, put_rows_, rows
from pdd_nn.runtime.blocks import new_rows

_LEAST_GATHERED = 50_000  # tuned: with fewer numbers, copying all is cheaper than the calls that avoid it
_LONG_ROW = 2000  # tuned: from this length, a call for each row is cheaper than copying all

Weigh = Callable[[slice, Array], Array]
"""A scalarization, by its slopes. Given some rows of a batch and their values (objectives, then constraints),
it returns the weight of each value in each row's scalar."""


@dataclass(slots=True)
class Batch:
    """Points that an optimizer wants evaluated.

    Attributes:
        X: The points, of shape (n, n_var). The run loop clips them in place.
        traits: By name, a row per point of whatever travels with it, such as a velocity or a mask.
        offspring: Whether the batch is bound for survival. If so, a framework may append points of its own.
        weigh: Asks for each point's gradient, which comes back as the trait "gradient". It is given a slice
            of the rows and their values, and returns the weight of each value. Not for offspring.
        validation: Asks for the problem's validation values in place of its training objectives. Not for
            offspring.
        candidates: Whether the run loop validates the best of the points, on a problem with validation. False
            is for an optimizer that asks for validation itself.
        clipped: True if `X` is known to lie in the box, which saves the run loop a pass. It counts only for
            the built-in optimizers, so yours may move the points of one that it wraps or extends.

    Examples:
        >>> import torch
        >>> from pdd_nn.core.population import Batch
        >>> len(Batch(torch.zeros(3, 5)) + Batch(torch.ones(2, 5)))
        5
    """

    X: Tensor
    traits: Mapping[str, Tensor] = field(default_factory=dict)
    offspring: bool = True
    weigh: Weigh | None = None
    validation: bool = False
    candidates: bool = True
    clipped: bool = False

    def __len__(self) -> int:
        return self.X.shape[0]

    def __add__(self, other: "Batch") -> "Batch":
        return self.joined(other, concatenated([self.X, other.X]))

    def joined(self, other: "Batch", X: Tensor) -> "Batch":
        """`self + other`, for a caller who has the points of both in `X` already."""
        traits = {name: concatenated([trait, other.traits[name]]) for name, trait in self.traits.items()}
        return Batch(X, traits, self.offspring, clipped=self.clipped and other.clipped)


class Population:
    """Evaluated points: vectors and traits on the device, objectives on the host. Never changed in place.

    `a + b` copies no vector until one is needed, so `(parents + children)[survivors]` moves only survivors.

    Args:
        X: The points, as a tensor of shape (n, n_var).
        F: Their objectives, all minimised, as an array of shape (n, n_obj).
        violation: Each point's summed excess over the constraints. None stands for zeros.
        traits: By name, a row per point of whatever travels with it.

    Examples:
        >>> import numpy as np, torch
        >>> from pdd_nn.core.population import Population
        >>> a = Population(torch.tensor([[1.0]]), F=np.array([[0.0, 1.0]]))
        >>> b = Population(torch.tensor([[2.0]]), F=np.array([[1.0, 0.0]]))
        >>> (a + b)[np.array([1])].X.tolist()
        [[2.0]]
    """

    __slots__ = ("F", "_blocks", "_scores", "violation")

    def __init__(
        self, X: Tensor, F: Array, violation: Array | None = None, traits: Mapping[str, Tensor] | None = None
    ) -> None:
        self.F = F
        self.violation = violation
        """Summed excess over the constraints, infinite for an undefined objective. None stands for zeros."""
        self._blocks = [{"X": X, **(traits or {})}]
        self._scores: Array | None = None

    @property
    def X(self) -> Tensor:
        """The points, of shape (n, n_var)."""
        return self._joined()["X"]

    @property
    def traits(self) -> dict[str, Tensor]:
        """What travels with the points, by name."""
        return {name: trait for name, trait in self._joined().items() if name != "X"}

    @property
    def scores(self) -> Array:
        """What selection reads: finite objectives on which plain dominance puts feasibility first.

        Feasible members keep their objectives. The others line up behind them all, in order of violation,
        so scores compare only within one population.
        """
        if self.violation is None:
            return self.F
        if self._scores is None:
            self._scores = _feasibility_first(self.F, self.violation)
        return self._scores

    def ideal(self) -> Array:
        """The least feasible value of each objective; infinite if no member is feasible."""
        return (self.F if self.violation is None else self.F[self.violation == 0]).min(0, initial=np.inf)

    def violations(self) -> Array:
        """Return `violation`, with zeros in place of None."""
        return np.zeros(len(self)) if self.violation is None else self.violation

    def bare(self) -> "Population":
        """The members without their traits."""
        return Population(self.X, self.F, self.violation)

    def without_points(self) -> "Population":
        """The members' values alone, with points of no variables, so that selecting copies no vector."""
        return Population(
            torch.empty(len(self), 0, dtype=torch.float32, device="cpu"), self.F, self.violation
        )

    def __len__(self) -> int:
        return len(self.F)

    def __add__(self, other: "Population") -> "Population":
        violation = None
        if self.violation is not None or other.violation is not None:
            violation = np.concatenate([self.violations(), other.violations()])
        return _assembled(self._blocks + other._blocks, np.concatenate([self.F, other.F]), violation)

    def __getitem__(self, index: Array | slice) -> "Population":
        """The members at an array of positions, or in a slice."""
        if isinstance(index, slice):
            block = {name: values[index] for name, values in self._joined().items()}
        elif self._is_dear_to_join() and _ascends(index):
            block = self._gathered(index)
        elif self._is_dear_to_join() and self._has_long_rows():
            block = self._scattered(index)
        else:
            block = {name: rows(values, index) for name, values in self._joined().items()}
        return _assembled([block], self.F[index], None if self.violation is None else self.violation[index])

    def _is_dear_to_join(self) -> bool:
        return len(self._blocks) > 1 and len(self.F) * self._blocks[0]["X"].shape[1] > _LEAST_GATHERED

    def _has_long_rows(self) -> bool:
        X = self._blocks[0]["X"]
        return X.is_cpu and X.shape[1] >= _LONG_ROW

    def _joined(self) -> dict[str, Tensor]:
        if len(self._blocks) > 1:
            self._blocks = [{name: concatenated([b[name] for b in self._blocks]) for name in self._blocks[0]}]
        return self._blocks[0]

    def _gathered(self, ascending: Array) -> dict[str, Tensor]:
        out = {name: new_rows(values, len(ascending)) for name, values in self._blocks[0].items()}
        filled = offset = 0
        for block in self._blocks:
            size = block["X"].shape[0]
            end = int(ascending.searchsorted(offset + size))
            if end > filled:
                for name, target in out.items():
                    copy_rows_(target[filled:end], block[name], ascending[filled:end] - offset)
            filled, offset = end, offset + size
        return out

    def _scattered(self, index: Array) -> dict[str, Tensor]:
        index, offset = np.arange(len(self))[index], 0
        out = {name: new_rows(values, len(index)) for name, values in self._blocks[0].items()}
        for block in self._blocks:
            size = block["X"].shape[0]
            places = np.flatnonzero((offset <= index) & (index < offset + size))
            for name, target in out.items():
                put_rows_(target, places, block[name], index[places] - offset)
            offset += size
        return out


def _ascends(index: Array) -> bool:
    return len(index) > 0 and index[0] >= 0 and bool((index[1:] >= index[:-1]).all())


def _assembled(blocks: list[dict[str, Tensor]], F: Array, violation: Array | None) -> Population:
    population = object.__new__(Population)
    population._blocks, population.F, population.violation, population._scores = blocks, F, violation, None
    return population


def _feasibility_first(F: Array, violation: Array) -> Array:
    infeasible = violation > 0
    if not infeasible.any():
        return F
    feasible = F[~infeasible] if not infeasible.all() else np.zeros_like(F[:1])
    worst = feasible.max(0)
    span = np.maximum(worst - feasible.min(0), 1e-6 * np.abs(worst))
    level = np.unique(violation[infeasible], return_inverse=True)[1] + 1.0
    scores = F.copy()
    scores[infeasible] = worst + np.where(span > 0, span, 1.0) * (level / level.max())[:, None]
    return scores
