"""A fit's threads. It shares out whole pieces of work itself, so the libraries below get one thread each."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import torch
from threadpoolctl import threadpool_limits


class _Limits:
    """The limits are the process's: of fits that overlap, the first sets them and the last lifts them."""

    def __init__(self) -> None:
        self._lock, self._fits, self._blas, self._torch_threads = threading.Lock(), 0, ExitStack(), 1

    def __enter__(self) -> None:
        with self._lock:
            if not self._fits:
                self._torch_threads = torch.get_num_threads()
                self._blas.enter_context(threadpool_limits(1, user_api="blas"))
            self._fits += 1
            _one_torch_thread()

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._fits -= 1
            if not self._fits:
                self._blas.close()
            torch.set_num_threads(self._torch_threads)


_LIMITS = _Limits()


@contextmanager
def own_threads(count: int) -> Iterator[ThreadPoolExecutor | None]:
    """Yields a pool, if more than one thread is asked for."""
    with _LIMITS, ExitStack() as stack:
        yield (
            stack.enter_context(ThreadPoolExecutor(count, initializer=_one_torch_thread))
            if count > 1
            else None
        )


def _one_torch_thread() -> None:
    torch.get_num_threads()  # a new thread's first call would otherwise undo the setting
    torch.set_num_threads(1)
