"""`auto` against itself less each part."""

from dataclasses import replace
from unittest.mock import patch

import moocore
import numpy as np
import pandas as pd
from other_problems import curved, rotated
from pymoo.problems import get_problem as pymoo_problem
from scipy.stats import gmean
from volumes import front

from pdd_nn import FunctionProblem, get_problem, igd
from pdd_nn.operators.vectors import simplex_lattice, unit
from pdd_nn.optimizers.auto import Auto
from pdd_nn.optimizers.auto.variation import OPERATORS
from pdd_nn.problems import as_problem

AUTO = "pdd_nn.optimizers.auto"


def no_basin_hopping(neighbourhood, guides):
    yield from ()
    return replace(guides, step_size=guides.step_size * ~guides.converged())


WITHOUT = {
    "nothing": patch.object(Auto, "name", "auto"),
    "guides": patch.object(Auto, "guide_share", 0),
    "basin hopping": patch(f"{AUTO}.optimizer.basin_hopping", no_basin_hopping),
    "L-BFGS": patch(
        f"{AUTO}.local_search.lbfgs.LBFGS.direction", lambda self, gradient, curvature: 0 * gradient
    ),
    "infeasible archive": patch(f"{AUTO}.state._infeasible_archive", lambda pool, size: None),
    "operator selection": patch.object(Auto, "uniform_share", 1),
    **{
        removed.__name__: patch.object(Auto, "operators", tuple(op for op in OPERATORS if op is not removed))
        for removed in OPERATORS
    },
}


def knapsack(n_items=60):
    values, weights = np.split(np.random.default_rng(0).integers(10, 100, (n_items, 3)), [2], axis=1)

    def load(X):
        return {"F": -X @ values, "G": X @ weights - weights.sum() / 2}

    return FunctionProblem(load, 0, 1, 2, n_var=n_items, integer=True, numpy=True)


def dtlz3(n_var):
    sphere = unit(simplex_lattice(1000, 3))
    evaluate = pymoo_problem("dtlz3", n_var=n_var).evaluate
    return FunctionProblem(evaluate, 0, 1, 3, n_var=n_var, numpy=True, reference_front=sphere)


def ablation(seeds, cached):
    """IGD over that of the whole design. It is to the true front, or else to the best points of all runs."""
    problems = {
        "lsmop6, mirrored": (get_problem("lsmop6", n_obj=2, n_var=100, mirror=1), 20_000),
        "lsmop5, too large for guides": (get_problem("lsmop5", n_obj=2, n_var=2000), 5000),
        "dtlz3": (dtlz3(10), 8000),
        "uf1": (curved(20), 8000),
        "rotated bowls": (rotated(10), 2000),
        "dascmop7": (pymoo_problem("dascmop7", 5), 10_000),
        "ctp4": (pymoo_problem("ctp4"), 5000),
        "knapsack": (knapsack(), 3000),
    }

    def run(name, part, seed):
        with WITHOUT[part]:
            return front(problems[name][0], "auto", problems[name][1], seed)

    def row(name):
        fronts = {part: [cached(run, name, part, seed) for seed in seeds] for part in WITHOUT}
        found = moocore.filter_dominated(np.vstack([F for runs in fronts.values() for F in runs]))
        best = found if (true := as_problem(problems[name][0]).pareto_front()) is None else true.numpy()
        scale = np.ptp(best, axis=0) + np.finfo(float).eps
        return {part: gmean([igd(F / scale, best / scale) for F in runs]) for part, runs in fronts.items()}

    table = pd.DataFrame({name: row(name) for name in problems}).T.rename_axis("problem")
    return table.drop(columns="nothing").div(table["nothing"], axis=0).add_prefix("no ")
