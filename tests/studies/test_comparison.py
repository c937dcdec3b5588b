from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from pdd_nn import (
    FunctionProblem,
    InputError,
    get_optimizer,
    get_problem,
    hypervolume,
    igd,
    igd_plus,
    load_study,
    minimize,
    register_optimizer,
)
from pdd_nn.optimizers import OPTIMIZERS
from pdd_nn.optimizers.nsga2 import NSGA2
from pdd_nn.studies.planning.instances import make_instance


def bowls(X):
    return (X**2).sum(1), ((X - 1) ** 2).sum(1)


def test_a_run_is_what_minimize_gives(study, tmp_path):
    runs = study(problems="wfg3:n_obj=2:n_var=10", optimizers="pdd-nsga2:s=2", first_seed=7, max_evals=400)
    problem = get_problem("wfg3", n_obj=2, n_var=10)
    F = minimize(problem, "pdd-nsga2:s=2", pop_size=10, max_evals=400, seed=8).F
    last = runs.iloc[-1]
    assert list(last[:5]) == ["wfg3", 2, 11, "pdd-nsga2", "s=2"]
    assert (last["seed"], last["n_evals"], last["front_size"]) == (8, 400, len(F))
    for name, metric in {"igd": igd, "igd+": igd_plus, "hv": hypervolume}.items():
        assert last[name] == metric(F, problem.pareto_front())
    pd.testing.assert_frame_equal(load_study(tmp_path / "study"), runs)


@pytest.mark.parametrize("metric", ["igd", "hv"])
def test_the_summary_agrees_with_pandas_and_scipy(study, tmp_path, metric):
    runs = study(optimizers="nsga2,pdd-nsga2", runs=5, max_evals=1500, pop_size=30, metric=metric)
    summary = pd.read_csv(tmp_path / "study/summary.csv")
    assert ",".join(summary.columns[:9]) == "problem,M,D,algorithm,setting,metric,runs,mean,std"
    values = runs.groupby("algorithm")[metric]
    np.testing.assert_allclose(summary[["mean", "std"]], values.agg(["mean", "std"]))
    assert summary["p_value"][0] == pytest.approx(stats.mannwhitneyu(*(v for _, v in values)).pvalue)
    assert (summary["sign"][0], list(summary["best"])) == ("-", [False, True])


def test_results_do_not_depend_on_the_workers(study, tmp_path):
    (tmp_path / "noisy.py").write_text(
        "import numpy as np\nfrom pdd_nn import FunctionProblem\n"
        "rng = np.random.default_rng(0)\n"
        "def f(X): return X + rng.random(X.shape) + np.random.rand(*X.shape)\n"
        "problem = FunctionProblem(f, 0, 1, 2, n_var=2, numpy=True)\n"
    )
    problems = ["zdt1", "iris", f"{tmp_path}/noisy.py:problem"]
    one, three = (study(problems=problems, runs=3, workers=n, out=tmp_path / str(n)) for n in (1, 3))
    times = ["seconds", "cpu_seconds"]
    assert one["hv"].notna().all()
    pd.testing.assert_frame_equal(one.drop(columns=times), three.drop(columns=times), check_exact=True)


def test_sizes_and_mirrors_multiply_and_apply_only_to_benchmarks(study):
    runs = study(problems=["zdt1", "iris"], n_var=[5, 8], mirror=[None, 3], hidden=2, runs=1)
    assert list(zip(runs["problem"], runs["D"], strict=True)) == [
        *[(name, D) for D in (5, 8) for name in ("zdt1", "zdt1:mirror=3")],
        ("iris", 19),
    ]
    assert runs["igd"].nunique() == 4


def test_a_data_set_is_scored_on_its_held_out_rows(study):
    run = study(problems="wine", hidden=3, optimizers="sparseea", max_evals=400, runs=1).iloc[0]
    problem = get_problem("wine", hidden=3)
    result = minimize(problem, "sparseea", pop_size=10, max_evals=400, seed=0)
    held_out, chosen = problem.held_out(result.X), result.F[:, 1].argmin()
    assert run["hv"] == hypervolume(result.F, [[1, 1]])
    assert run["held_out_hv"] == hypervolume(held_out, [[1, 1]])
    assert (run["train_error"], run["held_out_error"]) == (result.F[chosen, 1], held_out[chosen, 1])


