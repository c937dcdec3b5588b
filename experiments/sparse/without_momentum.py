"""How much of auto's hypervolume on Table X's sets comes from momentum. python without_momentum.py RUNS"""

import sys
from unittest.mock import patch

import numpy as np

from pdd_nn import get_problem, hypervolume, minimize
from pdd_nn.optimizers.auto.sparse.momentum import Trajectories

FIRST_SEED = 100

with patch.object(Trajectories, "initial", return_value=None):
    for name in ("australian", "climate", "german", "sonar"):
        problem, seeds = get_problem(name), range(FIRST_SEED, FIRST_SEED + int(sys.argv[1]))
        results = [minimize(problem, pop_size=150, max_evals=10_000, seed=seed) for seed in seeds]
        print(name, f"{np.mean([hypervolume(result, problem.pareto_front()) for result in results]):.3f}")
