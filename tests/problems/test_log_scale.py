"""`log=`: optimizers see a log scale, and users their own units."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

from pdd_nn import FunctionProblem, InputError, Problem, ask_tell, compare, minimize

LOWER, UPPER = [1e-7, 0], [0.3, 1]
FILE = """
from pdd_nn import FunctionProblem
def f(X):
    return X[:, 1], 1 - X[:, 1] + (X[:, 0].log10() + 5) ** 2
problem = FunctionProblem(f, [1e-7, 0], [0.3, 1], 2)
"""


def decades(X):
    """The front has x1 = 10⁻⁵."""
    return torch.stack([X[:, 1], 1 - X[:, 1] + (X[:, 0].double().log10() + 5) ** 2], 1)


def recording(seen, function=decades):
    return lambda X: seen.append(X.detach().clone()) or function(X)


@pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")
@pytest.mark.parametrize("name", ["auto", "smpso", "sparseea", "pdd-nsga2", "wof-nsga2", "pymoo:sms-emoa"])
def test_the_result_holds_the_very_points_that_were_evaluated(name):
    seen = []
    problem = FunctionProblem(recording(seen), LOWER, UPPER, 2, log=[0])
    result = minimize(problem, name, pop_size=10, max_evals=205, seed=0, initial=[[1e-5, 0.3]])
    X = torch.cat(seen).double().numpy()
    assert ((X >= LOWER) & (X <= UPPER)).all()
    assert np.float32([1e-5, 0.3]).tolist() in seen[0].tolist()
    assert set(map(tuple, result.X.tolist())) <= set(map(tuple, X))
    assert result.F.equal(decades(result.X).to(result.F))


def test_it_is_the_search_of_a_function_of_the_exponent():
    def of_exponent(X):
        return decades(torch.stack([1e-7 * (0.3 / 1e-7) ** X[:, 0], X[:, 1]], 1))

    for name, differentiable in (("nsga2", False), ("auto", True)):
        options = {"dtype": "float64", "differentiable": differentiable}
        ours, by_hand = (
            minimize(problem, name, pop_size=10, max_evals=100, seed=0)
            for problem in (
                FunctionProblem(decades, LOWER, UPPER, 2, log=[0], **options),
                FunctionProblem(of_exponent, [0, 0], [1, 1], 2, **options),
            )
        )
        np.testing.assert_allclose(ours.F, by_hand.F, rtol=1e-6, atol=1e-9)


def test_integers_are_whole_spread_over_the_decades_and_never_repeated():
    seen = []
    function = recording(seen, lambda X: (X[:, 0], X[:, 1] / X[:, 0]))
    problem = FunctionProblem(function, [1, 3], [10**6, 3], 2, integer=True, log=True)
    minimize(problem, "nsga2", pop_size=200, max_evals=400, seed=0)
    first, x = seen[0][:, 0], torch.cat(seen)[:, 0]
    assert x.equal(x.round())
    assert len(x.unique()) == 400
    assert 0.35 < (first < 1000).float().mean() < 0.65


def test_ask_and_tell_show_the_users_units():
    search = ask_tell(Problem(LOWER, UPPER, 2, log=[0]), pop_size=10, max_evals=300, seed=0)
    while not search.done:
        search.tell(decades(search.ask()))
    problem = FunctionProblem(decades, LOWER, UPPER, 2, log=[0])
    assert search.result().X.equal(minimize(problem, pop_size=10, max_evals=300, seed=0).X)
    assert search.result().X[:, 0].median() == pytest.approx(1e-5, rel=0.2)


def test_a_checkpoint_resumes_exactly_and_only_with_the_same_scale(tmp_path):
    def run(log, **more):
        problem = FunctionProblem(decades, LOWER, UPPER, 2, log=log, batched=True)
        return minimize(problem, pop_size=10, max_evals=200, seed=0, initial=[[3e-5, 0.1]], **more)

    run(None, checkpoint=tmp_path / "plain", callback=lambda search: True)
    run([0], checkpoint=tmp_path / "log", callback=lambda search: search.n_evals > 90)
    assert run([0], checkpoint=tmp_path / "log").X.equal(run([0]).X)
    for log, file in ((None, "log"), ([0], "plain")):
        with pytest.raises(InputError, match="its problem log is"):
            run(log, checkpoint=tmp_path / file, trust_checkpoint=True)


def test_bounds():
    with pytest.raises(InputError, match="positive bounds, but variable 1 has the lower bound 0"):
        Problem(LOWER, UPPER, 2, log=True)
    with pytest.raises(InputError, match="log takes True, or distinct positions"):
        Problem(LOWER, UPPER, 2, log=[2])
    with pytest.raises(InputError, match="too small for float32"):
        Problem([1e-60], [1], 2, log=True, dtype="float32")
    assert Problem([1e-60], [1], 2, log=True).lower.item() == 1e-60


def test_the_command_line_and_a_study_file(cli, tmp_path):
    (tmp_path / "mine.py").write_text(FILE)
    common = ("--log", "x1", "--pop-size", 10, "--max-evals", 300, "--json")
    plain = ("--lower", "1e-7,0", "--upper", "0.3,1", "--n-obj", 2, "--out", tmp_path / "out")
    of_function = json.loads(cli("run", tmp_path / "mine.py:f", *plain, *common).out)
    assert of_function["problem"]["log"] == [0]
    assert json.loads(cli("run", tmp_path / "mine.py:problem", *common).out)["F"] == of_function["F"]
    assert pd.read_csv(tmp_path / "out" / "front.csv")["x1"].median() == pytest.approx(1e-5, rel=0.2)
    assert "your own problem" in cli("run", "zdt1", *common).err

    (tmp_path / "study.toml").write_text(
        'problems = ["mine.py:problem", {name = "mine.py:problem", log = [0], label = "log"},'
        ' "mine.py:problem:noisy=true:label=noisy"]\n'
        'optimizers = ["auto"]\nruns = 1\npop_size = 10\nmax_evals = 300'
    )
    compare(tmp_path / "study.toml", out=tmp_path / "study", workers=1)
    runs = [json.loads(path.read_text()) for path in (tmp_path / "study" / "runs").rglob("*.json")]
    fronts = {tuple(run["settings"]["problem"].keys() & {"log", "noisy"}): run["F"] for run in runs}
    assert fronts.keys() == {(), ("log",), ("noisy",)}
    assert fronts["log",] == of_function["F"]
