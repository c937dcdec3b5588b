"""What `auto` promises beyond the contract of every optimizer."""

import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem as pymoo_problem

from pdd_nn import FunctionProblem, get_problem, hypervolume, igd, minimize
from pdd_nn.optimizers.auto.local_search.lbfgs import LBFGS


def recorded(function, lower, upper, n_obj=2, **options):
    """A problem, and the list to which it adds each batch."""
    batches = []

    def objectives(X):
        batches.append(X.copy())
        return function(X)

    return FunctionProblem(objectives, lower, upper, n_obj, numpy=True, **options), batches


def bowls(X):
    return (X**2).sum(1), ((X - 1) ** 2).sum(1)


def beam(X):
    return X[:, 0] * X[:, 1], 1 / (X[:, 0] * X[:, 1] ** 3)


def test_returns_a_long_tail_up_to_its_true_end():
    F = minimize(FunctionProblem(beam, 1, 10, 2, n_var=2, numpy=True), max_evals=5000, seed=0).F.numpy()
    np.testing.assert_allclose(F[[0, -1]], [[1, 1], [100, 1e-4]], rtol=1e-3)
    assert np.histogram(F[:, 0], [10, 30, 60, 99])[0].all()


@pytest.mark.parametrize("max_evals", [150, 2000])
@pytest.mark.parametrize(
    "function",
    [
        lambda X: (X.sum(1), np.exp(-4 * X[:, 0]) * (1 + X[:, 1] ** 2)),
        lambda X: (X[:, 0] ** 4, 1 / (0.01 + X[:, 0] * X[:, 1]), np.exp(3 * X[:, 1])),
    ],
)
def test_keeps_the_best_value_of_each_objective(function, max_evals):
    problem, batches = recorded(function, [0, 0], 3, len(function(np.ones((1, 2)))))
    F = minimize(problem, pop_size=20, max_evals=max_evals, seed=0).F.numpy()
    np.testing.assert_allclose(F.min(0), np.min(function(np.vstack(batches)), axis=1), atol=1e-7)


def with_fifteen_objectives(optimizer):
    return minimize(pymoo_problem("dtlz2", n_var=24, n_obj=15), optimizer, max_evals=8000, seed=1).F


@pytest.mark.xfail(strict=True, reason="on a short run, many members are still behind the front")
def test_converges_with_fifteen_objectives():
    assert (
        with_fifteen_objectives("auto").norm(dim=1).mean() < 1.15
    )  # the front is at 1, random points at 1.83


def test_spreads_and_matches_nsga3_with_fifteen_objectives():
    F, theirs = map(with_fifteen_objectives, ("auto", "nsga3"))
    assert hypervolume(F, np.eye(15)) > 0.95 * hypervolume(theirs, np.eye(15))
    assert F.max(0).values.median() > 0.9


@pytest.mark.parametrize(
    ("function", "lower", "upper"),
    [
        (bowls, [-2] * 5 + [0.5] * 15, [2] * 5 + [0.5] * 15),
        (beam, [1, 1], [10, 10]),
        (lambda X: (X[:, 0], 1 - X[:, 0] + X[:, 1:].sum(1)), [0] * 8, [1] * 8),
    ],
)
def test_pays_for_no_point_twice(function, lower, upper):
    problem, batches = recorded(function, lower, upper)
    minimize(problem, max_evals=3000, seed=0)
    assert len(np.unique(np.vstack(batches), axis=0)) == 3000


def test_fixed_variables_cost_no_probes():
    problem, batches = recorded(bowls, [-2] * 10 + [0.5] * 500, [2] * 10 + [0.5] * 500)
    X = minimize(problem, pop_size=20, max_evals=600, seed=0).X[:, :10]
    assert X.std(1).median() < 0.05  # the front is where all are equal
    assert max(map(len, batches)) <= 2 * 10 * 2


def test_runs_when_every_variable_is_fixed():
    assert len(minimize(recorded(bowls, [1, 2], [1, 2])[0], max_evals=100, seed=0).F) == 1


@pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")
def test_a_feasible_probe_joins_the_population():
    def band(X):
        return abs(X.sum(1) - 3) - 1e-3

    def check(search):
        if search.snapshot is not None:
            seen = np.vstack(batches)[: search.snapshot.n_evals]
            found.append((band(seen) <= 0).any())
            assert found[-1] == (search.snapshot.state.population.violations() == 0).any()

    found = []
    for seed in range(4):
        problem, batches = recorded(bowls, [0] * 30, 1, constraints=band)
        minimize(problem, pop_size=20, max_evals=800, seed=seed, callback=check)
    assert any(found)


@pytest.mark.filterwarnings("ignore")  # a bar of no width has infinite stress
def test_beats_nsga2_with_a_small_budget():
    def volume(optimizer, pop_size):
        problem = pymoo_problem("truss2d")
        runs = (minimize(problem, optimizer, pop_size=pop_size, max_evals=200, seed=s) for s in range(3))
        return sum(moocore.hypervolume(run.F.numpy(), ref=[0.06, 1.1e5]) for run in runs)

    assert volume("auto", 100) > max(volume("nsga2", 20), volume("nsga2", 100))


def test_hops_between_the_basins_of_a_rippled_bowl():
    def rippled(X):
        z = X[:, 1:] - np.linspace(0.2, 0.9, 12)
        g = (1 + z**2 - np.cos(20 * np.pi * z)).sum(1)  # the second best basin has 0.01
        return X[:, 0] + g, 1 - X[:, 0] + g

    F = minimize(recorded(rippled, [0] * 13, 1)[0], max_evals=6000, seed=0).F
    assert ((F.sum(1) - 1) / 2).median() < 0.025


def test_widens_its_probes_on_a_plateau():
    def worst_miss(X):
        g = abs(X[:, 1:51] - 0.3).max(1) + ((X[:, 51:] - 0.6) ** 2).sum(1)
        return X[:, 0] + g, 1 - X[:, 0] + g

    F = minimize(recorded(worst_miss, [0] * 200, 1)[0], pop_size=60, max_evals=30_000, seed=0).F
    assert ((F.sum(1) - 1) / 2).min() < 0.03


@pytest.mark.filterwarnings("ignore:no feasible point")
def test_crosses_infeasible_bands():
    problem = pymoo_problem("mw10")

    def distance(optimizer):
        runs = (minimize(problem, optimizer, max_evals=6000, seed=seed) for seed in range(5))
        return np.mean([problem.g2(run.X.numpy()).min() - 1 for run in runs])

    assert distance("auto") < distance("nsga2") / 2


def test_guides_start_from_known_points():
    problem, batches = recorded(bowls, [-50] * 100, 50)
    known = np.random.default_rng(0).uniform(0, 1, 100)
    minimize(problem, pop_size=20, max_evals=700, seed=0, initial=known)
    assert ((np.vstack(batches) != known).sum(1) == 1).sum() >= 2 * 100


def test_a_larger_budget_brings_in_guides(tmp_path):
    problem, file = get_problem("zdt1", n_var=100, mirror=0), tmp_path / "run.ckpt"
    minimize(problem, max_evals=300, seed=0, checkpoint=file)
    F = minimize(problem, max_evals=3000, seed=0, checkpoint=file).F
    assert igd(F, problem.pareto_front()) < 0.05


def test_lbfgs_reaches_the_bottom_of_a_rotated_bowl():
    """With exact line searches, L-BFGS takes as many steps as there are variables."""
    root = np.random.default_rng(0).standard_normal((6, 6))
    hessian, x = root @ root.T + 0.01 * np.eye(6), np.ones(6)
    lbfgs, step = LBFGS((hessian @ x)[None, :, None], [], []), -(hessian @ x)
    for _ in range(7):
        move = step * -(step @ hessian @ x) / (step @ hessian @ step)
        x = x + move
        lbfgs = lbfgs.updated((hessian @ x)[None, :, None], np.ones((1, 1)), move[None])
        step = lbfgs.direction((hessian @ x)[None], np.ones((1, 6)))[0]
    assert abs(x).max() < 1e-6


def test_points_that_lead_by_a_hair_do_not_take_over_with_many_objectives():
    F = minimize(pymoo_problem("dtlz1", n_var=12, n_obj=10), pop_size=60, max_evals=10_000, seed=0).F
    assert F.sum(1).median() < 1  # 0.5 on the front, and about 60 at the box's faces
