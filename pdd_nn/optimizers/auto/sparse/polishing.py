"""Converging one member by single edits. Those that help are then tried together."""

from dataclasses import dataclass, replace

import numpy as np

from pdd_nn.core.optimizer import Exchange, Memory
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, put_, take
from pdd_nn.optimizers.auto.sparse.trials import Tally, Trials, differences

_SHARES = (0.45, 0.45, 0.1)  # of adding, retuning and dropping
_LEAST_GAIN = 1e-4  # of the front's extent


@dataclass(frozen=True)
class Polish(Memory):
    guide: Population
    """The one point that is being converged."""
    trades: Tally
    """How often an edit gained in one objective and lost in another, which is a move along the front."""
    idle: int = 0
    """The evaluations since the guide last gained."""


def polish(trials: Trials, state: Polish, front: Population, promise: Array, n: int) -> Exchange[Polish]:
    """One round of `n` edits."""
    state, editor = _with_guide(trials, state, front), trials.editor
    guide = state.guide
    X = guide.X.repeat(n, 1)
    added, retuned, dropped = X.split(trials.run.rng.multinomial(n, _SHARES).tolist())
    edits = editor.add_(added, promise), editor.retune_(retuned), editor.drop_(dropped)
    variables = np.full(n, -1)
    for start, (row, column) in zip((0, len(added), n - len(dropped)), edits, strict=True):
        variables[start + row] = column
    if not len(new := (yield from trials.evaluate(X))):
        return replace(state, idle=state.idle + n)

    tried, variables = trials.asked[-1], variables[new]
    change, edited = differences(guide, tried), variables >= 0
    is_trade = (change.min(1) < 0) & (change.max(1) > 0)
    trades = state.trades.after(variables[edited], is_trade[edited])
    gains = _gains(guide, tried, front) * edited
    helpful = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)]
    helpful = helpful[np.sort(np.unique(variables[helpful], return_index=True)[1])]
    if len(helpful) > 1:
        # The best 2, 4, 8, ... and all of them, since edits that help alone may clash.
        sizes = np.minimum(2 ** np.arange(1, int(len(helpful) - 1).bit_length() + 1), len(helpful))
        row, place = np.nonzero(np.arange(len(helpful)) < sizes[:, None])
        X, at = guide.X.repeat(len(sizes), 1), (helpful[place], variables[helpful[place]])
        put_(X, (row, at[1]), take(tried.X, at))
        if len((yield from trials.evaluate(X))):
            tried = tried + trials.asked[-1]
            gains = _gains(guide, tried, front)
    best = tried[gains.argmax(0, keepdims=True)] if gains.any() else guide
    return Polish(best, trades, 0 if gains.max() > _LEAST_GAIN else state.idle + n)


def _with_guide(trials: Trials, state: Polish, front: Population) -> Polish:
    """A guide gives way to a member that dominates it, or to any once each variable has had its chance."""
    if (gains := _gains(state.guide, front, front)).any():
        return replace(state, guide=front[gains.argmax(0, keepdims=True)])
    if state.idle < trials.run.problem.n_var:
        return state
    return replace(state, guide=front[trials.run.rng.integers(len(front), size=1)], idle=0)


def _gains(guide: Population, others: Population, front: Population) -> Array:
    """By how much each dominates the guide, in extents of the front; 0 if it does not."""
    change, extent = differences(guide, others), np.ptp(front.scores, axis=0)
    return np.where((change <= 0).all(1), -(change / np.where(extent > 0, extent, 1)).sum(1), 0)
