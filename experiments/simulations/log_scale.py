"""The gain from `log=` on a design whose variables span decades.

python experiments/simulations/log_scale.py
"""

from itertools import product
from pathlib import Path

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


lines = ["max_evals,optimizer,log,hv"]
for max_evals, optimizer, log in product((200, 1000, 5000), ("auto", "nsga2"), (False, True)):
    problem = FunctionProblem(low_pass, LOWER, UPPER, 2, numpy=True, log=log)
    runs = (minimize(problem, optimizer, pop_size=24, max_evals=max_evals, seed=s) for s in range(10))
    volume = np.mean([hypervolume(result.F, point=[6, 0]) for result in runs])
    lines.append(f"{max_evals},{optimizer},{log},{volume:.1f}")
    print(lines[-1], flush=True)
Path(__file__).with_suffix(".csv").write_text("\n".join(lines) + "\n")
