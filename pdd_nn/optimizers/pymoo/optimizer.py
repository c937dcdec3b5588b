"""An algorithm of pymoo as an optimizer. Blank and Deb, IEEE Access 8, 2020."""

import copy
import warnings
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from pdd_nn.core.optimizer import Exchange, Optimizer, Run, State
from pdd_nn.core.parameters import Value
from pdd_nn.core.population import Batch, Population
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.operators.survival import best_of

if TYPE_CHECKING:
    from pdd_nn.optimizers.pymoo.driver import Driver

PREFIX = "pymoo"
_SELF_EVALUATING = {"DNSGA2", "KGB", "MOPSO_CD"}


@dataclass(frozen=True)
class PymooState(State):
    driver: "Driver"


@dataclass(frozen=True, kw_only=True)
class PymooOptimizer(Optimizer[PymooState]):
    """An iteration is one of pymoo's generations, and the population is its `opt`."""

    external = True
    pair_bytes = 2**2 * 8  # pymoo's duplicate elimination and survival take distances between all pairs

    @abstractmethod
    def algorithm(self, pop_size: int, n_obj: int) -> Any:
        """pymoo's object, not set up. It must be copied before it runs."""

    @abstractmethod
    def contents(self) -> Any:
        """What decides its results besides `parameters`, for a study to take a digest of."""

    def check(self, run: Run) -> None:
        self._driver(replace(run, rng=copy.deepcopy(run.rng))).check()

    def start(self, run: Run) -> Exchange[PymooState]:
        driver = self._driver(run)
        best = yield from driver.generation()
        assert best is not None  # `check` has seen a first population
        return PymooState(best, driver)

    def step(self, run: Run, state: PymooState) -> Exchange[PymooState]:
        if (best := (yield from state.driver.generation())) is not None:
            return replace(state, population=best)
        message = f"{self.label()} can make no new point, so random points are evaluated in their place"
        warnings.warn(message, PddWarning, stacklevel=2)
        return self.survive(run, state, (yield Batch(run.uniform(run.pop_size))))

    def survive(self, run: Run, state: PymooState, newcomers: Population) -> PymooState:
        """By front and crowding, for a generation that broke off. pymoo's rule would change its state."""
        size = max(run.pop_size, len(state.population))
        return replace(state, population=best_of(state.population + newcomers, size))

    def _driver(self, run: Run) -> "Driver":
        from pdd_nn.optimizers.pymoo.driver import Driver, self_evaluation_error

        algorithm, n_obj = self.algorithm(run.pop_size, run.problem.n_obj), run.problem.n_obj
        kinds = [kind for kind in type(algorithm).__mro__ if kind.__module__.startswith("pymoo.")]
        if _SELF_EVALUATING & {kind.__name__ for kind in kinds}:
            raise self_evaluation_error(self.label())
        if ".soo." in kinds[0].__module__ and kinds[0].__name__ != "RandomSearch":
            raise InputError(f"{self.label()} is for one objective, and {run.problem.name} has {n_obj}")
        directions = getattr(algorithm, "ref_dirs", None)
        if directions is not None and len(directions[0]) != n_obj:
            raise InputError(
                f"{self.label()} has reference directions for {len(directions[0])} objectives, "
                f"and {run.problem.name} has {n_obj}"
            )
        return Driver(algorithm, run, self.label())


@dataclass(frozen=True, kw_only=True)
class PymooInstance(PymooOptimizer):
    """An algorithm that a user has built. It keeps its own population size."""

    template: Any

    @classmethod
    def of(cls, algorithm: Any) -> "PymooInstance":
        if algorithm.problem is not None:
            raise InputError(
                f"this {type(algorithm).__name__} has been set up or run already. Give a newly built one."
            )
        return cls(template=copy.deepcopy(algorithm))

    def algorithm(self, pop_size: int, n_obj: int) -> Any:
        return self.template

    def contents(self) -> Any:
        return self.template

    def plain_contents(self) -> Any:
        """The `contents` of the same algorithm with nothing given but its size, if there is such a one."""
        try:
            return copy.deepcopy(type(self.template)(**self.parameters()))
        except Exception:
            return None

    def population_size(self, asked: int, n_obj: int) -> int:
        return getattr(self.template, "pop_size", None) or asked

    def label(self) -> str:
        return f"{PREFIX}:{type(self.template).__name__}"

    def parameters(self) -> dict[str, Value]:
        return {"pop_size": int(size)} if (size := getattr(self.template, "pop_size", None)) else {}


def is_pymoo_algorithm(candidate: object) -> bool:
    return any(
        (kind.__module__, kind.__name__) == ("pymoo.core.algorithm", "Algorithm")
        for kind in type(candidate).__mro__
    )
