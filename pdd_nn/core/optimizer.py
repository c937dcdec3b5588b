"""The contract between an optimizer and the run loop."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.noise import Noise
from pdd_nn.core.parameters import Value, checked, parameter_fields
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array
from pdd_nn.runtime.blocks import new_rows


@dataclass(slots=True)
class Budget:
    """The limits as an optimizer sees them. Only the run loop writes to this."""

    max_evals: int
    n_evals: int = 0
    time_share: float = 0.0
    """The share of the time limit that is gone, if there is one."""


@dataclass(slots=True)
class SpareRows:
    """Room behind the offspring, so that a framework can add points of its own without copying them."""

    count: int
    offspring: Tensor | None = None
    whole: Tensor | None = None
    """The latest `offspring`, and the spare rows behind them."""


@dataclass(frozen=True)
class Run:
    """What an optimizer works with. All of its randomness comes from `rng` and `noise`."""

    problem: Problem
    pop_size: int
    budget: Budget
    rng: np.random.Generator
    noise: Noise
    initial: Tensor | None = None
    """The initial points, which the first batch should evaluate. `sample` sees to that."""
    spare: SpareRows | None = None

    @property
    def progress(self) -> float:
        """τ, the share of the budget that is spent."""
        return max(self.budget.n_evals / self.budget.max_evals, self.budget.time_share)

    def for_the_front(self, X: Tensor) -> Batch:
        """A batch for the values that decide the front, which are validation's if the problem has any."""
        return Batch(X, offspring=False, validation=self.problem.has_validation)

    def new_offspring(self, like: Tensor, n: int) -> Tensor:
        """`n` uninitialised rows like those of `like`, for a batch of offspring."""
        if (spare := self.spare) is None:
            return new_rows(like, n)
        spare.whole = new_rows(like, n + spare.count)
        spare.offspring = spare.whole[:n]
        return spare.offspring

    def sample(self, n: int) -> Tensor:
        """`n` points of the problem's own first population. The run's first has all of `initial` first."""
        if self.initial is None or self.budget.n_evals:
            return self.problem.sample(n, self.rng)
        rest = n - len(self.initial)
        return torch.cat([self.initial, *([self.problem.sample(rest, self.rng)] if rest > 0 else [])])

    def uniform(self, n: int) -> Tensor:
        """`n` uniform points of the box, whatever the problem would start from."""
        return Problem.sample(self.problem, n, self.rng)


@dataclass(frozen=True)
class Memory:
    """A record that checkpoints can store, and that is never changed in place.

    Its fields may be tensors, arrays, numbers, populations, other such records and lists of these.
    """


@dataclass(frozen=True)
class State(Memory):
    """All that an optimizer remembers between iterations."""

    population: Population
    """The best points so far. The result and PDD's guides come from here."""


S = TypeVar("S", bound=State)
T = TypeVar("T")
Exchange = Generator[Batch, Population, T]
"""Yields batches, receives each one evaluated, and returns a T."""


@dataclass(frozen=True, kw_only=True)
class Optimizer(ABC, Generic[S]):
    """Frozen parameters (see `param`) and the rules that lead from one state to the next."""

    name: ClassVar[str]
    revision: ClassVar[int] = 1
    """Raised whenever the same settings give other results, so that studies do not mix old and new runs."""
    copies: ClassVar[int] = 5
    """About how many populations' worth of vectors an iteration holds at its peak."""
    pair_bytes: ClassVar[int] = 0
    """For rules that compare all pairs of points: their memory at its peak, divided by pop_size²."""
    external: ClassVar[bool] = False
    """Whether another library holds its state. Then it takes no checkpoint, and no framework."""

    def __post_init__(self) -> None:
        for spec in parameter_fields(self):
            object.__setattr__(self, spec.name, checked(spec, getattr(self, spec.name)))

    @abstractmethod
    def step(self, run: Run, state: S) -> Exchange[S]:
        """One iteration. A batch of offspring may come back with more rows at its end, for `survive`."""

    @abstractmethod
    def survive(self, run: Run, state: S, newcomers: Population) -> S:
        """The survival rule. The loop also applies it to an iteration that the budget cuts short."""

    def start(self, run: Run) -> Exchange[S]:
        """Evaluate whatever the first state needs."""
        return self.begin(run, (yield Batch(run.sample(run.pop_size))))

    def begin(self, run: Run, population: Population) -> S:
        """The state that starts from `population`."""
        return cast(S, State(population))

    def population_size(self, asked: int, n_obj: int) -> int:
        """The size to use when the user asks for `asked`."""
        return asked

    def check(self, run: Run) -> None:
        """Refuse or warn of a run that cannot go as asked, before it starts."""

    def peak_bytes(self, pop_size: int, n_obj: int, point_bytes: int) -> int:
        """About the most memory that a run takes. One that would not fit is refused at the start."""
        return self.copies * pop_size * point_bytes + self.selection_bytes(pop_size, n_obj)

    def selection_bytes(self, pop_size: int, n_obj: int) -> int:
        return self.pair_bytes * pop_size**2

    def revision_on(self, problem: Problem) -> int:
        """`revision`, or a later one if a change has touched only some kinds of problem."""
        return self.revision

    def revisions(self, problem: Problem | None = None) -> dict[str, int]:
        """Those past the first, of this optimizer and of any inside it."""
        revision = self.revision if problem is None else self.revision_on(problem)
        return {self.label(): revision} if revision > 1 else {}

    def genes(self, population: Population) -> Tensor:
        """The real vectors that a framework may move."""
        return population.X

    def adopt(self, genes: Tensor, population: Population, sources: Array) -> Batch:
        """Candidates with these genes, row i made by a framework from `population[sources[i]]`."""
        return Batch(genes)

    def uses_autograd(self) -> bool:
        """True keeps `minimize` out of torch's inference mode."""
        return False

    def label(self) -> str:
        """The name under which `get_optimizer` finds this optimizer."""
        return getattr(self, "name", type(self).__name__.lower())

    def parameters(self) -> dict[str, Value]:
        """Every parameter, as `get_optimizer` takes them."""
        return {spec.name: getattr(self, spec.name) for spec in parameter_fields(self)}
