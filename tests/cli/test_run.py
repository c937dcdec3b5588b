import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from pdd_nn import get_problem, igd, minimize
from pdd_nn.catalog import optimizer_names
from pdd_nn.data import DATASETS
from pdd_nn.problems import BENCHMARKS
from pdd_nn.reports import run as reports

MINE = """
calls = []
def f(x):
    calls.append(1)
    if len(calls) == LIMIT:
        raise FAULT
    return x[0], 1 - x[0] + x[1] ** 2
def g(x):
    return 0.5 - x[0]
"""
FUNCTION = (
    "--lower",
    "0,-1",
    "--upper",
    "1",
    "--n-obj",
    "2",
    "--numpy",
    "--row-wise",
    "--optimizer",
    "nsga2",
)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_does_not_import_torch():
    check = "import sys, pdd_nn.cli.main as m; m.app(['--help'], standalone_mode=False)"
    check += "; print('torch' in sys.modules)"
    shown = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True, check=True).stdout
    assert "reproduce" in shown
    assert shown.split()[-1] == "False"


@pytest.mark.parametrize("n_obj", [2, 3, 4])
def test_run_equals_minimize_and_saves_the_front(cli, tmp_path, n_obj):
    command = (
        "run",
        "wfg4",
        "--n-obj",
        n_obj,
        "--optimizer",
        "pdd-nsga2",
        "--param",
        "s=2",
        "--max-evals",
        500,
    )
    outcome = cli(*command, "--out", "here", "--json")
    problem = get_problem("wfg4", n_obj=n_obj)
    result = minimize(problem, "pdd-nsga2:s=2", max_evals=500, seed=0)
    assert json.loads(outcome.out)["igd"] == igd(result.F, problem.pareto_front())
    front = pd.read_csv("here/front.csv").to_numpy(np.float32)
    assert torch.equal(torch.from_numpy(front), torch.cat([result.F, result.X], 1))
    assert (tmp_path / "here/front.png").read_bytes().startswith(b"\x89PNG")
    again = cli(*command, "--out", "here")
    assert (again.code, "already exists" in again.err) == (2, True)


def test_a_network_front_has_held_out_errors(cli):
    shown = cli("run", "iris", "--optimizer", "mskea", "--hidden", 2, "--max-evals", 400).out
    assert "held_out_error" in shown
    assert "HV 0." in shown


def test_a_plain_function_with_constraints(cli, tmp_path):
    (tmp_path / "mine.py").write_text(MINE.replace("LIMIT", "0"))
    outcome = cli("run", "mine.py:f", *FUNCTION, "--constraints", "g", "--max-evals", 1000, "--json")
    assert 0.5 <= json.loads(outcome.out)["F"][0][0] < 0.52


