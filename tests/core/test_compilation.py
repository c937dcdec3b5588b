"""compile=True against eager runs.

Generating code takes seconds a kernel, so most tests here run the traced graphs on torch's own operations.
With `--compiled` all of them generate code, and so do the tests of the goldens.
"""

import json
import time

import numpy as np
import pytest
import torch

from pdd_nn import InputError, ask_tell, get_problem, minimize
from pdd_nn.errors import PddWarning
from pdd_nn.runtime import compilation, kernels
from pdd_nn.runtime.compilation import Compiling, fused
from pdd_nn.runtime.threads import OwnThreads
from pdd_nn.studies.comparison import comparison_plan
from pdd_nn.studies.running import scheduler, worker
from pdd_nn.studies.running.store import Store

pytestmark = pytest.mark.filterwarnings("error::pdd_nn.errors.PddWarning")
CPU = torch.device("cpu")


def forget_kernels():
    compilation._variants.clear()
    compilation._failed.clear()
    compilation._obstacle.cache_clear()


def compiled_kernels():
    return [key[0].__name__ for key, variants in compilation._variants.items() for _ in variants]


@pytest.fixture(autouse=True)
def fresh():
    forget_kernels()
    yield
    forget_kernels()


@pytest.fixture
def traced(monkeypatch, request):
    if not request.config.getoption("compiled"):
        whole = torch.compile
        monkeypatch.setattr(
            torch, "compile", lambda f, options, **rest: whole(f, backend="aot_eager", **rest)
        )


def batches(problem, optimizer, n, **settings):
    """The first `n` batches. Both modes get the same answers, so that rounding changes no selection."""
    search, rng = ask_tell(problem, optimizer, pop_size=40, seed=0, **settings), np.random.default_rng(0)
    asked = []
    for _ in range(n):
        asked.append(X := search.ask().clone())
        first = rng.random(len(X))
        search.tell(np.column_stack([first, 1 - first]))
    return torch.cat(asked)


@pytest.mark.parametrize(
    ("optimizer", "expected"),
    [
        ("pdd-nsga2:crossover_rate=0.8", {"_cross_both", "_reach", "_diffuse"}),
        ("smpso", {"_fly"}),
        ("lmocso", {"_learn"}),
        ("lmoea-ds", {"_cross_one"}),
        ("ccgde3", {"_add_difference", "_clamp"}),
    ],
)
def test_optimizers_ask_for_the_same_points(optimizer, expected, traced):
    problem = get_problem("lsmop1", n_obj=2, n_var=3001)
    eager = batches(problem, optimizer, 5)
    assert compiled_kernels() == []
    torch.testing.assert_close(batches(problem, optimizer, 5, compile=True), eager, rtol=1e-4, atol=1e-4)
    assert expected <= set(compiled_kernels())


@pytest.mark.parametrize(("name", "mirror"), [("lsmop3", 1), ("wfg9", None)])
def test_objectives_compile_once_for_any_number_of_rows(name, mirror, traced):
    problem = get_problem(name, n_obj=2, n_var=40, mirror=mirror)
    X = problem.sample(41, np.random.default_rng(0))
    kept, eager = X.clone(), problem.assess(X).F
    assert compilation.can_compile(CPU)
    with Compiling(lambda since: None):
        for n in (7, 2, 40, 41, 3):
            torch.testing.assert_close(problem.assess(X[:n]).F, eager[:n], rtol=2e-4, atol=2e-4)
    assert compiled_kernels() == ["_objectives"]
    assert torch.equal(X, kept)


def test_a_network_takes_the_same_step(traced):
    problem = get_problem("wine")
    W = problem.sample(20, np.random.default_rng(0))
    eager = problem.assess(W)
    with Compiling(lambda since: None):
        torch.testing.assert_close(problem.assess(W), eager)
    assert set(compiled_kernels()) == {"_activate", "_through_tanh"}


def test_generated_code():
    if obstacle := compilation._obstacle(CPU):
        pytest.skip(obstacle)
    problem = get_problem("lsmop4", n_obj=2, n_var=2000)
    began = time.perf_counter()
    result = minimize(problem, "nsga2", pop_size=40, max_evals=390, seed=0, compile=True)
    assert result.compiled
    assert sorted(compiled_kernels()) == ["_clamp", "_cross_both", "_objectives"]
    assert 0 < result.seconds < time.perf_counter() - began
    assert ((problem.lower <= result.X) & (problem.upper >= result.X)).all()
    exact = get_problem("lsmop4", n_obj=2, n_var=2000, dtype="float64").evaluate(result.X)
    torch.testing.assert_close(result.F.double(), exact, rtol=1e-5, atol=1e-5)


