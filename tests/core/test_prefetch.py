import os
import threading
import time
from contextlib import contextmanager
from functools import partial

import psutil
import pytest

from pdd_nn.runtime import prefetch
from pdd_nn.runtime.prefetch import Prefetcher
from pdd_nn.runtime.threads import OwnThreads, own_threads

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
HERE = os.getpid()


def job(code, **names):
    """By `eval`, since a worker cannot import this file."""
    return partial(eval, code, names)


@contextmanager
def started(*sent_once):
    with Prefetcher("os", sent_once) as prefetcher:
        assert prefetcher.ready.wait(120)
        yield prefetcher


def in_worker(prefetcher, jobs):
    """Returns when the worker is through with them, or has failed."""
    through = threading.Event()

    def steps():
        try:
            yield from (prefetcher.get(*pair) for pair in jobs.items())
        finally:
            through.set()

    prefetcher.follow(steps())
    assert through.wait(120)


def test_the_caller_gets_what_the_worker_has_done_and_does_the_rest():
    with OwnThreads(4), started() as prefetcher:
        assert own_threads() == 3
        in_worker(prefetcher, dict.fromkeys("abx", os.getpid))
        makers = [prefetcher.get(name, os.getpid) for name in "acb"]
    assert makers[0] == makers[2] != HERE == makers[1]
    assert not psutil.pid_exists(makers[0])


def test_while_it_waits_for_the_worker_the_caller_does_what_is_on_offer(tmp_path):
    begun, released = tmp_path / "begun", tmp_path / "released"
    waiting = "begun.touch() or [__import__('time').sleep(0.01) for _ in iter(released.exists, True)] and 0"
    with started() as prefetcher:
        prefetcher.offer({"slow": job(waiting, begun=begun, released=released)})
        while not begun.exists():
            time.sleep(0.01)
        prefetcher.offer({"unwanted": pytest.fail, "spare": lambda: released.touch() or "done here"})
        prefetcher.withdraw(["unwanted"])
        assert not prefetcher.get("slow", pytest.fail)
        assert prefetcher.get("spare", pytest.fail) == "done here"


def test_a_bulky_object_is_sent_once():
    bulky = bytearray(1_000_000)  # more than a pipe holds
    with started(bytearray) as prefetcher:
        in_worker(prefetcher, {name: job("rows.append(0) or len(rows)", rows=bulky) for name in "ab"})
        assert [prefetcher.get(name, pytest.fail) for name in "ab"] == [1_000_001, 1_000_002]


@pytest.mark.parametrize("mishap", [job("1 / 0"), partial(os._exit, 9), threading.Lock().locked])
def test_the_caller_takes_over_from_a_worker_that_fails(mishap, capfd):
    with started() as prefetcher:
        in_worker(prefetcher, {"a": int, "b": mishap})
        assert (prefetcher.get("a", os.getpid), prefetcher.get("b", os.getpid)) == (0, HERE)
    assert capfd.readouterr().err == ""


def test_the_caller_neither_waits_for_a_start_nor_forks(monkeypatch):
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (600,)

    monkeypatch.setattr(os, "fork", None, raising=False)
    monkeypatch.setattr(prefetch, "_JobRunner", lambda _: SlowToLoad())
    with Prefetcher("os") as prefetcher:
        prefetcher.offer({"a": os.getpid})
        assert prefetcher.get("a", os.getpid) == HERE


def test_an_error_ends_a_busy_worker():
    with pytest.raises(KeyboardInterrupt), started() as prefetcher:
        in_worker(prefetcher, {"a": os.getpid})
        worker = prefetcher.get("a", pytest.fail)
        prefetcher.offer({"b": partial(time.sleep, 600)})
        raise KeyboardInterrupt
    assert not psutil.pid_exists(worker)
