"""Runs on a Dask cluster. Workers need pdd-nn installed, and no file of this machine."""

import pickle
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial

from pdd_nn.errors import InputError, PddWarning
from pdd_nn.runtime.processes import use_threads
from pdd_nn.studies.running.store import RunRecord
from pdd_nn.studies.running.worker import RunRequest, execute

try:
    from distributed import Client, as_completed
except ImportError:
    raise InputError("a scheduler needs Dask: pip install 'pdd-nn[dask]'") from None

_CONNECT_SECONDS = 15


def run_on_cluster(
    requests: list[RunRequest], finished: Callable[[RunRequest, RunRecord], None], *, address: str
) -> None:
    """Dask gives the runs of a lost worker to another."""

    def run(call: bytes, problem: bytes) -> RunRecord:
        # A local function travels whole, so the scheduler, which unpacks every task, need not import torch.
        return pickle.loads(call)(problem)

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting for them", PddWarning, 2)
        # Each problem is sent once, and as a task: scattered data would be lost with its worker.
        problems = {
            problem: client.submit(bytes, problem) for problem in {request.problem for request in requests}
        }
        pickled = (pickle.dumps(partial(_execute, replace(request, problem=b""))) for request in requests)
        pending = {
            client.submit(run, call, problems[request.problem], pure=False): request
            for call, request in zip(pickled, requests, strict=True)
        }
        for future in as_completed(list(pending), loop=client.loop):
            request = pending.pop(future)
            try:
                record = future.result()
            except CancelledError:
                raise InputError(f"lost the scheduler at {address}. The same command resumes.") from None
            except Exception as error:
                record = request.failure(f"{type(error).__name__}: {error}")
            future.release()
            finished(request, record)


def _execute(request: RunRequest, problem: bytes) -> RunRecord:
    use_threads(1)
    return execute(replace(request, problem=problem))
