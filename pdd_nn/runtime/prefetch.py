"""Work that a worker does ahead of need, since it has too many small steps to gain from a thread."""

import multiprocessing
import pickle
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import Generic, Self

import torch

from pdd_nn.runtime.processes import Worker
from pdd_nn.runtime.threads import Outcome, OwnThreads, own_threads
from pdd_nn.runtime.user_code import CannotSend, pack

Steps = Callable[[], Iterator[tuple[Hashable, Outcome]]]


class Prefetcher(Generic[Outcome]):
    """Has a worker go through `steps()`, which yields names and outcomes as they may be wanted.

    An outcome must follow from its name alone. Then nothing but the time depends on whether there is a
    worker, and whether it guessed right. `module` names what the steps will import.
    """

    def __init__(self, steps: Steps[Outcome] | None = None, module: str = __name__) -> None:
        self._worker: Worker | None = None
        if steps is None or multiprocessing.current_process().daemon:
            return
        self._done: SimpleQueue[bytes] = SimpleQueue()
        self.ready, self._closed = threading.Event(), threading.Event()
        with suppress(OSError, CannotSend):  # such as no room for another process
            packed = pack(_Stepper(steps, torch.is_inference_mode_enabled()), with_code=True)
            self._worker = Worker(module)
            self._collector = threading.Thread(target=self._collect, args=(self._worker, packed), daemon=True)
            self._collector.start()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A worker has none of its own."""
        return type(self), ()

    def get(self, name: Hashable, work: Callable[[], Outcome]) -> Outcome:
        """The worker's next outcome if it has this name. If not, the worker is ended and `work` is done here.

        A worker that is still starting is not waited for.
        """
        if self._worker is not None and self.ready.is_set() and (step := self._done.get()):
            found: tuple[Hashable, Outcome] = pickle.loads(step)
            if found[0] == name:
                return found[1]
        self.close()
        return work()

    def close(self) -> None:
        worker, self._worker = self._worker, None
        if worker is not None:
            self._closed.set()
            worker.stop()
            self._collector.join()
            worker.end()

    def __enter__(self) -> Self:
        """The worker takes the place of one of the threads."""
        self._threads = OwnThreads(max(1, own_threads() - (self._worker is not None)))
        self._threads.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.__exit__()
        self.close()

    def _collect(self, worker: Worker, packed: bytes) -> None:
        """Keeps the pipe empty, so that the worker never waits."""
        try:
            with suppress(EOFError, OSError, CannotSend):
                while not worker.pipe.poll(0.05):
                    if self._closed.is_set():
                        return
                worker.load(packed)
                worker.wait_until_ready()
                self.ready.set()
                while True:
                    worker.send(None)
                    if not (step := worker.receive()):
                        break
                    self._done.put(step)
        finally:
            self._done.put(b"")


class _Stepper(Generic[Outcome]):
    def __init__(self, steps: Steps[Outcome], inference: bool) -> None:
        self._steps, self._inference = steps, inference
        self._rest: Iterator[tuple[Hashable, Outcome]] | None = None

    def __call__(self, _: None) -> bytes:
        try:
            with torch.inference_mode(self._inference):
                self._rest = self._rest or self._steps()
                return pickle.dumps(next(self._rest))
        except Exception:  # the end, or an error that the caller is about to meet itself
            return b""
