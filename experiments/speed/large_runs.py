"""Whole runs on LSMOP1–9, eager and compiled, taken in turn so that a change in the machine's pace hits all.

    python experiments/speed/large_runs.py --against CHECKOUT     # of another commit, on one thread
    python experiments/speed/large_runs.py --threads 2 --n-var 20000 --max-evals 9000

The first side is the baseline. Each side has a process of its own, and compiling is not timed.
"""

import argparse
import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

OPTIMIZERS = [f"{pdd}{name}" for name in ("nsga2", "nsga3", "smpso", "lmocso") for pdd in ("", "pdd-")]
WORKER = """
import json, sys, torch
from pdd_nn import get_problem, minimize
for line in sys.stdin:
    problem, optimizer, n_var, threads, settings = json.loads(line)
    torch.set_num_threads(threads)
    problem = get_problem(problem, n_obj=2, n_var=n_var)
    print(minimize(problem, optimizer, pop_size=150, **settings).seconds, flush=True)
"""


class Side:
    def __init__(self, checkout, threads=1, **settings):
        self.threads, self.settings = threads, settings
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", WORKER],
            env=os.environ | {"PYTHONPATH": str(checkout)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def seconds(self, problem, optimizer, n_var, **settings):
        request = [problem, optimizer, n_var, self.threads, self.settings | settings]
        print(json.dumps(request), file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--n-var", type=int, default=5000)
    parser.add_argument("--max-evals", type=int, default=30_000)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--problems", nargs="+", default=[f"lsmop{i}" for i in range(1, 10)])
    parser.add_argument("--optimizers", nargs="+", default=OPTIMIZERS)
    parser.add_argument("--out", type=Path, help="a CSV file for each run's seconds")
    given, here = parser.parse_args(), Path(__file__).parents[2]

    sides = {"other commit": Side(given.against)} if given.against else {}
    for threads in sorted({1, given.threads}):
        sides[f"eager, {threads}"] = Side(here, threads)
        sides[f"compiled, {threads}"] = Side(here, threads, compile=True)
    cases = list(product(given.problems, given.optimizers))
    for side, case in product(sides.values(), cases):
        side.seconds(*case, given.n_var, max_evals=900, seed=0)
    rows = [
        {"problem": problem, "optimizer": optimizer, "seed": seed}
        | {
            name: side.seconds(problem, optimizer, given.n_var, max_evals=given.max_evals, seed=seed)
            for name, side in sides.items()
        }
        for seed in range(given.repeats)
        for problem, optimizer in cases
    ]
    seconds = pd.DataFrame(rows).set_index(["problem", "optimizer", "seed"])
    if given.out:
        seconds.round(4).to_csv(given.out)
    gains = seconds.rdiv(seconds.iloc[:, 0], axis=0)
    print("Speed-ups over the first side; the number after a side is its threads.")
    for level in ("optimizer", "problem"):
        print(gains.groupby(level, sort=False).agg(gmean).round(2))
    print(gains.agg([gmean, "min", "max"]).round(2))


if __name__ == "__main__":
    main()
