"""What all frameworks share: by default they hand everything to the optimizer inside."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from pdd_nn.core.optimizer import Exchange, Optimizer, Run, S, T
from pdd_nn.core.parameters import Value
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.problem import Problem
from pdd_nn.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Framework(Optimizer[S]):
    wraps: ClassVar[tuple[str, ...]] = ()
    """The optimizers that this framework is defined for. Empty means all."""

    copies = 2  # besides those of the optimizer inside

    inner: Optimizer[Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.inner, Optimizer) or self.inner.external:
            name = self.inner.label() if isinstance(self.inner, Optimizer) else type(self.inner).__name__
            raise InputError(f"{self.name} cannot wrap {name}: a framework needs one of pdd-nn's optimizers")

    def start(self, run: Run) -> Exchange[S]:
        return self.inner.start(run)

    def survive(self, run: Run, state: S, newcomers: Population) -> S:
        return self.inner.survive(run, state, newcomers)

    def population_size(self, asked: int, n_obj: int) -> int:
        return self.inner.population_size(asked, n_obj)

    def check(self, run: Run) -> None:
        self.inner.check(run)

    def peak_bytes(self, pop_size: int, n_obj: int, point_bytes: int) -> int:
        return self.inner.peak_bytes(pop_size, n_obj, point_bytes) + self.copies * pop_size * point_bytes

    def revisions(self, problem: Problem | None = None) -> dict[str, int]:
        return super().revisions(problem) | self.inner.revisions(problem)

    def uses_autograd(self) -> bool:
        return self.inner.uses_autograd()

    def is_built_in(self) -> bool:
        return super().is_built_in() and self.inner.is_built_in()

    def label(self) -> str:
        return f"{self.name}-{self.inner.label()}"

    def parameters(self) -> dict[str, Value]:
        own = super().parameters()
        return own | {f"inner.{k}" if k in own else k: v for k, v in self.inner.parameters().items()}


def relay(exchange: Exchange[T], evaluate: Callable[[Batch], Exchange[Population]]) -> Exchange[T]:
    """Run an inner exchange, with each of its batches passing through `evaluate`."""
    try:
        batch = next(exchange)
        while True:
            batch = exchange.send((yield from evaluate(batch)))
    except StopIteration as finished:
        return finished.value
