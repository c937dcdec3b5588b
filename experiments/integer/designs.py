"""Problems with integer variables, each a batched NumPy function that returns {"F": ..., "G": ...}."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    function: Callable[[np.ndarray], dict]
    lower: list[float]
    upper: list[float]
    integer: list[int]
    maximize: bool = False


def knapsack(seed: int, n: int = 100) -> Design:
    """Two profits and two capacities of half the total weight. Zitzler and Thiele, IEEE TEVC 3(4), 1999."""
    profits, weights = np.random.default_rng(seed).integers(10, 101, (2, n, 2))

    def function(X):
        return {"F": X @ profits, "G": X @ weights - weights.sum(0) / 2}

    return Design(function, [0] * n, [1] * n, list(range(n)), maximize=True)


def speed_reducer(X):
    """Golinski's gearbox: its volume against the stress in the first shaft. The teeth are whole."""
    width, module, teeth, length1, length2, shaft1, shaft2 = X.T
    volume = (
        0.7854 * width * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        - 1.508 * width * (shaft1**2 + shaft2**2)
        + 7.477 * (shaft1**3 + shaft2**3)
        + 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    )
    stress1 = np.sqrt((745 * length1 / (module * teeth)) ** 2 + 1.69e7) / (0.1 * shaft1**3)
    stress2 = np.sqrt((745 * length2 / (module * teeth)) ** 2 + 1.575e8) / (0.1 * shaft2**3)
    ratios = [
        27 / (width * module**2 * teeth),
        397.5 / (width * module**2 * teeth**2),
        1.93 * length1**3 / (module * teeth * shaft1**4),
        1.93 * length2**3 / (module * teeth * shaft2**4),
        module * teeth / 40,
        width / module / 12,
        5 * module / width,
        (1.5 * shaft1 + 1.9) / length1,
        (1.1 * shaft2 + 1.9) / length2,
        stress1 / 1300,
        stress2 / 1100,
    ]
    return {"F": np.column_stack([volume, stress1]), "G": np.column_stack(ratios) - 1}


def pressure_vessel(X):
    """Its cost against its volume. The plates come in steps of 1/16 inch. After Kannan and Kramer, 1994."""
    shell, head, radius, length = X[:, 0] / 16, X[:, 1] / 16, X[:, 2], X[:, 3]
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    limits = [0.0193 * radius - shell, 0.00954 * radius - head]
    return {"F": np.column_stack([cost, -volume]), "G": np.column_stack(limits)}


def disc_brake(X):
    """Its mass against its stopping time. The friction surfaces are whole. Osyczka and Kundu, 1995."""
    inner, outer, force, surfaces = X.T
    with np.errstate(all="ignore"):
        area, cubes = outer**2 - inner**2, outer**3 - inner**3
        F = [4.9e-5 * area * (surfaces - 1), 9.82e6 * area / (force * surfaces * cubes)]
        limits = [
            1 - (outer - inner) / 20,
            2.5 * (surfaces + 1) / 30 - 1,
            force / (np.pi * area) / 0.4 - 1,
            2.22e-3 * force * cubes / area**2 - 1,
            1 - 2.66e-2 * force * surfaces * cubes / area / 900,
        ]
    return {
        "F": np.nan_to_num(np.column_stack(F), nan=1e9),
        "G": np.nan_to_num(np.column_stack(limits), nan=1),
    }


def redundancy(seed: int, n: int = 12) -> Design:
    """Stages in series, each of 1 to 6 parallel parts of a chosen reliability: failure against cost."""
    price, weight = np.random.default_rng(seed).uniform(1, 5, (2, n))

    def function(X):
        parts, reliability = X[:, :n], X[:, n:]
        failure = -np.log1p(-((1 - reliability) ** parts)).sum(1)
        cost = (price * (-np.log(reliability)) ** -1.5 * (parts + np.exp(parts / 4))).sum(1)
        return {"F": np.log(np.column_stack([failure, cost])), "G": parts @ weight - 3.5 * weight.sum()}

    return Design(function, [1] * n + [0.5] * n, [6] * n + [0.99] * n, list(range(n)))


DEVELOPMENT = {
    "knapsack": knapsack(0),
    "speed-reducer": Design(
        speed_reducer, [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5], [2]
    ),
    "pressure-vessel": Design(pressure_vessel, [1, 1, 10, 10], [100, 100, 200, 240], [0, 1]),
}
HELD_OUT = {
    "knapsack-b": knapsack(1),
    "disc-brake": Design(disc_brake, [55, 75, 1000, 2], [80, 110, 3000, 20], [3]),
    "redundancy": redundancy(0),
}
