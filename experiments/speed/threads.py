"""One thread against several, on the clock. The machine must be quiet.

python experiments/speed/threads.py [--threads 2] [--parts runs networks fits]
"""

import argparse
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from pdd_nn import SparseNetClassifier, SparseNetRegressor, get_problem, minimize
from pdd_nn.runtime.blocks import by_blocks

POPULATION = 150
RUNS = [
    ("australian", None, "mskea", 10_000),
    ("lsmop1", 1000, "nsga2", 30_000),
    ("lsmop1", 10_000, "nsga2", 9000),
    ("lsmop1", 20_000, "nsga2", 6000),
    ("lsmop1", 50_000, "nsga2", 3000),
    ("lsmop4", 20_000, "pdd-nsga2", 6000),
    ("lsmop4", 20_000, "auto", 6000),
    ("wfg4", 20_000, "pdd-lmocso", 4500),
    ("wfg9", 5000, "nsga2", 4500),
]


def with_torch(work, threads):
    torch.set_num_threads(threads)
    with threadpool_limits(threads):
        began = time.perf_counter()
        work()
        return time.perf_counter() - began


def runs():
    for name, n_var, optimizer, evals in RUNS:
        problem = get_problem(name, n_obj=2, n_var=n_var) if n_var else get_problem(name)
        run = partial(minimize, problem, optimizer, pop_size=POPULATION, max_evals=evals, seed=0)
        yield f"{optimizer} on {name}, D = {problem.n_var:,}", partial(with_torch, run), 5
    source, target = torch.ones(2, POPULATION, 50_000)

    def copies():
        for _ in range(50):
            by_blocks(torch.Tensor.copy_, target, source)

    yield "50 bare copies of a population, D = 50,000", partial(with_torch, copies), 5


def networks():
    def evaluations(problem, W):
        for _ in range(50):
            problem.evaluate(W)

    for name in ("australian", "german"):
        problem = get_problem(name)
        W = torch.from_numpy(np.random.default_rng(0).uniform(-1, 1, (POPULATION, problem.n_var))).float()
        yield f"50 × 150 dense networks, {name}", partial(with_torch, partial(evaluations, problem, W)), 5


def fits():
    sys.path.insert(0, str(Path(__file__).parents[1] / "trainer"))
    from sets import is_regression, split

    def fit(estimator, X, y, threads):
        return with_torch(partial(estimator(random_state=0, n_jobs=threads).fit, X, y), threads)

    for name in ("nursery", "letter", "ccpp"):
        X, _, y, _ = split(name, seed=0)
        estimator = SparseNetRegressor if is_regression(name) else SparseNetClassifier
        yield f"a fit on {name}, {len(y):,} rows", partial(fit, estimator, X, y), 1


def main():
    parts = {part.__name__: part for part in (runs, networks, fits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"| Work | One thread, s | {options.threads} threads, s | Speed-up |\n|---|---|---|---|")
    for part in options.parts:
        for label, seconds, repeats in parts[part]():
            one, several = np.median([(seconds(1), seconds(options.threads)) for _ in range(repeats)], axis=0)
            print(f"| {label} | {one:.2f} | {several:.2f} | {one / several:.2f} |", flush=True)


if __name__ == "__main__":
    main()
