"""PDD, particle drift and diffusion. Li, Chen, Zeng, Weng, Wang and Mai, arXiv 2507.05847, 2025.

This is a reconstruction: docs/methods/pdd.md says which parts the paper states and which were fitted.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.noise import centred_quantiles
from pdd_nn.core.optimizer import Exchange, Run, SpareRows, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, Box, copy_, rows
from pdd_nn.frameworks.base import Framework, relay
from pdd_nn.operators.dominance import commensurate
from pdd_nn.operators.rays import CornerRays
from pdd_nn.operators.vectors import (
    angle,
    kmeans,
    lengths,
    representatives,
    simplex_lattice,
    smallest_angles,
    unit,
)
from pdd_nn.runtime.blocks import new_rows
from pdd_nn.runtime.compilation import fused


@dataclass(frozen=True)
class PDDState(State):
    inner: State
    centres: Array
    """Unit vectors in objective space, each of which picks one guide."""


@dataclass(frozen=True, kw_only=True)
class PDD(Framework[PDDState]):
    """Adds particles to any optimizer's offspring: guides that drift along rays and diffuse."""

    name = "pdd"
    rate: float = param(0.6, "share of the budget in the two coarse stages, which drift", low=0, high=1)
    first_stage: float = param(0.75, "share of the coarse stages that the first one takes", low=0, high=1)
    s: int = param(5, "drift samples on each ray", low=0)
    guides: int = param(10, "number of guides, K", low=1)
    penalty_power: float = param(2.0, "the angle's weight in choosing guides falls as (1 − τ) to this", low=0)
    d: float = param(3.0, "in stage i the diffusion has the width d·r^i", low=0)
    r: float = param(0.5, "factor by which the diffusion narrows with each stage", low=0, high=1)
    units: str = param(
        "auto",
        "of the width; auto is absolute on the paper's problems and relative on others",
        choices=("auto", "absolute", "relative"),
    )
    relative_unit: float = param(0.1, "the relative unit, as a share of each variable's range", low=0)
    keep_drift: bool = param(True, "also evaluate the drift points as they are, undiffused")
    trigger_start: float = param(0.8, "chance of adding particles, early on", low=0, high=1)
    trigger_hold: float = param(0.32, "progress until which that chance holds", low=0, high=0.999)
    trigger_end: float = param(0.44, "chance of adding particles, at the end", low=0, high=1)

    def start(self, run: Run) -> Exchange[PDDState]:
        inner = yield from self.inner.start(run)
        centres = kmeans(run.rng, simplex_lattice(run.pop_size, run.problem.n_obj), self.guides)
        return PDDState(inner.population, inner, unit(centres))

    def step(self, run: Run, state: PDDState) -> Exchange[PDDState]:
        due = run.rng.random() < self.trigger(run.progress)
        spare = SpareRows(self.guides * self._particles_per_guide(run))

        def extended(batch: Batch) -> Exchange[Population]:
            nonlocal due
            if due and batch.offspring:
                due, batch = False, self._with_particles(run, state, batch, spare)
            return (yield batch)

        inner = yield from relay(
            self.inner.step(replace(run, spare=spare) if due else run, state.inner), extended
        )
        return PDDState(inner.population, inner, state.centres)

    def survive(self, run: Run, state: PDDState, newcomers: Population) -> PDDState:
        inner = self.inner.survive(run, state.inner, newcomers)
        return PDDState(inner.population, inner, state.centres)

    def trigger(self, progress: float) -> float:
        """The chance of adding particles to an iteration."""
        fallen = max(0.0, progress - self.trigger_hold) / (1 - self.trigger_hold)
        return self.trigger_start + fallen * (self.trigger_end - self.trigger_start)

    def stage(self, progress: float) -> int:
        return 1 if progress < self.first_stage * self.rate else 2 if progress < self.rate else 3

    def choose_guides(self, scores: Array, centres: Array, progress: float) -> Array:
        """The member of least IAPD for each centre."""
        if len(scores) <= len(centres):
            return np.arange(len(scores))
        shifted = scores - scores.min(0)
        theta = angle(unit(shifted) @ centres.T)
        penalty = scores.shape[1] * (1 - progress) ** self.penalty_power / smallest_angles(centres)
        iapd = (1 + penalty * theta) * lengths(shifted)[:, None]
        owner = theta.argmin(1)
        return representatives(owner, iapd[np.arange(len(owner)), owner], fallback=iapd)

    def particles(self, run: Run, state: PDDState) -> Batch:
        """The diffused guides; in the coarse stages also the diffused drift points, then the plain ones."""
        guides, sources = self._guides(run, state)
        particles = self._particles_(run, guides, new_rows(guides, len(sources)))
        return self.inner.adopt(particles, state.population, sources)

    def _guides(self, run: Run, state: PDDState) -> tuple[Tensor, Array]:
        """The guides' genes, and for each particle the member that it comes from."""
        population = state.population
        chosen = self.choose_guides(commensurate(run.problem, population.scores), state.centres, run.progress)
        return rows(self.inner.genes(population), chosen), np.tile(chosen, self._particles_per_guide(run))

    def _with_particles(self, run: Run, state: PDDState, offspring: Batch, spare: SpareRows) -> Batch:
        """`offspring + particles`, with the offspring copied only if there is no room behind them."""
        n, (guides, sources) = len(offspring), self._guides(run, state)
        size, room = n + len(sources), spare.whole if offspring.X is spare.offspring else None
        X = new_rows(guides, size) if room is None else room[:size]
        particles = self._particles_(run, guides, X[n:])
        adopted = self.inner.adopt(particles, state.population, sources)
        if adopted.X is not particles:
            return offspring + adopted
        if room is None:
            copy_(X[:n], offspring.X)
        return offspring.joined(replace(adopted, clipped=True), X)

    def _particles_(self, run: Run, guides: Tensor, out: Tensor) -> Tensor:
        problem, k = run.problem, len(guides)
        n_diffused, sources = k * (1 + self._drifts_per_guide(run)), [(slice(k), guides)]
        if n_diffused > k:
            drift = CornerRays(problem, guides).sample(
                run.rng, self.s, out[n_diffused:] if self.keep_drift else None
            )
            sources.append((slice(k, n_diffused), drift))
        noise, drawn = run.noise.windows(n_diffused, problem.n_var, centred_quantiles)
        width, box = self._width(run, self.stage(run.progress)), (problem.lower, problem.upper)
        for span, points in sources:
            fused(_diffuse, out[span], points, drawn[span], noise=noise, width=width, box=box)
        return out

    def _particles_per_guide(self, run: Run) -> int:
        """It never grows during a run, so room that was set aside for it is enough."""
        return 1 + self._drifts_per_guide(run) * (1 + self.keep_drift)

    def _drifts_per_guide(self, run: Run) -> int:
        return 2 * self.s if self.stage(run.progress) < 3 else 0

    def _width(self, run: Run, stage: int) -> Tensor:
        problem, width = run.problem, self.d * self.r**stage
        if self.units == "absolute" or (self.units == "auto" and problem.paper_units):
            return problem.lower.new_full((1,), width)
        return (problem.upper - problem.lower).mul_(width * self.relative_unit)


def _diffuse(
    particles: Tensor, points: Tensor, drawn: Array, *, noise: Tensor, width: Tensor, box: Box
) -> None:
    torch.addcmul(points, rows(noise, drawn), width, out=particles).clamp_(*box)
