"""What every optimizer promises on a user's own problem."""

from itertools import product

import moocore
import numpy as np
import pytest
import torch

from pdd_nn import FunctionProblem, minimize
from pdd_nn.optimizers import OPTIMIZERS

pytestmark = pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")

NAMES = [
    *OPTIMIZERS,
    "pdd-nsga2",
    "pdd-mskea",
    "fdv-nsga2",
    "lsmof-nsga2:references=3:weight_vectors=5",
    "wof-nsga3:plain_evals=30:weight_evals=30",
]
every_optimizer = pytest.mark.parametrize("name", NAMES)


def bowls(X):
    return np.stack([np.square(X - 1).sum(-1), np.square(X - 3).sum(-1)], -1)


def recording(function, seen):
    def recorded(X):
        seen.extend(map(tuple, np.atleast_2d(X).tolist()))
        return function(X)

    return recorded


@every_optimizer
def test_integers_are_whole_and_never_repeated(name):
    seen = []
    box = [-2.5, 0, 0.1, 0, 2], [7.9, 1, 0.7, 40, 2]
    problem = FunctionProblem(recording(bowls, seen), *box, 2, integer=[0, 1, 3], numpy=True, dtype="float32")
    result = minimize(problem, name, pop_size=10, max_evals=300, seed=0)
    X = np.array(seen)
    assert len(set(seen)) == len(seen) == result.n_evals == 300
    assert (X[:, [0, 1, 3]] % 1 == 0).all()
    assert ((box[0] <= X) & (box[1] >= X)).all()
    assert set(map(tuple, result.X.tolist())) <= set(seen)
    assert np.array_equal(bowls(result.X.numpy()), result.F)


@every_optimizer
def test_a_small_space_is_used_up_and_gives_its_exact_front(name):
    seen = []
    problem = FunctionProblem(recording(bowls, seen), 0, 4, 2, n_var=3, integer=True, numpy=True)
    result = minimize(problem, name, pop_size=12, max_evals=1000, seed=0)
    everything = list(product(range(5), repeat=3))
    assert (result.stopped, result.n_evals, sorted(seen)) == ("exhausted", 125, everything)
    assert result.F.tolist() == sorted(moocore.filter_dominated(bowls(np.array(everything))).tolist())


@every_optimizer
def test_maximising_is_minimising_the_negative(name):
    settings = {"pop_size": 10, "max_evals": 150, "seed": 0}
    plain = minimize(FunctionProblem(bowls, 0, 4, 2, n_var=3, numpy=True), name, **settings)
    turned = FunctionProblem(lambda X: bowls(X) * [-1, 1], 0, 4, 2, n_var=3, numpy=True, maximize=[0])
    result = minimize(turned, name, **settings)
    assert torch.equal(result.X, plain.X.flip(0))
    assert torch.equal(result.F, plain.F.flip(0) * torch.tensor([-1, 1]))
    assert result.history[-1]["best_f1"] == result.F[:, 0].max()
    assert torch.equal(result.X[result.pick([3, 1])], plain.X[plain.pick([3, 1])])


@every_optimizer
@pytest.mark.parametrize("lucky", [17, 77])
def test_the_one_feasible_point_is_never_lost(name, lucky):
    seen = []

    def limit(X):
        return np.where(len(seen) - len(X) + np.arange(len(X)) == lucky, 0, 1 + X[:, 0])

    problem = FunctionProblem(recording(bowls, seen), 0, 4, 2, n_var=4, numpy=True, constraints=limit)
    result = minimize(problem, name, pop_size=10, max_evals=120, seed=0)
    assert result.feasible
    assert result.X.tolist() == [list(seen[lucky])]


@every_optimizer
@pytest.mark.parametrize("n_known", [2, 25])
def test_known_points_come_first_and_lead_the_search(name, n_known):
    known, seen = np.linspace(1, 3, n_known)[:, None].repeat(12, 1), []
    problem = FunctionProblem(recording(bowls, seen), -40, 50, 2, n_var=12, numpy=True)
    result = minimize(problem, name, pop_size=10, max_evals=300, seed=0, initial=known)
    assert np.array_equal(seen[:n_known], known)
    assert 2 <= len(result.F) <= 10
    assert result.F[[0, -1]].tolist() == [[0, 48], [48, 0]]
    near = np.sqrt(bowls(np.array(seen[n_known:]))).sum(1) < 40  # a random point has about 180
    assert near.any()


@every_optimizer
def test_no_call_is_paid_for_twice(name, tmp_path):
    integer = [0, 1] if NAMES.index(name) % 2 else None

    def run(faults, **settings):
        calls = []

        def simulate(x):
            calls.append(tuple(x))
            if len(calls) in faults:
                raise faults[len(calls)]
            return bowls(x + np.random.rand())  # noqa: NPY002

        problem = FunctionProblem(simulate, 0, 4, 2, n_var=3, integer=integer, numpy=True, batched=False)
        for fault in faults.values():
            with pytest.raises(fault) as caught:
                minimize(problem, name, pop_size=8, max_evals=120, seed=0, **settings)
            calls[-1] = None
            assert caught.value.result.n_evals == len(calls) - calls.count(None)
        return minimize(problem, name, pop_size=8, max_evals=120, seed=0, **settings), list(
            filter(None, calls)
        )

    whole, all_calls = run({})
    resumed, calls = run({4: OSError, 31: KeyboardInterrupt, 77: SystemExit}, checkpoint=tmp_path / "run")
    assert calls == all_calls
    assert torch.equal(resumed.X, whole.X)
    assert torch.equal(resumed.F, whole.F)


@every_optimizer
def test_the_units_of_an_objective_change_nothing(name):
    def front(units):
        problem = FunctionProblem(lambda X: bowls(X) * units, 0, 4, 2, n_var=3, numpy=True)
        return minimize(problem, name, pop_size=10, max_evals=200, seed=0, history_points=0).X

    assert torch.equal(front([2.0**-30, 2.0**10]), front([1, 1]))  # powers of two leave the rounding as it is


@every_optimizer
def test_a_finished_run_takes_a_larger_budget(name, tmp_path):
    seen = []
    problem = FunctionProblem(recording(bowls, seen), 0, 4, 2, n_var=3, numpy=True)
    for budget in (43, 43, 46, 150):
        result = minimize(problem, name, pop_size=8, max_evals=budget, seed=0, checkpoint=tmp_path / "run")
        assert len(seen) == result.n_evals == budget
    assert np.array_equal(bowls(result.X.numpy()), result.F)
    if name == "nsga2":  # it has no schedule
        assert torch.equal(result.X, minimize(problem, name, pop_size=8, max_evals=150, seed=0).X)
