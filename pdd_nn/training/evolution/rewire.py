"""The trainer's optimizer: evolution of structure. It proposes connections, and evaluation prunes them.

Like RigL (Evci, Gale, Menick, Castro and Elsen, ICML 2020) it grows connections where the gradient is large,
and like MAP-Elites (Mouret and Clune, arXiv 1504.04909) it keeps the best of each niche, here of each size.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Optimizer, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device, to_host
from pdd_nn.errors import InputError
from pdd_nn.training.config import EvolveConfig, MutationConfig
from pdd_nn.training.evolution.problem import TrainingProblem
from pdd_nn.training.nn.layout import Layout


@dataclass(frozen=True, kw_only=True)
class Rewire(Optimizer[State]):
    """Keeps the best few networks of each size. A child is a network of nearly its size, cut and regrown."""

    name = "rewire"
    children: int = param(56, "children in a generation", low=1)
    keep: int = param(3, "networks that survive on each rung of the ladder of sizes", low=1)
    cut: float = param(0.45, "chance that a child first loses a random connection", low=0, high=1)
    new_unit: float = param(0.6, "chance that it gains a hidden unit", low=0, high=1)
    borrow: float = param(0.4, "chance that the new unit is a copy of another network's", low=0, high=1)
    grow: int = param(4, "most connections that it grows beyond its limit, to be pruned again", low=1)

    def check(self, run: Run) -> None:
        if not isinstance(run.problem, TrainingProblem):
            raise InputError("rewire works only in the trainer's default protocol")

    def begin(self, run: Run, population: Population) -> State:
        return self.survive(run, State(population[:0]), population)

    def step(self, run: Run, state: State) -> Exchange[State]:
        problem, rng, X = cast(TrainingProblem, run.problem), run.rng, state.population.X
        rungs, parents = self._parents(problem.ladder, problem.rungs(X), problem.config, rng)
        config = problem.config.mutation
        members = to_host(problem.matrices(X))
        W = members[parents]
        is_open = (W == 0) & (to_host(problem.allowed) > 0)  # so what is cut does not grow straight back
        self._cut_(W, rng)
        self._add_units_(problem.layout, W, members, config, rng)
        scores = to_host(problem.local_search.growth_scores(to_device(W, X))) * (is_open & (W == 0))
        scores *= config.min_score_factor + rng.random(
            scores.shape, dtype=np.float32
        )  # so that siblings differ
        _connect_new_units_(problem.layout, W, scores, config.new_weight)
        self._grow_(W, scores, problem.ladder[rungs], config.new_weight, rng)
        return self.survive(run, state, (yield Batch(problem.points(to_device(W, X), rungs))))

    def survive(self, run: Run, state: State, newcomers: Population) -> State:
        """The best on each rung, in order of rung and loss."""
        problem, everyone = cast(TrainingProblem, run.problem), state.population + newcomers
        rung, loss = problem.rungs(everyone.X), everyone.scores[:, 1]
        tolerance = problem.config.mutation.duplicate_tolerance
        order = np.lexsort((loss, rung))
        repeated = (np.diff(rung[order]) == 0) & (np.diff(loss[order]) < tolerance * loss[order][1:])
        order = order[np.append(True, ~repeated)]
        return State(everyone[order[_places(rung[order]) < self.keep]])

    def adopt(self, genes: Tensor, population: Population, sources: Array) -> Batch:
        """A framework moves the weights. The connections and the limit stay those of the source."""
        X = rows(population.X, sources)
        X[:, :-1] = genes[:, :-1] * (X[:, :-1] != 0)
        return Batch(X)

    def _parents(
        self, ladder: Array, occupied: Array, evolve: EvolveConfig, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each child's rung, and its parent: one of the best on that rung or a neighbouring one."""
        config = evolve.mutation
        odds = np.minimum(ladder / config.few_structures, 1) ** 2
        odds *= np.maximum(ladder, config.cheap_size) ** -config.cost_power
        odds *= ladder <= evolve.local_search.max_second_order_size
        rungs = rng.choice(len(ladder), self.children, p=odds / odds.sum())
        wanted = rungs + rng.choice(config.parent_offsets, self.children, p=config.parent_odds)
        distance = np.abs(occupied - wanted[:, None]) + config.rank_penalty * _places(occupied)
        return rungs, (distance + config.parent_noise * rng.random(distance.shape)).argmin(1)

    def _cut_(self, W: Array, rng: np.random.Generator) -> None:
        flat = W.reshape(len(W), -1)
        network, edge = flat.nonzero()
        count = np.bincount(network, minlength=len(W))
        chosen = np.flatnonzero((rng.random(len(W)) < self.cut) & (count > 0))
        flat[chosen, edge[network.searchsorted(chosen) + rng.integers(count[chosen])]] = 0

    def _add_units_(
        self, layout: Layout, W: Array, members: Array, config: MutationConfig, rng: np.random.Generator
    ) -> None:
        """Give some networks a new unit in each layer that has room, each reading the one before."""
        chosen = np.flatnonzero(rng.random(len(W)) < self.new_unit)
        use = np.count_nonzero(members[:, :, 1 : layout.first_unit], axis=1)
        popularity = (use / np.maximum(use.sum(1, keepdims=True), 1)).sum(0) + 1 / layout.n_inputs
        odds, each = np.tile(popularity, (len(chosen), 1)), np.arange(len(chosen))
        for depth, (layer, before) in enumerate(layout.layers[:-1]):
            incoming = _random_units(odds, before, W.shape[2], config, rng)
            if depth == 0 and len(donors := members[:, layer][members[:, layer].any(2)]):
                brevity = 1 / np.count_nonzero(donors, axis=1)
                borrowed = donors[rng.choice(len(donors), len(chosen), p=brevity / brevity.sum())]
                incoming = np.where(rng.random((len(chosen), 1)) < self.borrow, borrowed, incoming)
            live: Array = np.count_nonzero(W[chosen, layer], axis=2) > 0
            unit = live.argmin(1)
            free = ~live[each, unit]
            W[chosen[free], layer.start + unit[free]] = incoming[free]
            odds = live + 1e-9
            odds[each[free], unit[free]] = 1e9

    def _grow_(self, W: Array, scores: Array, limits: Array, weight: float, rng: np.random.Generator) -> None:
        """Add the connections that score highest, until each network is a little over its limit."""
        flat, scores = W.reshape(len(W), -1), scores.reshape(len(W), -1)
        room = np.maximum(limits - np.count_nonzero(flat, axis=1), 0)
        count = room + rng.integers(1, self.grow + 1, len(W))
        values, edges = map(to_host, torch.from_numpy(scores).topk(min(count.max(), scores.shape[1])))
        network, rank = ((np.arange(edges.shape[1]) < count[:, None]) & (values > 0)).nonzero()
        flat[network, edges[network, rank]] = weight


