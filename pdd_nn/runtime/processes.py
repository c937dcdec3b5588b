"""Processes on this machine that apply one function. None outlives its parent, and each can be ended."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import torch
from threadpoolctl import threadpool_limits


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
