import os
import time

import psutil
import pytest
import torch

from pdd_nn.runtime.prefetch import Prefetcher
from pdd_nn.runtime.processes import can_fork
from pdd_nn.runtime.threads import OwnThreads, own_threads

pytestmark = pytest.mark.skipif(not can_fork("cpu"), reason="needs fork")


def step():
    return os.getpid(), torch.ones(200_000)  # more than a pipe holds


def test_outcomes_come_from_the_fork_until_it_guesses_wrong():
    with OwnThreads(4), Prefetcher((name, step()) for name in "abxc") as ahead:
        assert own_threads() == 3
        makers = [ahead.get(name, step)[0] for name in "abcd"]
    assert makers[0] == makers[1] != os.getpid() == makers[2] == makers[3]
    assert not psutil.pid_exists(makers[0])


@pytest.mark.parametrize("mishap", [lambda: 1 / 0, lambda: os._exit(9)])
def test_the_caller_takes_over_from_a_fork_that_fails(mishap):
    with Prefetcher((name, work()) for name, work in [("a", step), ("b", mishap)]) as ahead:
        assert ahead.get("a", step)[0] != os.getpid() == ahead.get("b", step)[0]


def test_the_caller_takes_over_from_a_fork_that_hangs(monkeypatch):
    monkeypatch.setattr("pdd_nn.runtime.prefetch._TIMEOUT", 0.1)
    with Prefetcher((name, time.sleep(600)) for name in "a") as ahead:
        assert ahead.get("a", step)[0] == os.getpid()


def test_an_error_ends_the_fork():
    with pytest.raises(KeyboardInterrupt), Prefetcher((i, step()) for i in range(50)) as ahead:
        fork = ahead.get(0, step)[0]
        raise KeyboardInterrupt
    assert not psutil.pid_exists(fork)
