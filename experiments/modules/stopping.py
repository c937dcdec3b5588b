"""What a run gets when the clock, a callback or small extensions end it, against the same budget at once.

    python experiments/modules/stopping.py

It writes stopping.csv beside this file. A figure is a ratio of hypervolumes on the training rows.
"""

import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import tasks
from benchmark import store_row, volume
from functions import FUNCTIONS, problem
from sweep import exact

from pdd_nn import minimize

NAMES, SEEDS = ["TwoTasks", "Fairness", "MiniBatches", "bent", "constrained"], range(5)
LENGTHS, N_EXTENSIONS = [900, 2400], 10


def row(name, n_evals, seed):
    is_function = name in FUNCTIONS
    task = problem(*FUNCTIONS[name]) if is_function else getattr(tasks, name)(seed)
    corner = 1.1 * task.pareto_front().amax(0).numpy() if is_function else np.array(task.worst)

    def score(result):
        return volume(result.F.numpy() if is_function else exact(task, result.X), corner)

    def run(**limits):
        return minimize(task, seed=seed, **limits)

    planned = run(max_evals=n_evals)
    timed, stopped = run(max_seconds=planned.seconds), run(callback=lambda search: search.n_evals >= n_evals)
    with tempfile.TemporaryDirectory() as folder:
        for step in range(1, N_EXTENSIONS + 1):
            extended = run(max_evals=n_evals * step // N_EXTENSIONS, checkpoint=Path(folder, "run"))
    return {
        "by_the_clock": score(timed) / score(run(max_evals=timed.n_evals)),
        "by_a_callback": score(stopped) / score(run(max_evals=stopped.n_evals)),
        "extended": score(extended) / score(planned),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    minimize(tasks.TwoTasks(), max_evals=30)  # torch loads much of itself on first use
    for name in NAMES:
        for n_evals, seed in product(LENGTHS, SEEDS):
            keys = {"task": name, "evals": n_evals, "seed": seed}
            table = store_row("stopping", keys, row(name, n_evals, seed))
    print(table.drop(columns=["evals", "seed"]).groupby("task").agg(["mean", "min"]).round(3).to_string())
