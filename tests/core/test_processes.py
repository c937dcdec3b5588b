"""Workers start cleanly, find what the caller had, and leave nothing behind."""

import importlib
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
import warnings
from contextlib import closing, suppress
from pathlib import Path

import joblib
import numpy as np
import psutil
import pytest
import torch
from torch import nn

from pdd_nn import FunctionProblem, InputError, SparseNetClassifier, compare, minimize
from pdd_nn.errors import PddWarning
from pdd_nn.runtime import launch
from pdd_nn.runtime.processes import ProcessPool, WorkerDied
from pdd_nn.runtime.user_code import pack
from pdd_nn.training.parameters import FitParameters

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")


def in_worker(function, **options):
    with closing(ProcessPool(lambda _: function(), 1, **options)) as pool:
        return dict(pool.map_unordered([0]))[0]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def users_module(tmp_path, monkeypatch):
    def load(code):
        (tmp_path / "simulator.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module("simulator")

    yield load
    sys.modules.pop("simulator", None)


def test_a_worker_finds_the_callers_present_surroundings(tmp_path, monkeypatch):
    def surroundings():
        with pytest.raises(UserWarning):
            warnings.warn("strict", stacklevel=1)
        return Path.cwd(), sys.path, dict(os.environ), torch.get_default_dtype(), np.geterr()

    in_worker(int)  # the server is older than the changes
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("LICENCE", "7")
    torch.set_default_dtype(torch.float64)
    try:
        with warnings.catch_warnings(), np.errstate(divide="raise"):
            warnings.filterwarnings("error", "strict")
            assert in_worker(surroundings) == surroundings()
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_worker_inherits_no_memory_and_prints_where_the_caller_does(capfd, monkeypatch):
    monkeypatch.setattr(sys, "left_by_the_caller", True, raising=False)
    assert in_worker(lambda: print("hello") or hasattr(sys, "left_by_the_caller")) is False
    assert capfd.readouterr().out == "hello\n"


@linux
@pytest.mark.parametrize("module", ["pdd_nn.studies.running.worker", "pdd_nn.training.nn.gradual_pruning"])
def test_the_fork_server_has_no_threads(module):
    assert in_worker(lambda: psutil.Process().parent().parent().num_threads(), module=module) == 1


@linux
def test_a_fork_server_that_was_killed_is_replaced(monkeypatch):
    monkeypatch.setattr(launch, "_server", server := launch._ForkServer())
    server.socket, gone = launch.socket.socketpair(type=launch.socket.SOCK_SEQPACKET)
    gone.close()
    assert in_worker(lambda: 7) == 7
    server.socket.close()


def test_a_function_is_sent_once_to_each_worker():
    calls = []
    with closing(ProcessPool(lambda item: calls.append(item) or len(calls), 1)) as pool:
        assert dict(pool.map_unordered("abc")) == {"a": 1, "b": 2, "c": 3}


def test_a_users_module_travels_as_it_is_now_and_is_not_run_again(users_module, tmp_path):
    simulator = users_module(
        "import functools\nSCALE = SHIFT = 1\n"
        "@functools.cache\ndef factorial(n): return n * factorial(n - 1) if n else 1\n"
        "class Model:\n    @functools.cached_property\n    def size(self): return factorial(3)\n"
        "def run(): return SCALE * Model().size + SHIFT"
    )
    simulator.SCALE = 10
    (tmp_path / "simulator.py").write_text("raise SystemExit")
    assert in_worker(lambda: setattr(simulator, "SHIFT", 5) or simulator.run()) == 65


def test_a_library_outside_site_packages_is_imported_and_not_sent(users_module, tmp_path):
    (tmp_path / "simulator-1.0.dist-info").mkdir()
    simulator = users_module("import threading\nLOCK = threading.Lock()\ndef f(): return LOCK.locked()")
    with warnings.catch_warnings(action="error", category=PddWarning):
        assert in_worker(simulator.f) is False


@pytest.mark.parametrize("zeros", [np.zeros, torch.zeros])
def test_views_still_share_their_memory(zeros):
    flat = zeros(6)
    flat, matrix, reversed_ = pickle.loads(
        pack((flat, flat[2:].reshape(2, 2).T, np.arange(3)[::-1]), with_code=True)
    )
    flat[3] = 1
    assert (matrix.tolist(), reversed_.tolist()) == ([[0, 0], [1, 0]], [2, 1, 0])


def test_a_slice_travels_without_the_rest_and_a_mapped_file_without_its_content(tmp_path):
    assert len(pack(np.zeros(10**6)[:3], with_code=True)) < 1000
    np.save(tmp_path / "table.npy", np.arange(10.0**5))
    rows = np.load(tmp_path / "table.npy", mmap_mode="r")[7::2]
    assert len(pack(rows, with_code=True, same_machine=True)) < 1000
    assert in_worker(lambda: rows[:2].tolist()) == [7, 9]


@pytest.mark.filterwarnings("ignore:.*weight_norm.*deprecated")
def test_a_module_keeps_its_parametrizations_and_gradient_hooks():
    def gradients():
        net.zero_grad()
        net(torch.ones(2)).sum().backward()
        return [weights.grad.tolist() for weights in net.parameters()]

    layers = nn.utils.parametrizations.weight_norm(nn.Linear(2, 3)), nn.utils.weight_norm(nn.Linear(3, 1))
    net = nn.Sequential(*layers)
    net[1].bias.register_hook(lambda gradient: 5 * gradient)
    found = in_worker(gradients)
    assert found == gradients()
    assert [5.0] in found


class LoadsOnlyHere:
    def __reduce__(self):
        return getattr, (sys, "left_by_the_caller")


@linux
@pytest.mark.parametrize("held", ["threading.Lock()", "here"])
def test_what_cannot_be_sent_is_forked_with_a_warning(held, users_module, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "left_by_the_caller", True, raising=False)
    monkeypatch.setattr("builtins.here", LoadsOnlyHere(), raising=False)
    simulator = users_module(f"import threading\nHELD = {held}\ndef f(X): return HELD and X")
    with pytest.warns(PddWarning, match="workers are forks.*(lock|left_by_the_caller)"):
        assert in_worker(lambda: simulator.f(7)) == 7
    with pytest.raises(InputError, match="cannot be sent"):
        in_worker(lambda: simulator.f(7), device="cuda")
    problems = [FunctionProblem(simulator.f, 0, 1, 2, n_var=2), "zdt1"]
    with pytest.warns(PddWarning, match="workers are forks"):
        runs = compare(
            problems=problems,
            optimizers="nsga2",
            runs=1,
            pop_size=4,
            max_evals=8,
            workers=1,
            out=tmp_path / "study",
        )
    assert list(runs["n_evals"]) == [8, 8]


def test_without_fork_a_worker_is_a_new_interpreter_that_ends_with_its_parent(tmp_path, monkeypatch):
    def hang(_):
        (tmp_path / "new").write_text(f"{os.getpid()} {subprocess.Popen(sleep).pid}")
        (tmp_path / "new").rename(tmp_path / "pids")
        time.sleep(600)

    sleep = [sys.executable, "-c", "import time; time.sleep(600)"]
    (tmp_path / "hang").write_bytes(pack(hang, with_code=True))
    code = (
        "import pickle, sys; from pdd_nn.runtime import launch, processes; launch.HAS_FORK = False\n"
        "list(processes.ProcessPool(pickle.load(open(sys.argv[1], 'rb')), 1).map_unordered([0]))"
    )
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / "hang"]) as parent:
        wait_for((tmp_path / "pids").exists)
        parent.kill()
    wait_for(lambda: all(is_gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()))


