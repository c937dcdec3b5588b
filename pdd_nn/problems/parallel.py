"""A batch's calls, serial or parallel. Whatever breaks them off, each that ends is yielded."""

import multiprocessing
import os
import pickle
import platform
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager, suppress
from functools import cached_property, lru_cache, partial
from numbers import Real
from queue import SimpleQueue
from typing import Any, NamedTuple, Protocol

import cloudpickle
import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.objectives import Values
from pdd_nn.core.problem import CallRunner, Piece
from pdd_nn.core.tensors import Array, to_host
from pdd_nn.errors import InputError, PddWarning, whole_number
from pdd_nn.problems.calls import Calls
from pdd_nn.runtime.processes import ProcessPool, TimedOut, WorkerDied
from pdd_nn.runtime.seeding import forked_globals, seed_generators, seed_globals
from pdd_nn.runtime.user_code import pack


class WorkItem(NamedTuple):
    """The points of one call."""

    rows: Array
    points: Array
    seed: int
    inference: bool
    gradients: bool
    """Torch's modes where the call was asked for."""


class CallPool(Protocol):
    width: int
    """Into how many parts to split the batch of a batched function."""

    def start(self, waiting: deque[WorkItem]) -> None:
        """Take as many of the items as can be started."""

    def completed(self, *, block: bool) -> Iterator[tuple[WorkItem, Values | BaseException]]: ...

    def cancel_pending(self) -> None:
        """Drop the items that were taken but have not begun."""

    def __len__(self) -> int:
        """The number of items under way."""


def checked_workers(workers: Any) -> Any:
    """An executor, or a number of processes."""
    if hasattr(workers, "submit"):
        return workers
    if isinstance(workers, int) and workers == -1:
        return _all_cores()
    return 1 if workers is None else whole_number("workers, if it is not an executor,", workers, 1)


def checked_timeout(timeout: Any, workers: Any) -> float:
    if isinstance(timeout, bool) or not (isinstance(timeout, Real) and 0 < float(timeout) < np.inf):
        raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}")
    if not isinstance(workers, int):
        raise InputError("an executor's calls cannot be ended: with a timeout, workers must be a number")
    return float(timeout)


def _all_cores() -> int:
    """Those that affinity and cgroup quotas leave to this process."""
    from joblib import cpu_count  # a run without workers need not wait for it

    return int(cpu_count())


@contextmanager
def evaluating(calls: Calls, workers: Any, timeout: float | None = None) -> Iterator[CallRunner]:
    """Any processes of ours are ready on entry."""
    if not isinstance(workers, int):
        yield partial(_in_parallel, calls, _ExecutorCallPool(calls, workers))
    elif timeout is None and (workers == 1 or multiprocessing.current_process().daemon):
        yield partial(_serially, calls)  # a daemon is already one of some pool's workers
    else:
        with closing(_ProcessCallPool(calls, workers, timeout)) as pool:
            pool.prepare()
            yield partial(_in_parallel, calls, pool)


def _work_items(calls: Calls, X: Tensor, seeds: Array, width: int) -> deque[WorkItem]:
    points, n = to_host(X), len(X)
    parts = np.array_split(np.arange(n), min(width, n) if calls.batched else n)
    modes = torch.is_inference_mode_enabled(), torch.is_grad_enabled()
    return deque(WorkItem(rows, points[rows], int(seeds[rows[0]]), *modes) for rows in parts)


def _seeded(calls: Calls, item: WorkItem) -> Values:
    """A noisy function draws the same numbers in any process, and other numbers for each point."""
    seed_globals(item.seed, calls.device)
    return calls(item.points)


def _in_a_worker(calls: Calls, item: WorkItem) -> Values:
    """Every worker has a copy of a noisy function's own generators, and so would make the same draws."""
    if calls.noisy:
        seed_generators(calls.generators, item.seed)
    return _seeded(calls, item)


def _serially(
    calls: Calls, X: Tensor, seeds: Array, has_time: Callable[[], bool]
) -> Generator[Piece, None, None]:
    with forked_globals(calls.device):
        for item in _work_items(calls, X, seeds, 1):
            yield Piece(item.rows, *_seeded(calls, item))
            if not has_time():
                return


def _in_parallel(
    calls: Calls, pool: CallPool, X: Tensor, seeds: Array, has_time: Callable[[], bool]
) -> Generator[Piece, None, None]:
    """After a failure or at the time limit, the calls under way are awaited. After Ctrl-C they are not."""
    waiting, failures = _work_items(calls, X, seeds, pool.width), list[BaseException]()

    def pieces(block: bool) -> Iterator[Piece]:
        for item, outcome in pool.completed(block=block):
            if isinstance(outcome, BaseException):
                failures.append(outcome)
            else:
                yield Piece(item.rows, *outcome)

    try:
        pool.start(waiting)
        while len(pool):
            yield from pieces(block=True)
            if failures or not has_time():
                pool.cancel_pending()
            else:
                pool.start(waiting)
    except KeyboardInterrupt:
        yield from pieces(block=False)
        raise
    finally:
        pool.cancel_pending()
    if failures:
        raise failures[0]