@pytest.mark.parametrize(("fault", "code"), [("KeyboardInterrupt", 130), ("OSError('no licence')", 1)])
def test_a_broken_run_keeps_its_front(cli, tmp_path, fault, code):
    (tmp_path / "mine.py").write_text(MINE.replace("LIMIT", "350").replace("FAULT", fault))
    outcome = cli("run", "mine.py:f", *FUNCTION)
    assert outcome.code == code
    assert ("no licence" in outcome.err) == (code == 1)
    assert json.loads((tmp_path / "runs/f-1/run.json").read_text())["n_evals"] == 349


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lsmpo1"], "Did you mean 'lsmop1'?"),
        (["zdt1", "--optimizer", "nsag2"], "Did you mean 'nsga2'?"),
        (["zdt1", "--optimizer", "pdd-nsga2", "--param", "rte=1"], "Did you mean 'rate'?"),
        (["lsmop1", "--n-var", "5"], "needs n_var of at least"),
        (["zdt1", "--device", "cuda:99"], "not available"),
        (["zdt1", "--lower", "0"], "describe a function"),
        (["wine", "--optimizer", "mskea", "--max-evals", "100"], "1715 probes"),
    ],
)
def test_a_mistake_gets_one_message(cli, arguments, message):
    outcome = cli("run", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert len(outcome.err.strip().splitlines()) == 1
    assert message in outcome.err


def test_list_names_everything(cli):
    listing = json.loads(cli("list", "--json").out)
    names = {name for entries in listing.values() for entry in entries for name in entry["names"]}
    assert names >= {*optimizer_names(), *BENCHMARKS, *DATASETS}
    assert "rate=0.6" in cli("list").out


@pytest.mark.parametrize("version", [1, 2])
def test_saved_samples_keep_their_meaning(cli, version):
    sample = Path(__file__).parent / f"run-v{version}"
    saved, command = (
        json.loads((sample / "run.json").read_text()),
        ("run", "zdt1", "--n-var", 3, "--optimizer", "nsga2", "--json"),
    )
    today = json.loads(cli(*command, "--pop-size", 6, "--max-evals", 60).out)
    assert saved.pop("format") == version
    for key in saved.keys() - {"version", "seconds"}:
        assert today[key] == (
            saved[key]
            if isinstance(saved[key], dict | str)
            else pytest.approx(np.array(saved[key]), rel=1e-5)
        ), key
    again = json.loads(cli(*command, "--initial", sample / "front.csv", "--max-evals", len(saved["F"])).out)
    np.testing.assert_allclose(again["F"], saved["F"], rtol=1e-6)


def test_a_noisy_file_repeats_with_its_seed(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import random, numpy as np, torch\n"
        "def f(X): return X + random.random() + np.random.rand() + torch.rand(1)"
    )
    command = ("run", "mine.py:f", *FUNCTION[:6], "--max-evals", 50, "--json", "--seed")
    first, again, other = (json.loads(cli(*command, seed).out)["F"] for seed in (1, 1, 2))
    assert first == again != other


def test_integers_maximising_workers_and_a_pick(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def f(x): return 1e9 + x[0] / 3, x[0] - x[1] ** 2")
    flags = ("--integer", "x1,1", "--maximize", "f2", "--workers", 2, "--pick", "0,1", "--out", "here")
    shown = cli("run", "mine.py:f", *FUNCTION, *flags).out
    assert all(
        text in shown for text in ("6 evaluations", "no point was left", "f2 (max)", "picked: x1 = 1, x2 = 0")
    )
    front = pd.read_csv("here/front.csv", float_precision="round_trip")
    assert front.to_numpy().tolist() == [[1e9, 0, 0, 0], [1e9 + 1 / 3, 1, 1, 0]]


def test_a_front_that_cannot_be_saved_is_not_lost(cli, tmp_path, monkeypatch):
    write = reports.write_atomically

    def failing(where):
        def attempt(path, content):
            if where in str(path):
                raise OSError("No space left on device")
            write(path, content)

        return attempt

    command = ("run", "zdt1", "--n-var", 2, "--max-evals", 20, "--out", "chosen")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(reports, "write_atomically", failing("chosen"))
    assert cli(*command).code == 1
    (saved,) = tmp_path.glob("pdd-nn-*/front.csv")
    monkeypatch.setattr(reports, "write_atomically", failing(""))
    assert saved.read_text() in cli(*command).err


def test_a_benchmark_runs_without_pandas():
    check = "import sys, pdd_nn; pdd_nn.minimize('zdt1', max_evals=200); sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_a_users_own_attributes_are_not_taken_for_an_interface(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from pdd_nn import Problem\n"
        "class Mine(Problem):\n"
        "    held_out = chosen = module = set_workers = error_name = print\n"
        "    def objectives(self, X): return X\n"
        "problem = Mine([0, 0], [1, 1], 2)"
    )
    command = ("run", "mine.py:problem", "--max-evals", 50)
    assert cli(*command, "--out", "here").code == 0
    assert list(pd.read_csv("here/front.csv")) == ["f1", "f2", "x1", "x2"]
    assert "--workers applies to" in cli(*command, "--workers", 2).err


ON_A_TABLE = Path(__file__).parent / "run-on-a-table-v2"
NETWORK = ("--target", "label", "--hidden", 2, "--pop-size", 6, "--json")


@pytest.mark.parametrize("task", ["network", "features"])
def test_run_and_compare_pose_the_same_problem_on_a_file(cli, tmp_path, task):
    table = str(ON_A_TABLE / "table.csv")
    flags = ("--target", "label", "--task", task, "--pop-size", 6, "--max-evals", 30)
    ran = json.loads(cli("run", table, *flags, "--optimizer", "nsga2", "--json").out)
    study = ("--problems", table, "--optimizers", "nsga2", "--runs", 1, "--workers", 1, "--no-plots")
    assert cli("compare", *study, *flags, "--out", "study").code == 0
    (stored,) = (json.loads(path.read_text()) for path in tmp_path.glob("study/runs/*/*.json"))
    assert (
        ran["problem"]
        == stored["settings"]["problem"]
        == get_problem(table, target="label", task=task).identity()
    )
    assert ran["F"] == stored["F"]


def test_a_checkpoint_with_the_earlier_split_of_a_file_resumes(cli):
    shutil.copytree(ON_A_TABLE, ".", dirs_exist_ok=True)
    command = ("run", "table.csv", *NETWORK, "--optimizer", "nsga2", "--checkpoint")
    for budget in (30, 60, 90):  # the last goes on from a file that this release wrote
        resumed = cli(*command, "run.ckpt", "--max-evals", budget)
        assert (json.loads(resumed.out)["n_evals"], "the paper's split" in resumed.err) == (budget, True)
    problem = get_problem("table.csv", target="label", hidden=2, split="paper")
    whole = minimize(problem, "nsga2", pop_size=6, max_evals=90, seed=0)
    np.testing.assert_allclose(json.loads(resumed.out)["F"], whole.F)

    for budget in (30, 60):
        new = cli(*command, "new.ckpt", "--max-evals", budget)
        assert (new.code, "the paper's split" in new.err) == (0, False)
    pd.read_csv("table.csv").eval("x = x * x").to_csv("table.csv", index=False)
    assert "belongs to another run" in cli(*command, "run.ckpt", "--max-evals", 120).err
    Path("run.ckpt").write_text("not a checkpoint")
    assert "damaged" in cli(*command, "run.ckpt").err
