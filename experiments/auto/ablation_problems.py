"""The problems of the ablation, by family. Each is a function from a seed to a `Trial`."""

import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import engineering
import moocore
import numpy as np
import pandas as pd
import torch
from other_problems import curved, rotated
from pymoo.problems import get_problem as pymoo_problem
from sklearn.datasets import make_classification

from pdd_nn import FunctionProblem, get_problem, hypervolume, igd, minimize
from pdd_nn.operators.vectors import simplex_lattice, unit

sys.path.append(str(Path(__file__).parents[1] / "modules"))

import functions
import held_out_tasks
import tasks
from sweep import exact


class Trial(NamedTuple):
    problem: object
    max_evals: int
    metric: str
    score: Callable


def by_igd(problem, max_evals, seed):
    """In units of the front's extent."""
    front = problem.pareto_front()
    extent = front.amax(0) - front.amin(0)
    return Trial(problem, max_evals, "igd", lambda result: igd(result.F / extent, front / extent))


def named(name, max_evals, seed, *, mirrored=False, **options):
    return by_igd(get_problem(name, **options, **({"mirror": seed} if mirrored else {})), max_evals, seed)


def share_of_box(F, low, high):
    """The hypervolume up to `high`."""
    points = (np.asarray(F, float) - low) / (np.asarray(high) - low)
    return moocore.hypervolume(points, ref=np.ones(points.shape[1]))


@cache
def box_of(problem):
    """From the ideal point of a long run of NSGA-II, to a tenth beyond its nadir point."""
    F = minimize(problem, "nsga2", max_evals=20_000, seed=0, history_points=0).F.double().numpy()
    return F.min(0), F.max(0) + 0.1 * np.ptp(F, axis=0)


def by_volume(problem, max_evals, seed):
    return Trial(
        problem, max_evals, "hv", lambda result: result.feasible * share_of_box(result.F, *box_of(problem))
    )


def dtlz(k, n_var, n_obj):
    sphere = unit(simplex_lattice(1000, n_obj))
    evaluate = pymoo_problem(f"dtlz{k}", n_var=n_var, n_obj=n_obj).evaluate
    return FunctionProblem(evaluate, 0, 1, n_obj, n_var=n_var, numpy=True, reference_front=sphere)


def knapsack(n_items):
    values, weights = np.split(np.random.default_rng(0).integers(10, 100, (n_items, 3)), [2], axis=1)

    def load(X):
        return {"F": -X @ values, "G": X @ weights - weights.sum() / 2}

    return FunctionProblem(load, 0, 1, 2, n_var=n_items, integer=True, numpy=True)


def noisy(true, seed):
    """Scored by the true values of the points that it returns."""
    generator = torch.Generator().manual_seed(seed)

    def drawn(X):
        return true.evaluate(X) + 0.02 * torch.randn(len(X), true.n_obj, generator=generator)

    problem = FunctionProblem(drawn, true.lower, true.upper, true.n_obj, noisy=True)
    return Trial(problem, 4000, "igd", lambda result: igd(true.evaluate(result.X), true.pareto_front()))


def function(name, seed):
    shape, distance, n_var, *rest = functions.FUNCTIONS[name]
    return by_igd(functions.problem(shape, distance, min(n_var, 300), *rest), 2100, seed)


def network(name, seed):
    task = getattr(tasks, name)(seed)
    return Trial(task, 2300, "hv", lambda result: share_of_box(exact(task, result.X), 0, task.worst))


def validated(name, seed):
    """Scored on rows that neither training nor validation has seen."""
    task = held_out_tasks.TASKS[name](seed)
    problem = task.problem()

    def score(result):
        return share_of_box([task.measured(problem.module(x), task.test) for x in result.X], 0, task.worst)

    return Trial(problem, 2000, "hv", score)


def on_data(name, max_evals, seed, **options):
    problem = get_problem(name, **options)
    return Trial(problem, max_evals, "hv", lambda result: hypervolume(result, problem.pareto_front()))


def wide_table(seed):
    """From the generator of madelon: 8 of 200 columns matter, and only together."""
    X, y = make_classification(
        400, 200, n_informative=5, n_redundant=3, n_clusters_per_class=4, random_state=seed
    )
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(X).add_prefix("x").assign(label=y).to_csv(file := f"{folder}/wide.csv", index=False)
        return on_data(file, 3000, seed, task="features", target="label")


