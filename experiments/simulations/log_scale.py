"""The gain from `log=` on a design whose variables span decades.

python experiments/simulations/log_scale.py
"""

import numpy as np

from pdd_nn import FunctionProblem, hypervolume, minimize

LOWER, UPPER = [10, 1e-12, 10, 1e-12], [1e7, 1e-4, 1e7, 1e-4]


def low_pass(X):
    """Two RC stages that drive 100 kΩ: the loss at 1 kHz in decibels, at most 6, and the gain at 100 kHz."""
    r1, c1, r2, c2 = X.T

    def decibels(hertz):
        s = 2j * np.pi * hertz
        load = s * c2 + 1e-5
        middle = 1 + r2 * load
        return -20 * np.log10(abs(middle + r1 * (load + s * c1 * middle)))

    loss = -decibels(1e3)
    return {"F": (loss, decibels(1e5)), "G": loss - 6}


for max_evals in (200, 1000, 5000):
    for optimizer in ("auto", "nsga2"):
        volumes = {}
        for log in (False, True):
            problem = FunctionProblem(low_pass, LOWER, UPPER, 2, numpy=True, log=log)
            runs = (minimize(problem, optimizer, pop_size=24, max_evals=max_evals, seed=s) for s in range(10))
            volumes[log] = np.mean([hypervolume(result.F, point=[6, 0]) for result in runs])
        print(f"{max_evals:5} {optimizer:6} linear {volumes[False]:6.1f}, log {volumes[True]:6.1f}")
