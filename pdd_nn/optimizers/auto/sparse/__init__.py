"""`auto` on sparse problems: a search over which variables are zero. docs/sparse.md has the design."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device, to_host
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.optimizers.auto.sparse.breeding import MOVES, Breeder
from pdd_nn.optimizers.auto.sparse.chains import Chains, follow
from pdd_nn.optimizers.auto.sparse.polishing import Polish, polish
from pdd_nn.optimizers.auto.sparse.trials import Tally, Trials, differences
from pdd_nn.optimizers.auto.specialist import Specialist
from pdd_nn.optimizers.auto.state import brood_size

_CONVERGING_SHARE = 0.75  # of the evaluations, at most
_POLISH_ENDS = 0.85  # of the run, which leaves the rest for spacing the front evenly
_EVEN_SHARE = 0.3  # of a generation, which the moves share equally, whatever they earn
_MEMORY = 0.8
_SURVIVAL_CREDIT, _LEAST_CREDIT = 0.1, 1e-9


@dataclass(frozen=True)
class Sparse(Specialist):
    """Breeds sparse points, and between generations converges a few: by chains, or else by polishing."""

    members: Population
    """The best points as they were asked for. Among equals, the newest."""
    rank: Array
    uses: Tally
    """How often a point was better in some objective with the variable than without."""
    credit: Array
    """Per move, a moving average of what one of its points earns."""
    evaluated: Array
    """The hashes of a `DuplicateFilter`."""
    chains: Chains | None = None
    polish: Polish | None = None
    converging_evals: int = 0

    @classmethod
    def suits(cls, run: Run) -> bool:
        return run.problem.sparse

    @classmethod
    def start(cls, run: Run) -> Exchange[tuple[Self, Population]]:
        trials, n_var = Trials(run), run.problem.n_var
        yield from trials.evaluate(_first_points(run, trials.editor.zero), offspring=True)
        asked, found = trials.asked[-1], trials.found[-1]
        survivors, rank = select_evenly(asked.scores, run.pop_size)
        state = cls(asked[survivors], rank, Tally.empty(n_var), np.ones(len(MOVES)), trials.ledger.hashes)
        if not bool((found.X[: len(asked)] == asked.X).all()):
            state = replace(state, chains=Chains.among(asked, trials.editor.zero))
        if trials.editor.has_values.any():
            state = replace(state, polish=Polish(state._front()[:1], Tally.empty(n_var)))
        return state, found

    def is_due(self, run: Run) -> bool:
        return True

    def advance(self, run: Run, population: Population) -> Exchange[tuple[Self, Population]]:
        trials, state = Trials(run, self.evaluated), self
        if self.converging_evals <= _CONVERGING_SHARE * run.budget.n_evals:
            state = yield from self._converge(trials)
        if not trials.found:
            state = yield from state._breed(trials)
        if not trials.found:  # every child was a repeat
            trials.found.append((yield Batch(run.uniform(1))))
        return replace(state, evaluated=trials.ledger.hashes), reduce(add, trials.found, population)

    def _converge(self, trials: Trials) -> Exchange[Self]:
        run, began, state = trials.run, trials.run.budget.n_evals, self
        if self.chains is not None:
            state = replace(self, chains=(yield from follow(trials, self.chains, self._front())))
        if not trials.found and self.polish is not None and run.progress < _POLISH_ENDS:
            rounds = polish(trials, self.polish, self._front(), self.uses.promise(), brood_size(run))
            state = replace(state, polish=(yield from rounds))
        spent = self.converging_evals + run.budget.n_evals - began
        return replace(state._admit(trials)[0], converging_evals=spent) if trials.found else state

    def _breed(self, trials: Trials) -> Exchange[Self]:
        run, brood = trials.run, brood_size(trials.run)
        breeder = Breeder(run, trials.editor, self.members, self.rank, self.uses.promise(), self.polish)
        usable = breeder.usable()
        earned = (self.credit + _LEAST_CREDIT) * usable
        shares = _EVEN_SHARE * usable / usable.sum() + (1 - _EVEN_SHARE) * earned / earned.sum()
        counts, parents = run.rng.multinomial(brood, shares / shares.sum()), breeder.parents(brood)
        X = rows(self.members.X, parents)
        for move, part in zip(MOVES, X.split(counts.tolist()), strict=True):
            if len(part):
                move(breeder, part)
        if not len(new := (yield from trials.evaluate(X, offspring=True))):
            return self

        state, earnings = self._admit(trials)
        makers = np.arange(len(MOVES)).repeat(counts)[new]
        mean = np.bincount(makers, earnings[: len(new)], len(MOVES)) / np.maximum(counts, 1)
        credit = np.where(counts > 0, _MEMORY * self.credit + (1 - _MEMORY) * mean, self.credit)
        uses = self._uses(self.members[parents[new]], trials.asked[-1], trials.editor.zero)
        return replace(state, credit=credit, uses=uses)

    def _admit(self, trials: Trials) -> tuple[Self, Array]:
        """The state after the trials, and what each point has earned, those of the last batch first."""
        pool = reduce(add, [*reversed(trials.asked), self.members])
        survivors, rank = select_evenly(pool.scores, trials.run.pop_size)
        n = len(pool) - len(self.members)
        winners, earnings = survivors[survivors < n], np.zeros(n)
        change = pool.scores[winners, None] - pool.scores[n:][self.rank == 0]
        earnings[winners] = _SURVIVAL_CREDIT + ((change <= 0).all(2) & (change < 0).any(2)).sum(1)
        return replace(self, members=pool[survivors], rank=rank), earnings

    def _uses(self, parents: Population, children: Population, zero: Tensor) -> Tally:
        """Learns from the children that have just one variable more than their parents, or one fewer."""
        toggles = to_host((zero != children.X).to(torch.int8) - (zero != parents.X).to(torch.int8))
        single = np.flatnonzero(np.count_nonzero(toggles, axis=1) == 1)
        row, variable = toggles[single].nonzero()
        effect = differences(parents, children)[single] * toggles[single][row, variable, None]
        return self.uses.after(variable, effect.min(1) < 0)

    def _front(self) -> Population:
        return self.members[np.flatnonzero(self.rank == 0)]


def _first_points(run: Run, zero: Tensor) -> Tensor:
    """Any known points, then the problem's own, thinned to nothing and to every order of density."""
    X = run.sample(brood_size(run))
    drawn = X[0 if run.initial is None else len(run.initial) :]
    density = np.geomspace(1 / run.problem.n_var, 1, len(drawn)) * (np.arange(len(drawn)) > 0)
    if len(drawn):
        drawn.copy_(
            torch.where(run.noise.uniform(*drawn.shape) < to_device(density[:, None], X), drawn, zero)
        )
    return X
