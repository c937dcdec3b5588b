"""The stages and their switches, few columns, limits of time, and threads."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from threadpoolctl import threadpool_info

from pdd_nn import SparseNetClassifier, SparseNetRegressor
from pdd_nn.errors import PddWarning
from pdd_nn.runtime.prefetch import Prefetcher
from pdd_nn.training import samples
from pdd_nn.training.config import Config
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation import stacking
from pdd_nn.training.nn.gradual_pruning import Student
from pdd_nn.training.nn.layout import NetworkBatch
from pdd_nn.training.parameters import FitParameters
from pdd_nn.training.time_budget import TimeBudget

pytestmark = pytest.mark.filterwarnings("ignore:the chosen network never", "ignore:the error was still")
DIGITS = load_digits(return_X_y=True)


@pytest.fixture(scope="module")
def digits():
    return SparseNetClassifier(max_evals=150, random_state=0).fit(DIGITS[0][:1350], DIGITS[1][:1350])


def test_the_front_goes_on_into_large_networks(digits):
    largest = digits.select(10**6)
    assert largest.network_.activation == "relu"
    assert largest.network_.n_weights > 256
    assert largest.score(DIGITS[0][1350:], DIGITS[1][1350:]) > 0.92
    assert digits.front_.n_weights.is_monotonic_increasing
    assert digits.front_.n_weights.tolist() == [network.n_weights for network in digits.networks_]


def test_large_networks_keep_to_the_limits_and_a_falling_front_is_reported():
    limited = SparseNetClassifier(
        hidden=(12, 10), activation="elu", max_weights=150, max_evals=80, random_state=0
    )
    with pytest.warns(PddWarning, match="still falling where max_weights=150"):
        limited.fit(*DIGITS)
    for network in limited.networks_:
        assert (network.n_weights <= 150, network.n_units <= 22, network.activation) == (True, True, "elu")


def test_the_number_of_cores_changes_nothing(digits, monkeypatch):
    follow, by_worker, sent = Prefetcher.follow, Prefetcher._by_worker, []
    monkeypatch.setattr(Prefetcher, "follow", lambda own, steps: own.ready.wait(120) and follow(own, steps))
    monkeypatch.setattr(Prefetcher, "_by_worker", lambda *given: sent.append(by_worker(*given)) or sent[-1])
    for module in (samples, stacking):
        monkeypatch.setattr(module, "ROWS_FOR_THREADS", 0)
    other = SparseNetClassifier(max_evals=150, random_state=0, n_jobs=3).fit(
        DIGITS[0][:1350], DIGITS[1][:1350]
    )
    pd.testing.assert_frame_equal(other.front_, digits.front_, check_exact=True)
    np.testing.assert_array_equal(*(own.select(10**6).predict_proba(DIGITS[0]) for own in (other, digits)))
    np.testing.assert_array_equal(other.feature_importances_, digits.feature_importances_)
    assert sent


def test_fits_that_overlap_leave_the_thread_limits_as_they_were(three_threads):
    def fit(evals):
        SparseNetClassifier(hidden=2, max_weights=6, max_evals=evals).fit(
            DIGITS[0][:99, 20:24], DIGITS[1][:99] % 2
        )

    with ThreadPoolExecutor(2) as pool:
        before = threadpool_info(), torch.get_num_threads()
        list(pool.map(fit, [30, 200]))
        assert (threadpool_info(), torch.get_num_threads()) == before


def test_columns_are_chosen_for_what_they_add():
    """The copies of `a` are each the best alone, and `kind` tells nothing alone."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(900, 8)), columns=list("abcdefgh"))
    X["kind"] = rng.choice(list("uvw"), 900)
    X[["a2", "a3"]] = X[["a"]].to_numpy() + 0.3 * rng.normal(size=(900, 2))
    y = 2 * X.a + X.b * X.kind.map({"u": 1.5, "v": -1.5, "w": 0})
    fitted = SparseNetRegressor(max_columns=3, max_weights=24, max_evals=200, random_state=0).fit(X, y)
    assert fitted.columns_used_ == ["a", "b", "kind"]
    assert fitted.front_.n_columns.max() == 3


def test_a_few_inputs_that_matter_only_together_are_found_among_many():
    X = np.random.default_rng(0).normal(size=(1600, 90))
    y = X[:, 7] * X[:, 71] > 0
    fitted = SparseNetClassifier(max_weights=24, max_evals=200, random_state=0).fit(X[:1300], y[:1300])
    assert fitted.score(X[1300:], y[1300:]) > 0.85


