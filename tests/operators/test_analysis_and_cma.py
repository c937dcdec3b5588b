import numpy as np
import pytest
import torch

from pdd_nn import FunctionProblem, InputError, ask_tell, get_problem, minimize
from pdd_nn.core.population import Population
from pdd_nn.errors import PddWarning
from pdd_nn.operators.analysis import interacting_groups, position_variables
from pdd_nn.operators.cma import Strategies


def drive(problem, analysis, *arguments):
    exchange, spent = analysis(ask_tell(problem, "nsga2", seed=0).run, *arguments), 0
    batch = next(exchange)
    try:
        while True:
            spent += len(batch)
            batch = exchange.send(Population(batch.X, problem.evaluate(batch.X).numpy()))
    except StopIteration as finished:
        return finished.value, spent


def tangled(X):
    """Variable 3 is the position, 0 is idle, and 1-4-5 are a chain."""
    g = X[:, 1] * X[:, 5] + X[:, 4] * X[:, 5] + X[:, 2] ** 2 + X[:, 6]
    return X[:, 3] + g, 1 - X[:, 3] + g


def test_finds_roles_and_groups_at_the_stated_cost():
    problem = FunctionProblem(tangled, 1, 2, 2, n_var=7, dtype="float64")
    position, spent = drive(problem, position_variables, 10)
    assert (position.tolist(), spent) == ([3], 70)
    labels, spent = drive(problem, interacting_groups, np.array([0, 1, 2, 4, 5, 6]))
    assert (labels.tolist(), spent) == ([0, 1, 2, 1, 1, 3], 22)


def test_cma_learns_a_rotated_ill_conditioned_bowl():
    generator = torch.Generator().manual_seed(0)
    rotation = torch.linalg.qr(torch.randn(6, 6, generator=generator, dtype=torch.float64)).Q
    stretch = rotation * torch.logspace(0, 2, 6)
    strategies = Strategies.around(torch.ones(3, 6, dtype=torch.float64), 0.5)
    for _ in range(200):
        samples = strategies.sample(torch.randn(3, 16, 6, generator=generator, dtype=torch.float64))
        order = (samples @ stretch).square().sum(2).argsort(1)
        strategies = strategies.updated(samples.take_along_dim(order[:, :8, None], 1))
    assert strategies.mean.abs().max() < 1e-6
    assert (torch.linalg.cond(stretch.T @ strategies.covariance @ stretch) < 20).all()


def test_s3_says_at_the_start_that_its_analysis_is_too_dear():
    problem = get_problem("zdt1", n_var=1000)
    with pytest.raises(InputError, match=r"549501 evaluations.*grouping=cheap"):
        ask_tell(problem, "s3-cma-es:grouping=full", max_evals=300_000)
    with pytest.warns(PddWarning, match="549501 evaluations.*using grouping=cheap"):
        ask_tell(problem, "s3-cma-es", max_evals=300_000)
    with pytest.warns(PddWarning, match="one random point"):
        assert len(minimize(problem, "s3-cma-es:variant=platemo", max_evals=2000, seed=0).F) == 1
