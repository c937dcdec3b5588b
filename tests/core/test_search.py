import tracemalloc
from dataclasses import dataclass

import numpy as np
import psutil
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from pdd_nn import FunctionProblem, InputError, Problem, ask_tell, get_problem, igd, minimize
from pdd_nn.core import tensors
from pdd_nn.core.population import Population
from pdd_nn.engine import limits
from pdd_nn.errors import PddWarning
from pdd_nn.operators.dominance import ranks
from pdd_nn.optimizers import NSGA2, OPTIMIZERS
from pdd_nn.runtime import blocks

ZDT1 = get_problem("zdt1", n_var=8)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 400), st.integers(2, 30), st.sampled_from(["nsga2", "pdd-lmocso", "lmoea-ds", "auto"]))
def test_any_budget_is_spent_exactly(max_evals, pop_size, name):
    search, asked = ask_tell(ZDT1, name, pop_size=pop_size, max_evals=max_evals, seed=0), 0
    while not search.done:
        asked += len(search.ask())
        search.tell(ZDT1.evaluate(search.ask()))
    assert asked == search.result().n_evals == max_evals
    assert len(search.result().F) >= 1


def test_a_cut_batch_still_counts_towards_the_result():
    search = ask_tell(Problem([0], [1], 2), "nsga2", pop_size=4, max_evals=5, seed=0)
    search.ask()
    search.tell(np.ones((4, 2)))
    last = search.ask()
    search.tell([[0, 0]])
    assert torch.equal(search.result().X, last)


def test_ask_and_tell_out_of_turn():
    search = ask_tell(Problem([0], [1], 2), "nsga2", pop_size=4, max_evals=4)
    with pytest.raises(InputError, match="none is open"):
        search.tell(np.ones((4, 2)))
    search.ask()
    with pytest.raises(InputError, match=r"shape \(4, 2\), not \(2, 4\)"):
        search.tell(np.ones((2, 4)))
    search.tell(np.ones((4, 2)))
    with pytest.raises(InputError, match="is over"):
        search.ask()


def test_history_holds_numbers_by_evaluations():
    result = minimize(
        ZDT1, "nsga2", pop_size=20, max_evals=2010, seed=0, track=["igd", "hv"], history_points=4
    )
    assert [row["n_evals"] for row in result.history] == [20, 520, 1020, 1520, 2010]
    assert result.history[-1]["igd"] == pytest.approx(igd(result.F, ZDT1.pareto_front()))
    assert result.history[-1]["igd"] < result.history[0]["igd"] / 5
    assert all(isinstance(value, int | float) for row in result.history for value in row.values())


def test_a_callback_or_the_clock_can_end_the_run():
    result = minimize(ZDT1, "nsga2", pop_size=10, seed=0, callback=lambda search: search.n_evals >= 50)
    assert (result.stopped, result.n_evals) == ("callback", 50)
    result = minimize(ZDT1, "nsga2", pop_size=10, max_seconds=1e-9)
    assert (result.stopped, result.n_evals) == ("time", 10)


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first = minimize(ZDT1, "nsga2", max_evals=300)
    assert torch.equal(minimize(ZDT1, "nsga2", max_evals=300, seed=first.seed).X, first.X)


def test_the_result_is_an_ordinary_tensor():
    X = minimize(ZDT1, "nsga2", max_evals=300, seed=0).X.requires_grad_()
    X.square().sum().backward()
    assert torch.equal(X.grad, 2 * X)


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_surfaces_with_the_front_so_far(kind):
    calls = []

    def fails_later(X):
        if len(calls) == 5:
            raise kind
        calls.append(len(X))
        return ZDT1.evaluate(X)

    with pytest.raises(kind) as caught:
        minimize(FunctionProblem(fails_later, 0, 1, 2, n_var=8), "nsga2", pop_size=10, seed=0)
    assert torch.equal(caught.value.result.F, minimize(ZDT1, "nsga2", pop_size=10, max_evals=50, seed=0).F)


def test_undefined_objectives_rank_last_with_one_warning():
    def holed(X):
        return torch.where(X[:, :1] < 0.3, torch.tensor([-torch.inf, torch.nan]), ZDT1.evaluate(X))

    with pytest.warns(PddWarning, match="NaN or infinite") as caught:
        result = minimize(FunctionProblem(holed, 0, 1, 2, n_var=8), "nsga2", max_evals=1000, seed=0)
    assert len(caught) == 1
    assert result.F.isfinite().all()


