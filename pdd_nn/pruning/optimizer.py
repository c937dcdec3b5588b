"""`auto`'s search by pruning as an optimizer of its own, which keeps no network as a dense vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdd_nn.core.optimizer import Exchange, Optimizer, Run, State
from pdd_nn.core.parameters import Value
from pdd_nn.core.population import Population
from pdd_nn.optimizers.auto.pruning.search import PruningSearch, StepBudget


@dataclass(frozen=True)
class PruningState(State):
    """The population has the networks' objectives only. The search holds their weights."""

    search: PruningSearch


class GradualPruning(Optimizer[PruningState]):
    name = "gradual-pruning"

    def __init__(self, densities: Sequence[float], steps: StepBudget) -> None:
        self._densities, self._steps = densities, steps

    def start(self, run: Run) -> Exchange[PruningState]:
        search, _ = yield from PruningSearch.start(run, self._densities, self._steps)
        return _state(run, search)

    def step(self, run: Run, state: PruningState) -> Exchange[PruningState]:
        search, _ = yield from self.search_of(state).step(run, state.population)
        return _state(run, search)

    def search_of(self, state: PruningState) -> PruningSearch:
        """With this optimizer's budget, which may be larger than that of a checkpoint."""
        assert state.search.steps is not None
        return replace(state.search, steps=replace(state.search.steps, most=self._steps.most))

    def survive(self, run: Run, state: PruningState, newcomers: Population) -> PruningState:
        return state

    def uses_autograd(self) -> bool:
        return True

    def parameters(self) -> dict[str, Value]:
        return {"densities": ", ".join(map(repr, self._densities))}


def _state(run: Run, search: PruningSearch) -> PruningState:
    F = np.array([rung.F for rung in search.rungs])
    return PruningState(Population(run.problem.lower.new_empty(len(F), 0), F), search)