def test_threads_change_no_result(request):
    if not request.config.getoption("compiled"):
        pytest.skip("needs --compiled")
    problem, fronts = get_problem("lsmop7", n_obj=2, n_var=9000), []
    for threads in (1, 3):
        with OwnThreads(threads):
            fronts.append(minimize(problem, "pdd-lmocso", max_evals=1500, seed=0, compile=True).X)
    assert torch.equal(*fronts)


@pytest.mark.parametrize(
    ("inline", "exact", "widest"), [(kernels._inline_cos, np.cos, 1000), (kernels._inline_tanh, np.tanh, 20)]
)
def test_inline_functions(inline, exact, widest):
    x = torch.cat([torch.linspace(-widest, widest, 200_001), torch.tensor([0, 1e-20, 1e-4])])
    np.testing.assert_allclose(inline(x), exact(x.double().numpy()), rtol=0, atol=1e-6)
    assert inline(torch.zeros(1)).item() == exact(0)
    assert inline(torch.tensor([torch.nan])).isnan().all()


def test_without_a_compiler_a_run_warns_and_is_eager():
    settings = {"pop_size": 10, "max_evals": 50, "seed": 0}
    with (
        torch._inductor.config.patch({"cpp.cxx": (None, "no-such-compiler"), "fx_graph_cache": False}),
        pytest.warns(PddWarning, match="not compiled.*C\\+\\+ compiler"),
    ):
        result = minimize("lsmop1", "nsga2", compile=True, **settings)
    assert not result.compiled
    assert torch.equal(result.X, minimize("lsmop1", "nsga2", **settings).X)


def test_a_kernel_that_cannot_be_compiled_warns_once_and_runs_once(traced):
    def doubled_if_positive(X):
        if X.sum().item() > 0:
            X.mul_(2)

    X, excluded = torch.ones(2, 2), []
    with Compiling(excluded.append):
        with pytest.warns(PddWarning, match="doubled_if_positive cannot be compiled"):
            fused(doubled_if_positive, X, least=1)
        fused(doubled_if_positive, X, least=1)
    assert X.tolist() == [[4, 4], [4, 4]]
    assert len(excluded) == 1


def test_a_checkpoint_keeps_its_mode(tmp_path, traced):
    for mode in (False, True):
        settings = {"pop_size": 10, "seed": 0, "checkpoint": tmp_path / str(mode)}
        minimize("zdt1", "nsga2", max_evals=30, compile=mode, **settings)
        with pytest.raises(InputError, match="its compile is"):
            minimize("zdt1", "nsga2", max_evals=60, compile=not mode, **settings)
        assert minimize("zdt1", "nsga2", max_evals=60, compile=mode, **settings).n_evals == 60


@pytest.mark.parametrize("flags", [[], ["--compile"]])
def test_a_run_records_it(cli, flags, traced):
    record = json.loads(cli("run", "zdt1", "--max-evals", 200, "--json", *flags).out)
    assert record["compiled"] is bool(flags)


def test_a_study_records_it(cli, tmp_path, monkeypatch, traced):
    def in_this_process(requests, finished, **_):
        for request in requests:
            finished(request, worker.execute(request))

    monkeypatch.setattr(scheduler, "_run_locally", in_this_process)
    settings = {"problems": "zdt1", "optimizers": "nsga2", "max_evals": 200, "title": "study"}
    flags = [
        "--problems",
        "zdt1",
        "--optimizers",
        "nsga2",
        "--max-evals",
        200,
        "--no-plots",
        "--out",
        tmp_path,
    ]
    cli("compare", *flags, "--runs", 1)
    notes = json.loads(cli("compare", *flags, "--runs", 2, "--compile", "--json").out)["notes"]
    assert sum("kernels compiled" in note for note in notes) == 1
    (cell,) = comparison_plan(settings).cells
    assert [Store(tmp_path).load(cell, seed).versions.get("kernels") for seed in (0, 1)] == [None, "compiled"]


def test_compile_is_a_boolean():
    with pytest.raises(InputError, match="compile must be True or False"):
        minimize("zdt1", compile="no")
