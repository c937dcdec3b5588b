import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import torch
from distributed import Client

from pdd_nn import FunctionProblem, InputError, minimize
from pdd_nn.errors import PddWarning

run = partial(minimize, optimizer="nsga2", pop_size=8, max_evals=30, seed=0)


def problem(function, **options):
    return FunctionProblem(function, 0, 9, 2, n_var=3, integer=[2], **{"batched": False} | options)


def noisy(x):
    return {"F": [x[0] + np.random.rand(), torch.rand(()) - x[0]], "G": x[1] > 1}  # noqa: NPY002


def assert_same(a, b):
    assert torch.equal(a.X, b.X)
    assert torch.equal(a.F, b.F)


def test_processes_give_the_same_result_even_with_noise():
    state = torch.get_rng_state()
    serial = run(problem(noisy))
    assert torch.equal(torch.get_rng_state(), state)
    assert len((serial.F[:, 0] - serial.X[:, 0]).unique()) == len(serial.F) > 1
    assert_same(run(problem(noisy, workers=3)), serial)
    with ProcessPoolExecutor(2) as executor:
        assert_same(run(problem(lambda x: noisy(x), workers=executor)), serial)
    assert multiprocessing.active_children() == []


@pytest.mark.parametrize("batched", [False, True])
def test_threads_and_dask_give_the_same_result(batched):
    def function(X):
        return [X[..., 0] * X[..., 2], X[..., 1] - X[..., 0]]

    serial = run(problem(function, batched=batched))
    with ThreadPoolExecutor(4) as executor:
        assert_same(run(problem(function, batched=batched, workers=executor)), serial)
    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=2,
        dashboard_address=None,
        host="127.0.0.1",
        protocol="tcp://",
    ) as client:
        for executor in (client, client.get_executor()):
            assert_same(run(problem(function, batched=batched, workers=executor)), serial)


def test_calls_really_run_side_by_side_in_forks_if_they_cannot_be_sent():
    meeting = multiprocessing.Barrier(2)
    X = torch.arange(12.0).view(4, 3) / 2
    with pytest.warns(PddWarning, match="workers are forks"):
        F = problem(lambda x: (meeting.wait(30) * 0 + x[0], os.getpid()), workers=2).evaluate(X)
    assert torch.equal(F[:, 0], X[:, 0])
    assert len(set(F[:, 1].tolist()) - {os.getpid()}) == 2


class AwkwardError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        (lambda: 1 / 0, ZeroDivisionError, "division"),
        (lambda: os._exit(3), RuntimeError, "exit code 3"),
        (lambda: throw(AwkwardError(1, 2)), RuntimeError, "1 and 2"),
    ],
)
def test_a_failing_worker_costs_only_its_own_call(fault, kind, message, tmp_path):
    def function(x):
        with (tmp_path / "log").open("a") as log:
            if x[0] > 7 and not (tmp_path / "mended").exists():
                fault()
            log.write(".")
        return x[0], -x[0]

    with pytest.raises(kind, match=message) as caught:
        run(problem(function, workers=2), checkpoint=tmp_path / "run")
    assert caught.value.result.n_evals == len((tmp_path / "log").read_text())
    (tmp_path / "mended").touch()
    resumed = run(problem(function, workers=3), checkpoint=tmp_path / "run")
    assert len((tmp_path / "log").read_text()) == 30
    assert_same(resumed, run(problem(function)))


def throw(error):
    raise error


def test_after_a_failure_an_executors_running_calls_are_kept_and_the_rest_withdrawn():
    started, ended, failing = iter(range(99)), [], threading.Event()

    def function(x):
        if next(started) == 1:
            failing.set()
            raise OSError
        failing.wait(30)
        ended.append(x)
        return x[0], -x[0]

    with ThreadPoolExecutor(2) as executor, pytest.raises(OSError) as caught:
        run(problem(function, workers=executor))
    assert caught.value.result.n_evals == len(ended) >= 1


@pytest.mark.parametrize("workers", [0, 1.5, "4", True])
def test_bad_workers(workers):
    with pytest.raises(InputError, match="workers"):
        problem(noisy, workers=workers)