def test_the_choice_does_not_reward_fitting_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4500, 100))
    y = X[:, :4] @ [2, -2, 1.5, 1] + 0.5 * rng.logistic(size=4500) > 0
    fitted = SparseNetClassifier(max_weights=100, max_evals=300, random_state=0).fit(X[:500], y[:500])
    best = 1 - np.mean((X[500:, :4] @ [2, -2, 1.5, 1] > 0) == y[500:])
    assert 1 - fitted.score(X[500:], y[500:]) < best + 0.015
    assert fitted.network_.n_weights <= 12


def test_a_schedule_that_is_short_of_time_ends_in_fewer_steps(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)
    budget = TimeBudget(deadline=100)
    done = list(budget.schedule(10_000))
    assert (len(done) < 100, done[-1] > 0.9, bool(budget.missed_deadlines)) == (True, True, True)


def test_when_time_is_over_no_stage_takes_a_step(monkeypatch):
    monkeypatch.setattr(Student, "trained_dense", lambda *_: pytest.fail("a large network was trained"))
    fitted = SparseNetClassifier(max_seconds=1e-6, random_state=0).fit(*DIGITS)
    assert (fitted.stopped_, len(fitted.predict(DIGITS[0]))) == ("time", 1797)


def test_auto_keeps_a_small_job_on_the_cpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    settings = FitParameters.checked(SparseNetClassifier(device="auto").get_params(), 0, None)

    monkeypatch.setattr(torch, "empty", lambda *_, device, **__: device)
    devices = [FitContext.of(settings, Config(), n_cells).like.type for n_cells in (10**6, 10**8)]
    assert devices == ["cpu", "cuda"]


def test_with_no_seed_it_follows_numpy(monkeypatch):
    def seed():
        monkeypatch.setattr(np.random.mtrand, "_rand", np.random.RandomState(5))
        return FitParameters.checked(SparseNetClassifier().get_params(), 0, None).seed

    assert seed() == seed() != FitParameters.checked(SparseNetClassifier().get_params(), 0, None).seed


def test_reading_a_time_budget_changes_nothing():
    budget = TimeBudget(deadline=0)
    assert (budget.expired, budget.seconds_left, budget.missed_deadlines) == (True, 0, [])


def switches(group, path=""):
    for name, value in group.items():
        if isinstance(value, dict):
            yield from switches(value, f"{path}{name}.")
        elif value is True:
            yield path + name


def switched_fit(task, *off):
    """On a table that every stage and base learner has a part in."""
    X = np.random.default_rng(0).normal(size=(700, 5))
    kind, y = (SparseNetRegressor, np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2])
    if task == "classes":
        kind, y = SparseNetClassifier, X[:, 0] * X[:, 1] > 0
    estimator = kind(hidden=6, max_evals=60, pop_size=20, max_columns=3, random_state=0)
    estimator._config = Config().changed({"prune.min_rows": 100} | dict.fromkeys(off, False))
    return estimator.fit(X, y)


@pytest.mark.parametrize("switch", list(switches(asdict(Config()))))
def test_a_fit_works_without_any_one_part(switch):
    front = switched_fit("classes" if switch == "select.calibrate" else "numbers", switch).front_
    assert front.val_error.iloc[-1] < 0.75 * front.val_error.iloc[0]


def test_a_small_network_is_not_overconfident(monkeypatch):
    """The spherical loss can let logits grow, as here by design. The log-loss would drop such networks."""
    compacted = NetworkBatch.compacted
    monkeypatch.setattr(NetworkBatch, "compacted", lambda batch: [own.scaled(4) for own in compacted(batch)])
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3))
    y = (X.sum(1) > 0) ^ (rng.random(3000) < 0.04)
    fitted = SparseNetClassifier(hidden=(), max_evals=60, pop_size=20, random_state=0).fit(X[:1500], y[:1500])
    right = fitted.select(4).predict_proba(X[1500:])[np.arange(1500), y[1500:].astype(int)]
    plain = LogisticRegression().fit(X[:1500], y[:1500]).predict_proba(X[1500:])
    assert -np.log(right).mean() < 1.05 * log_loss(y[1500:], plain)


def test_the_switches_turn_their_stages_off():
    learners = [
        name for name in switches(asdict(Config())) if name.startswith("distill.") and name.count(".") > 1
    ]
    assert switched_fit("numbers", "evolve.enabled").n_evals_ == 20
    assert {net.activation for net in switched_fit("classes", "prune.enabled").networks_} == {"tanh"}
    assert (unselected := switched_fit("numbers", "select.enabled")).chosen_ == len(unselected.front_) - 1
    whole, unrefitted = switched_fit("numbers").front_, switched_fit("numbers", "refit.enabled").front_
    assert whole.val_error.equals(unrefitted.val_error)
    assert not whole.train_error.equals(unrefitted.train_error)
    for off in (["distill.enabled"], learners):
        assert not whole.val_error.equals(switched_fit("numbers", *off).front_.val_error)
