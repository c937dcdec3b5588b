import numpy as np
import pytest
import torch
from scipy.spatial import KDTree

from pdd_nn import InputError, get_problem
from tests.problems.test_golden import by, golden, matches, shares

DENSITIES = (1, 1, 0.5, 0.1, 0.02, 0)


@pytest.mark.parametrize("rows", by(golden("smop"), "problem", "M", "D"))
def test_objectives_match_platemo(rows):
    name, n_obj, n_var = rows[0]["problem"], int(rows[0]["M"]), int(rows[0]["D"])
    problem = get_problem(name, n_obj=n_obj, n_var=n_var, dtype="float64")
    j, points = np.arange(1, n_var + 1), []
    for k in (int(row["k"]) for row in rows):
        kept = (j < n_obj) | ((j * 0.5698402909980532 + (k + 1) * 0.1) % 1 < DENSITIES[k])
        points.append(
            kept * (problem.host_lower + shares(k, n_var) * (problem.host_upper - problem.host_lower))
        )
    F = problem.evaluate(np.array(points))
    assert F.flatten().tolist() == matches(*(row[f"f{m + 1}"] for row in rows for m in range(n_obj)))
    single = get_problem(name, n_obj=n_obj, n_var=n_var).evaluate(np.array(points))
    np.testing.assert_allclose(single, F, rtol=2e-4, atol=2e-4)


@pytest.mark.parametrize("n_obj", [2, 3])
@pytest.mark.parametrize("number", range(1, 9))
def test_sparse_optima_lie_on_the_front(number, n_obj):
    problem = get_problem(f"smop{number}", n_obj=n_obj, n_var=39 + n_obj, dtype="float64")
    X = problem.sample(30, np.random.default_rng(0))
    y = X[:, n_obj - 1 :].zero_()
    for i in (3, 2, 1, 0):
        y[:, i] = (y[:, i + 1] + torch.pi) % 2 if number == 8 else torch.pi / 3
    distances = KDTree(problem.pareto_front()).query(problem.evaluate(X))[0]
    assert np.median(distances) < (2e-4 if n_obj == 2 else 0.01)  # the spacing of the reference points


def test_which_problems_say_that_they_are_sparse():
    assert get_problem("smop1").sparse and get_problem("iris").sparse
    assert not get_problem("smop1", mirror=0).sparse and not get_problem("zdt1").sparse


def test_too_few_variables_are_refused():
    with pytest.raises(InputError, match="at least 3"):
        get_problem("smop8", n_var=2)
