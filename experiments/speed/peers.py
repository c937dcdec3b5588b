"""Whole runs beside other libraries, with equal population, budget and threads.

    python experiments/speed/peers.py [--threads 1] [--generations 300] [--n-var 1000 5000]
    python experiments/speed/peers.py --problem zdt1 [--n-var 30 1000]

On LSMOP1 the peers are pymoo, EvoX and EvoMO. On ZDT1 they are the NSGA-II of pygmo (C++) and pymoors (Rust).
Needs the `bench` extra. Compiling is not timed; everything else is, our noise tables and history included.
"""

import argparse
import os
import time
from functools import partial

import moocore
import numpy as np
import pymoo.core.problem
import pymoo.optimize
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from threadpoolctl import threadpool_limits

from pdd_nn import get_problem, igd, minimize
from pdd_nn.operators.vectors import simplex_lattice

POPULATION = 150
OUR_REPEATS = 5
ZDT_POPULATION = 100  # pygmo needs a multiple of 4
ZDT_SEEDS = 5
INDEX = 20.0  # of SBX and of polynomial mutation, as ours are by default
HEADER = (
    "| optimizer | D | side | dtype | µs per evaluation | IGD | time over pdd-nn's float32 |\n"
    + "|---" * 7
    + "|"
)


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


def run_ours(name, problem, generations, seed, population=POPULATION):
    began = time.perf_counter()
    result = minimize(problem, name, pop_size=population, max_evals=population * generations, seed=seed)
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
    import evox.core
    from evox.workflows import StdWorkflow

    class EvoxLSMOP1(evox.core.Problem):
        def __init__(self, ours):
            super().__init__()
            self.linkage = 1 + torch.arange(1, ours.n_var + 1) / ours.n_var

        def evaluate(self, X):
            return lsmop1(X, self.linkage, torch.stack)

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
    import evomo.algorithms  # each problem needs only its own peers
    import evox.algorithms

    # EvoX's NSGA-III is slow and does not compile under torch 2.13, so EvoMO's runs beside it.
    tensor_peers = {
        "nsga2": {"EvoX": evox.algorithms.NSGA2},
        "nsga3": {"EvoX": evox.algorithms.NSGA3, "EvoMO": evomo.algorithms.NSGA3},
        "lmocso": {"EvoMO": evomo.algorithms.LMOCSO},
    }
    if name != "lmocso":
        yield "pymoo", "float64", run_pymoo
    for library, kind in tensor_peers[name].items():
        yield f"{library} eager", "float32", partial(run_evox, kind=kind, compiled=False)
        yield f"{library} compiled", "float32", partial(run_evox, kind=kind, compiled=True)


def run_pygmo(problem, generations, seed):
    """On its own ZDT1, so that no Python runs. Its crossover rate must be below 1."""
    import pygmo

    settings = {"cr": 1 - 1e-9, "eta_c": INDEX, "m": 1 / problem.n_var, "eta_m": INDEX}
    algorithm = pygmo.algorithm(pygmo.nsga2(generations - 1, seed=seed, **settings))
    began = time.perf_counter()
    population = algorithm.evolve(pygmo.population(pygmo.zdt(1, problem.n_var), ZDT_POPULATION, seed=seed))
    seconds = time.perf_counter() - began
    assert population.problem.get_fevals() == ZDT_POPULATION * generations
    return seconds, checked(problem, population.get_x(), population.get_f())


def zdt1(X):
    g = 1 + 9 * X[:, 1:].mean(1)
    return np.stack([X[:, 0], g - np.sqrt(X[:, 0] * g)], 1)


