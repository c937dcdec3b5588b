"""Nothing is lost, and nothing is mixed."""

import errno
import json
import multiprocessing
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from pdd_nn import FunctionProblem, InputError, get_problem, hypervolume, load_study
from pdd_nn.errors import PddWarning
from pdd_nn.optimizers import NSGA2
from pdd_nn.reports.study import write_study_reports

SAMPLE = Path(__file__).parent / "format-1"
forking = pytest.mark.skipif(sys.platform != "linux", reason="starts the commands by forking")


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def in_background(study, **changes):
    process = multiprocessing.get_context("fork").Process(target=study, kwargs=changes)
    process.start()
    return process


@pytest.fixture
def gated(tmp_path):
    """A problem that logs a line per run, and that stalls in its third run until the file `go` exists."""
    log, go = tmp_path / "log", tmp_path / "go"

    def objectives(X):
        with log.open("a") as file:
            file.write(f"run {os.getpid()}\n")
        if log.read_text().count("run") == 3:
            wait_for(go.exists)
        return X

    log.touch()
    problem = FunctionProblem(objectives, 0, 1, 2, n_var=2, reference_front=[[0, 0]])
    return {"problems": [problem], "runs": 5, "max_evals": 10}, lambda: log.read_text().count("run"), go


def test_only_what_is_new_runs(study, stored):
    study(optimizers="pdd-nsga2")
    before = stored()
    runs = study(optimizers="nsga2,pdd-nsga2,pdd-nsga2:rate=0.6", runs=3)
    assert (len(before), len(stored()), len(runs)) == (2, 6, 9)
    assert before.items() <= stored().items()
    assert {path.parent.name for path in stored()} == {"nsga2", "pdd-nsga2"}


@pytest.mark.parametrize("change", [{"max_evals": 80}, {"pop_size": 12}, {"dtype": "float64"}])
def test_changed_settings_are_not_mixed_and_lose_nothing(study, stored, change):
    first = study()
    with pytest.warns(PddWarning, match="settings have changed"):
        second = study(**change)
    assert (len(second), len(stored())) == (2, 4)
    assert not second["igd"].equals(first["igd"])
    with pytest.warns(PddWarning, match="settings have changed"):
        pd.testing.assert_frame_equal(study(), first)


@pytest.mark.filterwarnings("ignore:settings have changed")
def test_an_edited_function_is_another_problem(study, stored):
    def shifted(by):
        return FunctionProblem(lambda X: X + by, 0, 1, 2, n_var=2)

    edits = [shifted(0), shifted(1), FunctionProblem(lambda X: X * 2, 0, 1, 2, n_var=2), shifted(0)]
    counts = [(study(problems=[problem], runs=1), len(stored()))[1] for problem in edits]
    assert counts == [1, 2, 3, 3]


def test_runs_copied_to_another_folder_are_reused(study, tmp_path):
    first = study()
    shutil.copytree(tmp_path / "study/runs", tmp_path / "other/runs")
    pd.testing.assert_frame_equal(study(out=tmp_path / "other"), first)


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b'{"format":1}'])
def test_a_damaged_run_is_done_again(study, stored, damage):
    first = study()
    (path, _), intact = stored().items()
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(PddWarning, match="damaged"):
        assert study()["igd"].equals(first["igd"])
    assert intact in stored().items()


