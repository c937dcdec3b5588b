"""`auto`'s descent against a tuned Adam sweep on networks, and against `auto` without gradients on functions.

    python experiments/modules/benchmark.py [networks|functions] [--only NAME] [--max-evals N] [--seeds 0 1 2]

Each part writes PART.csv beside this file, and keeps the rows that it does not run again. The sweeps are
stored in --store. The design was developed on seeds from 100 up, and without the tasks in UNSEEN.
"""

import argparse
import time
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import tasks
from functions import FUNCTIONS, problem
from sweep import exact, sweep

from pdd_nn import igd, minimize

DEVELOPED = ["TwoTasks", "Fairness", "WeightNorm", "MiniBatches", "ThreeObjectives", "Convolutional"]
DEVELOPED += ["Autoencoder", "OverAndUnder"]
UNSEEN = ["Forgetting"]
RATES = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0]
TUNING_SEED = 100


def volume(F, corner):
    return moocore.hypervolume(F[(corner > F).all(1)], ref=corner)


def store_row(part, keys, values):
    """Add or replace one row of PART.csv. Returns the table."""
    path = Path(__file__).with_name(f"{part}.csv")
    table = pd.concat([*([pd.read_csv(path)] if path.exists() else []), pd.DataFrame([keys | values])])
    table = table.drop_duplicates(list(keys), keep="last").sort_values(list(keys))
    table.to_csv(path, index=False, float_format="%.4g")
    return table


def stored_sweep(name, seed, rate, options):
    path = options.store / f"{name}-{seed}-{rate}-{options.max_evals}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *sweep(getattr(tasks, name)(seed), rate, options.max_evals, seed))
    return list(np.load(path).values())


def tuned_rate(name, options):
    """Climbs the ladder of rates from its middle, until both neighbours are worse."""

    def score(i):
        return volume(
            stored_sweep(name, TUNING_SEED, RATES[i], options)[0], np.array(getattr(tasks, name).worst)
        )

    i = len(RATES) // 2
    for step in (1, -1):
        while 0 <= i + step < len(RATES) and score(i + step) > score(i):
            i += step
    return RATES[i]


def network_row(name, seed, options):
    rate, task = tuned_rate(name, options), getattr(tasks, name)(seed)
    final, visited, sweep_seconds = stored_sweep(name, seed, rate, options)
    started = time.process_time()
    result = minimize(task, max_evals=options.max_evals, seed=seed)
    seconds, ours = time.process_time() - started, exact(task, result.X)
    worst, front = np.array(task.worst), final[moocore.is_nondominated(final)]
    tight = front.max(0) + 0.1 * np.ptp(front, axis=0) if len(front) > 1 else worst
    return {
        "weights": task.n_var,
        "rate": rate,
        "ratio": volume(ours, worst) / volume(final, worst),
        "ratio_to_all_visited": volume(ours, worst) / volume(visited, worst),
        "ratio_in_sweeps_box": volume(ours, tight) / volume(final, tight),
        "time_ratio": seconds / sweep_seconds,
    }


def function_row(name, seed, options):
    row = {}
    for column, differentiable in (("igd", True), ("igd_without_gradients", False)):
        task = problem(*FUNCTIONS[name], differentiable=differentiable)
        front = task.pareto_front()
        F, extent = minimize(task, max_evals=options.max_evals, seed=seed).F, front.amax(0) - front.amin(0)
        row |= {"variables": task.n_var, column: igd(F / extent, front / extent)}
    return row


PARTS = {"networks": (network_row, DEVELOPED + UNSEEN, 4500), "functions": (function_row, FUNCTIONS, 6000)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS, nargs="?", default="networks")
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--max-evals", type=int)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--store", type=Path, default=Path("runs/modules"))
    options = parser.parse_args()
    measure, names, usual_budget = PARTS[options.part]
    options.max_evals = options.max_evals or usual_budget
    # torch loads much of itself on first use, which neither side should pay for.
    sweep(tasks.TwoTasks(), RATES[0], 30, 0)
    for seed in options.seeds:
        for name in options.only or names:
            keys = {"max_evals": options.max_evals, "task": name, "seed": seed}
            table = store_row(options.part, keys, measure(name, seed, options))
    print(table.drop(columns="seed").groupby(["max_evals", "task"]).median().round(4).to_string())
