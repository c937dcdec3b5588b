"""Threads take whole pieces of work, and the libraries below get one thread each.

Splitting single operations, as torch does, costs small ones more than it gains, and makes sums depend on the
number of threads. Pieces are cut by size alone, so results do not.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from functools import lru_cache
from typing import Any, TypeVar

import torch
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class _ThreadLimits:
    """BLAS's limits are the process's: of holders that overlap, the first sets and the last lifts them."""

    def __init__(self) -> None:
        self._lock, self._holders, self._torch_threads = threading.Lock(), 0, 1
        self._blas_threads: list[tuple[Any, int]] = []

    def hold(self) -> int:
        """Returns the threads that torch had."""
        with self._lock:
            found = torch.get_num_threads()
            if not self._holders:
                self._torch_threads = found
                counts = [(library, library.get_num_threads() or 1) for library in _blas(len(sys.modules))]
                self._blas_threads = [pair for pair in counts if pair[1] > 1]
                for library, _ in self._blas_threads:
                    _set_threads(library, 1)
            self._holders += 1
            if found > 1:
                torch.set_num_threads(1)
                return found
            return self._torch_threads  # a new thread starts from the last setting, which was a holder's

    def lift(self, torch_threads: int) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                for library, count in self._blas_threads:
                    _set_threads(library, count)
            if torch_threads > 1:
                torch.set_num_threads(torch_threads)


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # Newer threadpoolctl ignores every other thread until the one that set OpenBLAS's limit lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


@lru_cache(maxsize=1)
def _blas(_n_modules: int) -> list[Any]:
    """Finding the libraries takes a millisecond, and only an import brings a new one."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _ThreadState(threading.local):
    """Each calling thread has a pool of its own."""

    size = 0
    """The threads that `spread` may use, this one included; 0 outside `OwnThreads`."""
    pool: ThreadPoolExecutor | None = None
    pool_size = 0

    def executor(self) -> ThreadPoolExecutor:
        if self.pool is None or self.pool_size != self.size:
            self.pool, self.pool_size = ThreadPoolExecutor(self.size - 1, "pdd-nn"), self.size
        return self.pool


_limits, _local = _ThreadLimits(), _ThreadState()


def _forget_threads() -> None:
    global _limits, _local
    _limits, _local = _ThreadLimits(), _ThreadState()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)


class OwnThreads:
    """Inside, `spread` has `count` threads: by default those it has already, or else as many as torch had."""

    __slots__ = ("_before", "_count", "_torch_threads")

    def __init__(self, count: int | None = None) -> None:
        self._count = count

    def __enter__(self) -> None:
        self._before = _local.size
        self._torch_threads = self._before or _limits.hold()
        _local.size = self._count or self._torch_threads

    def __exit__(self, *_: object) -> None:
        _local.size = self._before
        if not self._before:
            _limits.lift(self._torch_threads)


def own_threads() -> int:
    return _local.size or torch.get_num_threads()


def spread(work: Callable[[Item], Outcome], items: Iterable[Item], *, alone: bool = False) -> list[Outcome]:
    """`work` on each item, in any order: so the pieces must share no random generator and no output.

    `alone` keeps to this thread, for pieces so small that threads would only wait for the interpreter's lock.
    """
    items = list(items)
    with OwnThreads():
        n_workers = 0 if alone else min(_local.size, len(items)) - 1
        return _in_parallel(work, items, n_workers) if n_workers > 0 else list(map(work, items))


def _in_parallel(work: Callable[[Item], Outcome], items: list[Item], n_workers: int) -> list[Outcome]:
    waiting, outcomes = deque(enumerate(items)), {}
    inference, gradients = torch.is_inference_mode_enabled(), torch.is_grad_enabled()

    def take_pieces() -> None:
        try:
            while True:
                try:
                    place, item = waiting.popleft()
                except IndexError:
                    return
                outcomes[place] = work(item)
        finally:
            waiting.clear()  # after an error or Ctrl-C, nobody starts another piece

    def work_in_pool() -> None:
        with OwnThreads(1), torch.inference_mode(inference), torch.set_grad_enabled(gradients):
            take_pieces()

    futures: list[Future[None]] = []
    try:
        with suppress(RuntimeError):  # once the main thread has ended, no pool takes work
            for _ in range(n_workers):
                futures.append(_local.executor().submit(copy_context().run, work_in_pool))
        take_pieces()
    finally:
        waiting.clear()
        futures = [future for future in futures if not future.cancel()]
        wait(futures)
    for future in futures:
        future.result()
    return [outcomes[place] for place in range(len(items))]
