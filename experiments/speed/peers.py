"""Whole runs on LSMOP1 beside pymoo, EvoX and EvoMO, with equal population, budget and threads.

    python experiments/speed/peers.py [--threads 1] [--generations 300] [--n-var 1000 5000]

Needs the `bench` extra. Compiling is not timed; everything else is, our noise tables and history included.
"""

import argparse
import time
from functools import partial

import evomo.algorithms
import evox.algorithms
import evox.core
import numpy as np
import pymoo.core.problem
import pymoo.optimize
import torch
from evox.workflows import StdWorkflow
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from threadpoolctl import threadpool_limits

from pdd_nn import get_problem, igd, minimize
from pdd_nn.operators.vectors import simplex_lattice

POPULATION = 150
OUR_REPEATS = 5
# EvoX's NSGA-III is slow and does not compile under torch 2.13, so EvoMO's runs beside it.
TENSOR_PEERS = {
    "nsga2": {"EvoX": evox.algorithms.NSGA2},
    "nsga3": {"EvoX": evox.algorithms.NSGA3, "EvoMO": evomo.algorithms.NSGA3},
    "lmocso": {"EvoMO": evomo.algorithms.LMOCSO},
}


def lsmop1(X, linkage, stack):
    """Two-objective LSMOP1 in plain vectorised code, for NumPy and torch alike."""
    a, b = (5 * int(share * (X.shape[1] - 1) / 5) for share in (0.342 / 1.1971368, 0.8551368 / 1.1971368))
    z = (linkage[1:] * X[:, 1:] - 10 * X[:, :1]) ** 2
    return stack([(1 + z[:, :a].mean(1)) * X[:, 0], (1 + z[:, a : a + b].mean(1)) * (1 - X[:, 0])], 1)


class PymooLSMOP1(pymoo.core.problem.Problem):
    def __init__(self, ours):
        super().__init__(n_var=ours.n_var, n_obj=2, xl=ours.host_lower, xu=ours.host_upper)
        self.linkage = 1 + np.arange(1, ours.n_var + 1) / ours.n_var

    def _evaluate(self, X, out):
        out["F"] = lsmop1(X, self.linkage, np.stack)


class EvoxLSMOP1(evox.core.Problem):
    def __init__(self, ours):
        super().__init__()
        self.linkage = 1 + torch.arange(1, ours.n_var + 1) / ours.n_var

    def evaluate(self, X):
        return lsmop1(X, self.linkage, torch.stack)


def run_ours(name, problem, generations, seed):
    began = time.perf_counter()
    result = minimize(problem, name, pop_size=POPULATION, max_evals=POPULATION * generations, seed=seed)
    return time.perf_counter() - began, result.F


def repeat_ours(name, problem, generations):
    return [run_ours(name, problem, generations, seed) for seed in range(OUR_REPEATS)]


def averaged(runs):
    """The mean time, and the front of seed 0, which is the peers' seed."""
    return float(np.mean([seconds for seconds, _ in runs])), runs[0][1]


def run_pymoo(name, problem, generations, seed):
    kind = NSGA2 if name == "nsga2" else partial(NSGA3, simplex_lattice(POPULATION, 2).copy())
    algorithm = kind(pop_size=POPULATION, eliminate_duplicates=False)
    began = time.perf_counter()
    result = pymoo.optimize.minimize(PymooLSMOP1(problem), algorithm, ("n_gen", generations), seed=seed)
    return time.perf_counter() - began, result.pop.get("F")


def run_evox(name, problem, generations, seed, *, kind, compiled):
    torch.manual_seed(seed)
    schedule = {"max_gen": generations} if name == "lmocso" else {}
    algorithm = kind(pop_size=POPULATION, n_objs=2, lb=problem.lower, ub=problem.upper, **schedule)
    workflow = StdWorkflow(algorithm, EvoxLSMOP1(problem))
    workflow.init_step()
    torch.compiler.reset()
    step, warm_up = evox.compile(workflow.step) if compiled else workflow.step, 3
    for _ in range(warm_up):
        step()
    began = time.perf_counter()
    for _ in range(generations - 1 - warm_up):
        step()
    seconds = (time.perf_counter() - began) * generations / (generations - 1 - warm_up)
    return seconds, algorithm.fit


def sides(name):
    if name != "lmocso":
        yield "pymoo", "float64", run_pymoo
    for library, kind in TENSOR_PEERS[name].items():
        yield f"{library} eager", "float32", partial(run_evox, kind=kind, compiled=False)
        yield f"{library} compiled", "float32", partial(run_evox, kind=kind, compiled=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--generations", type=int, default=300)
    parser.add_argument("--n-var", type=int, nargs="+", default=[1000, 5000])
    parser.add_argument("--optimizers", nargs="+", default=["nsga2", "nsga3", "lmocso"])
    options = parser.parse_args()
    torch.set_num_threads(options.threads)
    threadpool_limits(options.threads)
    evaluations = POPULATION * options.generations
    print(f"LSMOP1, M = 2, N = {POPULATION}, {evaluations} evaluations, {options.threads} thread(s)\n")
    print("| optimizer | D | side | dtype | µs per evaluation | IGD | time over pdd-nn's float32 |")
    print("|---|---|---|---|---|---|---|")
    for n_var in options.n_var:
        problem, double = (
            get_problem("lsmop1", n_obj=2, n_var=n_var, dtype=t) for t in ("float32", "float64")
        )
        X = double.sample(5, np.random.default_rng(0))
        np.testing.assert_allclose(PymooLSMOP1(double).evaluate(X.numpy()), double.evaluate(X))
        for name in options.optimizers:
            run_ours(name, problem, 5, 0)
            ours, rows = [], []
            # Our short run is repeated between the long ones, so that both see the same machine.
            for side, dtype, run in sides(name):
                ours += repeat_ours(name, problem, options.generations)
                try:
                    rows.append((side, dtype, *run(name, problem, options.generations, 0)))
                except Exception as error:
                    print(f"| {name} | {n_var} | {side} | {dtype} | failed: {type(error).__name__} | | |")
            ours += repeat_ours(name, problem, options.generations)
            base, base_front = averaged(ours)
            rows[:0] = [
                ("pdd-nn", "float32", base, base_front),
                ("pdd-nn", "float64", *averaged(repeat_ours(name, double, options.generations))),
            ]
            for side, dtype, seconds, F in rows:
                figures = f"{seconds / evaluations * 1e6:.1f} | {igd(F, problem.pareto_front()):.2f}"
                print(
                    f"| {name} | {n_var} | {side} | {dtype} | {figures} | {seconds / base:.1f} |", flush=True
                )


if __name__ == "__main__":
    main()
