"""The parts of the run loop, each on its own."""

import doctest
import time

import numpy as np
import pytest
import torch

from pdd_nn import FunctionProblem, Problem, ask_tell, minimize, optimize
from pdd_nn.core.optimizer import Budget
from pdd_nn.core.population import Batch, Population
from pdd_nn.engine import search as search_module
from pdd_nn.engine.archive import Archive
from pdd_nn.engine.duplicates import DuplicateFilter
from pdd_nn.engine.evaluator import Evaluator, Request
from pdd_nn.engine.reevaluation import Phase
from pdd_nn.engine.replay import ReplayLog
from pdd_nn.engine.termination import Termination
from pdd_nn.errors import PddWarning


def line(X):
    return X[:, 0], 9 - X[:, 0]


def new_run(**options):
    return ask_tell(FunctionProblem(line, 0, 9, 2, n_var=1, **options), "nsga2", pop_size=4, seed=0).run


def column(*values):
    return torch.tensor(values, dtype=torch.float32)[:, None]


def population(F, violation=None):
    return Population(torch.zeros(len(F), 1), np.array(F, dtype=float), violation)


def test_the_reserve_is_held_back_from_both_limits_until_it_is_released(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    termination = Termination(80, max_seconds=8, reserve=0.25)
    now[0] += 9
    termination.exclude_time(since=now[0] - 3)
    termination.update_budget()
    assert termination.budget == Budget(max_evals=60, time_share=1)
    assert not termination.has_time()
    assert (termination.reason(), termination.reason(clock=False)) == ("time", None)
    termination.budget.n_evals = 60
    assert (termination.reason(), termination.reason(exhausted=True)) == ("budget", "exhausted")
    termination.release_reserve()
    termination.update_budget()
    assert termination.budget == Budget(max_evals=80, n_evals=60, time_share=0.75)
    assert (termination.reason(), termination.evals_left, termination.has_time()) == (None, 20, True)


def test_early_stopping_looks_at_the_front_once_in_each_span_of_patience():
    termination, reasons = Termination(1000, patience=20), []
    fronts = [population([[0, 2], [2, 0]]), population([[0, 1], [1, 0]]), population([[1, 0], [0, 1]])]
    for termination.budget.n_evals in range(10, 60, 10):
        termination.observe(lambda: fronts.pop(0))
        reasons.append(termination.reason())
    assert reasons == [None, None, None, None, "stalled"]
    assert (termination.early_stopping.n_evals, fronts) == (30, [])


def test_only_new_points_are_evaluated_and_charged():
    run = new_run(integer=True)
    evaluator = Evaluator(run, seed=0)
    for asked, new, whole in (([1, 2.2, 2], [1, 2], [1, 2, 2]), ([2, 12, 1], [9], [2, 9, 1])):
        request = evaluator.request(Batch(column(*asked), offspring=False), evals_left=10)
        assert request.points[:, 0].tolist() == new
        evaluator.evaluate(request, None, lambda: True, lambda: None)
        evaluator.charge(request, evaluated := request.evaluated())
        assert request.reply(evaluated).F.tolist() == [[x, 9 - x] for x in whole]
    assert run.budget.n_evals == len(evaluator.cache) == 3


def test_the_duplicate_filter_admits_each_clipped_point_once():
    first = DuplicateFilter(run := new_run())
    assert first.admit(column(3, 9, 3, 11)).tolist() == [0, 1]
    assert DuplicateFilter(run, first.hashes).admit(column(9, 4)).tolist() == [1]
    assert len(first.hashes) == 2


def test_the_archive_keeps_a_feasible_point_in_bounded_memory():
    archive = Archive(new_run())
    archive.add(population([[5, 5]], np.zeros(1)), None)
    infeasible = population([[0, 1], [1, 0]], np.ones(2))
    for _ in range(50):
        archive.add(infeasible, None)
    assert archive.front(infeasible).F.tolist() == [[5, 5]]
    assert len(archive.elite) <= 4 * 4 + 2
    values = archive.front_values(infeasible)
    assert (values.F.tolist(), values.X.numel()) == ([[5, 5]], 0)


def test_a_replay_gives_a_batch_its_finished_calls_and_its_budget_and_no_other_batch():
    def request(*values):
        return Request(Batch(column(*values)), None, evals_left=10)

    recorded, log = request(1, 2, 3), ReplayLog(Budget(50, time_share=0.5))
    log.is_recording = True
    recorded.answer(np.array([1]), np.array([[2.0, 7.0]]), None)
    resumed = ReplayLog(budget := Budget(90))
    resumed.queue.extend(3 * log.since_snapshot(recorded))
    resumed.rewind_budget()
    assert budget == Budget(50, time_share=0.5)
    resumed.answer(same := request(1, 2, 3))
    assert (same.open_points()[:, 0].tolist(), same.evaluated().F.tolist()) == ([1, 3], [[2, 7]])
    with pytest.warns(PddWarning, match="starts afresh"):
        resumed.answer(other := request(1, 2, 4))
    assert not (other.is_begun or resumed.queue)


@pytest.mark.parametrize(("noisy", "searched"), [(False, 100), (True, 88)])
def test_only_a_noisy_run_ends_with_reevaluation(noisy, searched):
    problem = Problem([0], [9], 2)
    problem.noisy = noisy
    search = ask_tell(problem, "nsga2", pop_size=4, max_evals=100, seed=0)
    while not search.done and search.phase is Phase.SEARCH:
        search.tell(line(search.ask()))
    assert (search.n_evals, search.reevaluated) == (searched, False)
    while not search.done:
        search.tell(line(search.ask()))
    assert (search.n_evals, search.reevaluated, search.confirmed) == (100, noisy, noisy)


def test_a_callback_can_change_the_budget():
    def shorten(search):
        search.max_evals = 30

    assert minimize("zdt1", "nsga2", pop_size=10, seed=0, callback=shorten).n_evals == 30


@pytest.mark.parametrize("module", [optimize, search_module])
def test_the_examples_in_docstrings_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed
