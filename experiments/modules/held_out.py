"""The test hypervolume of `auto` with validation, against tuned training loops at the same charged cost.

    python experiments/modules/held_out.py [--only NAME] [--seeds 0 1 2 3 4] [--rivals-only]

It writes held_out.csv beside this file, and keeps the rows that it does not run again. The rivals' runs are
stored in --store. The design was developed on seeds from 100 up, and without the tasks in UNSEEN.
"""

import argparse
from pathlib import Path

import numpy as np
import rivals
import torch
from benchmark import TUNING_SEED, store_row, volume
from held_out_tasks import TASKS

from pdd_nn import minimize

MAX_EVALS = 3000
TARGET = ["sum", "stch", "upgrad"]


def share(F, name):
    """The hypervolume, as a share of the box between 0 and the task's worst point."""
    worst = np.array(TASKS[name].worst)
    return volume(F, worst) / worst.prod()


def stored_run(name, seed, method, settings, store):
    path = store / f"{name}-{seed}-{method}-{'-'.join(map(str, settings.values()))}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *rivals.train(TASKS[name](seed), method, MAX_EVALS, **settings))
    return list(np.load(path).values())


def tuned(name, method, store):
    """Climbs one ladder after another, by the validation hypervolume on a seed of its own, to a peak."""
    ladders = rivals.LADDERS[method]
    best = {key: ladder[len(ladder) // 2] for key, ladder in ladders.items()}
    if method != "sum":
        best |= tuned(name, "sum", store)

    def score(settings):
        return share(stored_run(name, TUNING_SEED, method, settings, store)[0], name)

    before = None
    while best != before:
        before = best
        for key, ladder in ladders.items():
            i = ladder.index(best[key])
            best = max([best, *(best | {key: value} for value in ladder[max(0, i - 1) : i + 2])], key=score)
    return best


def rivals_row(name, seed, store):
    runs = {m: stored_run(name, seed, m, tuned(name, m, store), store) for m in rivals.LADDERS}
    return {method: share(test, name) for method, (_, test) in runs.items()}


def on_test_rows(task, problem, X):
    return np.array([task.measured(problem.module(x), task.test) for x in X])


def row(name, seed, store):
    task = TASKS[name](seed)
    problem = task.problem()
    ours = share(on_test_rows(task, problem, minimize(problem, max_evals=MAX_EVALS, seed=seed).X), name)
    theirs = rivals_row(name, seed, store)
    ratios = {"ratio": ours / max(theirs[m] for m in TARGET), "ratio_to_adamw": ours / theirs["adamw"]}
    return {"weights": sum(p.numel() for p in task.module.parameters()), "auto": ours} | theirs | ratios


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3, 4])
    parser.add_argument("--store", type=Path, default=Path("runs/held-out"))
    parser.add_argument("--rivals-only", action="store_true")
    options = parser.parse_args()
    torch.set_num_threads(1)
    for name in options.only:
        for seed in options.seeds:
            if options.rivals_only:
                print(name, seed, rivals_row(name, seed, options.store), flush=True)
            else:
                table = store_row("held_out", {"task": name, "seed": seed}, row(name, seed, options.store))
        print(name, {method: tuned(name, method, options.store) for method in rivals.LADDERS}, flush=True)
    if not options.rivals_only:
        print(table.drop(columns="seed").groupby("task").median().round(3).to_string())
