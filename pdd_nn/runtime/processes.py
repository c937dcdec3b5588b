"""Worker processes on this machine, and the pool of them. None outlives its parent, and each can be ended."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, Generic, NamedTuple, TypeVar

import torch
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Reply = TypeVar("Reply")


class Worker:
    """Answers each message on its `pipe` with `function(message)`."""

    def __init__(
        self, function: Callable[[Any], Any], device: str, *, prints_to_stderr: bool = False
    ) -> None:
        from joblib.externals.loky.backend import get_context  # a run without workers need not wait for it

        # Loky's spawn, unlike the standard one, needs no `if __name__ == "__main__"` in the user's script.
        context: Any = multiprocessing.get_context("fork") if can_fork(device) else get_context("loky")
        self.pipe, theirs = context.Pipe()
        lifeline, self._lifeline = context.Pipe(duplex=False)
        arguments = function, theirs, os.getpid(), lifeline, prints_to_stderr
        self._process = context.Process(target=_serve, args=arguments)
        self._process.start()
        theirs.close()
        lifeline.close()

    def stop(self) -> None:
        """End the process, but leave the pipe to whoever is reading it."""
        self._process.terminate()
        self._process.join()

    def end(self) -> int:
        self.stop()
        self.pipe.close()
        self._lifeline.close()
        return int(self._process.exitcode)


class WorkerDied(NamedTuple):
    """Stands for the reply of a worker that ended without one."""

    exit_code: int


class ProcessPool(Generic[Item, Reply]):
    """Applies `function` to items, in up to `size` workers that start when they are needed.

    A worker that dies costs only its own item, where a `ProcessPoolExecutor` would fail all of them.

        with closing(ProcessPool(abs, 2, "cpu")) as pool:
            replies = dict(pool.map_unordered([-1, -2, -3]))
    """

    def __init__(
        self, function: Callable[[Item], Reply], size: int, device: str, *, prints_to_stderr: bool = False
    ) -> None:
        self.size = size
        self._new_worker = partial(Worker, function, device, prints_to_stderr=prints_to_stderr)
        self._idle: list[Worker] = []
        self._busy: dict[Any, tuple[Worker, Item]] = {}

    def __len__(self) -> int:
        """The number of items under way."""
        return len(self._busy)

    def start(self, waiting: deque[Item]) -> None:
        """Take an item from `waiting` for each free worker."""
        while waiting and len(self) < self.size:
            worker = self._idle.pop() if self._idle else self._new_worker()
            self._busy[worker.pipe] = worker, (item := waiting.popleft())
            with suppress(OSError):  # a dead worker shows when its reply is read
                worker.pipe.send(item)

    def completed(self, *, block: bool) -> Iterator[tuple[Item, Reply | WorkerDied]]:
        """The items that have ended, with their replies. `block` waits until there is one."""
        for pipe in wait(list(self._busy), None if block else 0):
            worker, item = self._busy[pipe]
            try:
                reply = worker.pipe.recv()
                self._idle.append(worker)
            except (EOFError, OSError):
                reply = WorkerDied(worker.end())
            del self._busy[pipe]
            yield item, reply

    def map_unordered(self, items: Iterable[Item]) -> Iterator[tuple[Item, Reply | WorkerDied]]:
        """Every item with its reply, in the order in which they end."""
        waiting = deque(items)
        while waiting or self._busy:
            self.start(waiting)
            yield from self.completed(block=True)

    def close(self) -> None:
        """End all workers, the busy ones too."""
        for worker in self._idle + [worker for worker, _ in self._busy.values()]:
            worker.end()


def use_one_thread() -> None:
    """Sums depend on how they are split among threads, and results must not depend on the machine's cores."""
    torch.set_num_threads(1)
    threadpool_limits(1)


def can_fork(device: str) -> bool:
    """A fork starts at once, where a new interpreter spends seconds on importing torch."""
    return sys.platform == "linux" and device == "cpu" and not torch.cuda.is_initialized()


def _serve(
    function: Callable[[Any], Any],
    pipe: Connection,
    parent: int,
    lifeline: Connection,
    prints_to_stderr: bool,
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if prints_to_stderr:
        sys.stdout = sys.stderr = sys.__stderr__
    threading.Thread(target=_exit_after, args=(parent, lifeline), daemon=True).start()
    gc.freeze()  # collecting would walk, and so copy, all that was inherited
    use_one_thread()
    with suppress(EOFError, OSError):
        while True:
            answer = function(pipe.recv())
            sys.stdout.flush()  # the process is ended without a chance to
            pipe.send(answer)


def _exit_after(parent: int, lifeline: Connection) -> None:
    """On Windows `getppid` never changes, but the parent's pipes close. A fork holds them open itself."""
    with suppress(OSError):
        while os.getppid() == parent and not lifeline.poll(0.25):
            pass
    os._exit(1)