@linux
def test_a_worker_that_dies_takes_its_programs_along(tmp_path):
    def crash():
        (tmp_path / "pid").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
        os.kill(os.getpid(), signal.SIGKILL)

    assert in_worker(crash) == WorkerDied(-signal.SIGKILL)
    wait_for(lambda: is_gone(int((tmp_path / "pid").read_text())))


@linux
@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("in_study", [False, True])
def test_ctrl_c_or_a_kill_ends_the_programs_that_a_function_started(blow, in_study, tmp_path):
    def simulate(x):
        script = 'echo $$ $PPID >> "$0"; exec sleep 600'
        subprocess.Popen(["sh", "-c", script, log], start_new_session=True)
        sum(range(10**12))  # holds the interpreter's lock

    def command():
        os.setsid()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        problem = FunctionProblem(simulate, 0, 1, 2, n_var=2, batched=False, workers=2)
        with suppress(KeyboardInterrupt):
            compare(
                problems=[problem], optimizers="nsga2", workers=1, out=tmp_path / "study"
            ) if in_study else minimize(problem)

    (log := tmp_path / "pids").touch()
    in_worker(int)  # so that the command need not start a server
    (process := multiprocessing.get_context("fork").Process(target=command)).start()
    wait_for(lambda: len(log.read_text().split()) == 4)
    os.killpg(process.pid, blow)
    process.join()
    wait_for(lambda: all(is_gone(int(pid)) for pid in log.read_text().split()))


@linux
def test_all_cores_are_those_that_the_process_may_use():
    def counts():
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        return FunctionProblem(abs, 0, 1, 2, n_var=2, workers=-1).workers, threads(-1), threads(-2)

    assert in_worker(counts) == (1, 1, 1)


def threads(n_jobs):
    return FitParameters.checked(SparseNetClassifier(n_jobs=n_jobs).get_params(), 0.0, None).threads


def test_n_jobs_means_the_same_under_any_joblib_backend():
    class Cluster(joblib.parallel.ThreadingBackend):
        def effective_n_jobs(self, n_jobs):
            return 1000

    with joblib.parallel_config(backend=Cluster()):
        assert [threads(n) for n in (None, 2, -1)] == [1, 2, joblib.cpu_count()]


SCRIPT = """
from pdd_nn.cli.common import importing
with importing():
    import numpy as np, polars as pl, torch
    from torch.utils import backend_registration
    from pdd_nn import FunctionProblem, ModuleProblem, compare, minimize

table = pl.DataFrame({"shop": np.arange(5000) % 7, "price": np.arange(5000)})  # whole, for exact sums
def plan(x):
    return table.filter(pl.col("price") > 2500 * x[0]).group_by("shop").sum()["price"].max(), x[0] + x[1]
for workers in (1, 2):
    problem = FunctionProblem(plan, [0, 0], [1, 1], 2, batched=False, numpy=True, workers=workers)
    print(minimize(problem, "nsga2", pop_size=4, max_evals=8, max_seconds=60, seed=0).X.tolist())

# With a device of any kind, autograd starts threads, and then refuses to run in a fork.
getattr(backend_registration, "_setup_privateuseone_for_python_backend", int)()
rows = torch.ones(3, 2)
problem = ModuleProblem(torch.nn.Linear(2, 1), lambda net: (net(rows).sum(), net(-rows).sum()), n_obj=2)
runs = compare(problems=[problem], optimizers="auto", runs=1, pop_size=10, max_evals=100, out="study")
print(runs["n_evals"][0])
"""


def test_a_script_without_a_guard_that_has_used_threads(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True, timeout=300)
    serial, parallel, n_evals = printed.splitlines()
    assert (parallel, n_evals) == (serial, "100")
