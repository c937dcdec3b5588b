"""Gradual pruning down a ladder of densities, with nothing to tune.

First, short probes that prune nothing move the rate if it is far off. Then, at each density, a probe and a
full attempt branch from the same network. If the attempt ends worse than its probe, it has broken down, and
is made again at a lower rate. Each iteration is one step or one score, so a run can stop or resume anywhere.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import torch

from pdd_nn.core.optimizer import Exchange, Memory, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.sparsity import Sparsity
from pdd_nn.core.tensors import Array
from pdd_nn.engine.gradients import GRADIENT_COST
from pdd_nn.optimizers.auto.pruning.ladder import Rung, first_share, refined, with_rung
from pdd_nn.optimizers.auto.pruning.trajectory import Trajectory
from pdd_nn.optimizers.auto.strategy import Strategy

# All tuned.
_FIRST_RATE, _RATE_FACTOR = 0.04, 2.5
_MOST_LATER_RATE = 0.1  # a higher one serves only the first density, where small weights have to grow
_RATE_POWER = 0.25  # the rate is divided by this power of the density
_PROBE_SHARE, _MOST_PROBES = 0.04, 5  # of a density's budget
_WARM_UP_SHARE = 0.04  # these are shares of an attempt
# The density falls in the first share, and the rate in the rest. After the second, the mask is fixed.
_WEIGHT_SCHEDULE, _CHANNEL_SCHEDULE = (0.5, 0.85), (0.2, 0.25)
_MASK_EVERY, _PROBE_MASK_EVERY = 10, 3  # steps
_TIME_SHARE = 0.95  # of a time limit, so that the last network is scored within it
_LEAST_PASS = 0.05  # of the budget; less is not worth a further pass
# As shares of the way from the best score to that of a network without weights:
_NEGLIGIBLE, _BREAKDOWN, _USELESS = 0.005, 0.03, 0.6
_HARM_PER_STEP, _MOST_HARM = 0.005, 0.1  # that a rate may do in a probe; a longer run can mend more
_FURTHER_GAIN = 2  # a higher rate must gain so many times as much
_MENDED = 2 / 3  # of the harm; if a lower rate leaves more, the rate was not its cause


@dataclass(frozen=True)
class Attempt(Memory):
    """One way from the last density's network to the next density, between two values of the progress."""

    rate: float
    start: float
    end: float
    is_probe: bool
    n_steps: int = 0


@dataclass(frozen=True)
class StepBudget(Memory):
    """A limit on the calls of the loss, for a search that is not planned by the run's evaluations."""

    most: int
    per_score: int
    """The calls that scoring a network takes."""
    used: int = 0


