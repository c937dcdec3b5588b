"""pymoo's algorithms in our run loop. pymoo's own `minimize` gives the answers."""

import json
import random
import sys

import moocore
import numpy as np
import pytest
import torch
from pymoo.algorithms.moo.ctaea import CTAEA
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.mopso_cd import MOPSO_CD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.rvea import RVEA
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.algorithms.moo.spea2 import SPEA2
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.mutation import Mutation
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize as pymoo_minimize
from pymoo.problems import get_problem as pymoo_problem
from pymoo.util.ref_dirs import get_reference_directions

from pdd_nn import FunctionProblem, InputError, Problem, ask_tell, compare, get_optimizer, minimize
from pdd_nn.errors import PddWarning
from pdd_nn.frameworks import FRAMEWORKS
from pdd_nn.optimizers.pymoo import named
from pdd_nn.persist.fingerprint import fingerprint

TWO, THREE = (get_reference_directions("das-dennis", m, n_partitions=p) for m, p in ((2, 9), (3, 3)))


def line(X):
    return X[:, 0], 1 - X[:, 0] + X[:, 1]


def problem_of(function=line, lower=0, upper=1, **options):
    return FunctionProblem(function, lower, upper, 2, n_var=2, numpy=True, **options)


@pytest.mark.parametrize(
    ("name", "algorithm", "problem"),
    [
        ("moead", MOEAD(TWO), "zdt1"),
        ("sms-emoa", SMSEMOA(pop_size=10), "dtlz2"),
        ("c-taea", CTAEA(TWO), "bnh"),
        ("NSGA-II", NSGA2(pop_size=10), "tnk"),
        ("NSGA-III", NSGA3(THREE), "dtlz2"),
        ("rvea", RVEA(THREE), "dtlz2"),
        ("spea2", SPEA2(pop_size=10), "zdt1"),
    ],
)
def test_the_same_seed_gives_pymoos_own_front(name, algorithm, problem):
    problem = pymoo_problem(problem)
    theirs = pymoo_minimize(problem, algorithm, ("n_gen", 6), seed=3)
    F = np.unique(theirs.F[theirs.CV[:, 0] <= 0], axis=0)
    for optimizer in (algorithm, f"pymoo:{name}"):
        ours = minimize(problem, optimizer, pop_size=10, max_evals=60, seed=3)
        assert ours.n_evals == theirs.algorithm.evaluator.n_eval
        np.testing.assert_allclose(np.unique(ours.F, axis=0), F[moocore.is_nondominated(F)], rtol=1e-9)


@pytest.mark.parametrize("name", [name for name, entry in named.ALGORITHMS.items() if not entry.needs_numba])
def test_failed_points_maximize_and_a_budget_that_ends_amid_a_generation(name):
    seen = []

    def function(X):
        seen.extend(X)
        return np.where(X[:, 1:] > 0.6, np.nan, np.column_stack(line(X)) * [1, -1])

    with pytest.warns(PddWarning, match="rank last"):
        result = minimize(
            problem_of(function, maximize=[1]), f"pymoo:{name}", pop_size=8, max_evals=45, seed=0
        )
    assert len(seen) == result.n_evals == 45
    assert result.feasible
    assert result.X[:, 1].mean() < 0.3
    np.testing.assert_array_equal(result.F, function(result.X.numpy()))


def test_the_instance_and_the_global_generators_are_left_alone():
    class Shake(Mutation):
        def _do(self, problem, X, **kwargs):
            return (X + 0.1 * np.random.randn(*X.shape) * random.random()).clip(0, 1)  # noqa: NPY002

    def states():
        return fingerprint([algorithm, random.getstate(), np.random.get_state(), torch.get_rng_state()])  # noqa: NPY002

    algorithm = NSGA2(pop_size=6, mutation=Shake(), seed=9)
    before = states()
    first = minimize(problem_of(), algorithm, max_evals=30, seed=1)
    assert states() == before
    np.random.random()  # noqa: NPY002
    assert minimize(problem_of(), algorithm, max_evals=30, seed=1).X.equal(first.X)
    assert not minimize(problem_of(), algorithm, max_evals=30, seed=2).X.equal(first.X)


def test_a_seed_covers_the_ties_that_pymoo_breaks_with_an_unseeded_generator():
    problem = problem_of(constraints=lambda X: X[:, 1] > 0.8)
    first, second = (minimize(problem, NSGA3(TWO), max_evals=40, seed=0) for _ in range(2))
    assert first.X.equal(second.X)