class _ProcessCallPool:
    """Our own processes, which last as long as the run."""

    def __init__(self, calls: Calls, size: int, timeout: float | None) -> None:
        self.width, self._calls, self._timeout = size, calls, timeout
        self._ended = self._timed_out = 0
        self._processes = ProcessPool(
            partial(_pickled_outcome, calls),
            size,
            module=__name__,
            device=str(calls.device),
            timeout=timeout,
            threads=torch.get_num_threads() if size == 1 else 1,  # one alone stands for this process
        )

    def prepare(self) -> None:
        self._processes.prepare(self.width)

    def __len__(self) -> int:
        return len(self._processes)

    def start(self, waiting: deque[WorkItem]) -> None:
        self._processes.start(waiting)

    def completed(self, *, block: bool) -> Iterator[tuple[WorkItem, Values | BaseException]]:
        for item, reply in self._processes.completed(block=block):
            self._ended += 1
            if isinstance(reply, WorkerDied):
                yield item, RuntimeError(f"a worker died in {self._calls.name} (exit code {reply.exit_code})")
            elif isinstance(reply, TimedOut):
                self._timed_out += 1
                yield item, (np.full((len(item.rows), self._calls.n_obj), np.nan), None)
            else:
                yield item, cloudpickle.loads(reply)

    def cancel_pending(self) -> None:
        """Every item that was taken has begun."""

    def close(self) -> None:
        self._processes.close()
        if self._timed_out:
            message = (
                f"{self._timed_out} of {self._ended} calls of {self._calls.name} timed out after "
                f"{self._timeout:g} s; their points rank last"
            )
            warnings.warn(message, PddWarning, stacklevel=2)


def _pickled_outcome(calls: Calls, item: WorkItem) -> bytes:
    try:
        with torch.inference_mode(item.inference), torch.set_grad_enabled(item.gradients):
            return pickle.dumps(_in_a_worker(calls, item))
    except BaseException as error:
        error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
        with suppress(Exception):  # not every exception can be unpickled
            cloudpickle.loads(packed := cloudpickle.dumps(error))
            return packed
        return pickle.dumps(RuntimeError("".join(traceback.format_exception_only(error)).rstrip()))


class _ExecutorCallPool:
    """The user's executor, which is left running."""

    def __init__(self, calls: Calls, executor: Any) -> None:
        self._executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        self.width = getattr(executor, "_max_workers", None) or _all_cores()
        self._call = _PicklableCalls(calls)
        self._running: dict[Future[Values], WorkItem] = {}
        self._completed: SimpleQueue[Future[Values]] = SimpleQueue()

    def __len__(self) -> int:
        return len(self._running)

    def start(self, waiting: deque[WorkItem]) -> None:
        while waiting:
            future = self._executor.submit(self._call, item := waiting.popleft())
            self._running[future] = item
            future.add_done_callback(self._completed.put)

    def completed(self, *, block: bool) -> Iterator[tuple[WorkItem, Values | BaseException]]:
        while block or not self._completed.empty():
            if (item := self._running.pop(future := self._completed.get(), None)) is not None:
                block = False
                if future.cancelled():
                    yield item, InputError("the executor has cancelled a call")
                else:
                    yield item, future.exception() or future.result()

    def cancel_pending(self) -> None:
        self._running = {future: item for future, item in self._running.items() if not future.cancel()}


class _PicklableCalls:
    """Calls that travel with their code, lambdas included, and that a worker unpacks only once."""

    def __init__(self, calls: Calls, origin: tuple[str, int] | None = None) -> None:
        self._calls, self._origin = calls, origin or _this_process()

    def __call__(self, item: WorkItem) -> Values:
        if self._origin == _this_process():  # threads share the generators, so seeding them would clash
            return self._calls(item.points)
        return _in_a_worker(self._calls, item)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed, self._origin, torch.get_default_dtype())

    @cached_property
    def _packed(self) -> bytes:
        return pack(self._calls, with_code=True)


@lru_cache(maxsize=4)
def _unpacked(packed: bytes, origin: tuple[str, int], default_dtype: torch.dtype) -> _PicklableCalls:
    torch.set_default_dtype(default_dtype)
    calls = _PicklableCalls(cloudpickle.loads(packed), origin)
    calls._packed = packed  # a scheduler may pass it on
    return calls


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()
