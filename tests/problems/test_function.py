import numpy as np
import pytest
import torch
from pymoo.problems import get_problem as pymoo_problem

from pdd_nn import FunctionProblem, InputError, get_problem, igd, minimize

X = torch.tensor([[0.0, 1.0], [0.5, 0.25]])


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (lambda X: torch.stack([X[:, 0], X.sum(1)], 1), {}),
        (lambda X: (X[:, 0], X.sum(1)), {}),
        (lambda X: X.cumsum_(1), {}),
        (lambda X: np.cumsum(X, axis=1, out=X), {"numpy": True}),
        (lambda x: (x[0], x.sum()), {"batched": False}),
        (lambda x: [float(x[0]), x.sum()], {"batched": False, "numpy": True}),
    ],
)
def test_every_style_of_function(function, options):
    problem = FunctionProblem(function, 0, 1, 2, n_var=2, **options)
    points = X.to(problem.dtype, copy=True)
    assert problem.assess(points).F.tolist() == [[0, 1], [0.5, 0.75]]
    assert points.tolist() == X.tolist()


def test_a_function_may_use_autograd():
    def slopes(X):
        X.requires_grad_().square().sum().backward()
        return X.grad * torch.tensor([1, -1])

    result = minimize(FunctionProblem(slopes, 0, 1, 2, n_var=2), "nsga2", max_evals=300, seed=0)
    assert torch.allclose(result.F.abs(), 2 * result.X)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda X: X.sum(1), r"returned the shape \(2,\).*need \(2, 2\).*batched=False"),
        (lambda X: None, "returned None"),
        (lambda X: "ab", "must return numbers"),
    ],
)
def test_a_wrong_answer_is_named(function, message):
    with pytest.raises(InputError, match=message):
        FunctionProblem(function, 0, 1, 2, n_var=2).evaluate(X)


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [
        ([0, 3], [1, 2], "variable 1 are reversed"),
        ([0, 0], [1, np.inf], "variable 1 are not finite"),
        ([0, 0], [1, 1, 1], "as many"),
        (0, 1, "n_var"),
    ],
)
def test_bad_bounds(lower, upper, message):
    with pytest.raises(InputError, match=message):
        FunctionProblem(print, lower, upper, 2)


def test_a_constrained_pymoo_problem_as_it_is():
    theirs = pymoo_problem("bnh")
    result = minimize(theirs, "nsga2", pop_size=40, max_evals=2000, seed=0)
    F, G = theirs.evaluate(result.X.numpy())
    np.testing.assert_allclose(result.F, F)
    assert (G <= 0).all()
    assert igd(F, theirs.pareto_front()) < 2


def test_problems_from_a_file(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "from pdd_nn import FunctionProblem\nfrom pymoo.problems.multi import BNH\n"
        "def f(X): return X\nproblem = FunctionProblem(f, 0, 1, 2, n_var=2)\n"
    )
    assert get_problem(f"{file}:problem").evaluate(X).tolist() == X.tolist()
    assert get_problem(f"{file}:BNH").upper.tolist() == [5, 3]
    faults = {
        f"{file}:f": "needs bounds",
        f"{file}:problme": "'problem'",
        str(file): ":NAME",
        "no.py:f": "no file",
    }
    for spec, message in faults.items():
        with pytest.raises(InputError, match=message):
            get_problem(spec)
