import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

from pdd_nn import FunctionProblem, InputError, get_problem, hypervolume, minimize
from pdd_nn.errors import PddWarning
from pdd_nn.optimizers import OPTIMIZERS
from tests.core.released_runs import RUNS
from tests.core.released_runs import SETTINGS as RELEASED_SETTINGS

SAMPLES = Path(__file__).parent / "checkpoints-v1"
SETTINGS = {"pop_size": 6, "max_evals": 600, "seed": 1}
ZDT1 = get_problem("zdt1", n_var=4)

KILLED = """
import os, signal, sys
from pdd_nn import get_problem, minimize
def die(search):
    if search.n_evals > 300:
        os.kill(os.getpid(), signal.SIGKILL)
minimize(get_problem("zdt1", n_var=4), "pdd-smpso", pop_size=6, max_evals=600, seed=1,
         checkpoint=sys.argv[1], checkpoint_every=0, callback=die)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_bit_for_bit(tmp_path):
    file, steps = tmp_path / "run.ckpt", []
    assert subprocess.run([sys.executable, "-c", KILLED, file]).returncode == -signal.SIGKILL
    unseeded = SETTINGS | {"seed": None}
    resumed = minimize(
        ZDT1, "pdd-smpso", **unseeded, checkpoint=file, callback=lambda s: steps.append(s.n_evals)
    )
    whole = minimize(ZDT1, "pdd-smpso", **SETTINGS)
    assert steps[0] > 300
    assert torch.equal(resumed.X, whole.X)
    assert torch.equal(minimize(ZDT1, "pdd-smpso", **SETTINGS, checkpoint=file).X, whole.X)


@pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")
@pytest.mark.parametrize("name", [*OPTIMIZERS, "pdd-nsga2"])
def test_saved_samples_still_resume(name, tmp_path):
    """The samples were saved by the first release, halfway through runs with SETTINGS."""
    file, steps = shutil.copy(SAMPLES / f"{name}.ckpt", tmp_path), []
    result = minimize(ZDT1, name, **SETTINGS, checkpoint=file, callback=lambda s: steps.append(s.n_evals))
    assert steps[0] > 100
    assert result.n_evals == 600
    assert torch.allclose(ZDT1.evaluate(result.X), result.F)


@pytest.mark.parametrize(
    ("problem", "optimizer", "changed", "message"),
    [
        (ZDT1, "nsga2", {"seed": 2}, "its seed is 1, not 2"),
        (ZDT1, "nsga2", {"max_evals": 500}, "its max_evals is 600"),
        (ZDT1, "nsga3", {}, "its optimizer is 'nsga2'"),
        (ZDT1, "nsga2:mutation_index=5", {}, "its parameter mutation_index"),
        (get_problem("zdt1", n_var=4, mirror=0), "nsga2", {}, "its problem mirror"),
    ],
)
def test_another_runs_file_is_refused_and_left_alone(problem, optimizer, changed, message, tmp_path):
    file = Path(shutil.copy(SAMPLES / "nsga2.ckpt", tmp_path))
    with pytest.raises(InputError, match=message):
        minimize(problem, optimizer, **SETTINGS | changed, checkpoint=file)
    assert file.read_bytes() == (SAMPLES / "nsga2.ckpt").read_bytes()


@pytest.mark.parametrize("keep", [0, 20, -20])
def test_a_damaged_file_is_refused(keep, tmp_path):
    file = tmp_path / "run.ckpt"
    file.write_bytes((SAMPLES / "nsga2.ckpt").read_bytes()[:keep])
    with pytest.raises(InputError, match="damaged"):
        minimize(ZDT1, "nsga2", **SETTINGS, checkpoint=file)


def test_a_newer_format_is_refused(tmp_path):
    save_file({}, tmp_path / "run.ckpt", {"pdd-nn checkpoint": json.dumps({"version": 99})})
    with pytest.raises(InputError, match="upgrade pdd-nn"):
        minimize(ZDT1, "nsga2", **SETTINGS, checkpoint=tmp_path / "run.ckpt")


def line(X):
    return X[:, 0], 1 - X[:, 0] + X[:, 1]


def own(function=line, **options):
    return FunctionProblem(function, 0.1, 0.7, 2, n_var=2, name="line", **options)


def test_a_released_file_of_a_users_function_resumes_with_a_caution(tmp_path):
    file, steps = shutil.copy(SAMPLES / "own-function.ckpt", tmp_path), []
    for changed in (own(constraints=lambda X: X[:, 0]), own(maximize=[0])):
        with pytest.raises(InputError, match=r"gained constraints|its problem maximize"):
            minimize(changed, "nsga2", **SETTINGS, checkpoint=file)
    with pytest.warns(PddWarning, match="would go unseen"):
        minimize(own(), "nsga2", **SETTINGS, checkpoint=file, callback=lambda s: steps.append(s.n_evals))
    assert (steps[0], steps[-1]) == (306, 600)


def test_the_sample_of_format_2_resumes(tmp_path):
    """It was saved after 33 calls, in the middle of a batch."""
    calls = []

    def counts(x):
        calls.append(x)
        return {"F": (x.sum(), -np.square(x - 3).sum()), "G": x[0] >= 1}

    problem = FunctionProblem(
        counts, 0, 9, 2, n_var=3, integer=[0, 1], maximize=[1], batched=False, numpy=True
    )
    settings = {"pop_size": 6, "max_evals": 60, "seed": 1, "patience": 30, "initial": [1, 1, 1]}
    file = shutil.copy(SAMPLES.with_name("checkpoints-v2") / "own-function.ckpt", tmp_path)
    resumed = minimize(problem, "nsga2", **settings, checkpoint=file, trust_checkpoint=True)
    assert len(calls) == 27
    assert torch.allclose(resumed.X, minimize(problem, "nsga2", **settings).X)


def test_a_changed_problem_is_refused_and_the_change_is_named(tmp_path):
    held = {"model": np.zeros(2), "calls": 0}

    def function(X):
        held["calls"] += 1
        return X + torch.from_numpy(held["model"])

    run = partial(minimize, optimizer="nsga2", pop_size=6, seed=0, checkpoint=tmp_path / "run")
    run(own(function), max_evals=30)
    held["calls"] = -5  # what the calls themselves change tells nothing
    run(own(function), max_evals=60)
    with pytest.raises(InputError, match="changed since, in constraints"):
        run(own(function, constraints=line), max_evals=60)
    held["model"] += 1
    with pytest.raises(InputError, match=r"changed since, in function\.held\.model"):
        run(own(function), max_evals=60)
    run(own(function), max_evals=66, trust_checkpoint=True)
    run(own(function), max_evals=72)
    assert held["calls"] == 2


def test_a_problem_that_cannot_be_recognised_resumes_only_on_trust(tmp_path):
    stream = (i for i in range(9))
    run = partial(minimize, own(lambda X: stream and X), "nsga2", max_evals=30, checkpoint=tmp_path / "run")
    with pytest.warns(PddWarning, match="stream holds a generator"):
        first = run()
    with pytest.raises(InputError, match="is not resumed"):
        run()
    assert torch.equal(run(trust_checkpoint=True).X, first.X)


def test_the_time_limit_keeps_each_call(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(calls)))
    problem = own(lambda x: calls.append(1) or (x[0], -x[0]), batched=False)
    run = partial(
        minimize, problem, "pdd-nsga2", pop_size=6, max_evals=200, seed=0, checkpoint=tmp_path / "run"
    )
    result = run(max_seconds=17)
    assert (result.stopped, result.n_evals, len(calls)) == ("time", 17, 17)
    assert run().n_evals == len(calls) == 200


def test_a_save_in_the_middle_of_a_batch_holds_its_calls(tmp_path):
    calls = []

    def function(x):
        calls.append(1)
        if len(calls) == 10:  # as the file would be after a kill
            shutil.copy(tmp_path / "run", tmp_path / "killed")
        return x[0], -x[0]

    run = partial(minimize, own(function, batched=False), "nsga2", pop_size=6, max_evals=20, seed=0)
    whole = run(checkpoint=tmp_path / "run", checkpoint_every=0)
    assert torch.equal(run(checkpoint=tmp_path / "killed").X, whole.X)
    assert len(calls) == 20 + 11


def test_a_failure_to_save_costs_no_result(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    track = {"count": lambda F: (F[:, 0] < 9).sum(), "odd": lambda F: {1}, "broken": lambda F: 1 / 0}
    with pytest.warns(PddWarning, match="broken failed") as caught:
        result = minimize(ZDT1, "nsga2", **SETTINGS, track=track, checkpoint=tmp_path / "a")
    assert (len(caught), result.history[-1]["count"], (tmp_path / "a").exists()) == (1, len(result.F), True)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(PddWarning, match="No space left") as caught:
        unsaved = minimize(ZDT1, "nsga2", **SETTINGS, checkpoint=tmp_path / "b", checkpoint_every=0)
    assert len(caught) == 1
    assert torch.equal(unsaved.X, result.X)


@pytest.mark.parametrize("name", RUNS)
def test_autos_samples_of_format_2_resume_where_they_were_stopped(name, tmp_path):
    """Digests of code differ between versions of Python, hence the trust."""
    (problem, stopped_at), steps = RUNS[name], []
    file = shutil.copy(SAMPLES.with_name("checkpoints-v2") / f"{name}.ckpt", tmp_path)
    watch = {"callback": lambda search: steps.append(search.n_evals), "trust_checkpoint": True}
    resumed = minimize(problem(), **RELEASED_SETTINGS, checkpoint=file, **watch)
    whole = minimize(problem(), **RELEASED_SETTINGS)
    assert steps[0] > stopped_at - 150  # at worst, the iteration that was under way begins again
    assert resumed.n_evals == 900
    corner = whole.F.max(0).values + 1
    assert hypervolume(resumed.F, point=corner) > 0.9 * hypervolume(whole.F, point=corner)
