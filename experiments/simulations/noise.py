"""The true quality of the points that runs on noisy functions return, and the bias of their values.

python experiments/simulations/noise.py

Gaussian noise is added to each objective, as a share of the true front's extent. The problems and seeds are
not those that the rules for noise were chosen on.
"""

import sys
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from pdd_nn import FunctionProblem, get_problem, hypervolume, igd_plus, minimize

sys.path.append(str(Path(__file__).parent.parent / "auto"))
import engineering

PROBLEMS = [
    get_problem("zdt2", n_var=10, dtype="float64"),
    get_problem("zdt3", n_var=10, dtype="float64"),
    engineering.hatch_cover,
    engineering.disc_brake,
]
RIVALS = {
    "auto, noisy=True": ("auto", None, True),
    "auto, noisy=False": ("auto", None, False),
    "nsga2 of 24, noisy=True": ("nsga2", 24, True),
    "nsga2 of 100, noisy=True": ("nsga2", 100, True),
    "nsga2 of 24, noisy=False": ("nsga2", 24, False),
}
SEEDS = range(100, 110)


def scaled(problem, front, X):
    return (problem.evaluate(X).numpy() - front.min(0)) / np.ptp(front, axis=0)


def measure(problem, front, noise, max_evals, rival, seed):
    (optimizer, pop_size, noisy), rng = RIVALS[rival], np.random.default_rng([seed, 1])
    true, reference = partial(scaled, problem, front), (front - front.min(0)) / np.ptp(front, axis=0)

    def function(X):
        return true(X) + noise * rng.standard_normal((len(X), problem.n_obj))

    posed = FunctionProblem(function, problem.lower, problem.upper, problem.n_obj, numpy=True, noisy=noisy)
    result = minimize(posed, optimizer, pop_size=pop_size, max_evals=max_evals, seed=seed, history_points=0)
    F, corner = true(result.X), np.full(problem.n_obj, 1.1)
    return {
        "igd+": igd_plus(F, reference),
        "hv": hypervolume(F, point=corner) / hypervolume(reference, point=corner),
        "points": len(F),
        "bias": (result.F.numpy() - F).mean() / noise,
    }


def main():
    rows = []
    for problem in PROBLEMS:
        known = problem.pareto_front()
        front = (minimize(problem, pop_size=300, seed=0).F if known is None else known[::20]).numpy()
        for cell in product((0.02, 0.1), (500, 3000), RIVALS, SEEDS):
            labels = dict(zip(("noise", "max_evals", "rival", "seed"), cell, strict=True))
            rows.append({"problem": problem.name, **labels, **measure(problem, front, *cell)})
    runs = pd.DataFrame(rows).drop(columns="seed")
    cells = runs.groupby(["problem", "noise", "max_evals", "rival"], sort=False).mean()
    cells.round(4).to_csv(Path(__file__).with_suffix(".csv"))
    means = {
        "igd+": lambda values: np.exp(np.log(values).mean()),
        "hv": "mean",
        "points": "mean",
        "bias": "mean",
    }
    print(cells.groupby(["noise", "max_evals", "rival"], sort=False).agg(means).round(3))


if __name__ == "__main__":
    main()