def test_a_file_is_split_by_class_and_scaled_on_its_training_rows(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"kind": ["a"] * 40 + ["b"] * 10, "x": rng.normal(5, 3, 50).round(3)})
    table.assign(colour=rng.choice(["red", "green", "blue"], 50)).to_csv(tmp_path / "t.csv", index=False)
    problem = make_instance(str(tmp_path / "t.csv"), target="kind", pop_size=10, max_evals=60).problem
    assert problem.train.classes.bincount().tolist() == [32, 8]
    assert problem.test.classes.bincount().tolist() == [8, 2]
    assert problem.n_inputs == 4
    assert problem.train.inputs[1:].mean(1).abs().max() < 1e-6 < problem.test.inputs[1].mean().abs()


def test_without_a_true_front_all_runs_make_the_reference(study):
    problem = FunctionProblem(lambda X: torch.stack(bowls(X), 1) * 1000 - 5000, -2, 2, 2, n_var=3)
    runs = study(problems=[problem])
    fronts = [minimize(problem, "nsga2", pop_size=10, max_evals=60, seed=seed).F.double() for seed in (0, 1)]
    pooled = torch.cat(fronts)
    pooled = pooled[~(pooled[None] < pooled[:, None]).all(2).any(1)]
    extent = pooled.amax(0) - pooled.amin(0)
    expected = [torch.cdist(pooled / extent, F / extent).amin(1).mean() for F in fronts]
    np.testing.assert_allclose(runs["igd"], expected, atol=1e-6)
    assert runs["hv"].between(0.01, 1).all()


def test_users_optimizers_run_in_the_pool(study, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Mine(NSGA2):
        name = "mine"

    monkeypatch.setitem(OPTIMIZERS, "mine", Mine)  # so that it is forgotten afterwards
    register_optimizer(Mine)
    optimizers = ["pdd-mine:s=2", get_optimizer("pdd-nsga2", s=2), Mine(crossover_rate=0.5)]
    runs = study(optimizers=optimizers, runs=1, workers=2)
    assert list(runs["setting"]) == ["s=2", "s=2", "crossover_rate=0.5"]
    assert runs["igd"][0] == runs["igd"][1] != runs["igd"][2]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"optimizers": "nsga2,ngsa3"}, "Did you mean 'nsga3'"),
        ({"optimizers": "pdd-nsga2:rat=1"}, "Did you mean 'rate'"),
        ({"optimizers": [3]}, "a name, an Optimizer or a pymoo algorithm"),
        ({"optimizers": []}, "needs problems and optimizers"),
        ({"problems": "zdt1,lsmpo1"}, "Did you mean 'lsmop1'"),
        ({"problems": "zdt1,iris", "optimizers": "nsga2,mskea"}, "mskea on iris"),
        ({"problems": "iris", "metric": "igd"}, "its metric is hv"),
        ({"problems": "iris:mirror=1"}, "mirror does not apply to iris"),
        ({"problems": "absent.csv"}, "no file absent.csv"),
        ({"problems": "absent.py:problem"}, "absent.py"),
        ({"problems": "zdt1,zdt1:max_evals=70"}, "twice, with different settings"),
        ({"problems": [{"n_var": 3}]}, "needs a name"),
        ({"problems": [bowls]}, "FunctionProblem"),
        ({"hidden": 5}, "hidden applies to none"),
        ({"n_var": "10,many"}, "n_var must be a whole number"),
        ({"n_var": []}, "empty list"),
        ({"runs": 0}, "runs must be"),
        ({"runs": 10**9}, "the limit"),
        ({"max_eval": 10}, "Did you mean 'max_evals'"),
        ({"metric": "gd"}, "unknown metric"),
        ({"holm": "yes"}, "true or false"),
        ({"baseline": "smpso"}, "not among the optimizers"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_a_bad_plan_is_refused_before_any_run(study, stored, changes, message):
    with pytest.raises(InputError, match=message):
        study(**changes)
    assert not stored()
