"""Runs on this machine. A worker that dies costs one run, and none outlives its parent."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import torch
from joblib.externals.loky.backend import get_context

from pdd_nn.studies.running.store import Record
from pdd_nn.studies.running.worker import Task, execute, use_one_thread


def run_locally(tasks: list[Task], finished: Callable[[Task, Record], None], *, workers: int) -> None:
    waiting = deque(tasks)
    busy: dict[Any, tuple[_Worker, Task]] = {}
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                task = waiting.popleft()
                worker = idle.pop() if idle else _Worker(task.device)
                busy[worker.pipe] = worker, task
                with suppress(OSError):  # a dead worker shows when its answer is read
                    worker.pipe.send(task)
            for pipe in wait(list(busy)):
                worker, task = busy[pipe]
                try:
                    record = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    record = task.failure(
                        f"the worker died (exit code {worker.end()}), perhaps out of memory"
                    )
                del busy[pipe]
                finished(task, record)
    finally:
        for worker in idle + [worker for worker, _ in busy.values()]:
            worker.end()


class _Worker:
    def __init__(self, device: str) -> None:
        # Loky's spawn, unlike the standard one, needs no `if __name__ == "__main__"` in the user's script.
        context: Any = multiprocessing.get_context("fork") if _can_fork(device) else get_context("loky")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, os.getpid()))
        self._process.start()
        theirs.close()

    def end(self) -> int:
        self._process.terminate()
        self._process.join()
        self.pipe.close()
        return int(self._process.exitcode)


def _can_fork(device: str) -> bool:
    """A fork starts at once, where a new interpreter spends seconds on importing torch."""
    return sys.platform == "linux" and device == "cpu" and not torch.cuda.is_initialized()


def _serve(pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    sys.stdout = sys.stderr = sys.__stderr__  # what a user's function prints is not a result
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()
    gc.freeze()  # collecting would walk, and so copy, all that was inherited
    use_one_thread()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(execute(pipe.recv()))


def _exit_after(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.25)
    os._exit(1)
