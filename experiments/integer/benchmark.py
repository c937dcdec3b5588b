"""Hypervolume on problems with integer variables, beside pymoo's NSGA-II with its operators for them.

    python experiments/integer/benchmark.py --optimizers auto,nsga2 --seeds 5 [--held-out]

Both sides have a population of 100 and drop duplicates. Objectives are scaled to the range of
pymoo's pooled fronts, and the volume is taken up to 1.1 on each. pymoo's fronts are kept in --cache.
"""

import argparse
from pathlib import Path

import moocore
import numpy as np
import pymoo.optimize
from designs import DEVELOPMENT, HELD_OUT, Design
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.pm import PM
from pymoo.operators.sampling.rnd import BinaryRandomSampling

from pdd_nn import FunctionProblem, minimize

POPULATION = 100


class Theirs(Problem):
    def __init__(self, design: Design) -> None:
        self.design, probe = design, design.function(np.array([design.upper], float))
        limits = probe["G"].size
        super().__init__(len(design.lower), 2, limits, xl=np.array(design.lower), xu=np.array(design.upper))

    def _evaluate(self, X, out, *args, **kwargs):
        out.update(self.design.function(X.astype(float)))
        out["F"] = out["F"] * (-1 if self.design.maximize else 1)


class Rounding(Repair):
    def _do(self, problem, X, **kwargs):
        X[:, problem.design.integer] = X[:, problem.design.integer].round()
        return X


def operators(design: Design) -> dict[str, dict]:
    """Two usual settings of pymoo's for such variables. The better one is the baseline."""
    if max(design.upper) == 1:
        bits = {"sampling": BinaryRandomSampling(), "mutation": BitflipMutation()}
        return {
            "two-point": bits | {"crossover": TwoPointCrossover()},
            "uniform": bits | {"crossover": UniformCrossover()},
        }
    wide = {"crossover": SBX(prob=1.0, eta=3.0), "mutation": PM(prob=1.0, eta=3.0)}
    return {"index-3": wide | {"repair": Rounding()}, "default": {"repair": Rounding()}}


def pymoo_front(name: str, design: Design, variant: str, budget: int, seed: int, cache: Path) -> np.ndarray:
    file = cache / f"{name}-{variant}-{budget}-{seed}.npy"
    if not file.exists():
        algorithm = NSGA2(POPULATION, eliminate_duplicates=True, **operators(design)[variant])
        F = pymoo.optimize.minimize(Theirs(design), algorithm, ("n_eval", budget), seed=seed).F
        cache.mkdir(parents=True, exist_ok=True)
        np.save(file, np.empty((0, 2)) if F is None else F)
    return np.load(file)


def our_front(design: Design, optimizer: str, budget: int, seed: int) -> np.ndarray:
    problem = FunctionProblem(
        design.function,
        design.lower,
        design.upper,
        2,
        integer=design.integer,
        maximize=design.maximize,
        numpy=True,
    )
    result = minimize(problem, optimizer, pop_size=POPULATION, max_evals=budget, seed=seed, history_points=0)
    return result.F.numpy() * problem.signs if result.feasible else np.empty((0, 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--optimizers", default="auto")
    parser.add_argument("--held-out", action="store_true", help="problems that no development has used")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--max-evals", type=int, default=10_000)
    parser.add_argument("--cache", type=Path, default=Path("runs/integer"))
    options = parser.parse_args()
    seeds, budget = range(options.first_seed, options.first_seed + options.seeds), options.max_evals

    print("problem,optimizer,hv,std,ratio")
    for name, design in (HELD_OUT if options.held_out else DEVELOPMENT).items():
        theirs = {
            f"pymoo {variant}": [pymoo_front(name, design, variant, budget, s, options.cache) for s in seeds]
            for variant in operators(design)
        }
        ours = {o: [our_front(design, o, budget, s) for s in seeds] for o in options.optimizers.split(",")}
        pooled = moocore.filter_dominated(np.concatenate([F for runs in theirs.values() for F in runs]))
        low, extent = pooled.min(0), np.ptp(pooled, axis=0)
        volumes = {
            who: np.array(
                [moocore.hypervolume((F - low) / extent, ref=[1.1, 1.1]) if len(F) else 0 for F in runs]
            )
            for who, runs in (theirs | ours).items()
        }
        baseline = max(volumes[who].mean() for who in theirs)
        for who, hv in volumes.items():
            print(f"{name},{who},{hv.mean():.4f},{hv.std(ddof=1):.4f},{hv.mean() / baseline:.4f}", flush=True)


if __name__ == "__main__":
    main()
