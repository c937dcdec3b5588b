import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from safetensors.numpy import save_file

from pdd_nn import InputError, get_problem, minimize
from pdd_nn.optimizers import OPTIMIZERS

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
