"""What every optimizer promises, alone and inside every framework."""

import numpy as np
import pytest
import torch

from pdd_nn import FunctionProblem, Problem, ask_tell, get_problem, igd, minimize
from pdd_nn.catalog import optimizer_names

pytestmark = pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")

VARIANTS = [f"{name}:variant=platemo" for name in ("almoea", "ccgde3", "s3-cma-es", "wof-nsga2", "wof-nsga3")]
SMALL = {"pop_size": 12, "max_evals": 701, "seed": 3}


def small(name):
    """The optimizer, with phases short enough for a small budget to reach them all."""
    shorter = {
        "wof": ":plain_evals=30:weight_evals=30",
        "lsmof": ":references=3:weight_vectors=5",
        "lmoea-ds": ":samples=3",
        "s3-cma-es": ":sweep_steps=5:spread_rounds=5",
    }
    return name + "".join(settings for key, settings in shorter.items() if key in name)


every_optimizer = pytest.mark.parametrize("name", [*optimizer_names(), *VARIANTS])


def two_bowls(X):
    return torch.stack([(X - 0.3).square().sum(1), (X - 0.6).square().sum(1)], 1)


class Watched(Problem):
    """An awkward box, with one fixed variable, that remembers all it is asked."""

    def __init__(self, function=two_bowls, n_obj=2):
        super().__init__([-1, 0.25, 0.5, -30, 0], [2, 0.75, 0.5, 40, 1], n_obj)
        self.function, self.seen = function, []

    def objectives(self, X):
        self.seen.append(X.clone())
        return self.function(X)


def assert_same(a, b):
    assert torch.equal(a.X, b.X)
    assert torch.equal(a.F, b.F)
    assert a.n_evals == b.n_evals


@every_optimizer
def test_keeps_to_budget_and_bounds_and_returns_a_true_front(name):
    problem = Watched()
    result = minimize(problem, small(name), **SMALL)
    seen = torch.cat(problem.seen)
    assert len(seen) == result.n_evals == SMALL["max_evals"]
    assert ((problem.lower <= seen) & (seen <= problem.upper)).all()
    assert torch.allclose(two_bowls(result.X), result.F)
    no_worse = (result.F[:, None] <= result.F).all(2)
    assert no_worse.sum() == len(result.F) <= SMALL["pop_size"]
    assert result.stopped == "budget"


@every_optimizer
def test_the_seed_alone_decides_and_ask_tell_equals_minimize(name):
    global_states = torch.get_rng_state(), np.random.get_state()[1].copy()  # noqa: NPY002
    problem = Watched()
    result = minimize(problem, small(name), **SMALL)
    search = ask_tell(Problem(problem.lower, problem.upper, 2), small(name), **SMALL)
    while not search.done:
        search.tell(two_bowls(search.ask()).numpy())
        if search.n_evals % 3 == 0:
            search.result()  # looking must change nothing
    assert_same(search.result(), result)
    assert not torch.equal(minimize(problem, small(name), **SMALL | {"seed": 4}).F, result.F)
    assert torch.equal(torch.get_rng_state(), global_states[0])
    assert (np.random.get_state()[1] == global_states[1]).all()  # noqa: NPY002


@every_optimizer
def test_a_broken_run_resumes_bit_for_bit(name, tmp_path):
    def interrupt_past(n_evals):
        def callback(search):
            if search.n_evals > n_evals:
                raise KeyboardInterrupt

        return callback

    problem, file = get_problem("zdt1", n_var=6), tmp_path / "run.ckpt"
    whole = minimize(problem, small(name), **SMALL)
    for n_evals in (180, 560):
        with pytest.raises(KeyboardInterrupt):
            minimize(problem, small(name), **SMALL, checkpoint=file, callback=interrupt_past(n_evals))
    steps = []
    resumed = minimize(
        problem, small(name), **SMALL, checkpoint=file, callback=lambda s: steps.append(s.n_evals)
    )
    assert steps[0] > 200
    assert_same(resumed, whole)
    assert [row["best_f2"] for row in resumed.history] == [row["best_f2"] for row in whole.history]


DEGENERATE = {
    "constant": lambda X: torch.ones(len(X), 2),
    "no conflict": lambda X: X.square().sum(1, keepdim=True).repeat(1, 2),
    "one flat objective": lambda X: torch.stack([X[:, 0], 0 * X[:, 0]], 1),
    "huge and negative": lambda X: two_bowls(X) * torch.tensor([1e30, -1e-30]),
    "mostly undefined": lambda X: two_bowls(X) + X[:, 3:4].sub(20).log(),
    "always undefined": lambda X: torch.full((len(X), 2), torch.inf),
}


@every_optimizer
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_survives_degenerate_populations(name):
    for case, function in DEGENERATE.items():
        problem = Watched(function)
        result = minimize(problem, small(name), pop_size=5, max_evals=160, seed=0)
        assert result.n_evals == 160, case
        assert torch.cat(problem.seen).isfinite().all(), case
        assert len(result.F) >= 1, case
        if "platemo" not in name:
            assert result.feasible == bool(function(torch.cat(problem.seen)).isfinite().all(1).any()), case


@every_optimizer
def test_runs_at_the_smallest_sizes_and_with_many_objectives(name):
    line = FunctionProblem(lambda X: torch.cat([X, 1 - X], 1), [0], [1], 2)
    assert minimize(line, small(name), pop_size=2, max_evals=60, seed=0).n_evals == 60
    wide = get_problem("wfg4", n_obj=6, n_var=8, dtype=torch.float64)
    result = minimize(wide, small(name), pop_size=25, max_evals=300, seed=0)
    assert result.X.dtype == result.F.dtype == torch.float64
    assert torch.allclose(wide.evaluate(result.X), result.F)


@every_optimizer
def test_keeps_the_stepped_weights_of_a_network(name):
    problem = get_problem("iris", hidden=2)
    result = minimize(problem, small(name), pop_size=10, max_evals=260, seed=0)
    assert torch.allclose(problem.score(result.X), result.F)


@pytest.mark.parametrize("name", optimizer_names())
def test_converges_and_spreads(name):
    problem = FunctionProblem(two_bowls, -1, 2, 2, n_var=6)
    front = two_bowls(torch.linspace(0.3, 0.6, 200)[:, None].repeat(1, 6))
    budget = 4000
    blind = igd(two_bowls(problem.sample(budget, np.random.default_rng(0))), front)
    result = minimize(problem, name, pop_size=30, max_evals=budget, seed=0)
    assert igd(result.F, front) < blind / 2


@pytest.mark.parametrize("name", optimizer_names())
def test_puts_feasibility_first(name):
    # The feasible corner is 1/250 of the box, and the unconstrained front lies outside it.
    problem = FunctionProblem(two_bowls, 0, 1, 2, n_var=4, constraints=lambda X: 0.75 - X)
    result = minimize(problem, small(name), pop_size=16, max_evals=3000, seed=0)
    assert result.feasible
    assert (result.X >= 0.75).all()