def _places(ascending: Array) -> Array:
    """Each entry's position among its equals."""
    return np.arange(len(ascending)) - ascending.searchsorted(ascending)


def _random_units(
    odds: Array, before: slice, width: int, config: MutationConfig, rng: np.random.Generator
) -> Array:
    """Matrix rows that read one to three of the columns `before`, drawn by `odds`, most with a bias."""
    n = len(odds)
    rank = (rng.exponential(size=odds.shape) / odds).argsort(1).argsort(1)
    fan_in = rng.integers(1, 4, size=(n, 1))
    units = np.zeros((n, width))
    units[:, before] = rng.normal(0, config.unit_gain, odds.shape) * (rank < fan_in) / np.sqrt(fan_in)
    units[:, 0] = rng.normal(size=n) * (rng.random(n) < config.unit_bias_rate)
    return units


def _connect_new_units_(layout: Layout, W: Array, scores: Array, weight: float) -> None:
    """Give each unit of the last hidden layer that reaches no output its best-scoring way there."""
    if layout.hidden:
        (last, _), (outputs, columns) = layout.layers[-2:]
        network, unit = np.nonzero(W[:, last].any(2) & ~W[:, outputs, columns].any(1))
        gain = scores[network, outputs, columns.start + unit]
        W[network, outputs.start + gain.argmax(1), columns.start + unit] = weight * gain.any(1)
