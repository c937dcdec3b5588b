"""Jobs that a worker does ahead of need, since they have too many small steps to gain from a thread."""

import multiprocessing
import pickle
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from io import BytesIO
from typing import Any, Generic, Self

import torch

from pdd_nn.runtime.processes import Worker
from pdd_nn.runtime.threads import Outcome, OwnThreads, own_threads

_POLL_SECONDS = 0.05  # a limit: how long closing waits for the thread, while the worker is starting
_END = object()


class Prefetcher(Generic[Outcome]):
    """Shares named jobs between the caller and one worker. Each job is done once, by whichever is free.

    An outcome must follow from its name alone. Then nothing but the time depends on whether there is a
    worker, and whether it guessed right. Nobody waits for a worker to start, and if it fails, the caller
    does the rest.

    `module` names what the jobs will import; without it there is no worker. Objects of the types `sent_once`
    are sent with the first job that holds them, and stay there.
    """

    def __init__(self, module: str | None = None, sent_once: tuple[type, ...] = ()) -> None:
        self._changed, self._is_closed, self.ready = threading.Condition(), False, threading.Event()
        self._done: dict[Hashable, Outcome] = {}
        self._running: set[Hashable] = set()
        self._offers: dict[Hashable, Callable[[], Outcome]] = {}
        self._steps: Iterator[object] = iter(())
        self._sent_once, self._sent = sent_once, dict[int, object]()
        self._relay = threading.Thread(
            target=self._work, args=[torch.is_inference_mode_enabled()], daemon=True
        )
        self._worker: Worker | None = None
        if module is not None and not multiprocessing.current_process().daemon:
            with suppress(OSError):  # such as no room for another process
                self._worker = Worker(module)
                self._relay.start()

    @property
    def has_worker(self) -> bool:
        return self._relay.is_alive()

    def get(self, name: Hashable, job: Callable[[], Outcome]) -> Outcome:
        """The job's outcome. While the other side is at it, this one does the jobs on offer."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: name not in self._running or self._offers or self._is_closed)
                if name in self._done:
                    return self._done[name]
                if self._is_closed and name in self._running:
                    raise EOFError
                turn = self._claimed(name, job) if name not in self._running else self._claimed_offer()
            self._do(*turn)

    def offer(self, jobs: Mapping[Any, Callable[[], Outcome]]) -> None:
        """Jobs that will probably be wanted, for whichever side has nothing better to do."""
        with self._changed:
            taken = self._running | self._done.keys()
            self._offers |= {name: job for name, job in jobs.items() if name not in taken}
            self._changed.notify_all()

    def withdraw(self, names: Iterable[Hashable] | None = None) -> None:
        """Takes back these offers, or all."""
        with self._changed:
            for name in list(self._offers if names is None else names):
                self._offers.pop(name, None)

    def follow(self, steps: Iterator[object]) -> None:
        """A thread goes through `steps` from now on, and has the worker do the jobs that they `get`."""
        with self._changed:
            self._steps = steps
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            was_closed, self._is_closed = self._is_closed, True
            self._changed.notify_all()
        if self._worker is not None and not was_closed:
            self._worker.stop()
            self._relay.join()
            self._worker.end()

    def __enter__(self) -> Self:
        """The worker takes the place of one of the threads."""
        self._threads = OwnThreads(max(1, own_threads() - self.has_worker))
        self._threads.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.__exit__()
        self.close()

    def _claimed(self, name: Hashable, job: Callable[[], Outcome]) -> tuple[Hashable, Callable[[], Outcome]]:
        self._offers.pop(name, None)
        self._running.add(name)
        return name, job

    def _claimed_offer(self) -> tuple[Hashable, Callable[[], Outcome]]:
        return self._claimed(*next(iter(self._offers.items())))

    def _do(self, name: Hashable, job: Callable[[], Outcome]) -> None:
        try:
            self._done[name] = self._by_worker(job) if threading.current_thread() is self._relay else job()
        finally:
            with self._changed:
                self._running.remove(name)
                self._changed.notify_all()

    def _by_worker(self, job: Callable[[], Outcome]) -> Outcome:
        assert self._worker is not None
        pickler = _Pickler(stream := BytesIO(), self._sent_once)
        pickler.dump(job)
        self._worker.send(
            ({key: own for key, own in pickler.kept.items() if key not in self._sent}, stream.getvalue())
        )
        self._sent |= pickler.kept  # which also keeps their ids from being used again
        outcome: Outcome
        (outcome,) = self._worker.receive()
        return outcome

    def _work(self, inference: bool) -> None:
        """The relay thread. A job's error ends it. If the caller wants that job, it meets the error too."""
        assert self._worker is not None
        with suppress(Exception), torch.inference_mode(inference):
            while not self._worker.pipe.poll(_POLL_SECONDS):
                if self._is_closed:
                    return
            self._worker.load(pickle.dumps(_JobRunner(inference)))
            self._worker.wait_until_ready()
            self.ready.set()
            while not self._is_closed:
                steps = self._steps
                if next(steps, _END) is _END:
                    self._idle_after(steps)

    def _idle_after(self, steps: Iterator[object]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._steps is not steps or self._offers or self._is_closed)
            if self._steps is not steps or self._is_closed:
                return
            turn = self._claimed_offer()
        self._do(*turn)


class _Pickler(pickle.Pickler):
    """Leaves out the objects of some types, and collects them by their ids."""

    def __init__(self, stream: BytesIO, kinds: tuple[type, ...]) -> None:
        super().__init__(stream)
        self._kinds, self.kept = kinds, dict[int, object]()

    def persistent_id(self, value: object) -> int | None:
        if not isinstance(value, self._kinds):
            return None
        self.kept[id(value)] = value
        return id(value)


class _Unpickler(pickle.Unpickler):
    kept: dict[int, object]

    def persistent_load(self, key: int) -> object:
        return self.kept[key]


class _JobRunner:
    """The worker's function. It answers with a list of the outcome, which an error leaves empty."""

    def __init__(self, inference: bool) -> None:
        self._inference, self._kept = inference, dict[int, object]()

    def __call__(self, message: tuple[dict[int, object], bytes]) -> list[object]:
        self._kept |= message[0]
        unpickler = _Unpickler(BytesIO(message[1]))
        unpickler.kept = self._kept
        with suppress(Exception), torch.inference_mode(self._inference):
            return [unpickler.load()()]
        return []