def test_ask_and_tell_with_constraints_that_come_only_with_the_values():
    settings = {"pop_size": 8, "max_evals": 60, "seed": 0, "initial": [[0.5, 0]]}
    search = ask_tell(Problem([0, 0], [1, 1], 2, dtype="float64"), "pymoo:nsga2", **settings)
    while not search.done:
        X = search.ask()
        search.tell(line(X), G=0.5 - X[:, 0])
        search.result()
    known = minimize(problem_of(constraints=lambda X: 0.5 - X[:, 0]), "pymoo:nsga2", **settings)
    assert search.result().X.equal(known.X)
    assert known.X[0].tolist() == [0.5, 0]


def test_integers_are_whole_and_never_evaluated_twice():
    seen = []
    problem = problem_of(lambda X: seen.extend(map(tuple, X)) or line(X), upper=4, integer=True)
    result = minimize(problem, "pymoo:moead", pop_size=6, max_evals=100, seed=0)
    assert (result.stopped, sorted(seen)) == ("exhausted", [(a, b) for a in range(5) for b in range(5)])
    assert result.X.tolist() == [[a, 0] for a in range(5)]


def test_binary_operators_keep_their_booleans():
    operators = {"sampling": BinaryRandomSampling(), "crossover": TwoPointCrossover()}
    algorithm = NSGA2(pop_size=10, mutation=BitflipMutation(), **operators)
    problem = FunctionProblem(lambda X: (X.sum(1), 2 - X[:, :2].sum(1)), 0, 1, 2, n_var=8, integer=True)
    assert minimize(problem, algorithm, max_evals=150, seed=0).F.tolist() == [[0, 2], [1, 1], [2, 0]]


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [
        (GA(), "for one objective"),
        (MOPSO_CD(), "evaluates points by itself"),
        (NSGA3(THREE), "directions for 3 objectives"),
        (NSGA2().setup(pymoo_problem("zdt1")), "set up or run already"),
        ("pymoo:moead", "does not support any constraints"),
        ("pymoo:sms", "unknown pymoo algorithm 'sms'"),
        ("pymoo:moead:neighbors=3", "Did you mean 'n_neighbors'"),
        ("pymoo:rvea:alpha=high", "such as 2.0"),
        ("pdd-pymoo:nsga2", "pdd cannot wrap pymoo:nsga2"),
    ],
)
def test_refusals_come_before_any_evaluation(optimizer, message):
    with pytest.raises(InputError, match=message):
        minimize(problem_of(pytest.fail, constraints=pytest.fail), optimizer)


def test_no_checkpoint_no_framework_and_no_late_constraint_for_moead(tmp_path):
    with pytest.raises(InputError, match="takes no checkpoint"):
        minimize(problem_of(pytest.fail), SMSEMOA(), checkpoint=tmp_path / "run.ckpt")
    with pytest.raises(InputError, match="cannot wrap SMSEMOA"):
        FRAMEWORKS["pdd"](inner=SMSEMOA())
    with pytest.raises(InputError, match="does not support any constraints"):
        minimize(problem_of(lambda X: {"F": line(X), "G": 0.5 - X[:, 0]}), MOEAD(TWO), seed=0)
    with pytest.warns(PddWarning, match="own population of 10, and not 20"):
        ask_tell("zdt1", MOEAD(TWO), pop_size=20)


@pytest.mark.parametrize(("missing", "remedy"), [("pymoo", r"pdd-nn\[pymoo\]"), ("numba", "install numba")])
def test_a_missing_package_is_named(missing, remedy, monkeypatch):
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(InputError, match=remedy):
        get_optimizer("pymoo:age-moea")


def test_a_study_tells_instances_apart_and_reuses_their_runs(tmp_path):
    def study():
        optimizers = [NSGA2(pop_size=6, crossover=SBX(eta=eta)) for eta in (2, 30)]
        optimizers += [NSGA2(pop_size=6), "pymoo:moead:n_neighbors=3"]
        settings = {"pop_size": 6, "max_evals": 24, "runs": 1, "workers": 1, "out": tmp_path}
        return compare(problems=["zdt1"], optimizers=optimizers, **settings)

    runs = study()
    assert runs["setting"].tolist()[2:] == ["pop_size=6", "n_neighbors=3"]
    assert runs["setting"].nunique() == runs["igd"].nunique() == 4
    assert study()["seconds"].equals(runs["seconds"])


def test_the_command_line(cli):
    record = json.loads(
        cli(
            "run", "wfg4", "--optimizer", "pymoo:rvea:alpha=3", "--pop-size", 12, "--max-evals", 25, "--json"
        ).out
    )
    assert [record[key] for key in ("optimizer", "parameters", "n_evals")] == ["pymoo:rvea", {"alpha": 3}, 25]
    assert "pymoo:c-taea" in cli("list", "pymoo").out
