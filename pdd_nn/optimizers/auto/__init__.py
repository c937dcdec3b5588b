"""`auto`: drift and diffusion that need no parameters. docs/auto.md has the design and its ablation."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pdd_nn.core.optimizer import Exchange, Optimizer, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.operators.spacing import PAIR_BYTES
from pdd_nn.optimizers.auto.filling import fill
from pdd_nn.optimizers.auto.guides import Guides, first_guides, probed_variables, renewed
from pdd_nn.optimizers.auto.leap import leap
from pdd_nn.optimizers.auto.moves import MOVES, Move
from pdd_nn.optimizers.auto.specialist import Specialist
from pdd_nn.optimizers.auto.specialists import SPECIALISTS
from pdd_nn.optimizers.auto.state import AutoState, admitted, brood_size, selected
from pdd_nn.optimizers.auto.survey import Survey
from pdd_nn.optimizers.auto.sweep import sweep

_FIRST_BROODS = 2
_FEW_VARIABLES = 5  # with so many, the guides' share is halved: the moves alone do well there
_MOST_SWEEPS = 400  # more would only starve the moves on small problems
_GUIDES_LEAD = 0.1  # they spend their share a little early, so that the run ends by filling the front
_PATIENCE = 8  # iterations for which guides may earn nothing before their evaluations cost them more


@dataclass(frozen=True, kw_only=True)
class Auto(Optimizer[AutoState]):
    """Converges a few guides deeply and fills the front between them. Nothing to tune."""

    name = "auto"
    revision = 2
    pair_bytes = 2**2 * PAIR_BYTES  # members and children compete together
    # One configuration serves all problems. The ablation overrides these in subclasses.
    moves: ClassVar[tuple[Move, ...]] = MOVES
    guide_share: ClassVar[float] = 0.7
    even_share: ClassVar[float] = 0.3
    """The part of each generation that the moves share equally, whatever they earn."""

    def start(self, run: Run) -> Exchange[AutoState]:
        for kind in SPECIALISTS:
            if kind.suits(run):
                specialist, pool = yield from kind.start(run)
                return selected(run, AutoState(pool, np.empty(0), specialist=specialist), pool)[0]
        ledger = DuplicateFilter(run)
        ledger.admit(X := run.sample(min(run.pop_size, _FIRST_BROODS * brood_size(run))))
        pool = yield Batch(X)
        state = selected(run, AutoState(pool, np.empty(0), evaluated=ledger.hashes), pool)[0]
        if self._sweeps_left(run, 0) >= run.problem.n_obj:
            state = yield from self._add_guides(run, state)
        return state

    def step(self, run: Run, state: AutoState) -> Exchange[AutoState]:
        if state.specialist is not None and state.specialist.is_due(run):
            return self._consult(run, state, state.specialist)
        if state.specialist is None and state.guides is None:
            # A specialist has retired, or a finished run has been given a larger budget.
            missed = int(self._guide_budget(run) * run.progress)
            if self._sweeps_left(run, missed) >= run.problem.n_obj:
                return self._add_guides(run, replace(state, guide_evals=missed))
        if state.guides is not None:
            budget, cost = self._guide_budget(run), len(state.guides.members) * _sweep_cost(run)
            share = budget / run.budget.max_evals + _GUIDES_LEAD
            if state.guide_evals <= min(share * run.budget.n_evals, budget - cost):
                return self._converge(run, state, state.guides)
        return fill(run, state, self.moves, self.even_share)

    def survive(self, run: Run, state: AutoState, newcomers: Population) -> AutoState:
        return selected(run, state, state.population + newcomers)[0]

    def _consult(self, run: Run, state: AutoState, specialist: Specialist) -> Exchange[AutoState]:
        successor, pool = yield from specialist.advance(run, state.population)
        return selected(run, replace(state, specialist=successor), pool)[0]

    def _guide_budget(self, run: Run) -> int:
        n_var = int(probed_variables(run.problem).sum())
        share = self.guide_share * n_var / (n_var + _FEW_VARIABLES)
        return min(int(share * run.budget.max_evals), _MOST_SWEEPS * _sweep_cost(run))

    def _sweeps_left(self, run: Run, charged: int) -> int:
        return (self._guide_budget(run) - charged) // max(1, _sweep_cost(run))

    def _add_guides(self, run: Run, state: AutoState) -> Exchange[AutoState]:
        ledger, sweeps = DuplicateFilter(run, state.evaluated), self._sweeps_left(run, state.guide_evals)
        guides = yield from first_guides(run, ledger, sweeps, state.population)
        return self.survive(run, replace(state, guides=guides, evaluated=ledger.hashes), guides.members)

    def _converge(self, run: Run, state: AutoState, guides: Guides) -> Exchange[AutoState]:
        began, ledger = run.budget.n_evals, DuplicateFilter(run, state.evaluated)
        guides = yield from renewed(run, ledger, guides, state.population)
        survey = Survey(run, ledger, guides, state.population)
        guides = yield from (leap if guides.resting().any() else sweep)(survey, guides)
        price = max(1, state.idle / _PATIENCE) ** 2
        # An iteration of nothing but repeats costs a sweep too, or the guides could go on for ever.
        charged = state.guide_evals + int(price * (run.budget.n_evals - began or _sweep_cost(run)))
        state, earnings = admitted(run, state, survey.finds())
        idle = 0 if (earnings >= 1).any() else state.idle + 1
        return replace(state, guides=guides, guide_evals=charged, idle=idle, evaluated=ledger.hashes)


def _sweep_cost(run: Run) -> int:
    return 2 * int(probed_variables(run.problem).sum())
