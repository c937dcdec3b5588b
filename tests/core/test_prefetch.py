import os
import threading
from contextlib import contextmanager

import psutil
import pytest
import torch

from pdd_nn.runtime.prefetch import Prefetcher
from pdd_nn.runtime.threads import OwnThreads, own_threads


def step():
    return os.getpid(), torch.ones(200_000)  # more than a pipe holds


@contextmanager
def started(steps):
    with Prefetcher(steps) as ahead:
        assert ahead.ready.wait(120)
        yield ahead


def test_outcomes_come_from_the_worker_until_it_guesses_wrong():
    with OwnThreads(4), started(lambda: ((name, step()) for name in "abxc")) as ahead:
        assert own_threads() == 3
        makers = [ahead.get(name, step)[0] for name in "abcd"]
    assert makers[0] == makers[1] != os.getpid() == makers[2] == makers[3]
    assert not psutil.pid_exists(makers[0])


@pytest.mark.parametrize("mishap", [lambda: 1 / 0, lambda: os._exit(9)])
def test_the_caller_takes_over_from_a_worker_that_fails(mishap):
    with started(lambda: ((name, work()) for name, work in [("a", lambda: [0]), ("b", mishap)])) as ahead:
        assert (ahead.get("a", step)[0], ahead.get("b", step)[0]) == (0, os.getpid())


class SlowToLoad:
    def __reduce__(self):
        return eval, ("__import__('time').sleep(600)",)


@pytest.mark.parametrize("held", [SlowToLoad(), threading.Lock()])
def test_the_caller_neither_waits_for_a_start_nor_forks(held, monkeypatch):
    monkeypatch.setattr(os, "fork", None, raising=False)
    with Prefetcher(lambda: iter([("a", held)])) as ahead:
        assert ahead.get("a", step)[0] == os.getpid()


def test_an_error_ends_the_worker():
    with pytest.raises(KeyboardInterrupt), started(lambda: ((i, step()) for i in range(50))) as ahead:
        worker = ahead.get(0, step)[0]
        raise KeyboardInterrupt
    assert not psutil.pid_exists(worker)
