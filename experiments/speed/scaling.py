"""Time and peak memory as D grows, each run in a process of its own, on one thread in float32. Linux only.

python experiments/speed/scaling.py
"""

import multiprocessing
import resource
import time

import torch

from pdd_nn import get_problem, minimize

RUNS = [
    *(("lsmop1", {"n_obj": 2, "n_var": D}, "nsga2", 6000) for D in (5000, 50_000)),
    *(("lsmop1", {"n_obj": 2, "n_var": D}, "pdd-nsga2", 6000) for D in (5000, 50_000, 100_000)),
    *(("wfg9", {"n_obj": 2, "n_var": D}, "pdd-nsga2", 3000) for D in (5000, 50_000)),
    # A budget that pays for one sweep of the guides, which are auto's largest part.
    *(("lsmop1", {"n_obj": 2, "n_var": D}, "auto", 6 * D) for D in (5000, 20_000)),
    ("digits", {"hidden": 256}, "mskea", 97_000),
]


def measure(name, options, optimizer, max_evals):
    torch.set_num_threads(1)
    problem = get_problem(name, **options)
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    minimize(problem, optimizer, pop_size=150, max_evals=max_evals, seed=0)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    figures = f"{seconds / max_evals * 1e6:.0f} | {peak / 1024:.0f} | {(peak - before) / 1024:.0f}"
    return f"| {name} | {optimizer} | {problem.n_var:,} | {max_evals:,} | {figures} |"


if __name__ == "__main__":
    print(
        "| problem | optimizer | D | evaluations | µs each | peak MB | of which the run |\n"
        + "|---" * 7
        + "|"
    )
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for run in RUNS:
            print(pool.apply(measure, run), flush=True)
