"""Threads share out work, and change nothing else."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from pdd_nn import FunctionProblem, get_problem, minimize
from pdd_nn.runtime.blocks import even_spans
from pdd_nn.runtime.threads import OwnThreads, spread

pytestmark = pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")


def limits():
    blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    return torch.get_num_threads(), max(blas, default=1)


def test_every_thread_takes_a_piece_with_one_thread_of_its_own(three_threads):
    before, everyone = limits(), threading.Barrier(3, timeout=60)

    def piece(i):
        everyone.wait()
        return i, limits(), torch.is_inference_mode_enabled(), np.geterr()["over"]

    with torch.inference_mode(), np.errstate(over="raise"):
        assert spread(piece, range(6)) == [(i, (1, 1), True, "raise") for i in range(6)]
    assert limits() == before
    with ThreadPoolExecutor(1) as later:
        assert later.submit(limits).result() == before


@pytest.mark.parametrize("in_helper", [False, True])
def test_an_error_ends_the_work_and_lifts_the_limits(in_helper, three_threads):
    before, both, caller, begun = limits(), threading.Barrier(2, timeout=60), threading.get_ident(), []

    def piece(i):
        begun.append(i)
        if i < 2:
            both.wait()
            if (threading.get_ident() != caller) == in_helper:
                raise KeyError(i)
        time.sleep(0.01)

    with pytest.raises(KeyError), OwnThreads(2):
        spread(piece, range(5000))
    assert len(begun) < 5000
    assert limits() == before


def test_pieces_can_share_out_work_themselves(three_threads):
    assert spread(lambda n: sum(spread(abs, range(n))), range(9)) == [n * (n - 1) // 2 for n in range(9)]


def test_spans_cover_every_row_once():
    for n, width, most in np.random.default_rng(0).integers(1, [300, 40_000, 2**21], (200, 3)).tolist():
        parts = [range(n)[span] for span in even_spans(n, n * width, most)]
        assert [row for part in parts for row in part] == list(range(n))
        assert 1 <= min(map(len, parts)) <= max(map(len, parts)) <= most // width + 1


@pytest.mark.parametrize(
    ("name", "options", "optimizer"),
    [
        *(
            ("lsmop4", {"n_var": 50_000}, optimizer)
            for optimizer in ("pdd-nsga2:crossover_rate=0.8", "smpso", "lmocso", "dgea", "auto")
        ),
        ("wfg9", {"n_var": 15_000}, "nsga3"),
        ("digits", {}, "nsga2"),
        ("digits", {"hidden": 40}, "auto"),
        ("digits", {"task": "features"}, "nsga2"),
    ],
)
def test_a_result_does_not_depend_on_the_threads(name, options, optimizer, three_threads):
    problem = get_problem(name, **options)
    shared = minimize(problem, optimizer, pop_size=48, max_evals=240, seed=0)
    torch.set_num_threads(1)
    with threadpool_limits(1):
        alone = minimize(problem, optimizer, pop_size=48, max_evals=240, seed=0)
    assert torch.equal(shared.X, alone.X) and torch.equal(shared.F, alone.F)


def test_users_code_keeps_its_own_threads(three_threads):
    before, seen = limits(), set()

    def objectives(X):
        seen.add((limits(), threading.get_ident()))
        return X[:, :2]

    minimize(FunctionProblem(objectives, 0, 1, 2, n_var=3), pop_size=10, max_evals=30, seed=0)
    minimize(
        "zdt1", pop_size=10, max_evals=30, seed=0, callback=lambda search: objectives(torch.eye(2)) is None
    )
    assert seen == {(before, threading.get_ident())}


def test_the_last_holder_lifts_the_limits_whichever_thread_set_them(three_threads):
    before, first = limits(), OwnThreads()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        assert other.submit(limits).result() == (1, 1)
        with OwnThreads():
            other.submit(first.__exit__).result()
            assert limits() == (1, 1)
        assert limits() == other.submit(limits).result() == before == (3, 2)


def test_runs_that_overlap_leave_the_limits_as_they_were(three_threads):
    before = limits()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda n: minimize("zdt1", "nsga2", max_evals=n, seed=0), [500, 4000, 2000]))
    with ThreadPoolExecutor(1) as later:
        assert limits() == later.submit(limits).result() == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_fork_starts_threads_of_its_own():
    both = threading.Barrier(2, timeout=20)

    def meet():
        with OwnThreads(2):
            return sorted(spread(lambda _: both.wait(), range(2)))

    meet()
    if not (child := os.fork()):
        try:
            os._exit(meet() != [0, 1])
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0
