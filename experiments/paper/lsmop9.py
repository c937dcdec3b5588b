"""Why PDD-LMOCSO misses on LSMOP9: when it reaches the front's second piece, and how far off each piece ends.

python experiments/paper/lsmop9.py N_VAR SEEDS OPTIMIZER...
"""

import sys

import numpy as np

from pdd_nn import get_problem, igd, minimize

GAP = 0.45  # in the first objective, between the two pieces
REACHED = 0.3  # a member's g from which its piece counts as found


def distances(F):
    """Each point's g, and the point that it would be on the front."""
    on_front = np.column_stack([F[:, 0], 4 - F[:, 0] * (1 + np.sin(3 * np.pi * F[:, 0]))])
    return (F[:, 1] - on_front[:, 1]) / 2, on_front


def describe(problem, optimizer, seed):
    found = []

    def watch(search):
        if not found and search.snapshot:
            F = search.snapshot.state.population.F
            if ((F[:, 0] > GAP) & (distances(F)[0] < REACHED)).any():
                found.append(search.run.progress)

    F = minimize(problem, optimizer, pop_size=150, max_evals=300_000, seed=seed, callback=watch).F.numpy()
    g, on_front = distances(F)
    scores = [igd(points, problem.pareto_front()) for points in (F, on_front)]
    figures = [*scores, *(found or [np.nan]), np.median(g[F[:, 0] < GAP]), np.median(g[F[:, 0] > GAP])]
    print(f"| {optimizer} | {seed} |", " | ".join(f"{figure:.3f}" for figure in figures), "|", flush=True)


if __name__ == "__main__":
    print("| Optimizer | Seed | IGD | if g were 0 | Second piece found at | g, first piece | second |")
    lsmop9 = get_problem("lsmop9", n_obj=2, n_var=int(sys.argv[1]))
    for name in sys.argv[3:]:
        for own_seed in range(int(sys.argv[2])):
            describe(lsmop9, name, own_seed)