def best_subset(seed):
    """The number of coefficients of a linear regression on correlated columns, against its error."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((80, 100)) + rng.standard_normal((80, 10)).repeat(10, 1)
    y = A[:, rng.choice(100, 10, replace=False)] @ rng.uniform(-1.5, 1.5, 10)

    def objectives(X):
        return (X != 0).sum(1), np.sqrt(np.square(X @ A.T - y).sum(1) / (y @ y))

    problem = FunctionProblem(objectives, -2, 2, 2, n_var=100, sparse=True, numpy=True)
    return Trial(problem, 4000, "hv", lambda result: share_of_box(result.F, 0, (20, 1)))


def each(kind, *names, **options):
    return {name: partial(kind, name, **options) for name in names}


def constrained(*which):
    return {name: partial(by_volume, pymoo_problem(name, *more), 5000) for name, *more in which}


def designs(problems):
    return {name: partial(by_volume, problem, 500) for name, problem in problems.items()}


def on_tables(*names, **options):
    return {name: partial(on_data, name, 2000, **options) for name in names}


DEVELOPED_ON = {
    "LSMOP": {
        f"lsmop{k}{', mirrored' * mirrored}": partial(
            named, f"lsmop{k}", 15_000, mirrored=mirrored, n_obj=2, n_var=100
        )
        for mirrored, numbers in ((False, (2, 3, 7, 9)), (True, (1, 4, 6, 8)))
        for k in numbers
    },
    "WFG and ZDT": {
        **{f"wfg{k}": partial(named, f"wfg{k}", 5000, n_obj=2 + k % 2, n_var=24) for k in (1, 2, 4, 8, 9)},
        **{f"zdt{k}": partial(named, f"zdt{k}", 5000, mirrored=True) for k in (3, 4)},
    },
    "other functions": {
        "dtlz3": partial(by_igd, dtlz(3, 10, 3), 8000),
        "uf1": partial(by_igd, curved(20), 5000),
        "rotated bowls": partial(by_igd, rotated(10), 2000),
    },
    "constrained": constrained(("dascmop7", 5), ("mw10",), ("ctp4",)),
    "small budgets": designs(engineering.DEVELOPED_ON),
    "long runs": {
        **{
            name: partial(by_volume, engineering.DEVELOPED_ON[name], 15_000)
            for name in ("welded_beam", "osy")
        },
        "zdt3": partial(named, "zdt3", 15_000, mirrored=True, n_var=10),
        "uf1": partial(by_igd, curved(10), 15_000),
        "rotated bowls": partial(by_igd, rotated(10), 15_000),
    },
    "many objectives": {f"dtlz{k}": partial(by_igd, dtlz(k, 19, 10), 25_000) for k in (2, 3)},
    "plateaus": {"lsmop2, mirrored": partial(named, "lsmop2", 90_000, mirrored=True, n_obj=2, n_var=300)},
    "integers": {"knapsack": partial(by_volume, knapsack(60), 2000)},
    "noisy": {
        "zdt1": partial(noisy, get_problem("zdt1", n_var=10, mirror=200)),
        "rotated bowls": partial(noisy, rotated(10)),
    },
    "functions": each(
        function,
        "convex, optimum on a bound",
        "broken",
        "bent",
        "coupled",
        "multimodal",
        "units from 1e-4 to 1e6",
        "constrained",
    ),
    "networks": each(network, "TwoTasks", "Fairness", "WeightNorm", "MiniBatches", "Autoencoder"),
    "narrow ReLU": each(network, "Convolutional"),
    "validated": each(validated, "BothWays", "Overlaid", "Credit", "Friedman"),
    "SMOP": {f"smop{k}": partial(named, f"smop{k}", 3000, n_var=100) for k in (1, 2, 5, 6, 7, 8)},
    "regression": {"best subset": best_subset},
    "sparse networks": on_tables("australian", "sonar"),
    "features": on_tables("sonar", task="features") | {"wide table": wide_table},
}
HELD_OUT = {
    "constrained": constrained(("dascmop4", 5), ("dascmop9", 8), ("mw6",), ("mw13",), ("ctp3",), ("ctp8",)),
    "small budgets": designs(engineering.HELD_OUT),
    "networks": each(network, "Forgetting"),
    "validated": each(validated, "EarlyExit", "Tumours"),
    "sparse networks": on_tables("climate", "german"),
    "features": on_tables("climate", "german", task="features"),
}
