"""Random coordinate search on one guide. The single mutations that help are then tried together."""

from dataclasses import dataclass, replace

import numpy as np

from pdd_nn.core.optimizer import Exchange, Memory
from pdd_nn.core.population import Population
from pdd_nn.core.tensors import Array, put_, take
from pdd_nn.optimizers.auto.sparse.evaluation import SparseEvaluator, SuccessCounts, differences

_SHARES = (0.45, 0.45, 0.1)  # tuned: of adding, perturbing and dropping
_MIN_GAIN = 1e-4  # tuned: of the front's extent


@dataclass(frozen=True)
class CoordinateSearch(Memory):
    guide: Population
    """The one point that is being converged."""
    trade_offs: SuccessCounts
    """How often a mutation gained in one objective and lost in another, which is a move along the front."""
    stalled_evals: int = 0
    """The evaluations since the guide last gained."""


def coordinate_step(
    evaluator: SparseEvaluator, state: CoordinateSearch, front: Population, sampling_weights: Array, n: int
) -> Exchange[CoordinateSearch]:
    """One iteration of `n` mutations."""
    state, mutator = _with_guide(evaluator, state, front), evaluator.mutator
    guide = state.guide
    X = guide.X.repeat(n, 1)
    added, perturbed, dropped = X.split(evaluator.run.rng.multinomial(n, _SHARES).tolist())
    mutations = mutator.add_(added, sampling_weights), mutator.perturb_(perturbed), mutator.drop_(dropped)
    variables = np.full(n, -1)
    for start, (row, column) in zip((0, len(added), n - len(dropped)), mutations, strict=True):
        variables[start + row] = column
    if not len(new := (yield from evaluator.evaluate(X))):
        return replace(state, stalled_evals=state.stalled_evals + n)

    tried, variables = evaluator.asked[-1], variables[new]
    change, mutated = differences(guide, tried), variables >= 0
    is_trade_off = (change.min(1) < 0) & (change.max(1) > 0)
    trade_offs = state.trade_offs.updated(variables[mutated], is_trade_off[mutated])
    gains = _gains(guide, tried, front) * mutated
    helpful = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains)]
    helpful = helpful[np.sort(np.unique(variables[helpful], return_index=True)[1])]
    if len(helpful) > 1:
        # The best 2, 4, 8, ... and all of them, since mutations that help alone may clash.
        sizes = np.minimum(2 ** np.arange(1, int(len(helpful) - 1).bit_length() + 1), len(helpful))
        row, place = np.nonzero(np.arange(len(helpful)) < sizes[:, None])
        X, at = guide.X.repeat(len(sizes), 1), (helpful[place], variables[helpful[place]])
        put_(X, (row, at[1]), take(tried.X, at))
        if len((yield from evaluator.evaluate(X))):
            tried = tried + evaluator.asked[-1]
            gains = _gains(guide, tried, front)
    best = tried[gains.argmax(0, keepdims=True)] if gains.any() else guide
    return CoordinateSearch(best, trade_offs, 0 if gains.max() > _MIN_GAIN else state.stalled_evals + n)


def _with_guide(evaluator: SparseEvaluator, state: CoordinateSearch, front: Population) -> CoordinateSearch:
    """A guide gives way to a member that dominates it, or to any once each variable has had its chance."""
    if (gains := _gains(state.guide, front, front)).any():
        return replace(state, guide=front[gains.argmax(0, keepdims=True)])
    if state.stalled_evals < evaluator.run.problem.n_var:
        return state
    return replace(state, guide=front[evaluator.run.rng.integers(len(front), size=1)], stalled_evals=0)


def _gains(guide: Population, others: Population, front: Population) -> Array:
    """By how much each dominates the guide, in extents of the front; 0 if it does not."""
    change, extent = differences(guide, others), np.ptp(front.scores, axis=0)
    return np.where((change <= 0).all(1), -(change / np.where(extent > 0, extent, 1)).sum(1), 0)