def test_with_no_feasible_point_the_least_infeasible_is_returned():
    problem = FunctionProblem(ZDT1.evaluate, 0, 1, 2, n_var=8, constraints=lambda X: 2 - X[:, 0])
    with pytest.warns(PddWarning, match="no feasible point"):
        result = minimize(problem, "nsga2", pop_size=20, max_evals=1000, seed=0)
    assert not result.feasible
    assert result.violation.tolist() == pytest.approx([1], abs=0.01)


def test_scores_rank_by_feasibility_then_violation():
    F = np.array([[1, 9], [9, 1], [10, 10], [0, 0], [-5, 3], [np.nan, 0]])
    population = Population(torch.zeros(6, 1), F, np.array([0, 0, 0, 2, 0.5, np.inf]))
    assert ranks(population.scores).tolist() == [0, 0, 1, 3, 2, 4]


@pytest.mark.parametrize("width", [3, 20_000])
def test_taking_from_joined_populations(width):
    values = np.arange(9.0)[:, None]
    X = torch.from_numpy(values).repeat(1, width)
    for index in (np.array([0, 2, 2, 7, 8]), np.array([8, 0, 4])):
        a, b, c = (
            Population(X[i : i + 3], values[i : i + 3], traits={"v": -X[i : i + 3]}) for i in (0, 3, 6)
        )
        taken = (a + b + c)[index]
        assert taken.F[:, 0].tolist() == taken.X[:, -1].tolist() == index.tolist()
        assert torch.equal(taken.traits["v"], -taken.X)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pop_size": 1}, "pop_size must be a whole number of at least 2"),
        ({"pop_size": 10**9}, "pop_size is 1,000,000,000"),
        ({"max_evals": 0}, "max_evals"),
        ({"seed": -1}, "seed"),
        ({"max_seconds": 0}, "max_seconds"),
        ({"track": ["idg"]}, "Did you mean 'igd'"),
        ({"optimizer": "mskea", "max_evals": 139}, "at least 140 evaluations.*40 probes"),
    ],
)
def test_impossible_settings_are_refused_at_the_start(settings, message):
    with pytest.raises(InputError, match=message):
        ask_tell(ZDT1, **settings)


@pytest.mark.parametrize("name", ["pdd-nsga2", "pdd-mskea"])
def test_working_in_blocks_changes_nothing(name, monkeypatch):
    whole = minimize(ZDT1, name, pop_size=20, max_evals=1500, seed=0)
    for module, constant, value in ((blocks, "LARGE", 0), (tensors, "LARGE", 0), (blocks, "_BLOCK", 24)):
        monkeypatch.setattr(module, constant, value)
    torch.testing.assert_close(minimize(ZDT1, name, pop_size=20, max_evals=1500, seed=0).X, whole.X)


def test_told_values_come_back_as_they_were_told():
    search, told = ask_tell(Problem([0], [1], 2, maximize=[1]), "nsga2", pop_size=4, max_evals=6, seed=0), []
    while not search.done:
        x = search.ask()[:, 0].double()
        search.tell({"F": [1e9 + x, x * 1e-60], "G": [x > -1, x - 2]})  # the last batch is 2 × 2
        told += torch.stack([1e9 + x, x * 1e-60], 1).tolist()
    result = search.result()
    assert result.feasible
    assert len(result.F) == 4
    assert all(row in told for row in result.F.tolist())


def test_a_violation_too_small_for_float32_still_counts():
    search = ask_tell(Problem([0], [1], 2), "nsga2", pop_size=4, max_evals=4)
    search.tell(search.ask().repeat(1, 2), G=np.full(4, 1e-60))
    assert not search.result().feasible


@pytest.mark.parametrize(
    ("lower", "upper", "dtype"),
    [
        (0.1, 0.3, torch.float32),
        (-0.7, 1e-50, torch.float32),
        (0.1, 0.1, torch.float64),
        (1e9, 1e9 + 1, torch.float64),
        (0, 1e39, torch.float64),
    ],
)
def test_no_point_leaves_the_given_bounds(lower, upper, dtype):
    problem = Problem([lower, 0], [upper, 1], 2)
    assert problem.dtype == dtype
    assert lower <= problem.lower[0].item() <= problem.upper[0].item() <= upper
    assert problem.host_upper[0] - problem.host_lower[0] == pytest.approx(upper - lower, rel=1e-6)


def test_a_coarse_dtype_that_is_asked_for_gets_a_warning():
    with pytest.warns(PddWarning, match="too coarse for the bounds of variable 1"):
        Problem([0, 0], [1, 2**25], 2, integer=True, dtype="float32")


def test_torchs_defaults_are_followed(monkeypatch):
    torch.set_default_dtype(torch.float64)
    try:
        problem = FunctionProblem(torch.nn.Linear(2, 2), 0, 1, 2, n_var=2)
        assert minimize(problem, max_evals=50).X.dtype == get_problem("zdt1").dtype == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    monkeypatch.setattr(torch, "get_default_device", lambda: torch.device("cpu", 0))
    assert get_problem("zdt1").device == Problem([0], [1], 2).device == torch.device("cpu", 0)


@pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")
@pytest.mark.parametrize("name", [*OPTIMIZERS, "pdd-nsga2", "wof-nsga2", "lsmof-nsga2", "fdv-nsga2"])
def test_a_default_device_breaks_no_run(name):
    settings = {"pop_size": 6, "max_evals": 200, "seed": 0, "track": ["igd"], "history_points": 1}
    with torch.device("meta"):
        result = minimize(get_problem("wfg4", n_obj=2, n_var=4), name, **settings)
    assert torch.equal(result.X, minimize(get_problem("wfg4", n_obj=2, n_var=4), name, **settings).X)


def test_a_run_stops_when_its_front_has_stalled(tmp_path):
    settings = {
        "pop_size": 40,
        "max_evals": 100_000,
        "seed": 0,
        "patience": 800,
        "checkpoint": tmp_path / "run",
    }
    result = minimize(ZDT1, "nsga2", **settings)
    assert result.stopped == "stalled"
    assert result.n_evals < 10_000
    assert igd(result.F, ZDT1.pareto_front()) < 0.016  # forty points can reach 0.009
    assert minimize(ZDT1, "nsga2", **settings).n_evals == result.n_evals
    assert minimize(ZDT1, "nsga2", **settings | {"patience": 1000}).n_evals >= result.n_evals + 1000


def test_a_falling_violation_is_progress():
    problem = FunctionProblem(ZDT1.evaluate, 0, 1, 2, n_var=8, constraints=lambda X: 0.99 - X)
    assert minimize(problem, "nsga2", pop_size=20, max_evals=3000, seed=0, patience=400).feasible


def test_what_cannot_fit_is_refused_before_any_evaluation(monkeypatch):
    with pytest.raises(InputError, match="the limit is 255"):
        ask_tell(Problem([0], [1], 256))
    assert 0 < limits.free_memory() <= psutil.virtual_memory().total
    monkeypatch.setattr(limits, "free_memory", lambda: 5e9)
    ask_tell(ZDT1, "nsga2", pop_size=20_000)
    for problem, name in ((ZDT1, "pdd-lmocso"), (get_problem("zdt1", n_var=50_000), "nsga2")):
        with pytest.raises(InputError, match=r"GB of memory, and 5\.0 GB is free"):
            ask_tell(problem, name, pop_size=20_000)


@pytest.mark.parametrize("name", ["nsga3", "lmocso", "dgea", "lmoea-ds", "almoea", "ccgde3", "smpso", "auto"])
def test_the_stated_memory_covers_selection(name):
    search = ask_tell(
        FunctionProblem(lambda X: (X[:, 0], -X[:, 0]), 0, 1, 2, n_var=2),
        name,
        pop_size=600,
        max_evals=2500,
        seed=0,
    )
    tracemalloc.start()
    while not search.done:
        search.advance()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < search.optimizer.peak_bytes(600, 2, 8) + 5e6  # the noise tables


def test_a_survival_rule_that_fails_costs_no_result():
    @dataclass(frozen=True, kw_only=True)
    class Broken(NSGA2):
        def survive(self, run, state, newcomers):
            raise MemoryError

    with pytest.raises(MemoryError) as caught:
        minimize(ZDT1, Broken(), pop_size=10, seed=0)
    assert (caught.value.result.n_evals, caught.value.result.feasible) == (20, True)


def test_known_points_in_every_form(tmp_path):
    first = minimize(ZDT1, "nsga2", pop_size=6, max_evals=60, seed=0)
    first.to_frame().to_csv(tmp_path / "front.csv")
    np.savetxt(tmp_path / "plain.csv", first.X, delimiter=",")
    np.save(tmp_path / "x.npy", first.X)
    table = first.to_frame().iloc[:, ::-1].assign(note="text")
    for initial in (first, first.X.tolist(), table, *tmp_path.iterdir()):
        assert torch.equal(ask_tell(ZDT1, "nsga2", initial=initial).ask()[: len(first.X)], first.X)


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ([0, 0, 0], r"shape \(n, 2\)"),
        ([[0, 0], [0, 3]], "variable 1 of initial point 1 is outside"),
        ([0.5, 0], "not a whole"),
        ([0, np.nan], "not finite"),
        ("no.csv", "cannot read"),
    ],
)
def test_bad_known_points(initial, message):
    with pytest.raises(InputError, match=message):
        ask_tell(Problem([0, 0], [2, 2], 2, integer=[0]), initial=initial)
