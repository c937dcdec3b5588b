"""Starting a process cleanly, and ending it with all the programs that it started.

A fork of the user's process inherits locks and thread pools without their threads, so that polars hangs in it
and autograd refuses to run. A new interpreter spends seconds on importing torch. So on Linux one new
interpreter, the fork server, imports our modules and does nothing else, and workers are forks of that.
The standard library's fork server would run the user's script again, and so need a `__main__` guard.

Nothing here imports torch, so that a command can start the server while it imports torch itself.
"""

import atexit
import gc
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol

import psutil

Main = Callable[[Connection], None]
"""What a process does, given its end of the pipe."""

HAS_FORK = sys.platform == "linux"
"""macOS has the call, but its system libraries do not survive it."""
_GRACE_SECONDS = 1.0  # a limit: how long a program has between SIGTERM and SIGKILL
_POLL_SECONDS = 0.1  # a limit: how long a death may go unnoticed
_NO_THREADS = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "JE_ARROW_MALLOC_CONF": "background_thread:false",
}
"""Keeps the server's libraries from starting threads as they are imported."""


class Process(Protocol):
    pipe: Connection

    def stop(self) -> None:
        """Have it end, with the programs that it started."""

    def join(self) -> int:
        """After `stop`, its exit code."""


def warm_up(module: str) -> None:
    """Have the fork server import a module meanwhile, for processes that will soon be wanted."""
    if HAS_FORK:
        with suppress(OSError):  # starting a process will say so
            _server.send(module, [])


def start_clean(main: Main, module: str) -> Process:
    """A process that inherits no memory. `main` is a module's function, and `module` what else it needs."""
    if not HAS_FORK:
        return _Spawned(main)
    process = _Forked()
    with process.far_pipe, process.far_control, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        streams = [fd if _is_open(fd) else nowhere.fileno() for fd in (1, 2)]
        ends = [process.far_pipe.fileno(), process.far_control.fileno()]
        _server.send(f"{module} {main.__module__} {main.__name__} {os.getpid()}", ends + streams)
    return process


def start_fork(main: Main) -> Process:
    """A copy of this process, for what cannot be pickled."""
    process, parent = _Forked(), os.getpid()
    flush_streams()
    with process.far_pipe, process.far_control:
        if not (keeper := os.fork()):
            _exit_after(partial(_keep, main, process.far_pipe, process.far_control, parent))
    process.child = keeper
    return process


def flush_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


class _Forked:
    """A process under a keeper, which can end it even while it is stuck in compiled code."""

    def __init__(self) -> None:
        self.pipe, self.far_pipe = multiprocessing.Pipe()
        self._control, self.far_control = multiprocessing.Pipe()
        self.child: int | None = None
        """The keeper, if it is this process's to reap."""

    def stop(self) -> None:
        with suppress(OSError):
            self._control.send(None)

    def join(self) -> int:
        code = -signal.SIGKILL
        with self._control, suppress(EOFError, OSError):
            # A request that still waits for the server has no keeper yet. That will end it at once.
            if self.child or self._control.poll():
                self._control.recv()
                code = self._control.recv()
            if self.child:
                os.waitpid(self.child, 0)
        return int(code)


class _Spawned:
    """A new interpreter. Loky's, unlike the standard one, needs no `__main__` guard in the user's script."""

    def __init__(self, main: Main) -> None:
        from joblib.externals.loky.backend import get_context

        context: Any = get_context("loky")
        self.pipe, far_pipe = context.Pipe()
        self._process = context.Process(target=_run_spawned, args=(main, far_pipe, os.getpid()))
        with far_pipe:
            self._process.start()

    def stop(self) -> None:
        _end_family(self._process.pid)

    def join(self) -> int:
        self._process.join()
        return int(self._process.exitcode)