def run_pymoors(problem, generations, seed):
    """It has no polynomial mutation, so a Gaussian one has the same rate and variance.

    It evaluates the parents again in each generation. That is not charged to its budget.
    """
    import pymoors

    class Bounds(pymoors.Constraints):
        """pymoors clips to the bounds. Scoring each as a constraint too would double its time at D = 1000."""

        def __call__(self, X):
            return np.zeros((len(X), 1))

    sigma = (2 / ((INDEX + 2) * (INDEX + 3))) ** 0.5
    algorithm = pymoors.Nsga2(
        sampler=pymoors.RandomSamplingFloat(min=0, max=1),
        crossover=pymoors.SimulatedBinaryCrossover(distribution_index=INDEX),
        mutation=pymoors.GaussianMutation(gene_mutation_rate=1 / problem.n_var, sigma=sigma),
        fitness_fn=zdt1 if problem.mirror is None else lambda X: problem.evaluate(torch.tensor(X)).numpy(),
        constraints_fn=Bounds(lower_bound=0.0, upper_bound=1.0),
        num_vars=problem.n_var,
        population_size=ZDT_POPULATION,
        num_offsprings=ZDT_POPULATION,
        num_iterations=generations - 1,
        crossover_rate=1.0,
        mutation_rate=1.0,
        duplicates_cleaner=None,
        verbose=False,
        seed=seed,
    )
    began = time.perf_counter()
    algorithm.run()
    seconds = time.perf_counter() - began
    return seconds, checked(problem, algorithm.population.genes, algorithm.population.fitness)


def checked(problem, X, F):
    """The front among a peer's last population, once it is clear that the peer solved our problem."""
    assert X.min() >= 0 and X.max() <= 1
    np.testing.assert_allclose(F, problem.evaluate(torch.tensor(X)), atol=1e-9)
    return F[moocore.is_nondominated(F)]


def compare_on_zdt1(options):
    evaluations, ours = (
        ZDT_POPULATION * options.generations,
        partial(run_ours, "nsga2", population=ZDT_POPULATION),
    )
    print(f"ZDT1, N = {ZDT_POPULATION}, {evaluations} evaluations, {options.threads} thread(s)")
    print(f"Medians of {ZDT_SEEDS} seeds, which the sides run in turn\n")
    print(HEADER)
    for n_var in options.n_var or [30, 1000]:
        single, double = (get_problem("zdt1", n_var=n_var, dtype=t) for t in ("float32", "float64"))
        runners = {
            ("pdd-nn", "float32"): partial(ours, single),
            ("pdd-nn", "float64"): partial(ours, double),
            ("pygmo", "float64"): partial(run_pygmo, double),
            ("pymoors", "float64"): partial(run_pymoors, double),
        }
        for run in runners.values():
            run(5, 0)
        runs = [[run(options.generations, seed) for run in runners.values()] for seed in range(ZDT_SEEDS)]
        scores = [[(seconds, igd(F, double.pareto_front())) for seconds, F in row] for row in runs]
        medians = np.median(scores, axis=0)
        for (side, dtype), (seconds, distance) in zip(runners, medians, strict=True):
            figures = f"{seconds / evaluations * 1e6:.1f} | {distance:.3g} | {seconds / medians[0, 0]:.1f}"
            print(f"| nsga2 | {n_var} | {side} | {dtype} | {figures} |", flush=True)

    # pymoors' SBX gives one child the lower of each pair of values, and ZDT1's optimum is the lower corner.
    mirrored = get_problem("zdt1", n_var=n_var, dtype="float64", mirror=1)
    for side, run in (("pdd-nn", ours), ("pymoors", run_pymoors)):
        fronts = [run(mirrored, options.generations, seed)[1] for seed in range(ZDT_SEEDS)]
        distance = np.median([igd(F, mirrored.pareto_front()) for F in fronts])
        print(f"\nIGD of {side} on mirrored ZDT1, D = {n_var}: {distance:.3g}")


def compare_on_lsmop1(options):
    evaluations = POPULATION * options.generations
    print(f"LSMOP1, M = 2, N = {POPULATION}, {evaluations} evaluations, {options.threads} thread(s)\n")
    print(HEADER)
    for n_var in options.n_var or [1000, 5000]:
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


def main():
    comparisons = {"lsmop1": compare_on_lsmop1, "zdt1": compare_on_zdt1}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", choices=comparisons, default="lsmop1")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--generations", type=int, default=300)
    parser.add_argument("--n-var", type=int, nargs="+")
    parser.add_argument("--optimizers", nargs="+", default=["nsga2", "nsga3", "lmocso"], help="on LSMOP1")
    options = parser.parse_args()
    torch.set_num_threads(options.threads)
    threadpool_limits(options.threads)
    os.environ["RAYON_NUM_THREADS"] = str(options.threads)  # those of pymoors
    comparisons[options.problem](options)


if __name__ == "__main__":
    main()
