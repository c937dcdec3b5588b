"""`prune(structured=True)` against Torch-Pruning's best pruner, at the same number of steps.

    python experiments/pruning/structured.py [NETWORK ...]

It prints test errors in %, as means over the seeds, and the ratio of ours to the rival's, as a geometric mean
with 0.005 added to both. Speed is the dense network's time over the pruned one's, for 64 rows on one thread.
"""

import json
import sys
import timeit
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
import torch
from structured_rival import DENSITIES, SEEDS, STEPS, count, rival
from tasks import NETWORKS, task

from pdd_nn import prune

RESULTS = Path(__file__).with_name("structured.json")


@torch.no_grad()
def milliseconds(net, example):
    """In CPU time, since other processes may share the core."""
    return 1000 * min(timeit.repeat(lambda: net(example), timer=process_time, repeat=8, number=5)) / 5


def run(name, seed):
    problem = task(name, seed)
    options = {"validation": problem.validation, "densities": DENSITIES, "max_steps": STEPS, "seed": seed}
    front = prune(problem.module, problem.loss, structured=True, example=problem.example, **options)
    dense, rows = front.dense(), []
    for density in DENSITIES:
        net = front.select(density=density)
        row = {
            "share": count(net, problem.example) / count(dense, problem.example),
            "test": problem.test(net),
            "dense_ms": milliseconds(dense, problem.example),
            "ms": milliseconds(net, problem.example),
        }
        rows.append({key: round(float(value), 5) for key, value in row.items()})
    return rows


def stored(name, seed):
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    if (key := f"{name} {seed}") not in results:
        results[key] = run(name, seed)
        lines = (f"{json.dumps(key)}: {json.dumps(rows)}" for key, rows in sorted(results.items()))
        RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return results[key]


def main(names):
    ours = {(name, seed): stored(name, seed) for name in names for seed in SEEDS}
    table = pd.DataFrame(
        {
            "network": name,
            "density": density,
            "share": own["share"],
            "rival's share": other["share"],
            "error": 100 * own["test"],
            "rival's error": 100 * other["test"],
            "speed": own["dense_ms"] / own["ms"],
            "log ratio": np.log((own["test"] + 0.005) / (other["test"] + 0.005)),
        }
        for (name, seed), rows in ours.items()
        for density, own, other in zip(DENSITIES, rows, rival(name, seed), strict=True)
    )
    print(table.groupby(["network", "density"], sort=False).mean().round(3).to_string())
    for column in ("network", "density"):
        print(np.exp(table.groupby(column, sort=False)["log ratio"].mean()).round(2).to_dict())
    print(f"ratio: {np.exp(table['log ratio'].mean()):.3f}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    main(sys.argv[1:] or NETWORKS)
