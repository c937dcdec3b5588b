"""Searching some variables on a log scale.

Only the optimizer sees the scale. The rest of the run loop, and so all that a user sees, has the problem's
own units, in which integers are also rounded and cached.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Optimizer, Run, State
from pdd_nn.core.population import Population
from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, as_matrix, to_device, to_host


class LogScale:
    """Maps a log variable to its share of the way from log(lower) to log(upper). Others stay as they are."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._at = problem, np.array(problem.log_variables)
        self._lower, self._upper = problem.host_lower[self._at], problem.host_upper[self._at]
        self._whole = problem.integer[self._at]
        # Half a step beyond an integer's bounds, so that its two ends have their full share.
        self._start = np.log(self._lower - self._whole / 2)
        self._span = (np.log(self._upper + self._whole / 2) - self._start) * (self._lower < self._upper)
        self._exact: dict[bytes, Array] = {}

    def scaled_problem(self) -> Problem:
        """The box that the optimizer searches. Only the run loop evaluates, and never through this copy."""
        problem, scaled = self._problem, copy.copy(self._problem)
        box = np.stack([problem.host_lower, problem.host_upper])
        box[0, self._at], box[1, self._at] = 0, self._span > 0
        scaled.host_lower, scaled.host_upper = scaled.given_box = box
        scaled.lower, scaled.upper = to_device(box, problem.lower)
        scaled.integer, scaled.log_variables = problem.integer.copy(), ()
        scaled.integer[self._at] = False
        if type(problem).sample is not Problem.sample:
            vars(scaled)["sample"] = lambda n, rng: self.scaled(problem.sample(n, rng))
        return scaled

    def scaled(self, X: Tensor) -> Tensor:
        points = as_matrix(X)
        logs = np.log(points[:, self._at].clip(self._lower, self._upper))
        points[:, self._at] = ((logs - self._start) / np.where(self._span > 0, self._span, np.inf)).clip(0, 1)
        return to_device(points, X)

    def unscaled(self, scaled: Tensor) -> Tensor:
        points = as_matrix(scaled)
        shares = points[:, self._at].clip(0, 1)
        values = np.exp(self._start + shares * self._span)
        values = np.where(self._whole, values.round(), values).clip(self._lower, self._upper)
        points[:, self._at] = np.select([shares == 0, shares == 1], [self._lower, self._upper], values)
        if self._exact:
            for point, row in zip(points, to_host(scaled), strict=True):
                point[:] = self._exact.get(row.tobytes(), point)
        return to_device(points, scaled)

    def clipped(self, scaled: Tensor) -> Tensor:
        points = as_matrix(scaled)
        points[:, self._at] = points[:, self._at].clip(0, self._span > 0)
        return to_device(points, scaled)

    def remember(self, scaled: Tensor, X: Tensor) -> None:
        """Make `unscaled` give exactly X. The way there and back would round a point that was given to us."""
        keys, points = to_host(scaled), as_matrix(X)
        for row in np.flatnonzero((as_matrix(self.unscaled(scaled)) != points).any(1)):
            self._exact[keys[row].tobytes()] = points[row]

    def scaled_population(self, points: Population, scaled: Tensor) -> Population:
        """`points` at their places on the scale, with any gradient by the chain rule."""
        self.remember(scaled, points.X)
        traits = points.traits
        if "gradient" in traits:
            slopes = np.ones(scaled.shape)
            slopes[:, self._at] = to_host(points.X)[:, self._at] * self._span
            traits["gradient"] = traits["gradient"] * to_device(slopes, scaled)
        return Population(scaled, points.F, points.violation, traits)


@dataclass(frozen=True)
class LogScaledState(State):
    """The population is that of `scaled`, row for row, in the problem's own units."""

    scaled: State


@dataclass(frozen=True, kw_only=True)
class LogScaled(Optimizer[LogScaledState]):
    """Stands between the run loop and the optimizer of one run."""

    inner: Optimizer[Any]
    inner_run: Run

    @classmethod
    def of(cls, optimizer: Optimizer[Any], run: Run) -> "LogScaled":
        scale = LogScale(run.problem)
        initial = None if run.initial is None else scale.scaled(run.initial)
        return cls(inner=optimizer, inner_run=replace(run, problem=scale.scaled_problem(), initial=initial))

    def check(self, run: Run) -> None:
        self.inner.check(self.inner_run)

    def start(self, run: Run) -> Exchange[LogScaledState]:
        return _relayed(self._scale(run, None), self.inner.start(self.inner_run))

    def step(self, run: Run, state: LogScaledState) -> Exchange[LogScaledState]:
        return _relayed(self._scale(run, state), self.inner.step(self.inner_run, state.scaled))

    def survive(self, run: Run, state: LogScaledState, newcomers: Population) -> LogScaledState:
        scale = self._scale(run, state)
        newcomers = scale.scaled_population(newcomers, scale.scaled(newcomers.X))
        return _unscaled_state(scale, self.inner.survive(self.inner_run, state.scaled, newcomers))

    def _scale(self, run: Run, state: LogScaledState | None) -> LogScale:
        """Made afresh from the state for each iteration, so that a resumed run has the same."""
        scale = LogScale(run.problem)
        if run.initial is not None and self.inner_run.initial is not None:
            scale.remember(self.inner_run.initial, run.initial.clamp(run.problem.lower, run.problem.upper))
        if state is not None:
            scale.remember(state.scaled.population.X, state.population.X)
        return scale


def _relayed(scale: LogScale, exchange: Exchange[State]) -> Exchange[LogScaledState]:
    try:
        batch = next(exchange)
        while True:
            asked = scale.unscaled(batch.X)
            reply = yield replace(batch, X=asked.clone(), clipped=False)
            # The run loop clips, rounds and moves points, which optimizers expect to see in their batch.
            batch.X.copy_(scale.clipped(batch.X).where(asked == reply.X, scale.scaled(reply.X)))
            batch = exchange.send(scale.scaled_population(reply, batch.X))
    except StopIteration as finished:
        return _unscaled_state(scale, finished.value)


def _unscaled_state(scale: LogScale, state: State) -> LogScaledState:
    members = state.population
    return LogScaledState(Population(scale.unscaled(members.X), members.F, members.violation), state)
