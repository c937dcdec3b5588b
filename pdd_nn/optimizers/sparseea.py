"""SparseEA. Tian, Zhang, Wang and Jin, IEEE TEVC 24(2), 2020.

A solution is a real vector (its genes) times a binary mask, and inherits both. A binary variable is its
mask alone.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_index
from pdd_nn.errors import InputError
from pdd_nn.operators.dominance import distinct, ranks, tournament
from pdd_nn.operators.masks import cross_masks_, mutate_masks_
from pdd_nn.operators.survival import best_of, select_crowded
from pdd_nn.operators.variation import mutate_clipped_, one_child
from pdd_nn.optimizers.shared import Genetic, RankedState

_PROBE_NUMBERS = 2**20  # per batch, so that the D × D probes never exist at once


@dataclass(frozen=True)
class SparseState(RankedState):
    log_score: Array
    """Per variable; lower means more promising."""
    frequency: Array
    """MSKEA's moving average of the first front's masks."""
    front_size: int
    """The number of masks in the last update of `frequency`."""


@dataclass(frozen=True, kw_only=True)
class SparseEA(Genetic[SparseState]):
    """Evolves masks for sparse optima, guided by what each variable achieves alone."""

    name = "sparseea"
    copies = 10
    probe_rounds: int = param(5, "times that each variable is tried alone; once if all are binary", low=1)

    def check(self, run: Run) -> None:
        rounds = self._rounds(run)
        probes = rounds * run.problem.n_var
        if run.budget.max_evals < probes + run.pop_size:
            raise InputError(
                f"{self.name} needs at least {probes + run.pop_size} evaluations to start: "
                f"{rounds} × {run.problem.n_var} = {probes} probes and a population of "
                f"{run.pop_size}. The budget is {run.budget.max_evals}."
            )

    def start(self, run: Run) -> Exchange[SparseState]:
        n, width = run.pop_size, run.problem.n_var
        known = None if run.initial is None else (yield _candidates(run.initial.clone(), run.initial != 0))
        score, probes = yield from self._probe(run)
        probes = probes if known is None else known + probes
        draws = np.ceil(run.rng.random(n) * width).astype(int)
        mask = np.zeros((n, width), dtype=bool)
        mask[np.arange(n).repeat(draws), tournament(run.rng, score, draws.sum())] = True
        genes = _with_ones_(run, run.uniform(n))
        first = yield _candidates(genes, _with_state_(run, to_index(mask, genes)))
        return self.survive(run, SparseState(first, np.zeros(n), np.log(score), np.zeros(width), 0), probes)

    def step(self, run: Run, state: SparseState) -> Exchange[SparseState]:
        first, second = tournament(run.rng, state.fitness, 2 * run.pop_size).reshape(2, -1)
        traits = state.population.traits
        mask = rows(traits["mask"], first)
        state = self._vary_masks_(run, state, mask, rows(traits["mask"], second))
        _with_state_(run, mask)
        genes = one_child(run, traits["genes"], first, second, self.crossover_index, self.crossover_rate)
        evaluated = yield _candidates(
            _with_ones_(run, mutate_clipped_(run, genes, self.mutation_index)), mask
        )
        return self.survive(run, state, evaluated)

    def survive(self, run: Run, state: SparseState, newcomers: Population) -> SparseState:
        pool = state.population + newcomers
        unique = distinct(pool.scores)
        survivors, fitness = self._select(pool.scores[unique], run.pop_size)
        order = unique[survivors].argsort()
        members = _as_evaluated(run, pool[unique[survivors[order]]])
        return replace(state, population=members, fitness=fitness[order])

    def genes(self, population: Population) -> Tensor:
        return population.traits["genes"]

    def adopt(self, genes: Tensor, population: Population, sources: Array) -> Batch:
        return _candidates(genes, rows(population.traits["mask"], sources))

    def _select(self, scores: Array, n: int) -> tuple[Array, Array]:
        return select_crowded(scores, n)

    def _vary_masks_(self, run: Run, state: SparseState, mask: Tensor, mate: Tensor) -> SparseState:
        cross_masks_(run.rng, mask, mate, state.log_score)
        mutate_masks_(run.rng, mask, state.log_score)
        return state

    def _rounds(self, run: Run) -> int:
        return 1 if _binary(run).all() else self.probe_rounds

    def _probe(self, run: Run) -> Exchange[tuple[Array, Population]]:
        """Try each variable alone. Returns their summed front numbers, and the best probes."""
        width = run.problem.n_var
        size, score, best = max(1, _PROBE_NUMBERS // width), np.zeros(width), None
        for _ in range(self._rounds(run)):
            values, outcomes = _with_ones_(run, run.uniform(1))[0], None
            for start in range(0, width, size):
                variable = torch.arange(start, min(start + size, width), device=values.device)[:, None]
                value = values[start : start + size, None]
                X = values.new_zeros(len(value), width).scatter_(1, variable, value)
                X[:, width - run.problem.n_state :] = values[width - run.problem.n_state :]
                probes = yield Batch(X, {"variable": variable, "value": value}, offspring=False)
                outcome = Population(value, probes.F, probes.violation)
                outcomes = outcome if outcomes is None else outcomes + outcome
                pool = probes if best is None else best + probes
                best = best_of(pool[np.sort(distinct(pool.scores))], 2 * run.pop_size)
            assert outcomes is not None
            score += ranks(outcomes.scores) + 1
        assert best is not None
        # A probe's other genes are hidden by its mask, so they need drawing only now.
        variable = best.traits["variable"]
        genes = run.uniform(len(best)).scatter_(1, variable, best.traits["value"])
        mask = _with_state_(run, torch.zeros_like(genes, dtype=torch.bool).scatter_(1, variable, True))
        return score, Population(best.X, best.F, best.violation, {"genes": genes, "mask": mask})


def _binary(run: Run) -> Array:
    problem = run.problem
    return problem.integer & (problem.host_lower == 0) & (problem.host_upper == 1)


def _with_state_(run: Run, mask: Tensor) -> Tensor:
    """A network's buffers are not weights, and are never masked."""
    if run.problem.n_state:
        mask[:, -run.problem.n_state :] = True
    return mask


def _with_ones_(run: Run, genes: Tensor) -> Tensor:
    return genes.masked_fill_(to_index(_binary(run), genes), 1) if run.problem.has_integers else genes


def _as_evaluated(run: Run, members: Population) -> Population:
    """The run loop moves a child that duplicates a point, so the masks of binary variables must follow."""
    if not run.problem.has_integers:
        return members
    X, traits = members.X, members.traits
    mask = torch.where(to_index(_binary(run), X), X != 0, traits["mask"])
    genes = _with_ones_(run, traits["genes"].clone())
    return Population(X, members.F, members.violation, {"genes": genes, "mask": mask})


def _candidates(genes: Tensor, mask: Tensor) -> Batch:
    return Batch(mask.view(torch.uint8).to(genes.dtype).mul_(genes), {"genes": genes, "mask": mask})
