"""Parameters and state that several optimizers have in common."""

from dataclasses import dataclass

from pdd_nn.core.optimizer import Optimizer, S, State
from pdd_nn.core.parameters import param
from pdd_nn.core.tensors import Array
from pdd_nn.operators.vectors import simplex_lattice


@dataclass(frozen=True)
class RankedState(State):
    fitness: Array
    """Each member's tournament key; lower is better."""


@dataclass(frozen=True, kw_only=True)
class Mutating(Optimizer[S]):
    mutation_index: float = param(20.0, "polynomial mutation's distribution index", low=0)


@dataclass(frozen=True, kw_only=True)
class Genetic(Mutating[S]):
    crossover_index: float = param(20.0, "SBX's distribution index", low=0)
    crossover_rate: float = param(1.0, "chance that a pair is crossed", low=0, high=1)


class OnePerVector:
    """For optimizers whose population size is the number of reference vectors: 200 becomes 190 for M = 3."""

    def population_size(self, asked: int, n_obj: int) -> int:
        return len(simplex_lattice(asked, n_obj))


def variant(quirk: str) -> str:
    """The switch between an algorithm as intended and a fault of the implementation that the paper ran."""
    return param("intended", f"platemo: {quirk}", choices=("intended", "platemo"))
