import json

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.neighbors import KNeighborsClassifier

from pdd_nn import FunctionProblem, InputError, ask_tell, compare, get_problem, load_study, minimize
from pdd_nn.catalog import get_optimizer
from pdd_nn.problems.features.neighbours import Neighbours
from pdd_nn.reports.run import RunReport
from pdd_nn.reports.study import write_study_reports

pytestmark = pytest.mark.filterwarnings("ignore:.*(alone gives|settings have changed)")


@pytest.fixture
def table(tmp_path):
    """The label follows from the category `=colour`, which has one rare value."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(90, 3)), columns=["a", "b", "c"])
    frame.loc[::7, "a"] = np.nan
    frame["=colour"] = ["pink", *rng.choice(["red", "green", "blue"], 89)]
    frame["label"] = np.where(frame["=colour"] == "red", "yes", "no")
    frame.to_csv(tmp_path / "table.csv", index=False)
    return str(tmp_path / "table.csv")


def predictions(classifier, subsets):
    found = {
        row: classes for group in classifier.predict(subsets) for row, classes in zip(*group, strict=True)
    }
    return np.array([found[row] for row in range(len(subsets))])


def test_errors_are_those_of_scikit_learn():
    problem = get_problem("breast-cancer", task="features", dtype="float64")
    subsets = np.random.default_rng(0).random((20, 30)) < np.linspace(0.25, 1, 20)[:, None]
    X, train = torch.from_numpy(subsets * 1.0), problem.train
    for part, F in ((problem.validation, problem.evaluate(X)), (problem.test, problem.held_out(X))):
        fitted = [KNeighborsClassifier(3).fit(train.inputs[:, s], train.targets) for s in subsets]
        errors = [1 - f.score(part.inputs[:, s], part.targets) for f, s in zip(fitted, subsets, strict=True)]
        np.testing.assert_allclose(F, np.column_stack([subsets.mean(1), errors]), atol=1e-12)


@pytest.mark.parametrize("n_known", [20, 900])
def test_ties_go_to_the_earlier_row_and_the_lowest_class(n_known):
    rng = np.random.default_rng(0)
    known, asked, classes = (
        rng.integers(4, size=(n_known, 40)),
        rng.integers(4, size=(90, 40)),
        rng.integers(5, size=n_known),
    )
    subsets = np.arange(40) < np.array([1, 40, 3, 17, 8])[:, None]
    ours = predictions(Neighbours(known / 3, classes, asked / 3, torch.device("cpu")), subsets)
    for subset, predicted in zip(subsets, ours, strict=True):
        exact = ((asked[:, None, subset] - known[:, subset]) ** 2).sum(2)
        votes = classes[exact.argsort(1, kind="stable")[:, :3]]
        assert predicted.tolist() == [np.bincount(row).argmax() for row in votes]


def test_float32_decides_only_what_it_can():
    """Rows come in clusters whose members only float64 tells apart, and one cell overflows float32."""
    rng = np.random.default_rng(0)
    known = rng.random((150, 12)).repeat(6, 0) + 1e-8 * rng.random((900, 12))
    asked, classes = rng.random((80, 12)), rng.integers(3, size=900)
    with_outlier = np.vstack([asked, np.full(12, 1e60)])
    subsets = np.arange(12) < np.array([12, 5])[:, None]
    ours = predictions(Neighbours(known, classes, with_outlier, torch.device("cpu")), subsets)
    for subset, predicted in zip(subsets, ours, strict=True):
        exact = ((asked[:, None, subset] - known[:, subset]) ** 2).sum(2)
        votes = classes[exact.argsort(1)[:, :3]]
        assert predicted[:-1].tolist() == [np.bincount(row).argmax() for row in votes]


def test_the_split_the_scale_and_no_column():
    problem = get_problem("wine", task="features")
    counts = [
        np.bincount(part.targets).tolist() for part in (problem.train, problem.validation, problem.test)
    ]
    assert counts == [[35, 43, 28], [12, 14, 10], [12, 14, 10]]
    assert (problem.train.inputs.min(0) == 0).all() and (problem.train.inputs.max(0) == 1).all()
    assert problem.evaluate(np.zeros((1, 13))).tolist() == [[0, pytest.approx(22 / 36)]]
    assert problem.evaluate(np.zeros((0, 13))).shape == (0, 2)


def test_a_category_is_one_variable_and_is_chosen_by_name(table):
    problem = get_problem(table, task="features")
    assert problem.columns == ["a", "b", "c", "=colour"]
    result = minimize(problem, "mskea", pop_size=8, max_evals=100, seed=0)
    record = json.loads(json.dumps(RunReport(problem, get_optimizer("mskea"), result, 8, 100).record()))
    assert record["columns"] == [[], ["=colour"]]
    assert record["held_out_error"][1] == 0


def test_run_prints_the_columns(table, cli):
    shown = cli("run", table, "--task", "features", "--target", "label", "--split", 1, "--max-evals", 50).out
    assert "held_out_error" in shown and "lowest validation error: =colour" in shown


def test_a_study_names_the_columns(table, tmp_path):
    out = tmp_path / "study"
    problems = [f"{table}:task=features", table]
    runs = compare(
        problems=problems, optimizers="nsga2", hidden=2, runs=2, pop_size=8, max_evals=40, workers=1, out=out
    )
    chosen = runs[runs["problem"].str.endswith(":task=features")]
    assert chosen["columns"].tolist() == ["=colour"] * 2 and (chosen["held_out_error"] == 0).all()
    assert "=colour" in set(load_study(out, fronts=True)["columns"])
    document = write_study_reports(out, plots=False)[0]
    assert any("=colour (2 runs)" in note for note in document.notes)
    (errors,) = (table for table in document.tables if table.title == "Training or validation error")
    assert "validation rows among each run's sets of columns" in errors.caption
    assert "training rows among each run's networks" in errors.caption
    assert "'=colour" in (out / "runs.csv").read_text()


@pytest.mark.parametrize("task", ["network", "features"])
def test_resplit_gives_each_seed_its_own_rows(task, tmp_path):
    budget = {"pop_size": 8, "max_evals": 40}
    study = {"problems": f"wine:task={task}", "optimizers": "nsga2", "runs": 2, "workers": 1, "out": tmp_path}
    compare(**study, **budget)  # these runs must not be reused
    runs = compare(**study, **budget, resplit=True)
    problems = [get_problem("wine", task=task, split=seed) for seed in (0, 1)]
    assert problems[0].identity() != problems[1].identity()
    for seed, problem in enumerate(problems):
        result = minimize(problem, "nsga2", seed=seed, **budget)
        best = result.F[:, 1].argmin()
        assert runs["train_error"][seed] == result.F[best, 1]
        assert runs["held_out_error"][seed] == problem.held_out(result.X)[best, 1]


def test_every_split_has_the_same_size(table):
    assert len({get_problem(table, split=seed).n_var for seed in range(12)}) == 1


@pytest.mark.parametrize("name", ["sparseea", "mskea"])
def test_a_binary_variable_is_its_mask_and_is_probed_once(name):
    problem = FunctionProblem(
        lambda X: (X.sum(1), (1 - X) @ torch.arange(30.0)), 0, 1, 2, n_var=30, integer=True
    )
    search = ask_tell(problem, name, pop_size=10, max_evals=140, seed=0)
    assert torch.equal(search.ask(), torch.eye(30))
    while not search.done:
        search.tell(problem.evaluate(search.ask()))
    members = search.snapshot.state.population
    assert (members.traits["genes"] == 1).all() and torch.equal(members.traits["mask"], members.X == 1)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("iris", {"task": "feature"}, "Did you mean 'features'"),
        ("iris", {"task": "features", "hidden": 3}, "hidden does not apply"),
        ("iris", {"split": -1}, "split must be"),
        ("zdt1", {"task": "features"}, "task does not apply"),
    ],
)
def test_impossible_tasks(name, options, message):
    with pytest.raises(InputError, match=message):
        get_problem(name, **options)
