"""Worker processes on this machine, and the pool of them. None outlives its parent, and each can be ended."""

import importlib
import os
import pickle
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from pdd_nn.errors import PddWarning
from pdd_nn.runtime import launch
from pdd_nn.runtime.user_code import CannotSend, pack

Item = TypeVar("Item")
Reply = TypeVar("Reply")

_LONGEST_WAIT = 86_400.0  # a limit: the system's timers overflow at 25 days


class _Surroundings:
    """What a function finds around it in this process, and so should find in a worker."""

    def __init__(self, threads: int, prints_to_stderr: bool) -> None:
        self.threads, self.prints_to_stderr = threads, prints_to_stderr
        self.folder: str | None = None
        with suppress(OSError):  # it was deleted
            self.folder = os.getcwd()  # noqa: PTH109
        self.path, self.argv, self.environment = list(sys.path), list(sys.argv), dict(os.environ)
        self.cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        self.dtype, self.device = torch.get_default_dtype(), torch.get_default_device()
        self.is_deterministic = torch.are_deterministic_algorithms_enabled()
        self.only_warns = torch.is_deterministic_algorithms_warn_only_enabled()
        self.float_errors = {kind: mode for kind, mode in np.geterr().items() if mode not in ("call", "log")}
        # By name, since unpickling a category would import a library that the function may not need.
        self.filters = [
            (action, message, (category.__module__, category.__name__), module, line)
            for action, message, category, module, line in warnings.filters
            if isinstance(category, type)
        ]

    def before_loading(self) -> None:
        if self.folder is not None:
            os.chdir(self.folder)
        sys.path[:], sys.argv[:] = self.path, self.argv
        importlib.invalidate_caches()
        os.environ.clear()
        os.environ.update(self.environment)
        if self.cores is not None:
            os.sched_setaffinity(0, self.cores)
        torch.set_default_dtype(self.dtype)
        if self.device.type != "cpu":
            torch.set_default_device(self.device)
        if self.is_deterministic:
            torch.use_deterministic_algorithms(True, warn_only=self.only_warns)

    def after_loading(self) -> None:
        np.seterr(**self.float_errors)  # type: ignore[arg-type]
        warnings.resetwarnings()
        for action, message, (home, name), module, line in self.filters:
            if category := getattr(sys.modules.get(home), name, None):
                warnings.filters.append((action, message, category, module, line))  # type: ignore[attr-defined]


class Worker:
    """A process that answers each message with `function(message)`.

    A clean one is sent its function by `load`, and `module` names what that will import. One that is given
    `forked_with` is a copy of this process, and has that function already.
    """

    def __init__(self, module: str, forked_with: Callable[[Any], Any] | None = None) -> None:
        self._process = (
            launch.start_clean(_serve, module)
            if forked_with is None
            else launch.start_fork(partial(_serve, function=forked_with))
        )
        self.pipe = self._process.pipe

    def load(self, packed: bytes, *, threads: int = 1, prints_to_stderr: bool = False) -> None:
        """Waits for the process to begin, but not for it to unpack the function."""
        self.receive()
        self.send(_Surroundings(threads, prints_to_stderr))
        self.pipe.send_bytes(packed)

    def wait_until_ready(self) -> None:
        if reason := self.receive():
            raise CannotSend(reason)

    def send(self, message: Any) -> None:
        self.pipe.send_bytes(pickle.dumps(message))  # the pipe's own pickler moves tensors to shared memory

    def receive(self) -> Any:
        return pickle.loads(self.pipe.recv_bytes())

    def stop(self) -> None:
        """End the process, but leave the pipe to whoever is reading it."""
        self._process.stop()

    def end(self) -> int:
        self.stop()
        with self.pipe:
            return self._process.join()


class WorkerDied(NamedTuple):
    """Stands for the reply of a worker that ended without one."""

    exit_code: int


class TimedOut:
    """Stands for the reply of a worker that was ended for taking too long."""


