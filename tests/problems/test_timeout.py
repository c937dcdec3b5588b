import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
import psutil
import pytest
import torch

from pdd_nn import FunctionProblem, InputError, compare, minimize
from pdd_nn.errors import PddWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*gave None, NaN")
START = [[0.1, 0.5], [0.95, 0.0], [0.3, 0.5], [0.5, 0.5]]
run = partial(minimize, optimizer="nsga2", pop_size=4, max_evals=4, seed=0, initial=START)
problem = partial(FunctionProblem, lower=[0, 0], upper=[1, 1], n_obj=2, batched=False, numpy=True)


def hangs(x):
    time.sleep(600 * (x[0] > 0.9))
    return x[0], -x[0]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_call_that_hangs_is_ended_with_its_program_and_is_charged(workers, tmp_path):
    def simulate(x):
        if x[0] > 0.9:
            program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            (tmp_path / "pid").write_text(str(program.pid))
            program.wait()
        return {"F": [x[0], -x[0]], "G": x[1] - 1}

    with pytest.warns(PddWarning, match="1 of 4 calls of simulate timed out after 1 s"):
        result = run(problem(simulate, workers=workers, timeout=1))
    assert (result.n_evals, sorted(result.X[:, 0].tolist())) == (4, [0.1, 0.3, 0.5])
    with suppress(psutil.NoSuchProcess):
        assert psutil.Process(int((tmp_path / "pid").read_text())).status() == psutil.STATUS_ZOMBIE


def test_a_batched_call_loses_all_its_points():
    with pytest.warns(PddWarning, match="1 of 1 calls"):
        assert problem(lambda X: time.sleep(600), batched=True, timeout=0.05).evaluate(START).isnan().all()


def test_a_timeout_that_is_never_reached_changes_nothing():
    weights = torch.zeros(2, requires_grad=True)

    def noisy(x):
        weights.copy_(x)  # which needs the caller's `no_grad`
        return weights + np.random.rand()  # noqa: NPY002

    with torch.no_grad():
        plain, limited = (run(problem(noisy, numpy=False, timeout=t), max_evals=20) for t in (None, 1e9))
    assert torch.equal(plain.F, limited.F)
    assert "timeout" not in problem(hangs).contents()
    assert problem(hangs, timeout=5).contents()["timeout"] == 5


@pytest.mark.parametrize(("own", "of_the_study"), [(1, None), (None, 1)])
def test_in_a_study(tmp_path, own, of_the_study):
    settings = {"runs": 1, "pop_size": 4, "max_evals": 4, "initial": START, "workers": 1, "out": tmp_path}
    runs = compare(
        problems=[problem(hangs, timeout=own)], optimizers="nsga2", timeout=of_the_study, **settings
    )
    assert list(runs["n_evals"]) == [4]
    assert "1 of 4 calls of hangs timed out" in next(tmp_path.glob("runs/*/*.json")).read_text()


def test_on_the_command_line(cli, tmp_path):
    (tmp_path / "mine.py").write_text("import time\ndef f(X): time.sleep(600)")
    flags = "--lower 0 --upper 1 --n-var 2 --n-obj 2 --optimizer nsga2 --pop-size 4 --max-evals 8"
    said = cli("run", f"{tmp_path}/mine.py:f", *flags.split(), "--timeout", 0.05)
    assert "2 of 2 calls of f timed out" in said.err
    assert "--timeout applies to" in cli("run", "zdt1", "--timeout", 1).err


@pytest.mark.parametrize("timeout", [0, -1, "60", True, np.nan, np.inf])
def test_bad_timeouts(timeout):
    with pytest.raises(InputError, match="timeout must be"):
        problem(hangs, timeout=timeout)


def test_calls_that_could_not_be_ended_are_refused():
    with pytest.raises(InputError, match="differentiable"):
        problem(hangs, numpy=False, differentiable=True, timeout=1)
    with ThreadPoolExecutor() as executor:
        with pytest.raises(InputError, match="executor"):
            problem(hangs, workers=executor, timeout=1)
        with pytest.raises(InputError, match="executor"):
            problem(hangs, timeout=1).set_workers(executor)
