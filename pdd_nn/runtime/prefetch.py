"""Work that a forked process does ahead of need, since it has too many small steps to gain from a thread."""

import multiprocessing
import pickle
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from io import StringIO
from queue import Empty, SimpleQueue
from typing import Generic, Self

from pdd_nn.runtime.processes import Worker, can_fork
from pdd_nn.runtime.threads import Outcome, OwnThreads, own_threads

_TIMEOUT = 120.0
"""A limit, in seconds. A fork hangs if it needs a lock that another thread held as it began."""


class Prefetcher(Generic[Outcome]):
    """Has a fork go through `steps`, which yields names and outcomes in the order that they may be wanted.

    An outcome must follow from its name alone. Then nothing but the time depends on whether there is a fork,
    and whether it guessed right.
    """

    def __init__(self, steps: Iterator[tuple[Hashable, Outcome]] | None = None, device: str = "cpu") -> None:
        self._worker: Worker | None = None
        self._done: SimpleQueue[bytes] = SimpleQueue()
        if steps is None or not can_fork(device) or multiprocessing.current_process().daemon:
            return

        def next_step(_: None) -> bytes:
            sys.stdout = StringIO()  # whose lock is the likeliest to be held
            try:  # pickled here, since a pipe would move tensors to shared memory
                return pickle.dumps(next(steps))
            except Exception:  # the end, or an error that the caller is about to meet itself
                return b""

        with suppress(OSError):  # no room for another process
            self._worker = Worker(next_step, device)
            self._collector = threading.Thread(target=self._collect, args=(self._worker,), daemon=True)
            self._collector.start()

    def get(self, name: Hashable, work: Callable[[], Outcome]) -> Outcome:
        """The fork's next outcome if it has this name. If not, the fork is ended and `work` is done here."""
        with suppress(Empty):
            if self._worker is not None and (step := self._done.get(timeout=_TIMEOUT)):
                found: tuple[Hashable, Outcome] = pickle.loads(step)
                if found[0] == name:
                    return found[1]
        self.close()
        return work()

    def close(self) -> None:
        worker, self._worker = self._worker, None
        if worker is not None:
            worker.stop()
            self._collector.join()
            worker.end()

    def __enter__(self) -> Self:
        """The fork takes the place of one of the threads."""
        self._threads = OwnThreads(max(1, own_threads() - (self._worker is not None)))
        self._threads.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.__exit__()
        self.close()

    def _collect(self, worker: Worker) -> None:
        """Keeps the pipe empty, so that the fork never waits."""
        with suppress(EOFError, OSError):
            while True:
                worker.pipe.send(None)
                if not (step := worker.pipe.recv()):
                    break
                self._done.put(step)
        self._done.put(b"")
