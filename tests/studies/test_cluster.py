"""A real scheduler and two worker processes, all on loopback."""

import asyncio
import os
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import psutil
import pytest

from pdd_nn import InputError, compare, load_study
from pdd_nn.runtime.launch import start_clean
from pdd_nn.studies.comparison import comparison_plan
from pdd_nn.studies.running.scheduler import run_plan
from pdd_nn.studies.running.store import Store
from pdd_nn.studies.running.worker import execute

inproc = pytest.importorskip("distributed.comm.inproc")

PROBLEM = """
from pdd_nn import FunctionProblem
problem = FunctionProblem(lambda X: ((X**2).sum(1), ((X - 1) ** 2).sum(1)), -2, 2, 2, n_var=3)
"""
OPTIMIZER = """
from dataclasses import dataclass
from pdd_nn.optimizers.nsga2 import NSGA2

@dataclass(frozen=True, kw_only=True)
class Mine(NSGA2):
    name = "mine"
"""


def serve(pipe):
    import dask
    from distributed import Scheduler, Worker

    inproc.global_manager._ip = "127.0.0.1"  # or Dask asks for a route to a public address
    dask.config.set({f"distributed.{kind}.http.routes": [] for kind in ("scheduler", "worker")})
    dask.config.set({"distributed.comm.timeouts.connect": "2s"})  # how long the dead worker is tried
    loopback = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}

    async def run(folder, *scheduler):
        os.chdir(folder)
        node = Worker(*scheduler, nthreads=1, **loopback) if scheduler else Scheduler(**loopback)
        async with node:
            pipe.send((os.getpid(), node.address))
            await node.finished()

    asyncio.run(run(*pipe.recv()))


@pytest.fixture
def start_node(tmp_path_factory, monkeypatch):
    """Nodes come from the fork server, which has imported torch already, and nothing of the user's."""
    monkeypatch.setattr(inproc.global_manager, "_ip", "127.0.0.1")
    nodes = []

    def start(*scheduler):
        nodes.append(node := start_clean(serve, execute.__module__))
        node.pipe.send((tmp_path_factory.mktemp("node"), *scheduler))
        pid, address = node.pipe.recv()
        return psutil.Process(pid), address

    yield start
    for node in reversed(nodes):
        node.stop()
        node.join()
        node.pipe.close()


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """A study that needs three files of the user's."""
    (tmp_path / "own.py").write_text(PROBLEM)
    (tmp_path / "own_optimizer.py").write_text(OPTIMIZER)
    x = np.random.default_rng(0).normal(size=(60, 2)).round(3)
    pd.DataFrame(x, columns=["a", "b"]).assign(label=x.sum(1) > 0).to_csv(tmp_path / "own.csv", index=False)
    monkeypatch.syspath_prepend(tmp_path)
    yield {
        "title": "cluster",
        "problems": ["zdt1", "iris", f"{tmp_path}/own.py:problem", f"{tmp_path}/own.csv"],
        "optimizers": ["pdd-nsga2", import_module("own_optimizer").Mine()],
        "runs": 3,
        "pop_size": 10,
        "max_evals": 300,
    }
    del sys.modules["own_optimizer"]


def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(tmp_path, start_node, settings):
    local = compare(**settings, out=tmp_path / "local", workers=1)
    plan = comparison_plan(settings)
    for file in tmp_path.glob("own*"):
        file.unlink()  # the workers cannot have read them
    _, address = start_node()
    (doomed, _), _ = (start_node(address) for _ in range(2))

    def kill_one_midway(done, total):
        if done == 4:
            doomed.kill()

    counts = run_plan(plan, Store(tmp_path / "cluster"), scheduler=address, progress=kill_one_midway)
    assert (counts.done, counts.failed) == (24, 0)
    doomed.wait(timeout=60)
    times = ["seconds", "cpu_seconds"]
    remote = load_study(tmp_path / "cluster").drop(columns=times)
    pd.testing.assert_frame_equal(remote, local.drop(columns=times), check_exact=True)


@pytest.mark.filterwarnings("ignore:the scheduler")
def test_a_scheduler_that_goes_away_gets_one_message(study, start_node, monkeypatch):
    scheduler, address = start_node()
    cluster = import_module("pdd_nn.studies.running.dask_cluster")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    as_completed = cluster.as_completed
    monkeypatch.setattr(cluster, "as_completed", lambda *a, **k: (as_completed(*a, **k), scheduler.kill())[0])
    with pytest.raises(InputError, match="lost the scheduler"):
        study(scheduler=address)
    with pytest.raises(InputError, match="cannot reach"):
        study(scheduler=address)