class _ForkServer:
    """The near end. Workers share it, so one that needs workers of its own starts no second server."""

    def __init__(self) -> None:
        self.socket: socket.socket | None = None

    def send(self, request: str, fds: list[int]) -> None:
        if self.socket is not None:
            with suppress(ConnectionError):  # it was killed
                socket.send_fds(self.socket, [request.encode()], [self.socket.fileno(), *fds])
                return
        self.socket = self._started()
        socket.send_fds(self.socket, [request.encode()], [self.socket.fileno(), *fds])

    @staticmethod
    def _started() -> "socket.socket":
        near, far = socket.socketpair(type=socket.SOCK_SEQPACKET)
        code = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as m; m._serve(int(sys.argv[1]))"
        options = ["-O"] * sys.flags.optimize + ["-B"] * sys.dont_write_bytecode
        path = [*sys.path, Path(__file__).parents[2]]  # in case it was found in a folder since left
        with far:
            server = subprocess.Popen(
                [sys.executable, *options, "-c", code, str(far.fileno()), *map(str, path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[far.fileno()],
                env=os.environ | _NO_THREADS,
                start_new_session=True,
            )
        atexit.register(_end_server, server, near, os.getpid())
        return near


_server = _ForkServer()


def _end_server(server: "subprocess.Popen[bytes]", near: socket.socket, owner: int) -> None:
    near.close()
    if os.getpid() == owner:
        server.kill()
        server.wait()


def _serve(fd: int) -> None:
    """The fork server. It ends when nobody is left who could send a request."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system reaps the keepers
    requests = socket.socket(fileno=fd)
    while True:
        request, fds, *_ = socket.recv_fds(requests, 1024, 5)
        if not request:
            os._exit(0)
        module, *rest = request.decode().split()
        gc.disable()  # an import makes next to no garbage
        with suppress(Exception):  # the worker will meet the error itself, and can report it
            import_module(module)
        gc.freeze()  # collecting would walk, and so copy, all that a fork inherits
        gc.enable()
        with suppress(OSError):  # no room for a process, which shows as a closed pipe
            if rest and not os.fork():
                requests.close()
                _exit_after(partial(_keep_for_request, fds, *rest))
        for each in fds:
            os.close(each)


def _keep_for_request(fds: list[int], module: str, name: str, parent: str) -> None:
    for fd in fds:
        os.set_inheritable(fd, False)
    server, pipe, control, *streams = fds
    _server.socket = socket.socket(fileno=server)
    for number, fd in enumerate(streams, 1):
        os.dup2(fd, number)
        os.close(fd)
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    _keep(getattr(import_module(module), name), Connection(pipe), Connection(control), int(parent))


def _keep(main: Main, pipe: Connection, control: Connection, parent: int) -> None:
    """The keeper: runs `main` in a fork until that ends, the parent says so, or the parent dies."""
    os.setsid()  # so that it outlives a signal to the parent's group
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()
    with suppress(OSError, psutil.Error):
        owner = psutil.Process(parent)
        control.send(None)
        if not (pid := os.fork()):
            control.close()
            _exit_after(partial(_run_detached, main, pipe))
        try:
            pipe.close()
            worker = psutil.Process(pid)
            while not control.poll(_POLL_SECONDS) and _is_alive(worker) and _is_alive(owner):
                pass
        finally:
            _end_family(pid)
        control.send(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))


def _run_spawned(main: Main, pipe: Connection, parent: int) -> None:
    def watch() -> None:
        with suppress(psutil.Error):
            owner = psutil.Process(parent)  # on Windows `getppid` never changes
            while _is_alive(owner):
                time.sleep(_POLL_SECONDS)
        _end_family(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    _run_detached(main, pipe)


def _run_detached(main: Main, pipe: Connection) -> None:
    """Ctrl-C is the parent's to handle. A session of its own also marks the programs that it starts."""
    if hasattr(os, "setsid"):
        os.setsid()
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    main(pipe)


def _exit_after(work: Callable[[], None]) -> None:
    """A fork must not return into its parent's code."""
    try:
        work()
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _end_family(pid: int) -> None:
    """End a process, its descendants, and the rest of its group, which holds those that were orphaned."""
    family = []
    with suppress(psutil.Error):
        head = psutil.Process(pid)
        family = [head] * (pid != os.getpid()) + head.children(recursive=True)
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for member in family:
            with suppress(psutil.Error):
                end(member)
        deadline = time.monotonic() + _GRACE_SECONDS
        while (family := list(filter(_is_alive, family))) and time.monotonic() < deadline:
            time.sleep(0.005)
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _is_open(fd: int) -> bool:
    try:
        os.fstat(fd)
    except OSError:
        return False
    return True
