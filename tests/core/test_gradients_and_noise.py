import contextlib
import random
from dataclasses import dataclass

import numpy as np
import pytest
import torch

from pdd_nn import InputError, Problem, ask_tell, minimize
from pdd_nn.core.optimizer import Optimizer, State
from pdd_nn.core.population import Batch
from pdd_nn.core.problem import Evaluation
from pdd_nn.errors import PddWarning


class Bowls(Problem):
    differentiable = True

    def __init__(self, change=lambda F: F):
        super().__init__([-1] * 3, [1] * 3, 2)
        self.change, self.points = change, 0

    def assess(self, X):
        self.points += len(X)
        F = torch.stack([X.square().sum(1), (X - 1).square().sum(1)], 1)
        return Evaluation(self.change(F), self.change(X[:, 0]) - 9)


@dataclass(frozen=True, kw_only=True)
class Slopes(Optimizer):
    """Checks the gradient of f1 + 2·f2 + 3·g against its formula."""

    def step(self, run, state):
        X = run.sample(4)
        got = yield Batch(X, offspring=False, weigh=lambda rows, values: values * 0 + [1, 2, 3])
        torch.testing.assert_close(got.traits["gradient"], 6 * X - 4 + torch.tensor([3, 0, 0]))
        return state

    def survive(self, run, state, newcomers):
        return State(state.population + newcomers)


@pytest.mark.parametrize("mode", [contextlib.nullcontext, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("most_traced", [None, 3])
def test_a_gradient_costs_three_evaluations_in_any_mode(mode, most_traced):
    problem = Bowls()
    problem.most_traced = most_traced
    with mode():
        result = minimize(problem, Slopes(), pop_size=10, max_evals=10 + 5 * 12, seed=0)
    assert (result.n_evals, problem.points) == (70, 30)


@pytest.mark.parametrize(("max_evals", "spent"), [(23, 23), (26, 26), (33, 26)])
def test_gradients_that_do_not_fit_the_budget_are_not_taken(max_evals, spent):
    search = ask_tell(Bowls(), Slopes(), pop_size=10, max_evals=max_evals, seed=0)
    while not search.done:
        search.tell(search.problem.evaluate(search.ask()).numpy())
    assert (search.n_evals, search.stopped) == (spent, "budget")


@pytest.mark.parametrize(
    "cut", [torch.Tensor.detach, lambda F: torch.tensor(F.numpy()), lambda F: F.detach().requires_grad_()]
)
def test_a_function_without_a_gradient_is_named(cut):
    with pytest.raises(InputError, match="has no gradient"):
        minimize(Bowls(cut), Slopes(), pop_size=10, max_evals=100)


def noisy_bowls():
    problem = Bowls(lambda F: F + 0.3 * torch.randn_like(F) + 0.01 * (random.random() - np.random.rand()))  # noqa: NPY002
    problem.noisy, problem.differentiable = True, False
    return problem


@pytest.mark.parametrize("optimizer", ["auto", "nsga2", "pdd-lmocso"])
def test_a_noisy_front_is_not_a_set_of_lucky_draws(optimizer):
    problem = noisy_bowls()
    result = minimize(problem, optimizer, pop_size=30, max_evals=4000, seed=0)
    assert result.n_evals == problem.points == 4000
    assert len(result.F) > 5
    assert abs((result.F - Bowls().evaluate(result.X)).mean()) < 0.06  # a fifth of one draw's deviation


@pytest.mark.parametrize("stop_at", [300, 910, 970])
def test_a_noisy_run_repeats_and_resumes_and_leaves_the_generators_alone(tmp_path, stop_at):
    settings = {"optimizer": "nsga2", "pop_size": 14, "max_evals": 1000, "seed": 1}
    before = torch.get_rng_state()
    whole = minimize(noisy_bowls(), **settings)
    assert torch.equal(before, torch.get_rng_state())
    settings["checkpoint"] = tmp_path / "run"
    with pytest.warns(PddWarning, match="lucky") if stop_at < 880 else contextlib.nullcontext():
        minimize(noisy_bowls(), callback=lambda search: search.n_evals > stop_at, **settings)
    for _ in range(2):
        assert torch.equal(minimize(noisy_bowls(), **settings).F, whole.F)


def test_the_default_population_shrinks_for_long_vectors():
    sizes = [ask_tell(Problem(np.zeros(n), np.ones(n), 2), "nsga2").pop_size for n in (10, 10**6)]
    assert sizes == [100, 16]
