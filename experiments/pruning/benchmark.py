"""`prune` beside the rivals of rivals.py: test errors, and their ratio to the better rival's.

    python experiments/pruning/benchmark.py [NETWORK ...]

Each run is added to results/ours.csv as it ends, and a run that is there is not made again.
"""

import sys
from functools import partial

import pandas as pd
import torch
from rivals import DENSITIES, RIVALS, SEEDS, STEPS, geometric_mean, stored, tuned_runs
from scipy.stats import gmean
from tasks import NETWORKS

from pdd_nn import InputError, prune

LADDERS = {"named": DENSITIES, "default": None}


def networks(densities, seed, work):
    front = prune(
        work.module, work.loss, validation=work.validation, densities=densities, max_steps=STEPS, seed=seed
    )
    for density in DENSITIES:
        try:
            yield density, front.select(density=density)
        except InputError:  # the default ladder ended above this density, which counts as guessing
            yield density, lambda x: torch.eye(1).expand(len(x), 1)


def our_runs(network):
    for method, densities in LADDERS.items():
        for seed in SEEDS:
            key = {"network": network, "method": method, "seed": seed}
            yield stored("ours.csv", key, partial(networks, densities, seed))


def ratios(network):
    runs = pd.concat([tuned_runs(network), *our_runs(network)])
    errors = runs.pivot_table("test", "method", "density", sort=False)
    better = geometric_mean(errors.loc[list(RIVALS)].min())
    table = (100 * errors).round(1).assign(ratio=errors.apply(geometric_mean, axis=1) / better)
    table = table.join(runs.groupby("method")[["rate", "cpu_seconds"]].mean())
    print(f"\n{network}: test error in %, mean of the seeds\n{table.round(3)}\n", flush=True)
    return table.loc[list(LADDERS), "ratio"]


if __name__ == "__main__":
    torch.set_num_threads(1)
    summary = pd.DataFrame({name: ratios(name) for name in sys.argv[1:] or NETWORKS})
    print(summary.assign(all=gmean(summary, axis=1)).round(2).to_string())