@pytest.mark.parametrize("pattern", ["study.json", "runs/*/*.json"])
def test_a_newer_format_is_refused_and_left_alone(study, tmp_path, pattern):
    study()
    path = next(tmp_path.glob(f"study/{pattern}"))
    path.write_text(newer := json.dumps({"format": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        study()
    assert path.read_text() == newer


def test_the_saved_sample_still_opens():
    runs = load_study(SAMPLE)
    assert list(runs["problem"]) == ["zdt1", "iris"]
    stored = json.loads(next(SAMPLE.glob("runs/*/iris*")).read_text())
    assert runs["held_out_error"][1] == stored["metrics"]["held_out_error"]


def test_other_files_are_not_overwritten(study, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="but no study"):
        study(out=tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"


@pytest.fixture
def full_disk(monkeypatch):
    """Fails the writes with the given numbers. The first write is study.json."""

    def fail(*numbers):
        writes = iter(range(1, 100))

        def fsync(_):
            if next(writes) in numbers:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)

    return fail


def test_a_failed_write_costs_one_run(study, tmp_path, full_disk):
    full_disk(3)
    with pytest.warns(PddWarning, match="No space left"):
        assert list(study(runs=3)["seed"]) == [0, 2]
    assert len(list(tmp_path.glob("study/runs/nsga2/*"))) == 2
    assert list(study(runs=3)["seed"]) == [0, 1, 2]


def test_a_disk_that_stays_full_stops_the_study(study, stored, full_disk):
    full_disk(*range(3, 100))
    with pytest.warns(PddWarning), pytest.raises(InputError, match="the same command resumes"):
        study(runs=50)
    assert len(stored()) == 1


@pytest.mark.parametrize(
    ("fault", "reason"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: os.kill(os.getpid(), signal.SIGKILL), "worker died")],
)
def test_a_failing_run_is_recorded_and_tried_again(study, tmp_path, fault, reason):
    def objectives(X):
        return X if (tmp_path / "mended").exists() else fault()

    problems = [FunctionProblem(objectives, 0, 1, 2, n_var=2), "zdt1"]
    with pytest.warns(PddWarning, match=reason):
        runs = study(problems=problems)
    assert list(runs["failure"].str.contains(reason, na=False)) == [True, True, False, False]
    assert list(pd.read_csv(tmp_path / "study/summary.csv")["failed"]) == [2, 0]
    (tmp_path / "mended").touch()
    assert study(problems=problems)["failure"].isna().all()


@forking
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_study_resumes(study, stored, tmp_path, gated, blow):
    settings, started, _ = gated
    command = in_background(study, **settings)
    wait_for(lambda: started() == 3)
    worker = psutil.Process(int((tmp_path / "log").read_text().split()[-1]))
    os.kill(command.pid, blow)

    def is_gone():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(is_gone)
    command.join()
    before = stored()
    resumed = study(**settings)
    assert (len(before), started()) == (2, 6)
    assert before.items() <= stored().items()
    assert resumed["igd"].equals(study(**settings, out=tmp_path / "unbroken")["igd"])


@forking
def test_two_commands_on_one_folder_do_each_run_once(study, gated, monkeypatch):
    settings, started, go = gated
    first = in_background(study, **settings)
    wait_for(lambda: started() == 3)
    monkeypatch.setattr("warnings.warn", lambda message, *_, **__: "waiting" in str(message) and go.touch())
    second = study(**settings | {"runs": 6})
    first.join()
    assert (first.exitcode, started(), list(second["seed"])) == (0, 6, list(range(6)))


@pytest.mark.filterwarnings("ignore:settings have changed")
def test_another_revision_of_an_optimizer_runs_afresh(study, stored, monkeypatch):
    study(optimizers="nsga2,pdd-nsga2", runs=1)
    monkeypatch.setattr(NSGA2, "revision", 2)
    assert (len(study(optimizers="nsga2,pdd-nsga2", runs=1)), len(stored())) == (2, 4)


@pytest.mark.filterwarnings("ignore:settings have changed")
def test_nothing_is_reused_of_a_problem_that_cannot_be_recognised(study, stored, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sqlite3, pdd_nn\ndatabase = sqlite3.connect(':memory:')\n"
        "problem = pdd_nn.FunctionProblem(lambda X: database and X, 0, 1, 2, n_var=2)"
    )
    for count in (1, 2):
        with pytest.warns(PddWarning, match="no stored run .* is reused.*database holds a Connection"):
            study(problems=f"{tmp_path}/mine.py:problem", runs=1)
        assert len(stored()) == count


def test_the_sample_of_format_2_still_opens():
    points = load_study(SAMPLE.with_name("format-2"), fronts=True)
    X = points[["x1", "x2", "x3"]]
    assert [dtype.kind for dtype in X.dtypes] == ["i", "i", "f"]
    assert list(points["f2"]) == pytest.approx(list(-((X - 3) ** 2).sum(axis=1)))
    assert load_study(SAMPLE.with_name("format-2"))["igd"][0] == 0


def test_the_sample_of_format_2_with_columns_still_opens():
    points = load_study(SAMPLE.with_name("format-2-columns"), fronts=True)
    assert list(zip(points["f1"], points["columns"], strict=True)) == [(0, ""), (0.25, "petal length (cm)")]


def test_the_sample_of_format_3_still_opens():
    (path,) = SAMPLE.with_name("format-3").glob("runs/*/*.json")
    assert load_study(SAMPLE.with_name("format-3"))["hv"][0] == json.loads(path.read_text())["metrics"]["hv"]


@pytest.mark.parametrize("resumed", [False, True])
def test_hv_that_was_stored_with_platemos_shift_is_recomputed(study, stored, tmp_path, resumed):
    folder = shutil.copytree(SAMPLE.with_name("format-2-shifted-hv"), tmp_path / "study")
    before, fronts = stored(), {name: get_problem(name).pareto_front() for name in ("zdt3", "zdt1")}
    old = {path.name.partition("-")[0]: json.loads(path.read_text())["metrics"]["hv"] for path in before}
    if resumed:
        study(problems="zdt3,zdt1", n_var=2, pop_size=6, metric="hv")
    else:
        fronts["below"] = [[0, 1], [1, 0]]
    runs, points = load_study(folder), load_study(folder, fronts=True).groupby(["problem", "seed"])
    assert len(runs) == (4 if resumed else 3) and before.items() <= stored().items()
    for run in runs.itertuples():
        F = points.get_group((run.problem, run.seed))[["f1", "f2"]].to_numpy()
        assert run.hv == pytest.approx(hypervolume(F, fronts[run.problem]), abs=1e-12)
        assert (run.hv == old[run.problem]) == ((run.problem, run.seed) == ("zdt1", 0))
    notes = write_study_reports(folder, plots=not resumed)[0].notes
    (note,) = [note for note in notes if note.startswith("A warning")]
    assert "recomputed" in note and ("in 1 run" if resumed else "in 2 runs") in note


def test_variables_are_kept_on_request(study, tmp_path):
    first = study()
    assert "x1" not in load_study(tmp_path / "study", fronts=True)
    assert study(keep_variables=True)["igd"].equals(first["igd"])
    points = load_study(tmp_path / "study", fronts=True)
    assert points["x1"].astype(float).equals(points["f1"])
    assert list(points.groupby("seed").size()) == list(first["front_size"])


@pytest.mark.parametrize("true", [None, np.linspace([0, -2e-7], [1, -3e-7], 9)])
def test_a_maximised_problem_scores_as_its_negative(study, tmp_path, true):
    def problem(sign, **options):
        front = None if true is None else true * [1, sign]
        return FunctionProblem(
            lambda X: (X[:, 0], sign * 1e-7 * (X[:, 1] - X[:, 0] - 2)),
            0,
            1,
            2,
            n_var=2,
            reference_front=front,
            name=str(sign),
            **options,
        )

    runs = study(problems=[problem(1), problem(-1, maximize=[1])], runs=1)[["igd", "igd+", "hv", "collapsed"]]
    assert list(runs.iloc[0]) == pytest.approx(list(runs.iloc[1]))
    assert runs["hv"][0] > 0.1
    assert not runs["collapsed"].any()
    assert load_study(tmp_path / "study", fronts=True).query("problem == '-1'")["f2"].min() > 0


def test_known_points_and_patience(study):
    known = np.zeros((10, 30))
    known[:, 0] = np.linspace(0, 1, 10) ** 2
    runs = study(initial=known, patience=20, max_evals=5000, runs=1)
    assert runs["igd"][0] < 0.1  # ten random points have about 3
    assert runs["n_evals"][0] < 200
