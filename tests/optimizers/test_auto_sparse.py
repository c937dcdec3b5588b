"""`auto` on problems that say that they are sparse."""

import numpy as np
import pytest
import torch

from pdd_nn import FunctionProblem, Problem, ask_tell, get_problem, hypervolume, igd, minimize
from pdd_nn.core.problem import Evaluation

KINDS = {
    "real": {"name": "smop1", "n_var": 30},
    "stepped": {"name": "iris", "hidden": 4},
    "binary": {"name": "wine", "task": "features"},
}
every_kind = pytest.mark.parametrize("options", KINDS.values(), ids=KINDS)


def recovery(lower=-3, upper=3, **options):
    """Few variables against the distance from a vector that has three."""
    goal = torch.zeros(40).index_put_((torch.tensor([5, 17, 30]),), torch.tensor([2.0, 1, 3]))

    def objectives(X):
        return (X != 0).sum(1), (X - goal).square().sum(1)

    return FunctionProblem(objectives, lower, upper, 2, n_var=40, sparse=True, **options)


@pytest.mark.parametrize("name", ["smop2", "smop6"])
def test_reaches_the_front_of_smop(name):
    problem = get_problem(name, n_var=50)
    result = minimize(problem, max_evals=5000, seed=0)
    assert igd(result, problem.pareto_front()) < 0.008  # 100 evenly spaced points have 0.004
    assert (result.X == 0).float().mean() > 0.7


@pytest.mark.parametrize("options", [{}, {"integer": True}, {"integer": [5, 6]}, {"lower": 0}])
def test_finds_which_variables_matter(options):
    result = minimize(recovery(**options), pop_size=30, max_evals=2500, seed=0)
    assert result.F[:4, 0].tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(result.F[:4, 1], [14, 5, 1, 0], atol=0.05)


def test_keeps_to_constraints_and_to_a_box_without_zero():
    result = minimize(recovery(constraints=lambda X: 1 - X[:, 0]), pop_size=20, max_evals=1000, seed=0)
    assert result.feasible and (result.X[:, 0] >= 1).all() and result.F[0, 0] == 1
    result = minimize(recovery(lower=0.5), pop_size=20, max_evals=600, seed=0)
    assert (result.X >= 0.5).all() and (result.X == 0.5).sum() > 30


def test_needs_fewer_evaluations_than_there_are_variables():
    problem = get_problem("iris", hidden=200)
    result = minimize(problem, max_evals=problem.n_var // 3, seed=0)
    assert hypervolume(result, problem.pareto_front()) > 0.9


def test_follows_a_problem_that_improves_its_points_with_momentum():
    class Valley(Problem):
        sparse, slopes = True, torch.logspace(-3, 0, 20)

        def assess(self, X):
            X = X - self.slopes * (X - 0.5)
            distance = (X - 0.5).square().sum(1)
            return Evaluation(torch.stack([distance, distance], 1), X=X)

    # 1,500 plain steps would leave the flattest variable alone 0.25·0.999³⁰⁰⁰ = 0.012 away.
    assert minimize(Valley(-np.ones(20), 1, 2), pop_size=10, max_evals=1500, seed=0).F.min() < 0.003


@every_kind
def test_a_broken_run_resumes_bit_for_bit(options, tmp_path):
    settings = {"pop_size": 12, "max_evals": 400, "seed": 1}

    def interrupt(search):
        if search.n_evals > 200:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        minimize(get_problem(**options), checkpoint=tmp_path / "run", callback=interrupt, **settings)
    resumed = minimize(get_problem(**options), checkpoint=tmp_path / "run", **settings)
    assert torch.equal(resumed.X, minimize(get_problem(**options), **settings).X) and resumed.n_evals == 400


@every_kind
@pytest.mark.parametrize(
    ("optimizer", "pop_size", "max_evals"), [("auto", 2, 150), ("auto", 9, 1), ("pdd-auto", 10, 250)]
)
def test_spends_exactly_its_budget_at_any_size(options, optimizer, pop_size, max_evals):
    result = minimize(get_problem(**options), optimizer, pop_size=pop_size, max_evals=max_evals, seed=0)
    assert result.n_evals == max_evals and 1 <= len(result.F) <= pop_size


def test_known_points_are_evaluated_as_they_are():
    known = torch.full((1, 40), 0.25)
    assert torch.equal(ask_tell(recovery(), "auto", max_evals=99, initial=known, seed=0).ask()[:1], known)
