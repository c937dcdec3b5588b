"""Runs on this machine. A worker that dies costs one run, and none outlives its parent."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from pdd_nn.runtime.processes import Worker
from pdd_nn.studies.running.store import Record
from pdd_nn.studies.running.worker import Task, execute


def run_locally(tasks: list[Task], finished: Callable[[Task, Record], None], *, workers: int) -> None:
    waiting = deque(tasks)
    busy: dict[Any, tuple[Worker, Task]] = {}
    idle: list[Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                task = waiting.popleft()
                worker = idle.pop() if idle else Worker(execute, task.device, prints_to_stderr=True)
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
