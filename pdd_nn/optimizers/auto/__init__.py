"""`auto`: drift and diffusion that need no parameters. docs/auto.md has the design and its ablation."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import torch

from pdd_nn.core.optimizer import Exchange, Optimizer, Run, State
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.optimizers.auto.guides import Guides, descend, first_guides, renewed
from pdd_nn.optimizers.auto.moves import MOVES, NEED_GUIDES, Move, Parents
from pdd_nn.optimizers.auto.specialist import Specialist
from pdd_nn.optimizers.auto.specialists import SPECIALISTS

_MOST_SWEEPS = 400  # more would only starve the other moves on small problems
_SWEEPS_PER_GUIDE = 40
_GUIDES_LEAD = 0.1  # they spend their share a little early, so that the run ends by filling the front
_MEMORY = 0.8
_SURVIVAL_CREDIT = 0.1  # beside 1 for each member that a point dominates


@dataclass(frozen=True)
class AutoState(State):
    rank: Array
    guides: Guides | None
    """None if the budget cannot pay for them."""
    guide_evals: int
    credit: Array
    """Per move, a moving average of what one of its points earns."""
    specialist: Specialist | None = None


@dataclass(frozen=True, kw_only=True)
class Auto(Optimizer[AutoState]):
    """Converges a few guides deeply and fills the front between them. Nothing to tune."""

    name = "auto"
    # One configuration serves all problems. The ablation overrides these in subclasses.
    moves: ClassVar[tuple[Move, ...]] = MOVES
    guide_share: ClassVar[float] = 0.7
    even_share: ClassVar[float] = 0.3
    """The part of each generation that the moves share equally, whatever they earn."""

    def start(self, run: Run) -> Exchange[AutoState]:
        for kind in SPECIALISTS:
            if kind.suits(run):
                specialist, pool = yield from kind.start(run)
                survivors, rank = select_evenly(pool.scores, run.pop_size)
                return AutoState(pool[survivors], rank, None, 0, np.ones(len(self.moves)), specialist)
        population = yield Batch(run.sample(run.pop_size))
        guides, n_obj = None, run.problem.n_obj
        sweeps = self._guide_budget(run) // (2 * run.problem.n_var)
        if sweeps >= n_obj:
            # It takes n_obj guides to span a front. A spare one is worth having if all still get 20 sweeps.
            least = n_obj + (sweeps > 20 * n_obj)
            guides = yield from first_guides(
                run, max(least, min(sweeps // _SWEEPS_PER_GUIDE, run.pop_size // 10))
            )
        survivors, rank = select_evenly(population.scores, run.pop_size)
        return AutoState(population[survivors], rank, guides, 0, np.ones(len(self.moves)))

    def step(self, run: Run, state: AutoState) -> Exchange[AutoState]:
        if state.specialist is not None and state.specialist.is_due(run):
            return self._consult(run, state, state.specialist)
        if state.guides is not None:
            budget, cost = self._guide_budget(run), 2 * len(state.guides.members) * run.problem.n_var
            share = budget / run.budget.max_evals + _GUIDES_LEAD
            if state.guide_evals <= min(share * run.budget.n_evals, budget - cost):
                return self._converge(run, state, state.guides)
        return self._fill(run, state)

    def survive(self, run: Run, state: AutoState, newcomers: Population) -> AutoState:
        pool = state.population + newcomers
        survivors, rank = select_evenly(pool.scores, run.pop_size)
        return replace(state, population=pool[survivors], rank=rank)

    def _consult(self, run: Run, state: AutoState, specialist: Specialist) -> Exchange[AutoState]:
        specialist, pool = yield from specialist.advance(run, state.population)
        survivors, rank = select_evenly(pool.scores, run.pop_size)
        return replace(state, population=pool[survivors], rank=rank, specialist=specialist)

    def _guide_budget(self, run: Run) -> int:
        return min(int(self.guide_share * run.budget.max_evals), _MOST_SWEEPS * 2 * run.problem.n_var)

    def _converge(self, run: Run, state: AutoState, guides: Guides) -> Exchange[AutoState]:
        began = run.budget.n_evals
        guides = yield from renewed(run, guides, state.population)
        scale = np.ptp((state.population + guides.members).scores, axis=0)
        guides, tried = yield from descend(run, guides, np.where(scale > 0, scale, 1))
        spent = state.guide_evals + run.budget.n_evals - began
        return self.survive(run, replace(state, guides=guides, guide_evals=spent), tried)

    def _fill(self, run: Run, state: AutoState) -> Exchange[AutoState]:
        usable = np.array([state.guides is not None or move not in NEED_GUIDES for move in self.moves])
        earned = (state.credit + 1e-9) * usable
        shares = self.even_share * usable / usable.sum() + (1 - self.even_share) * earned / earned.sum()
        counts = run.rng.multinomial(run.pop_size, shares / shares.sum())
        parents = Parents(run, state.population, state.rank, state.guides)
        made = [move(parents, n) for move, n in zip(self.moves, counts.tolist(), strict=True) if n]

        pool = state.population + (yield Batch(torch.cat(made)))
        survivors, rank = select_evenly(pool.scores, run.pop_size)
        earnings = _earnings(pool.scores, survivors, len(state.population))[: run.pop_size]
        mean = np.bincount(np.arange(len(counts)).repeat(counts), earnings, len(counts)) / np.maximum(
            counts, 1
        )
        credit = np.where(counts > 0, _MEMORY * state.credit + (1 - _MEMORY) * mean, state.credit)
        return replace(state, population=pool[survivors], rank=rank, credit=credit)


def _earnings(scores: Array, survivors: Array, n_parents: int) -> Array:
    """What each child earns: nothing unless it survives, and more for each parent that it dominates."""
    children, earnings = survivors[survivors >= n_parents], np.zeros(len(scores))
    beats = np.logical_and.reduce(
        [values[children, None] <= values[:n_parents] for values in scores.T.copy()]
    )
    earnings[children] = _SURVIVAL_CREDIT + beats.sum(1)
    return earnings[n_parents:]
