"""DGEA. He, Cheng and Yazdani, IEEE Transactions on Systems, Man, and Cybernetics: Systems 52(2), 2022."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device
from pdd_nn.operators.dominance import commensurate, ranks
from pdd_nn.operators.niching import select_by_angle
from pdd_nn.operators.survival import split_fronts
from pdd_nn.operators.variation import mutate_
from pdd_nn.optimizers.shared import Mutating, OnePerVector


@dataclass(frozen=True)
class DGEAState(State):
    """`population` is the archive, which does not steer the search."""

    parents: Population
    children: Population


@dataclass(frozen=True, kw_only=True)
class DGEA(OnePerVector, Mutating[DGEAState]):
    """Samples along lines from one non-dominated member through other members."""

    name = "dgea"
    copies = 7
    pair_bytes = 24
    directions: int = param(10, "lines per generation", low=1)

    def start(self, run: Run) -> Exchange[DGEAState]:
        both = yield Batch(run.sample(2 * run.pop_size))
        return DGEAState(both[: run.pop_size], both[: run.pop_size], both[run.pop_size :])

    def step(self, run: Run, state: DGEAState) -> Exchange[DGEAState]:
        pool = state.parents + state.children
        rank = ranks(pool.scores)
        chosen = self._preselect(run, commensurate(run.problem, pool.scores), rank)
        parents = pool[chosen]
        children = self._along_lines(run, parents.X, rank[chosen] == 0)
        evaluated = yield Batch(mutate_(run, children, self.mutation_index), clipped=True)
        return self.survive(run, DGEAState(state.population, parents, evaluated), evaluated)

    def survive(self, run: Run, state: DGEAState, newcomers: Population) -> DGEAState:
        pool = state.population + newcomers
        scores = commensurate(run.problem, pool.scores)
        survivors = select_by_angle(scores - scores.min(0), run.pop_size, run.progress)
        return replace(state, population=pool[survivors])

    def _preselect(self, run: Run, scores: Array, rank: Array) -> Array:
        if (rank == 0).sum() >= self.directions:
            kept, candidates = split_fronts(rank, run.pop_size)
        else:
            kept, candidates = (rank == 0).nonzero()[0], rank.nonzero()[0]
        chosen = select_by_angle(scores[candidates] - scores.min(0), run.pop_size, run.progress)
        return np.sort(np.concatenate([kept, candidates[chosen]]))

    def _along_lines(self, run: Run, X: Tensor, is_best: Array) -> Tensor:
        best, rest = run.rng.permutation(is_best.nonzero()[0]), run.rng.permutation((~is_best).nonzero()[0])
        origin = X[run.rng.choice(best)]
        lines = rows(X, np.concatenate([rest, best])[: self.directions]).sub_(origin)
        length = torch.linalg.vector_norm(lines, dim=1, keepdim=True)
        lines /= length.clamp_min(torch.finfo(X.dtype).tiny)
        spread = (lines @ rows(X, best).sub_(origin).T).std(1, correction=int(len(best) > 1), keepdim=True)
        per_line = max(run.pop_size // self.directions, 10)
        draws = (1 + (len(rest) + 1) / len(X)) * run.rng.standard_normal((per_line, len(lines), 1))
        # A line from the origin to itself has no direction; PlatEMO's samples then land on the upper corner.
        origins = torch.lerp(origin, run.problem.upper, length.eq_(0))
        return (to_device(draws, X) * spread * lines).add_(origins).view(-1, X.shape[1])
