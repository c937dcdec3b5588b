"""A batch's calls, one after another or side by side. Whatever breaks them off, each that ends is yielded."""

import multiprocessing
import os
import pickle
import platform
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from functools import cached_property, lru_cache, partial
from queue import SimpleQueue
from typing import Any, NamedTuple, Protocol

import cloudpickle
import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.objectives import Values
from pdd_nn.core.problem import Evaluator, Piece
from pdd_nn.core.tensors import Array, to_host
from pdd_nn.errors import InputError, whole_number
from pdd_nn.problems.calls import Calls
from pdd_nn.runtime.processes import ProcessPool, WorkerDied
from pdd_nn.runtime.seeding import forked_globals, seed_globals
from pdd_nn.runtime.user_code import pack


class Job(NamedTuple):
    rows: Array
    points: Array
    seed: int


class Pool(Protocol):
    width: int
    """Into how many parts to split the batch of a batched function."""

    def start(self, waiting: deque[Job]) -> None:
        """Take as many of the jobs as can be started."""

    def ended(self, *, block: bool) -> Iterator[tuple[Job, Values | BaseException]]: ...

    def withdraw(self) -> None:
        """Drop the jobs that were taken but have not begun."""

    def __len__(self) -> int:
        """The number of jobs under way."""


def checked_workers(workers: Any) -> Any:
    """An executor, or a number of processes."""
    if hasattr(workers, "submit"):
        return workers
    if isinstance(workers, int) and workers == -1:
        return os.cpu_count() or 1
    return 1 if workers is None else whole_number("workers, if it is not an executor,", workers, 1)


@contextmanager
def evaluating(calls: Calls, workers: Any) -> Iterator[Evaluator]:
    if not isinstance(workers, int):
        yield partial(_side_by_side, calls, _Borrowed(calls, workers))
    elif workers == 1 or multiprocessing.current_process().daemon:  # a daemon may start no processes
        yield partial(_in_turn, calls)
    else:
        with closing(_LocalPool(calls, workers)) as pool:
            yield partial(_side_by_side, calls, pool)


def _jobs(calls: Calls, X: Tensor, seeds: Array, width: int) -> deque[Job]:
    points, n = to_host(X), len(X)
    parts = np.array_split(np.arange(n), min(width, n) if calls.batched else n)
    return deque(Job(rows, points[rows], int(seeds[rows[0]])) for rows in parts)


def _seeded(calls: Calls, job: Job) -> Values:
    """A noisy function draws the same numbers in any process, and other numbers for each point."""
    seed_globals(job.seed, calls.device)
    return calls(job.points)


def _in_turn(
    calls: Calls, X: Tensor, seeds: Array, has_time: Callable[[], bool]
) -> Generator[Piece, None, None]:
    with forked_globals(calls.device):
        for job in _jobs(calls, X, seeds, 1):
            yield Piece(job.rows, *_seeded(calls, job))
            if not has_time():
                return


def _side_by_side(
    calls: Calls, pool: Pool, X: Tensor, seeds: Array, has_time: Callable[[], bool]
) -> Generator[Piece, None, None]:
    """After a failure or at the time limit, the calls under way are awaited. After Ctrl-C they are not."""
    waiting, failures = _jobs(calls, X, seeds, pool.width), list[BaseException]()

    def pieces(block: bool) -> Iterator[Piece]:
        for job, outcome in pool.ended(block=block):
            if isinstance(outcome, BaseException):
                failures.append(outcome)
            else:
                yield Piece(job.rows, *outcome)

    try:
        pool.start(waiting)
        while len(pool):
            yield from pieces(block=True)
            if failures or not has_time():
                pool.withdraw()
            else:
                pool.start(waiting)
    except KeyboardInterrupt:
        yield from pieces(block=False)
        raise
    finally:
        pool.withdraw()
    if failures:
        raise failures[0]


class _LocalPool:
    """Our own processes, which last as long as the run."""

    def __init__(self, calls: Calls, size: int) -> None:
        self.width, self._name = size, calls.name
        self._processes = ProcessPool(partial(_outcome, _Parcel(calls)), size, str(calls.device))

    def __len__(self) -> int:
        return len(self._processes)

    def start(self, waiting: deque[Job]) -> None:
        self._processes.start(waiting)

    def ended(self, *, block: bool) -> Iterator[tuple[Job, Values | BaseException]]:
        for job, reply in self._processes.completed(block=block):
            if isinstance(reply, WorkerDied):
                yield job, RuntimeError(f"a worker died in {self._name} (exit code {reply.exit_code})")
            else:
                yield job, cloudpickle.loads(reply)

    def withdraw(self) -> None:
        """Every job that was taken has begun."""

    def close(self) -> None:
        self._processes.close()


def _outcome(parcel: "_Parcel", job: Job) -> bytes:
    try:
        return pickle.dumps(parcel(job))
    except BaseException as error:
        error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
        with suppress(Exception):  # not every exception survives the journey
            cloudpickle.loads(packed := cloudpickle.dumps(error))
            return packed
        return pickle.dumps(RuntimeError("".join(traceback.format_exception_only(error)).rstrip()))


class _Borrowed:
    """The user's executor, which is left running."""

    def __init__(self, calls: Calls, executor: Any) -> None:
        self._executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        self.width = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        self._call = _Parcel(calls)
        self._running: dict[Future[Values], Job] = {}
        self._ended: SimpleQueue[Future[Values]] = SimpleQueue()

    def __len__(self) -> int:
        return len(self._running)

    def start(self, waiting: deque[Job]) -> None:
        while waiting:
            future = self._executor.submit(self._call, job := waiting.popleft())
            self._running[future] = job
            future.add_done_callback(self._ended.put)

    def ended(self, *, block: bool) -> Iterator[tuple[Job, Values | BaseException]]:
        while block or not self._ended.empty():
            if (job := self._running.pop(future := self._ended.get(), None)) is not None:
                block = False
                if future.cancelled():
                    yield job, InputError("the executor has cancelled a call")
                else:
                    yield job, future.exception() or future.result()

    def withdraw(self) -> None:
        self._running = {future: job for future, job in self._running.items() if not future.cancel()}


class _Parcel:
    """Calls that travel with their code, lambdas included, and that a worker unpacks only once."""

    def __init__(self, calls: Calls, home: tuple[str, int] | None = None) -> None:
        self._calls, self._home = calls, home or _this_process()

    def __call__(self, job: Job) -> Values:
        if self._home == _this_process():  # threads share the generators, so seeding them would clash
            return self._calls(job.points)
        return _seeded(self._calls, job)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed, self._home, torch.get_default_dtype())

    @cached_property
    def _packed(self) -> bytes:
        return pack(self._calls, with_code=True)


@lru_cache(maxsize=4)
def _unpacked(packed: bytes, home: tuple[str, int], default_dtype: torch.dtype) -> _Parcel:
    torch.set_default_dtype(default_dtype)
    parcel = _Parcel(cloudpickle.loads(packed), home)
    parcel._packed = packed  # a scheduler may pass it on
    return parcel


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()
