"""Each optimizer's time per evaluation, alone and under PDD, on one thread in float32.

python experiments/speed/optimizers.py [--problem lsmop1] [--max-evals 60000] [--optimizers nsga2 lmocso]
"""

import argparse
import time
import warnings

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from pdd_nn import get_problem, minimize
from pdd_nn.catalog import optimizer_names
from pdd_nn.errors import PddWarning


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", default="lsmop1")
    parser.add_argument("--max-evals", type=int, default=60_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--optimizers", nargs="+", default=[n for n in optimizer_names() if n[:4] != "pdd-"])
    options = parser.parse_args()
    torch.set_num_threads(1)
    threadpool_limits(1)
    warnings.simplefilter("ignore", PddWarning)
    problem = get_problem(options.problem, n_obj=2, n_var=1000)

    def microseconds(name, seed):
        began = time.perf_counter()
        minimize(problem, name, pop_size=150, max_evals=options.max_evals, seed=seed)
        return (time.perf_counter() - began) / options.max_evals * 1e6

    plain = dict.fromkeys(["nsga2", *options.optimizers])
    names = [name for inner in plain for name in (inner, f"pdd-{inner}") if name in optimizer_names()]
    rounds = [[microseconds(name, seed) for name in names] for seed in range(options.repeats)]
    cost = dict(zip(names, np.median(rounds, axis=0), strict=True))
    print(f"{options.problem}, M = 2, D = 1000, N = 150, {options.max_evals} evaluations\n")
    print("| optimizer | µs per evaluation | over NSGA-II | under PDD, over itself |\n|---|---|---|---|")
    for name in plain:
        wrapped = f"{cost[f'pdd-{name}'] / cost[name]:.2f}" if f"pdd-{name}" in cost else ""
        print(f"| {name} | {cost[name]:.1f} | {cost[name] / cost['nsga2']:.1f} | {wrapped} |")


if __name__ == "__main__":
    main()
