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
    """What an optimizer works with. All of its randomness comes from `rng` and `noise`.

    Attributes:
        problem: The problem, for its bounds and sizes. Only the run loop evaluates it.
        pop_size: The size of the population.
        budget: The run's `max_evals`, and its `n_evals` so far.
        rng: A seeded NumPy generator.
        noise: Large random matrices on the device, from `uniform(n, width)` and `normal(n, width)`.
        initial: The initial points, which the first batch should evaluate. `sample` sees to that.
        spare: Room behind the offspring for a framework's own points. `new_offspring` uses it.

    Examples:
        >>> from pdd_nn import ask_tell, get_problem
        >>> run = ask_tell(get_problem("zdt1", n_var=5), seed=0).run
        >>> run.progress, run.sample(3).shape
        (0.0, torch.Size([3, 5]))
    """

    problem: Problem
    pop_size: int
    budget: Budget
    rng: np.random.Generator
    noise: Noise
    initial: Tensor | None = None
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
    """All that an optimizer remembers between iterations. It is never changed in place.

    To remember more, make a frozen subclass and return it from `Optimizer.begin`. Checkpoints can store
    fields that are tensors, arrays, numbers, populations and lists of these.

    Attributes:
        population: The best points so far. The result and PDD's guides come from here.

    Examples:
        >>> from dataclasses import dataclass, replace
        >>> from pdd_nn.core.optimizer import State
        >>> @dataclass(frozen=True)
        ... class CoolingState(State):
        ...     temperature: float
        >>> def cooled(state):
        ...     return replace(state, temperature=state.temperature / 2)
    """

    population: Population


def is_built_in_class(kind: type) -> bool:
    """Whether pdd-nn defines it. A user's subclass of such a class is not built in."""
    return kind.__module__.startswith("pdd_nn.")


S = TypeVar("S", bound=State)
T = TypeVar("T")
Exchange = Generator[Batch, Population, T]
"""Yields batches, receives each one evaluated, and returns a T."""


@dataclass(frozen=True, kw_only=True)
class Optimizer(ABC, Generic[S]):
    """The base of all optimizers: frozen parameters, and the rules that lead from one state to the next.

    A subclass defines `step` and `survive`, and declares its parameters with `param`.

    Examples:
        >>> from pdd_nn import minimize
        >>> from pdd_nn.core.optimizer import Optimizer, State
        >>> from pdd_nn.core.population import Batch
        >>> from pdd_nn.operators.survival import best_of
        >>> class RandomSearch(Optimizer):
        ...     def step(self, run, state):
        ...         evaluated = yield Batch(run.uniform(run.pop_size))
        ...         return self.survive(run, state, evaluated)
        ...
        ...     def survive(self, run, state, newcomers):
        ...         return State(best_of(state.population + newcomers, run.pop_size))
        >>> minimize("zdt1", RandomSearch(), pop_size=10, max_evals=30, seed=0).n_evals
        30
    """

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
        """Make one iteration, as a generator that returns the next state.

        It yields a `Batch` as often as it needs, and gets each back as a `Population`. A batch of offspring
        may come back with more rows at its end, which must go to `survive` too.

        Args:
            run: The problem, the population's size and the random generators.
            state: The state after the last iteration. It must not be changed.
        """

    @abstractmethod
    def survive(self, run: Run, state: S, newcomers: Population) -> S:
        """Choose the survivors. The run loop also applies this to an iteration that the budget cuts short.

        Args:
            run: The problem, the population's size and the random generators.
            state: The state before the newcomers.
            newcomers: Any number of evaluated points.

        Returns:
            The next state.
        """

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
        """The part of `peak_bytes` that selection takes."""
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

    def is_built_in(self) -> bool:
        """Whether it is pdd-nn's own throughout. Only then does the run loop trust a batch's `clipped`."""
        return is_built_in_class(type(self))

    def label(self) -> str:
        """The name under which `get_optimizer` finds this optimizer."""
        return getattr(self, "name", type(self).__name__.lower())

    def parameters(self) -> dict[str, Value]:
        """Every parameter, as `get_optimizer` takes them."""
        return {spec.name: getattr(self, spec.name) for spec in parameter_fields(self)}
