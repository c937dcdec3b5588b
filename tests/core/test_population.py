"""The ways in which batches and populations avoid copying, against plain concatenation."""

import numpy as np
import pytest
import torch

from pdd_nn import Problem, ask_tell
from pdd_nn.core.optimizer import Run
from pdd_nn.core.population import Population
from pdd_nn.frameworks.pdd import PDD
from pdd_nn.optimizers import NSGA2


@pytest.mark.parametrize("width", [3, 2500])
@pytest.mark.parametrize("index", [[0, 5, 5, 29], [29, 3, 12, 3, 0], [-1, 4], []])
def test_rows_of_several_blocks(width, index):
    X, index = torch.rand(30, width), np.array(index, dtype=int)
    parts = [Population(x, x[:, :2].numpy(), traits={"v": -x}) for x in X.split([10, 1, 19])]
    chosen = (parts[0] + parts[1] + parts[2])[index]
    assert torch.equal(chosen.X, X[index])
    assert torch.equal(chosen.traits["v"], -X[index])


def asked(optimizer, **settings):
    """In a box whose bounds no arithmetic hits exactly, and with the best points on them."""
    problem = Problem(np.linspace(0.1, 0.7, 30), np.linspace(0.9, 7.3, 30), 2, **settings)
    search, points = ask_tell(problem, optimizer, pop_size=20, max_evals=1500, seed=0), []
    while not search.done:
        points.append(X := search.ask().clone())
        search.tell(torch.stack([X.sum(1), -X.sum(1)], 1))
    return problem, torch.cat(points)


@pytest.mark.parametrize("log", [None, True])
@pytest.mark.parametrize(
    "optimizer", ["pdd-nsga2", "pdd-smpso", "pdd-lmocso", "pdd-lmoea-ds", "pdd-dgea", "fdv-nsga3", "almoea"]
)
def test_batches_that_skip_the_clip_lie_in_the_box(optimizer, log):
    problem, X = asked(optimizer, log=log)
    assert ((problem.lower <= X) & (problem.upper >= X)).all()


class Jumpy(NSGA2):
    def step(self, run, state):
        batch = next(super().step(run, state))
        batch.X.add_(3)
        return self.survive(run, state, (yield batch))


@pytest.mark.parametrize("optimizer", [Jumpy(), PDD(inner=Jumpy())])
def test_points_that_a_subclass_moves_are_clipped(optimizer):
    problem, X = asked(optimizer)
    assert (problem.upper >= X).all()


@pytest.mark.parametrize("optimizer", ["pdd-nsga3", "pdd-smpso:keep_drift=false", "pdd-lmocso:s=0"])
def test_spare_rows_change_no_point(optimizer, monkeypatch):
    in_place = asked(optimizer)[1]
    monkeypatch.setattr(Run, "new_offspring", lambda self, like, n: like.new_empty(n, like.shape[1]))
    assert torch.equal(asked(optimizer)[1], in_place)
