import numpy as np
import pytest
import torch
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.problems import get_problem as pymoo_problem

from pdd_nn import InputError, get_problem, hypervolume, igd, igd_plus
from pdd_nn.problems import BENCHMARKS


def points(problem, n=6):
    return problem.sample(n, np.random.default_rng(0))


@pytest.mark.parametrize("name", [name for name in BENCHMARKS if "smop" not in name])
def test_other_sizes_match_pymoo(name):
    size = {"n_var": 37} if name.startswith("zdt") else {"n_var": 38, "n_obj": 5}
    ours = get_problem(name, **size, dtype="float64")
    theirs = pymoo_problem(name, **size, **({} if name.startswith("zdt") else {"k": 4}))
    X = points(ours)
    np.testing.assert_allclose(
        ours.evaluate(X), theirs.evaluate(X.numpy()), atol=1e-4 if name == "wfg1" else 1e-9
    )


@pytest.mark.parametrize("n_obj", [2, 5, 10])
@pytest.mark.parametrize("number", [1, 2, 4, 5, 8])
def test_lsmop_optima_lie_on_the_front(number, n_obj):
    problem = get_problem(f"lsmop{number}", n_obj=n_obj, n_var=333, dtype="float64")
    X, j = points(problem), torch.arange(n_obj, 334, dtype=torch.float64)
    X[:, n_obj - 1 :] = 10 * X[:, :1] / (1 + (j / 333 if number <= 4 else torch.cos(torch.pi * j / 666)))
    np.testing.assert_allclose(problem.evaluate(X).norm(1 if number <= 4 else 2, dim=1), 1)


@pytest.mark.parametrize("name", BENCHMARKS)
def test_mirroring_reflects_half_of_the_distance_variables(name):
    plain, mirrored = (get_problem(name, dtype="float64", mirror=seed) for seed in (None, 7))
    reflected = mirrored._sign < 0
    assert not reflected[: plain.n_obj - 1].any()
    assert reflected.sum() == (plain.n_var - plain.n_obj + 1) // 2
    X = points(plain)
    torch.testing.assert_close(
        mirrored.evaluate(torch.where(reflected, plain.lower + plain.upper - X, X)), plain.evaluate(X)
    )
    assert not torch.equal(get_problem(name, mirror=8)._sign < 0, reflected)


@pytest.mark.parametrize("name", BENCHMARKS)
def test_evaluate_clips_and_leaves_its_input_alone(name):
    problem = get_problem(name)
    X = points(problem) * 3 - problem.upper
    before = X.clone()
    assert torch.equal(problem.evaluate(X), problem.evaluate(X.clamp(problem.lower, problem.upper)))
    assert torch.equal(X, before)
    assert problem.evaluate(X[:0]).shape == (0, problem.n_obj)
    assert problem.evaluate(X.requires_grad_()).shape == (6, problem.n_obj)


@pytest.mark.parametrize(
    ("name", "n_obj", "size"), [("lsmop9", 5, 10_000), ("lsmop9", 20, 2**16), ("wfg4", 10, 7007)]
)
def test_many_objective_fronts(name, n_obj, size):
    assert get_problem(name, n_obj=n_obj).pareto_front().shape == (size, n_obj)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lsmpo1", {}, "Did you mean 'lsmop1'"),
        ("zdt5", {}, "unknown problem"),
        ("zdt1", {"n_obj": 3}, "has 2 objectives"),
        ("lsmop1", {"n_obj": 2, "n_var": 18}, "at least 19"),
        ("wfg1", {"n_var": 2}, "at least 3"),
        ("wfg1", {"n_obj": 1}, "at least 2"),
        ("wfg1", {"n_var": 10**12}, "limits are"),
        ("wfg1", {"hidden": 3}, "hidden does not apply"),
        ("iris", {"mirror": 3}, "mirror does not apply"),
        ("iris", {"n_var": 3}, "cannot be set"),
        ("iris", {"hidden": 0}, "hidden must be"),
        ("zdt1", {"dtype": "float16"}, "float32 or float64"),
    ],
)
def test_impossible_problems(name, options, message):
    with pytest.raises(InputError, match=message):
        get_problem(name, **options)


@pytest.mark.parametrize("n_obj", [2, 4, 7])
def test_metrics_match_pymoo(n_obj):
    rng = np.random.default_rng(0)
    F, reference = (
        rng.dirichlet(np.ones(n_obj), 25) * 1.05,
        np.vstack([rng.dirichlet(np.ones(n_obj), 99), np.eye(n_obj)]),
    )
    with_junk = np.vstack([F, F + 0.01, np.full(n_obj, np.nan)])
    assert igd(with_junk, reference) == pytest.approx(IGD(reference)(F))
    assert igd_plus(with_junk, reference) == pytest.approx(IGDPlus(reference)(F))
    assert hypervolume(with_junk, reference) == pytest.approx(
        HV(np.ones(n_obj))(F / 1.1), rel=1e-3 if n_obj > 5 else 1e-9
    )


def test_metrics_of_nothing_and_of_the_wrong_shape():
    assert (igd(np.empty((0, 2)), np.eye(2)), hypervolume([[2, 2]], np.eye(2))) == (np.inf, 0)
    with pytest.raises(InputError, match="n_obj"):
        igd(np.ones((4, 3)), np.eye(2))


def test_hypervolume_of_very_many_objectives():
    F = np.random.default_rng(0).dirichlet(np.ones(3), 12)
    padded = np.hstack([F, np.zeros((12, 37))])  # an objective that is 0 for all changes nothing
    assert hypervolume(padded, np.eye(40)) == pytest.approx(hypervolume(F, np.eye(3)), rel=0.02)


def test_a_benchmark_holds_what_it_held_when_released():
    """A user's function may hold one, and the digests in its checkpoints and studies cover each attribute."""
    held = [name for name in vars(get_problem("lsmop4", mirror=1)) if name.startswith("_")]
    assert held == ["_offset", "_sign", "_linkage", "_sizes", "_columns", "_reach", "_one"]
