"""S3-CMA-ES. Chen, Cheng, Wen, Li and Weng, Information Sciences 509, 2020."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Memory, Optimizer, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device, to_index
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.operators.analysis import in_batches, interacting_groups, position_variables
from pdd_nn.operators.cma import Strategies
from pdd_nn.operators.dominance import commensurate, nondominated, normalised
from pdd_nn.operators.vectors import unit
from pdd_nn.optimizers.shared import variant
from pdd_nn.runtime.blocks import LARGE

_STALLED = 1e-10
_SPREAD_SCALE, _SPREAD_CROSSOVER = 0.5, 0.2


@dataclass(frozen=True)
class Subpopulation(Memory):
    context: Tensor
    sigma: float
    strategies: list[Strategies]
    """One stack per size of group, on variables scaled to [0, 1]. Empty until its first turn."""
    value: float = np.inf


@dataclass(frozen=True)
class S3State(State):
    position: Array | None
    """The position variables; None until the analysis is done."""
    stacks: list[Array]
    """The groups of distance variables, as one (groups, size) array per size."""
    queue: list[Subpopulation]
    """Those that have not stalled. They take turns, one per iteration."""
    has_spread: bool = False


@dataclass(frozen=True, kw_only=True)
class S3CMAES(Optimizer[S3State]):
    """Groups the variables, converges a few points with a small CMA-ES per group, then spreads them."""

    name = "s3-cma-es"
    copies = 10
    grouping: str = param(
        "auto",
        "full tests all pairs, at D²/2 evaluations; cheap takes consecutive blocks; auto is full if that "
        "leaves half the budget",
        choices=("auto", "full", "cheap"),
    )
    sweep_steps: int = param(50, "points per variable in the search for position variables", low=2)
    group_size: int = param(35, "most separable variables in one group", low=1)
    subpopulations: int = param(5, "points converged at first", low=1)
    samples: int = param(16, "CMA-ES's λ", low=4)
    sigma: float = param(0.05, "first step size, as a share of the range", low=1e-9)
    restart_sigma: float = param(0.01, "step size after spreading", low=1e-9)
    spread_at: float = param(0.6, "progress by which the points are spread at the latest", low=0, high=1)
    spread_rounds: int = param(200, "generations of spreading", low=1)
    variant: str = variant("always the full analysis, and one random point if the budget ends during it")

    def check(self, run: Run) -> None:
        cost, budget = self._analysis_cost(run), run.budget.max_evals
        message = f"s3-cma-es: the full analysis alone takes {cost} evaluations, of a budget of {budget}"
        if self.variant == "platemo":
            if cost >= budget:
                warnings.warn(f"{message}; the result will be one random point", PddWarning, stacklevel=2)
        elif self.grouping == "full" and cost >= budget:
            raise InputError(f"{message}. Use grouping=cheap, or a larger budget.")
        elif self.grouping == "auto" and not self._analyses_fully(run):
            warnings.warn(f"{message}; using grouping=cheap", PddWarning, stacklevel=2)

    def start(self, run: Run) -> Exchange[S3State]:
        first = yield Batch(run.uniform(1) if run.initial is None else run.initial.clone())
        return S3State(first[_trim(run, first.scores, run.pop_size)], None, [], [])

    def step(self, run: Run, state: S3State) -> Exchange[S3State]:
        if state.position is None:
            return (yield from self._analyse(run, state))
        if not state.queue or (run.progress > self.spread_at and not state.has_spread):
            return (yield from self._spread(run, state, state.position))
        turn = state.queue[0]
        context, strategies = yield from self._converge(run, state.stacks, turn)
        evaluated = yield Batch(context[None])
        value = _level(run, evaluated.F[0])
        stalled = abs(value - turn.value) < _STALLED
        back = [] if stalled else [Subpopulation(evaluated.X[0], turn.sigma, strategies, value)]
        return self.survive(run, replace(state, queue=state.queue[1:] + back), evaluated)

    def survive(self, run: Run, state: S3State, newcomers: Population) -> S3State:
        if state.position is None and self.variant == "platemo":
            return state
        pool = state.population + newcomers
        return replace(state, population=pool[_trim(run, pool.scores, run.pop_size)])

    def _analysis_cost(self, run: Run) -> int:
        d = max(run.problem.n_var - run.problem.n_obj + 1, 0)
        return self.sweep_steps * run.problem.n_var + 1 + d * (d + 1) // 2

    def _analyses_fully(self, run: Run) -> bool:
        affordable = self.grouping == "auto" and 2 * self._analysis_cost(run) <= run.budget.max_evals
        return affordable or self.grouping == "full" or self.variant == "platemo"

    def _analyse(self, run: Run, state: S3State) -> Exchange[S3State]:
        problem, full = run.problem, self._analyses_fully(run)
        width = problem.n_var
        # The cheap sweeps get a tenth of the budget. If that is too little, go by the usual order.
        steps = self.sweep_steps if full else min(self.sweep_steps, run.budget.max_evals // (10 * width))
        position = np.arange(min(problem.n_obj - 1, width))
        if steps >= 3 or full:
            position = yield from position_variables(run, steps)
        distance = np.setdiff1d(np.arange(width), position)
        labels = np.arange(len(distance))
        if full and len(distance):
            labels = yield from interacting_groups(run, distance)

        sizes = np.bincount(labels)
        single = distance[sizes[labels] == 1]
        groups = [distance[labels == label] for label in (sizes > 1).nonzero()[0]]
        groups += [single[i : i + self.group_size] for i in range(0, len(single), self.group_size)]
        stacks = [
            np.stack([g for g in groups if len(g) == size]) for size in sorted({len(g) for g in groups})
        ]

        shares = np.tile(run.rng.random(width), (self.subpopulations, 1))
        shares[:, position] = run.rng.uniform(0.05, 0.95, (self.subpopulations, len(position)))
        contexts = torch.lerp(problem.lower, problem.upper, to_device(shares, problem.lower))
        if run.initial is not None:
            best = rows(state.population.X, _trim(run, state.population.scores, self.subpopulations))
            contexts[: len(best)] = best
        return S3State(
            state.population, position, stacks, [Subpopulation(x, self.sigma, []) for x in contexts]
        )

    def _converge(
        self, run: Run, stacks: list[Array], turn: Subpopulation
    ) -> Exchange[tuple[Tensor, list[Strategies]]]:
        """One CMA-ES generation for every group, all in the same context. Each group's best sample wins."""
        lower, span = run.problem.lower, run.problem.upper - run.problem.lower
        context, updated = turn.context.clone(), []
        for i, stack in enumerate(stacks):
            columns = to_index(stack, lower)
            if turn.strategies:
                strategies = turn.strategies[i]
            else:
                shares = (turn.context - lower) / span.clamp_min(torch.finfo(span.dtype).tiny)
                strategies = Strategies.around(shares[columns].clamp(0, 1), turn.sigma)
            normal = run.noise.normal(stack.shape[0] * self.samples, stack.shape[1])
            samples = strategies.sample(normal.unflatten(0, (-1, self.samples))).clamp_(0, 1)
            values = torch.addcmul(lower[columns][:, None], span[columns][:, None], samples)
            order = yield from _ranked(run, turn.context, columns, values)
            updated.append(strategies.updated(samples.take_along_dim(order[:, : self.samples // 2], 1)))
            context[columns] = values.take_along_dim(order[:, :1], 1)[:, 0]
        return context, updated

    def _spread(self, run: Run, state: S3State, position: Array) -> Exchange[S3State]:
        """Differential evolution on the position variables alone, then a restart from every member."""
        problem, columns = run.problem, to_index(position, run.problem.lower)
        for _ in range(self.spread_rounds):
            children = state.population.X.clone()
            own, n = children[:, columns], len(children)
            difference = rows(own, run.rng.permutation(n)) - rows(own, run.rng.permutation(n))
            step = _SPREAD_SCALE * to_device(run.rng.random(own.shape) < _SPREAD_CROSSOVER, own) * difference
            # A child that would only copy its parent is redrawn, or a huddled archive could never spread.
            moved = torch.where(step.any(1, keepdim=True), own + step, run.uniform(n)[:, columns])
            children[:, columns] = moved.clamp(problem.lower[columns], problem.upper[columns])
            state = self.survive(run, state, (yield Batch(children)))
        queue = [Subpopulation(x, self.restart_sigma, []) for x in state.population.X]
        return replace(state, queue=queue, has_spread=True)


def _level(run: Run, f: Array) -> float:
    """A number that changes with the objectives: Σf², or where their units are unknown, their logarithms."""
    return float((np.square(f) if run.problem.paper_units else np.log(np.abs(f) + 1e-300)).sum())


def _ranked(run: Run, context: Tensor, columns: Tensor, values: Tensor) -> Exchange[Tensor]:
    """Try each group's samples, (groups, λ, size), in the context. Returns their order by Σf²."""
    groups, samples, _ = values.shape

    def points(i: Array) -> Tensor:
        return context.repeat(len(i), 1).scatter_(
            1, rows(columns, i // samples), rows(values.flatten(0, 1), i)
        )

    scores = (yield from in_batches(run, groups * samples, points)).scores
    scores = scores if run.problem.paper_units else normalised(scores)
    distance = np.square(scores - scores.min(0, initial=0)).sum(1).reshape(groups, samples)
    return to_index(distance.argsort(1, kind="stable")[..., None], context)


def _trim(run: Run, scores: Array, n: int) -> Array:
    """The distinct non-dominated points; if more than `n`, the axes' nearest and then the farthest apart."""
    front = nondominated(scores, copies=False)
    if len(front) <= n:
        return front
    points = commensurate(run.problem, scores[front])

    def distances(members: Any) -> Array:
        return np.sum([np.sqrt(np.abs(values[members, None] - values)) for values in points.T], axis=0)

    # All pairs at once are quicker, where they fit.
    from_member = distances(slice(None)).__getitem__ if points.size * len(points) <= LARGE else distances
    chosen = list(dict.fromkeys(unit(points).argmax(0).tolist()))[:n]
    gap = np.min([from_member(member) for member in chosen], axis=0)
    while len(chosen) < n:
        chosen.append(gap.argmax())
        np.minimum(gap, from_member(chosen[-1]), out=gap)
    return front[np.sort(chosen)]
