"""`noisy=True`: the front's values are means of draws that chose nothing."""

import random
from collections import defaultdict

import numpy as np
import pytest
import torch

from pdd_nn import FunctionProblem, InputError, Problem, ask_tell, minimize


def exact(X):
    g = 1 + 9 * X[:, 1:].mean(1)
    return np.column_stack([X[:, 0], g - np.sqrt(X[:, 0] * g)])


def drawn(X):
    return exact(X) + 0.1 * np.random.randn(len(X), 2)  # noqa: NPY002


def problem_of(function=drawn, **options):
    return FunctionProblem(function, 0, 1, 2, **{"n_var": 3, "numpy": True, "noisy": True} | options)


def test_the_values_are_unbiased_and_the_front_is_not_thin():
    def errors(noisy):
        problem = problem_of(noisy=noisy)
        results = [minimize(problem, "nsga2", pop_size=40, max_evals=600, seed=seed) for seed in range(8)]
        return np.vstack([result.F.numpy() - exact(result.X.numpy()) for result in results])

    with problem_of().seeded(0):
        fresh, lucky = errors(True), errors(False)
    assert lucky.mean() < -0.07
    assert abs(fresh.mean()) < 3 * fresh.std() / fresh.size**0.5 < 0.02
    assert len(fresh) > len(lucky) / 2


@pytest.mark.parametrize(
    ("optimizer", "options"),
    [("auto", {"batched": False}), ("nsga2", {"integer": True}), ("pymoo:nsga2", {"maximize": [0]})],
)
def test_each_value_is_the_mean_of_its_points_last_draws_and_no_draw_repeats(optimizer, options):
    draws, noise = defaultdict(list), []

    def function(x):
        X = np.atleast_2d(x)
        noise.extend(np.random.randn(len(X), 2))  # noqa: NPY002
        F = exact(X) + 0.1 * np.array(noise[-len(X) :])
        for point, values in zip(X, F, strict=True):
            draws[tuple(point)].append(values)
        return F

    result = minimize(problem_of(function, **options), optimizer, pop_size=12, max_evals=300, seed=0)
    assert len(np.unique(noise, axis=0)) == result.n_evals == 300
    assert len(result.X.unique(dim=0)) == len(result.X)
    for point, values in zip(result.X.tolist(), result.F.numpy(), strict=True):
        own = np.array(draws[tuple(point)])
        # At least two draws chose it. A last one that the budget allowed only some finalists is left out.
        tails = [own[start:end] for start in range(2, len(own) - 1) for end in (None, -1)]
        assert any(np.allclose(tail.mean(0), values) for tail in tails)


def test_workers_do_not_repeat_the_draws_of_a_functions_own_generators():
    numpy, python, tensors = np.random.default_rng(0), random.Random(0), torch.Generator().manual_seed(0)

    def function(x):
        return numpy.random(), python.random(), torch.rand(1, generator=tensors).item()

    problem = FunctionProblem(function, [0], [1], 3, noisy=True, batched=False, workers=2)
    draws = torch.cat([problem.evaluate(torch.zeros(4, 1)) for _ in range(2)])
    assert len(draws.unique()) == 24
    assert numpy.random() == np.random.default_rng(0).random()


def test_auto_does_not_probe_at_steps_that_the_noise_drowns():
    def least_steps(noisy):
        search = ask_tell(Problem([0] * 8, [1] * 8, 2, noisy=noisy), max_evals=3000, seed=0, history_points=0)
        rng = np.random.default_rng(0)
        while search.n_evals < 1200:
            X = search.ask().numpy()
            search.tell(exact(X) + 0.1 * rng.standard_normal((len(X), 2)))
        return search.snapshot.state.guides.min_step_size

    assert least_steps(True).mean() > 0.05 > least_steps(False).max()


def test_patience_leaves_most_of_the_budget_unspent_also_after_resuming(tmp_path):
    def run(patience=100, **more):
        return minimize(
            problem_of(), "nsga2", pop_size=10, max_evals=10**5, patience=patience, seed=0, **more
        )

    whole = run()
    assert whole.stopped == "stalled"
    assert whole.n_evals < 2000
    run(checkpoint=tmp_path / "run", callback=lambda search: search.reevaluated)
    for _ in range(2):
        resumed = run(checkpoint=tmp_path / "run")
        assert resumed.n_evals == whole.n_evals
        assert resumed.F.equal(whole.F)
    assert run(200, checkpoint=tmp_path / "run").n_evals > whole.n_evals + 200
    with pytest.raises(InputError, match="its problem noisy is True"):
        minimize(problem_of(noisy=False), "nsga2", pop_size=10, max_evals=10**5, checkpoint=tmp_path / "run")


@pytest.mark.filterwarnings("ignore:the run ended before")
@pytest.mark.parametrize("max_evals", [1, 2, 5, 17, 40])
def test_tiny_budgets(max_evals):
    result = minimize(problem_of(), max_evals=max_evals, seed=0)
    assert result.n_evals == max_evals
    assert len(result.F)


def test_the_defaults_add_nothing_to_an_identity_or_a_digest():
    problem = problem_of(noisy=False, log=[])
    assert problem.identity() == {"name": "drawn", "n_obj": 2, "n_var": 3, "dtype": "float64"}
    assert not {"noisy", "independent_noise", "log_variables"} & problem.contents().keys()