@dataclass(frozen=True)
class PruningSearch(Strategy):
    densities: list[float]
    """Those that are still to come in this pass. The first is under way."""
    named: list[float]
    """The user's own, if any."""
    rungs: list[Rung]
    empty_score: float
    """That of the network with all its prunable weights at zero, which gives scores a scale."""
    slopes: Array
    """The weight of each objective in the loss, and in a score."""
    origin: Trajectory
    trajectory: Trajectory
    attempt: Attempt
    end: float = 0.0
    """The progress at which this density's budget ends."""
    harms: list[float] = field(default_factory=list)
    """By how much each probe of a rate made the score worse."""
    rate_is_chosen: bool = False
    is_retry: bool = False
    steps: StepBudget | None = None
    planned: int = 0
    """The budget to which the deadlines belong."""

    @classmethod
    def suits(cls, run: Run) -> bool:
        problem = run.problem
        return problem.sparsity is not None and problem.differentiable and bool(problem.without_gradient)

    @classmethod
    def start(
        cls, run: Run, named: Sequence[float] = (), steps: StepBudget | None = None
    ) -> Exchange[tuple[Self, Population]]:
        first = yield run.for_the_front(run.sample(1)[:1])
        x, sparsity = first.X[0], _sparsity(run)
        empty = yield run.for_the_front(torch.where(sparsity.prunable, 0, x)[None])
        slopes = np.ones(run.problem.n_obj)
        slopes[list(run.problem.without_gradient)] = 0
        if slopes.sum() > 1:  # each loss counts by its own scale
            slopes /= np.nan_to_num(np.maximum(abs(first.F[0]), abs(empty.F[0])), nan=1, posinf=1).clip(1e-12)
        origin = Trajectory(x, torch.ones_like(sparsity.prunable), 1.0)
        search = cls(
            densities=list(named or sparsity.ladder),
            named=list(named),
            rungs=[Rung.of(1.0, _score(first, slopes), first.F[0], x)],
            empty_score=_score(empty, slopes),
            slopes=slopes,
            origin=origin,
            trajectory=origin,
            attempt=Attempt(_FIRST_RATE, 0, 0, True),
            steps=steps,
            planned=_budget(run, steps),
        )
        return search._charged(scores=2)._begin_density(run, origin, _FIRST_RATE), first + empty

    def is_due(self, run: Run) -> bool:
        return bool(self.densities) or self._can_go_on(run)

    def step(self, run: Run, population: Population) -> Exchange[tuple[Self, Population]]:
        search = self if self.densities else self._begin_pass(run)
        search = search._replanned(run)
        if search.progress(run) < search.attempt.end or not (search.attempt.n_steps or search._is_spent(run)):
            return (yield from search._train(run)), population
        finish = search._finish_attempt if search.rate_is_chosen else search._finish_rate_probe
        search, scored = yield from finish(run)
        return search, population + scored

    def progress(self, run: Run) -> float:
        """The share of the budget or of the time that is gone."""
        used = run.budget.n_evals if self.steps is None else self.steps.used
        return max(used / _budget(run, self.steps), run.budget.time_share / _TIME_SHARE)

    def is_short_of_time(self, run: Run) -> bool:
        return self.progress(run) == run.budget.time_share / _TIME_SHARE

    # The rate

    def _finish_rate_probe(self, run: Run) -> Exchange[tuple[Self, Population]]:
        scored = yield run.for_the_front(self.trajectory.point())
        score = _score(scored, self.slopes)
        harm = score - self._least if math.isfinite(score) else math.inf
        search = replace(self, harms=[*self.harms, harm])._charged(scores=1)
        factor, is_final = search._change_of_rate()
        if not is_final and (len(search.harms) == _MOST_PROBES or search._is_spent(run)):
            factor, is_final = 1, True
        search = replace(search, rate_is_chosen=is_final)
        return search._begin_attempt(run, self.attempt.rate * factor, is_probe=True), scored

    def _change_of_rate(self) -> tuple[float, bool]:
        """A factor on the last probe's rate, and whether that settles it.

        A short probe cannot rank good rates. It does show one that wipes out what a large pretrained network
        knows, and one too low for weights that have far to go.
        """
        *earlier, harm = self.harms
        if self.harms[0] < -_BREAKDOWN * self._span:
            is_better = not earlier or harm < _FURTHER_GAIN * earlier[-1]
            return (_RATE_FACTOR, False) if is_better else (1 / _RATE_FACTOR, True)
        if harm <= self._span * min(_HARM_PER_STEP * self.attempt.n_steps, _MOST_HARM):
            return 1, True
        if earlier and _MENDED * earlier[-1] < harm < _USELESS * self._span:
            return _RATE_FACTOR, True
        return 1 / _RATE_FACTOR, False

    # One attempt

    def _train(self, run: Run) -> Exchange[Self]:
        attempt, trajectory, sparsity = self.attempt, self.trajectory, _sparsity(run)
        done = (self.progress(run) - attempt.start) / max(attempt.end - attempt.start, 1e-12)
        every = _PROBE_MASK_EVERY if attempt.is_probe else _MASK_EVERY
        pruning_share, regrowth_share = _CHANNEL_SCHEDULE if sparsity.is_structured else _WEIGHT_SCHEDULE
        is_due = attempt.n_steps % every == every - 1 and done < regrowth_share
        is_late = done >= regrowth_share and trajectory.density != self.densities[0]
        if self.rate_is_chosen and (is_due or is_late):
            left = max(0, 1 - done / pruning_share) ** 1.5
            density = self.densities[0] * (self.origin.density / self.densities[0]) ** left
            trajectory = trajectory.masked_to(density, sparsity)

        def weigh(rows: slice, values: Array) -> Array:
            return np.pad(self.slopes, (0, values.shape[1] - len(self.slopes)))[None]

        reply = yield Batch(trajectory.point(), offspring=False, weigh=weigh, candidates=False)
        if np.isfinite(reply.violations()[0]):  # one undefined batch would spoil the buffers for good
            warm_up = (done + 1e-3) / _WARM_UP_SHARE
            annealing = max(0, min(1, warm_up, (1 - done) / (1 - pruning_share)))
            state = reply.X[0, run.problem.n_var - run.problem.n_state :]
            rate = attempt.rate / self.densities[0] ** _RATE_POWER
            trajectory = trajectory.stepped(reply.traits["gradient"][0], state, sparsity, rate, annealing)
        attempt = replace(attempt, n_steps=attempt.n_steps + 1)
        return replace(self, trajectory=trajectory, attempt=attempt)._charged(steps=1)

    def _finish_attempt(self, run: Run) -> Exchange[tuple[Self, Population]]:
        density, rate, trajectory = self.densities[0], self.attempt.rate, self.trajectory
        if trajectory.density != density:
            trajectory = trajectory.masked_to(density, _sparsity(run))
        scored = yield run.for_the_front(trajectory.point())
        score = _score(scored, self.slopes)
        rungs = with_rung(self.rungs, Rung.of(density, score, scored.F[0], scored.X[0]))
        search = replace(self, rungs=rungs)._charged(scores=1)
        if search._is_spent(run):
            return replace(search, densities=[]), scored
        if self.attempt.is_probe:
            return search._begin_attempt(run, rate, is_probe=False), scored

        rung = next(rung for rung in rungs if rung.density == density)
        if score <= rung.score + search._span * _BREAKDOWN and math.isfinite(score):
            return search._after_density(run, trajectory.at_rest(), rate), scored
        if not self.is_retry:
            search = replace(search, is_retry=True, end=search._deadline(run))
            return search._begin_attempt(run, rate / _RATE_FACTOR, is_probe=False), scored
        return search._after_density(run, _resumed(rung, run), rate), scored

    def _begin_attempt(self, run: Run, rate: float, *, is_probe: bool) -> Self:
        now = self.progress(run)
        end = now + _PROBE_SHARE * (self.end - now) if is_probe else self.end
        return replace(self, trajectory=self.origin, attempt=Attempt(rate, now, end, is_probe))

    # One density

    def _begin_density(self, run: Run, origin: Trajectory, rate: float) -> Self:
        search = replace(self, origin=origin, is_retry=False, end=self._deadline(run))
        return search._begin_attempt(run, rate, is_probe=True)

    def _after_density(self, run: Run, reached: Trajectory, rate: float) -> Self:
        rung = next(rung for rung in self.rungs if rung.density == self.densities[0])
        is_useless = not self.named and self._is_useless(rung)
        search = replace(self, densities=[] if is_useless else self.densities[1:])
        rate = min(rate, _MOST_LATER_RATE)
        return search._begin_density(run, reached, rate) if search.densities else search

    def _deadline(self, run: Run) -> float:
        now = self.progress(run)
        return now + (1 - now) * first_share(self.densities, are_named=bool(self.named))

    # One pass down the ladder

    def _can_go_on(self, run: Run) -> bool:
        """Whether a ladder that ended early, or a larger budget, leaves enough for another pass."""
        return self.progress(run) < 1 - _LEAST_PASS

    def _begin_pass(self, run: Run) -> Self:
        useful = [rung for rung in self.rungs if rung is self.rungs[0] or not self._is_useless(rung)]
        densities = self.named or refined(
            self.rungs[: len(useful) + 1], self._least, _NEGLIGIBLE * self._span
        )
        if not self.named and len(useful) == len(self.rungs):  # the budget ended before the ladder did
            densities += [density for density in _sparsity(run).ladder if density < useful[-1].density]
        start = min((rung for rung in self.rungs if rung.density > densities[0]), key=lambda rung: rung.score)
        search = replace(self, densities=densities, planned=_budget(run, self.steps))
        return search._begin_density(run, _resumed(start, run), self.attempt.rate)

    def _replanned(self, run: Run) -> Self:
        """A resumed run may have a larger budget. The density that is under way ends when it would have."""
        if (budget := _budget(run, self.steps)) == self.planned:
            return self
        factor, attempt = self.planned / budget, self.attempt
        attempt = replace(attempt, start=factor * attempt.start, end=factor * attempt.end)
        return replace(self, attempt=attempt, end=factor * self.end, planned=budget)

    def _is_spent(self, run: Run) -> bool:
        return self.progress(run) >= 1

    def _charged(self, *, steps: int = 0, scores: int = 0) -> Self:
        if (budget := self.steps) is None:
            return self
        return replace(self, steps=replace(budget, used=budget.used + steps + scores * budget.per_score))

    # The scale of scores

    @property
    def _least(self) -> float:
        return min(rung.score for rung in self.rungs)

    @property
    def _span(self) -> float:
        """From the best score to that of the empty network or, where that is undefined, to the worst."""
        scores = [self.empty_score] if math.isfinite(self.empty_score) else [r.score for r in self.rungs]
        finite = [score for score in scores if math.isfinite(score)]
        return abs(max(finite) - self._least) if finite and math.isfinite(self._least) else 0.0

    def _is_useless(self, rung: Rung) -> bool:
        has_scale = math.isfinite(self.empty_score) and self.empty_score > self._least
        return not math.isfinite(rung.score) or (
            has_scale and rung.score > self._least + _USELESS * self._span
        )


def _budget(run: Run, steps: StepBudget | None) -> int:
    """In evaluations or in steps, without what the last score needs."""
    return max(1, run.budget.max_evals - GRADIENT_COST if steps is None else steps.most - steps.per_score)


def _sparsity(run: Run) -> Sparsity:
    assert run.problem.sparsity is not None
    return run.problem.sparsity


def _resumed(rung: Rung, run: Run) -> Trajectory:
    x, sparsity = rung.point(run.problem.n_var), _sparsity(run)
    if sparsity.is_structured:  # a channel that stays may have some zeros
        return Trajectory(x, sparsity.kept(x.square(), rung.density), rung.density)
    return Trajectory(x, (x != 0) | ~sparsity.prunable, rung.density)


def _score(scored: Population, slopes: Array) -> float:
    return float(scored.F[0] @ slopes) if np.isfinite(scored.violations()[0]) else math.inf
