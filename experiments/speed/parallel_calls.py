"""One run's time on a point-wise function that computes for 20 ms: in turn, and on two cores in each way.

Run it on a quiet machine. An executor's time leaves out its own start, and includes its workers' imports.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor

import torch
from distributed import Client

from pdd_nn import FunctionProblem, minimize

CALL_SECONDS = 0.02


def simulate(x):
    end = time.thread_time() + CALL_SECONDS
    while time.thread_time() < end:
        pass
    return (x**2).sum(), ((x - 1) ** 2).sum()


def timed(workers, options):
    problem = FunctionProblem(simulate, -2, 2, 2, n_var=10, numpy=True, batched=False, workers=workers)
    began = time.perf_counter()
    result = minimize(problem, options.optimizer, max_evals=options.max_evals, seed=0)
    return time.perf_counter() - began, result.X


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--optimizer", default="auto")
    parser.add_argument("--max-evals", type=int, default=1000)
    options = parser.parse_args()
    serial, X = timed(1, options)
    print(f"in turn: {serial:.1f} s")

    def report(name, workers):
        seconds, found = timed(workers, options)
        same = torch.equal(found, X)
        print(f"{name}: {seconds:.1f} s, {serial / seconds:.2f} times as fast, same result: {same}")

    report("workers=2", 2)
    with ProcessPoolExecutor(2) as executor:
        report("ProcessPoolExecutor(2)", executor)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        report("Dask, first run", client)
        report("Dask, second run", client)


if __name__ == "__main__":
    main()
