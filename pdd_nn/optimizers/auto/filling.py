"""One generation of filling the front. The moves share it by what their children have earned."""

from dataclasses import replace

import numpy as np

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch
from pdd_nn.core.tensors import rows
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.operators.spacing import select_evenly
from pdd_nn.optimizers.auto.moves import NEED_GUIDES, Move, Parents
from pdd_nn.optimizers.auto.state import AutoState, admitted, brood_size
from pdd_nn.runtime.blocks import concatenated

_MEMORY = 0.8
_LEAST_CREDIT = 1e-9


def fill(run: Run, state: AutoState, moves: tuple[Move, ...], even_share: float) -> Exchange[AutoState]:
    brood, ledger = brood_size(run), DuplicateFilter(run, state.evaluated)
    credit = state.credit if len(state.credit) == len(moves) else np.ones(len(moves))
    usable = np.array([state.guides is not None or move not in NEED_GUIDES for move in moves])
    earned = (credit + _LEAST_CREDIT) * usable
    shares = even_share * usable / usable.sum() + (1 - even_share) * earned / earned.sum()
    counts = run.rng.multinomial(brood, shares / shares.sum())
    parents = _parents(run, state, brood)
    X = concatenated([move(parents, n) for move, n in zip(moves, counts.tolist(), strict=True) if n])
    if not len(new := ledger.admit(X)):
        return admitted(run, state, (yield Batch(run.uniform(brood))))[0]

    state, earnings = admitted(run, state, (yield Batch(X if len(new) == len(X) else rows(X, new))))
    makers = np.arange(len(moves)).repeat(counts)[new]
    mean = np.bincount(makers, earnings[: len(new)], len(moves)) / np.maximum(counts, 1)
    credit = np.where(counts > 0, _MEMORY * credit + (1 - _MEMORY) * mean, credit)
    return replace(state, credit=credit, evaluated=ledger.hashes)


def _parents(run: Run, state: AutoState, n: int) -> Parents:
    """The best `n` members, and the scouts, which rank with the first front."""
    population, rank = state.population, state.rank
    if len(population) > n:
        best, rank = select_evenly(population.scores, n, run.progress)
        population = population[best]
    if state.scouts:
        population, rank = population + state.scouts, np.pad(rank, (0, len(state.scouts)))
    return Parents(run, population, rank, state.guides)
