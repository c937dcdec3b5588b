"""ALMOEA. Liu, Li, Lin, Tian and Tan, IEEE TEVC 27(1), 2023."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Exchange, Run, State
from pdd_nn.core.parameters import param
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, rows, to_device
from pdd_nn.operators.dominance import crowded_fitness, last_front, normalised, ranks
from pdd_nn.operators.niching import intercepts, niching_bytes, select_by_theta
from pdd_nn.operators.survival import best_of
from pdd_nn.operators.variation import distinct_others, mutate_
from pdd_nn.operators.vectors import lengths, simplex_lattice, unit
from pdd_nn.optimizers.shared import Mutating, variant


@dataclass(frozen=True)
class ALMOEAState(State):
    network: list[Tensor]
    """Weights and biases of the hidden layer, then of the output layer. Both weights are (hidden, D)."""
    ideal: Array
    nadir: Array


@dataclass(frozen=True, kw_only=True)
class ALMOEA(Mutating[ALMOEAState]):
    """Differential evolution, sped up by a small network that learns to map poor members to good ones."""

    name = "almoea"
    copies = 7
    hidden: int = param(10, "hidden units (the platemo variant has twice as many)", low=1)
    learning_rate: float = param(0.1, "step size per example", low=0)
    batch_size: int = param(8, "examples per training step; 1 is the published rule, and slower", low=1)
    variant: str = variant("the authors' add-on, with an untrained network that ignores the bounds")

    def population_size(self, asked: int, n_obj: int) -> int:
        return len(simplex_lattice(asked, n_obj)) if self.variant == "platemo" else asked

    def selection_bytes(self, pop_size: int, n_obj: int) -> int:
        return niching_bytes(pop_size, n_obj) if self.variant == "platemo" else 4 * pop_size**2

    def begin(self, run: Run, population: Population) -> ALMOEAState:
        X, width = population.X, run.problem.n_var
        inner, outer = run.noise.normal(2 * self.hidden, width).chunk(2)
        network = [inner / width**0.5, X.new_zeros(self.hidden), outer / self.hidden**0.5, X.new_zeros(width)]
        return ALMOEAState(population, network, population.scores.min(0), population.scores.max(0))

    def step(self, run: Run, state: ALMOEAState) -> Exchange[ALMOEAState]:
        X = state.population.X
        a, b = distinct_others(run.rng, len(X), 2)
        difference = rows(X, a).sub_(rows(X, b))
        if self.variant == "platemo":
            inner, outer = run.noise.normal(4 * self.hidden, run.problem.n_var).chunk(2)
            children = ((X @ inner.T).sigmoid_() @ outer).sigmoid_().add_(X).add_(difference).mul_(0.5)
        else:
            lower, span = run.problem.lower, run.problem.upper - run.problem.lower
            scaled = (X - lower).div_(span.clamp_min(torch.finfo(X.dtype).tiny))
            state = replace(state, network=self._trained(state.network, scaled, state.population.scores))
            learned = scaled.sub_(_forward(state.network, scaled)[1]).mul_(span)  # x − y(x)
            r1, r2 = to_device(run.rng.random((2, len(X), 1)), X)
            children = difference.mul_(r2).addcmul_(learned, r1).add_(X)
        evaluated = yield Batch(mutate_(run, children, self.mutation_index), clipped=True)
        return self.survive(run, state, evaluated)

    def survive(self, run: Run, state: ALMOEAState, newcomers: Population) -> ALMOEAState:
        pool = state.population + newcomers
        if self.variant != "platemo":
            return replace(state, population=best_of(pool, run.pop_size))
        rank = ranks(pool.scores)
        members = (rank <= last_front(rank, run.pop_size)).nonzero()[0]
        ideal = np.minimum(state.ideal, pool.scores.min(0))
        shifted = pool.scores[members] - ideal
        scale = intercepts(shifted, np.maximum(state.nadir - ideal, 1e-150))
        if scale is None or (scale <= 0).any():
            scale = np.maximum(shifted.max(0), 1e-150)
        survivors = members[select_by_theta(run.rng, shifted / scale, run.pop_size, penalty=5.0)]
        return replace(state, population=pool[survivors], ideal=ideal, nadir=ideal + scale)

    def _trained(self, network: list[Tensor], scaled: Tensor, scores: Array) -> list[Tensor]:
        """One epoch of gradient descent on the squared error."""
        network = [part.clone() for part in network]
        inner, inner_bias, outer, outer_bias = network
        inputs, targets = (rows(scaled, side).split(self.batch_size) for side in _examples(scores))
        for x, target in zip(inputs, targets, strict=True):
            hidden, y = _forward(network, x)
            at_output = torch.ops.aten.sigmoid_backward(y - target, y)
            at_hidden = torch.ops.aten.sigmoid_backward(at_output @ outer.T, hidden)
            outer.addmm_(hidden.T, at_output, alpha=-self.learning_rate)
            outer_bias.sub_(at_output.sum(0), alpha=self.learning_rate)
            inner.addmm_(at_hidden.T, x, alpha=-self.learning_rate)
            inner_bias.sub_(at_hidden.sum(0), alpha=self.learning_rate)
        return network


def _forward(network: list[Tensor], x: Tensor) -> tuple[Tensor, Tensor]:
    inner, inner_bias, outer, outer_bias = network
    hidden = torch.addmm(inner_bias, x, inner.T).sigmoid_()
    return hidden, torch.addmm(outer_bias, hidden, outer).sigmoid_()


def _examples(scores: Array) -> Array:
    """Inputs and targets: each of the worse half with the nearest of the better half by angle."""
    better, worse = np.array_split(crowded_fitness(scores, ranks(scores)).argsort(kind="stable"), 2)
    points = normalised(scores)
    pairs = np.stack([worse, better[(points[worse] @ unit(points[better]).T).argmax(1)]])
    distance = lengths(points)[pairs]
    return np.where(distance[0] >= distance[1], pairs, pairs[::-1])