class ProcessPool(Generic[Item, Reply]):
    """Applies `function` to items, in up to `size` workers that start when they are needed.

    A worker that dies, or is ended after `timeout` seconds on an item, costs only that item, where a
    `ProcessPoolExecutor` would fail all of them. Each worker is sent the function once, and `module` names
    what it will import. If the function cannot be sent, the workers are forks of this process.

        with closing(ProcessPool(abs, 2)) as pool:
            replies = dict(pool.map_unordered([-1, -2, -3]))
    """

    def __init__(
        self,
        function: Callable[[Item], Reply],
        size: int,
        *,
        module: str = __name__,
        device: str = "cpu",
        timeout: float | None = None,
        threads: int = 1,
        prints_to_stderr: bool = False,
    ) -> None:
        self.size, self._function, self._module, self._device = size, function, module, device
        self._timeout, self._threads, self._prints_to_stderr = timeout or np.inf, threads, prints_to_stderr
        self._packed: bytes | None = None
        self._forks = False
        self._idle: list[Worker] = []
        self._busy: dict[Any, tuple[Worker, Item, float]] = {}

    def __len__(self) -> int:
        """The number of items under way."""
        return len(self._busy)

    def prepare(self, count: int) -> None:
        """Have workers ready for so many more items, as far as there is room."""
        count = min(count, self.size - len(self)) - len(self._idle)
        if count > 0:
            try:
                self._add_workers(count)
            except CannotSend as error:
                self.fall_back_on_forks(error.reason)
                self._add_workers(count)

    def fall_back_on_forks(self, reason: str) -> None:
        """Make further workers by forking this process, with a warning, or refuse where that cannot work."""
        if not launch.HAS_FORK or self._device != "cpu" or torch.cuda.is_initialized():
            raise CannotSend(reason)
        message = (
            f"the workers are forks of this process, as their work cannot be sent to a new one: {reason}. "
            "A fork can hang or fail if this process has used threads, as polars, OpenMP and GPU drivers do. "
            "To avoid that, have the function create that object itself."
        )
        warnings.warn(message, PddWarning, stacklevel=2)
        self._forks, self._threads, self._packed = True, 1, b""

    def start(self, waiting: deque[Item]) -> None:
        """Take an item from `waiting` for each free worker."""
        self.prepare(len(waiting))
        while waiting and self._idle:
            worker, item = self._idle[-1], waiting.popleft()
            self._busy[worker.pipe] = self._idle.pop(), item, time.monotonic() + self._timeout
            with suppress(OSError):  # a dead worker shows when its reply is read
                worker.send(item)

    def completed(self, *, block: bool) -> Iterator[tuple[Item, Reply | WorkerDied | TimedOut]]:
        """The items that have ended, with their replies. `block` waits for one, or else for a day."""
        first = min((deadline for *_, deadline in self._busy.values()), default=0.0)
        wait(list(self._busy), float(np.clip(first - time.monotonic(), 0, _LONGEST_WAIT * block)))
        for pipe, (worker, item, deadline) in list(self._busy.items()):
            if wait([pipe], 0):
                try:
                    reply = worker.receive()
                    self._idle.append(worker)
                except (EOFError, OSError):
                    reply = WorkerDied(worker.end())
            elif time.monotonic() >= deadline:
                worker.end()
                reply = TimedOut()
            else:
                continue
            del self._busy[pipe]
            yield item, reply

    def map_unordered(self, items: Iterable[Item]) -> Iterator[tuple[Item, Reply | WorkerDied | TimedOut]]:
        """Every item with its reply, in the order in which they end."""
        waiting = deque(items)
        while waiting or self._busy:
            self.start(waiting)
            yield from self.completed(block=True)

    def close(self) -> None:
        """End all workers, the busy ones too, and the programs that they started."""
        _end_all(self._idle + [worker for worker, *_ in self._busy.values()])
        self._idle, self._busy = [], {}

    def _add_workers(self, count: int) -> None:
        if self._packed is None:
            self._packed = pack(self._function, with_code=True, same_machine=True)
        new: list[Worker] = []
        try:
            for _ in range(count):
                new.append(Worker(self._module, self._function if self._forks else None))
            try:
                for worker in new:
                    worker.load(self._packed, threads=self._threads, prints_to_stderr=self._prints_to_stderr)
                for worker in new:
                    worker.wait_until_ready()
            except (EOFError, OSError):
                raise RuntimeError("a worker died as it started, perhaps out of memory") from None
        except BaseException:
            _end_all(new)
            raise
        self._idle += new


def use_threads(count: int) -> None:
    """Sums depend on how they are split among threads, and results must not depend on the machine's cores."""
    torch.set_num_threads(count)
    threadpool_limits(count)


def _end_all(workers: list[Worker]) -> None:
    for worker in workers:
        worker.stop()
    for worker in workers:
        worker.end()


def _serve(pipe: Connection, function: Callable[[Any], Any] | None = None) -> None:
    def send(message: Any) -> None:
        launch.flush_streams()  # the process is ended without a chance to
        pipe.send_bytes(pickle.dumps(message))

    with suppress(EOFError, ConnectionError):
        send(None)
        surroundings, packed = pickle.loads(pipe.recv_bytes()), pipe.recv_bytes()
        if surroundings.prints_to_stderr:
            sys.stdout = sys.stderr = sys.__stderr__
        if function is None:
            surroundings.before_loading()
            try:
                function = pickle.loads(packed)
            except Exception as error:
                return send(f"{type(error).__name__}: {error}")
            surroundings.after_loading()
        del packed
        use_threads(surroundings.threads)
        send(None)
        while True:
            send(function(pickle.loads(pipe.recv_bytes())))
    return None
