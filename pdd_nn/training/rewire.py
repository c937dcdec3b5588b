"""The trainer's optimizer: evolution of structure. It proposes connections; evaluation keeps the useful ones."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Optimizer, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device, to_host
from pdd_nn.training.layout import Layout
from pdd_nn.training.learner import NEWTON_LIMIT
from pdd_nn.training.problem import TrainingProblem

SEED_WEIGHT = 1e-3
"""A new connection starts this weak, so that it changes nothing before it has learned."""
POWER = 0.5
KEEP = 3


@dataclass(frozen=True, kw_only=True)
class Rewire(Optimizer[State]):
    """Keeps the best few networks of each size. A child is a network of nearly its size, cut and regrown."""

    name = "rewire"
    children: int = param(64, "children in a generation", low=1)
    grow: int = param(4, "most connections grown in a child, where the gradient is large", low=1)
    new_unit: float = param(0.5, "chance of a new hidden unit", low=0, high=1)
    borrow: float = param(0.4, "chance that a new unit is a copy of another network's", low=0, high=1)
    cut: float = param(0.4, "chance of losing a random connection or unit first", low=0, high=1)

    def begin(self, run: Run, population: Population) -> State:
        return self.survive(run, State(population[:0]), population)

    def step(self, run: Run, state: State) -> Exchange[State]:
        problem, rng, population = cast(TrainingProblem, run.problem), run.rng, state.population
        ladder = problem.ladder
        # Small networks are cheap to try, and the smallest have few forms.
        effort = (
            np.minimum(ladder / 8, 1) ** 2 * np.maximum(ladder, 16.0) ** -POWER * (ladder <= NEWTON_LIMIT)
        )
        rungs = rng.choice(len(ladder), self.children, p=effort / effort.sum())
        wanted = rungs + rng.choice([-2, -1, 0, 1, 2], self.children, p=[0.07, 0.25, 0.4, 0.22, 0.06])
        distance = np.abs(problem.rungs(population.X) - wanted[:, None])
        place = np.arange(len(population)) - problem.rungs(population.X).searchsorted(
            problem.rungs(population.X)
        )
        parents = (distance + 0.1 * place + 0.4 * rng.random(distance.shape)).argmin(1)

        members = to_host(problem.matrices(population.X))
        W = members[parents]
        cut = self._cut(W, rng)
        self._add_units(problem, W, members, rng)
        grown = self._grown(problem, to_device(W, population.X), cut, ladder[rungs], rng)
        return self.survive(run, state, (yield Batch(problem.points(grown, rungs))))

    def survive(self, run: Run, state: State, newcomers: Population) -> State:
        """The best on each rung, in order of rung and loss. Of networks with all but equal loss, one stays."""
        everyone = state.population + newcomers
        rung, loss = cast(TrainingProblem, run.problem).rungs(everyone.X), everyone.scores[:, 1]
        order = np.lexsort((loss, rung))
        repeated = (np.diff(rung[order]) == 0) & (np.diff(loss[order]) < 2e-3 * loss[order][1:])
        order = order[np.append(True, ~repeated)]
        place = np.arange(len(order)) - rung[order].searchsorted(rung[order])
        return State(everyone[order[place < KEEP]])

    def adopt(self, genes: Tensor, population: Population, sources: Array) -> Batch:
        """A framework moves the weights. The connections and the limit stay those of the source."""
        X = rows(population.X, sources)
        X[:, :-1] = genes[:, :-1] * (X[:, :-1] != 0)
        return Batch(X)

    def _cut(self, W: Array, rng: np.random.Generator) -> Array:
        """Remove a random connection from some networks, in place. Returns those networks and flat positions."""
        flat = W.reshape(len(W), -1)
        network, edge = flat.nonzero()
        count = np.bincount(network, minlength=len(W))
        chosen = np.flatnonzero((rng.random(len(W)) < self.cut) & (count > 0))
        edge = edge[network.searchsorted(chosen) + rng.integers(count[chosen])]
        flat[chosen, edge] = 0
        return np.stack([chosen, edge])

    def _add_units(
        self, problem: TrainingProblem, W: Array, members: Array, rng: np.random.Generator
    ) -> None:
        """Give some networks a unit with random or borrowed inputs and a weak way out, in place."""
        layout: Layout = problem.layout
        use = np.count_nonzero(members[:, :, 1 : layout.first_unit], axis=1)
        popularity = (use / np.maximum(use.sum(1, keepdims=True), 1)).sum(0) + 1 / layout.n_inputs
        chosen = np.flatnonzero(rng.random(len(W)) < self.new_unit)
        n, each = len(chosen), np.arange(len(chosen))
        for depth, (layer, before) in enumerate(layout.layers[:-1]):
            width = before.stop - before.start
            if depth:
                odds = W[chosen, layout.layers[depth - 1][0]].any(2) + 1e-9
                odds[each, unit] = 1e9
            else:
                odds = np.broadcast_to(popularity, (n, width))
            rank = (rng.exponential(size=(n, width)) / odds).argsort(1).argsort(1)
            fan_in = rng.integers(1, 4, size=(n, 1))
            incoming = np.zeros((n, W.shape[2]), dtype=W.dtype)
            incoming[:, before] = rng.normal(0, 1.5, (n, width)) * (rank < fan_in) / np.sqrt(fan_in)
            incoming[:, 0] = rng.normal(0, 1, n) * (rng.random(n) < 0.7)
            if not depth and len(donors := members[:, layer][members[:, layer].any(2)]):
                odds = np.count_nonzero(donors, axis=1) ** -1.0
                borrowed = donors[rng.choice(len(donors), n, p=odds / odds.sum())]
                incoming = np.where(rng.random((n, 1)) < self.borrow, borrowed, incoming)
            live = W[chosen, layer].any(2)
            unit = live.argmin(1)
            free = ~live[each, unit]
            W[chosen[free], layer.start + unit[free]] = incoming[free]

    def _grown(
        self, problem: TrainingProblem, W: Tensor, cut: Array, limits: Array, rng: np.random.Generator
    ) -> Tensor:
        promise = to_host(problem.learner.promise(W) * problem.allowed * (W == 0))
        promise.reshape(len(W), -1)[cut[0], cut[1]] = 0
        promise *= rng.random(promise.shape, dtype=np.float32) + 0.05
        host, layout = to_host(W).copy(), problem.layout
        if layout.hidden:  # a unit without a way out gets its most promising one
            outputs, units = layout.layers[-1]
            network, unit = (host[:, layout.layers[-2][0]].any(2) & ~host[:, outputs, units].any(1)).nonzero()
            column = units.start + unit
            host[network, outputs.start + promise[network, outputs, column].argmax(1), column] = SEED_WEIGHT
        flat, promise = host.reshape(len(W), -1), promise.reshape(len(W), -1)
        count = np.maximum(limits - np.count_nonzero(flat, axis=1), 0) + rng.integers(
            1, self.grow + 1, len(W)
        )
        top = torch.from_numpy(promise).topk(min(count.max(), promise.shape[1]))
        network, rank = (
            (np.arange(top.indices.shape[1]) < count[:, None]) & (top.values.numpy() > 0)
        ).nonzero()
        flat[network, top.indices.numpy()[network, rank]] = SEED_WEIGHT
        return to_device(host, W)
