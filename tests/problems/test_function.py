import numpy as np
import pandas as pd
import pytest
import torch
from pymoo.core import problem as pymoo
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem as pymoo_problem
from scipy.stats import chisquare

from pdd_nn import FunctionProblem, InputError, get_problem, igd, minimize
from pdd_nn.engine.gradients import differentiate
from pdd_nn.errors import PddWarning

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


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize(
    "function",
    [
        lambda X: [X[:, 0], X[:, 1]],
        lambda X: [X[:, :1], X[:, 1:]],
        lambda X: list(X),
        lambda X: X.tolist(),
        lambda X: X.T.tolist(),
        lambda X: {"F": [X[:, 0], X[:, 1]]},
    ],
)
def test_a_list_holds_columns_or_rows_even_where_it_is_square(function, n):
    points = torch.arange(2.0 * n).view(n, 2) / 8
    assert torch.equal(FunctionProblem(function, 0, 1, 2, n_var=2).evaluate(points), points)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (lambda X: X, {"constraints": lambda X: (X[:, 0] > 0.25, X[:, 1] - 0.5)}),
        (lambda X: {"F": X, "G": X[:, 0] > 0.25}, {"constraints": lambda X: X[:, 1] - 0.5, "numpy": True}),
        (lambda X: {"F": X, "G": pd.DataFrame({"a": X[:, 0] > 0.25, "b": X[:, 1] - 0.5})}, {"numpy": True}),
        (lambda x: {"F": x, "G": [bool(x[0] > 0.25), x[1] - 0.5]}, {"batched": False}),
    ],
)
def test_a_boolean_constraint_is_met_where_it_is_true(function, options):
    problem = FunctionProblem(function, 0, 1, 2, n_var=2, **options)
    assert problem.assess(X.to(problem.dtype)).G.tolist() == [[1, 0.5], [0, -0.25]]


@pytest.mark.parametrize(
    "failure",
    [None, np.nan, np.inf, (0, None), torch.tensor(np.nan), {"F": None}, {"F": (0, 0), "G": np.nan}],
)
def test_a_failed_call_ranks_last(failure):
    def function(x):
        return failure if x[0] < 0.5 else {"F": (x[0], 1 - x[0]), "G": (-1, -1)}

    with pytest.warns(PddWarning, match="rank last"):
        result = minimize(
            FunctionProblem(function, [0], [1], 2, batched=False), "nsga2", pop_size=8, max_evals=24, seed=0
        )
    assert result.feasible
    assert result.X.min() >= 0.5


def test_a_float32_model_still_works_where_the_bounds_need_float64():
    result = minimize(FunctionProblem(torch.nn.Linear(2, 2), [0, 0.1], [1, 0.1], 2), "nsga2", max_evals=20)
    assert set(result.X[:, 1].tolist()) == {0.1}


@pytest.mark.parametrize("batched", [True, False])
def test_gradients_are_those_of_the_minimised_objectives(batched):
    def function(X):
        return {"F": [X[..., 0] ** 2, 3 * X[..., 1]], "G": X[..., 0] * X[..., 1]}

    problem = FunctionProblem(function, 0, 1, 2, n_var=2, maximize=[1], differentiable=True, batched=batched)
    (F, G, _), gradient = differentiate(problem, X, lambda rows, values: np.ones_like(values))
    assert (F.tolist(), G.tolist()) == ([[0, 3], [0.25, 0.75]], [[0], [0.125]])
    assert gradient.tolist() == [[1, -3], [1.25, -2.5]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"integer": [3]}, "positions from 0 to 2"),
        ({"integer": [1, 0, 1]}, "distinct positions"),
        ({"maximize": "f1"}, "maximize takes"),
        ({"integer": True}, "variable 0 hold no whole number"),
        ({"numpy": True, "differentiable": True}, "cannot follow NumPy"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        FunctionProblem(print, 0.2, 0.8, 2, n_var=3, **options)


def test_whole_numbers_are_drawn_evenly():
    drawn = FunctionProblem(print, [-1], [2], 2, integer=True).sample(8000, np.random.default_rng(0))
    assert chisquare(np.bincount(drawn[:, 0].int() + 1, minlength=4)).pvalue > 0.01


@pytest.mark.parametrize(
    ("vtype", "bounds"), [(int, {"xl": 0, "xu": 9}), (np.int32, {"xl": -3, "xu": 3}), (bool, {})]
)
def test_pymoos_whole_variables(vtype, bounds):
    class Counts(pymoo.Problem):
        def _evaluate(self, X, out, *args, **kwargs):
            assert X.dtype.kind == np.dtype(vtype).kind
            out["F"] = [((X - 0.4) ** 2).sum(1), ((X - 2.5) ** 2).sum(1)]

    theirs = Counts(n_var=4, n_obj=2, vtype=vtype, **bounds)
    result = minimize(theirs, "nsga2", pop_size=10, max_evals=100, seed=0)
    assert torch.equal(result.X, result.X.round())
    np.testing.assert_array_equal(theirs.evaluate(result.X.numpy().astype(vtype)), result.F)


def test_pymoos_mixed_variables_point_by_point():
    calls = []

    class Mixed(pymoo.ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            if len(calls) == 25:
                raise OSError
            calls.append(x)
            out["F"] = x["size"] * x["n"], {"oak": 2, "pine": 1}[x["wood"]] - x["size"] + x["glued"]
            out["G"] = 2 - x["n"]

    variables = {
        "size": Real(bounds=(0, 1)),
        "n": Integer(bounds=(1, 5)),
        "wood": Choice(options=["oak", "pine"]),
        "glued": Binary(),
    }
    with pytest.raises(OSError) as caught:
        minimize(Mixed(vars=variables, n_obj=2, n_ieq_constr=1), "nsga2", pop_size=10, seed=0)
    result = caught.value.result
    assert (result.n_evals, result.integer, result.feasible) == (25, (1, 2, 3), True)
    assert [type(value) for value in calls[0].values()] == [float, int, str, bool]
    assert torch.equal(result.F[:, 0], result.X[:, 0] * result.X[:, 1])
