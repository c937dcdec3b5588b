"""Engineering designs, most from the formulas of the RE suite (Tanabe and Ishibuchi, 2020).

As in that suite, a design's summed violation of its limits is its last objective. pymoo's problems keep
their constraints.
"""

import numpy as np
from pymoo.problems import get_problem as pymoo_problem

from pdd_nn import FunctionProblem

ROOT_2 = np.sqrt(2)


def design(lower, upper, n_obj):
    def problem(formulas):
        return FunctionProblem(
            lambda X: formulas(*X.T), lower, upper, n_obj, numpy=True, name=formulas.__name__
        )

    return problem


def shortfall(*margins):
    return np.maximum(-np.array(margins), 0).sum(0)


@design([1, ROOT_2, ROOT_2, 1], 3, 2)
def four_bar_truss(a, b, c, d):
    return 200 * (2 * a + ROOT_2 * b + np.sqrt(c) + d), 0.02 * (1 / a + ROOT_2 / b - ROOT_2 / c + 1 / d)


@design([1, 1, 10, 10], [100, 100, 200, 240], 2)
def pressure_vessel(shell, head, radius, length):
    shell, head = shell.round() / 16, head.round() / 16
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    return cost, shortfall(shell - 0.0193 * radius, head - 0.00954 * radius, volume - 1_296_000)


@design(0.5, [4, 50], 2)
def hatch_cover(flange, height):
    bending, shear, sag = 4500 / (flange * height), 1800 / height, 5.62 / (7 * flange * height**2)
    usage = np.array([bending / 700, shear / 450, sag / 1.5, bending / (7000 * flange**2)])
    return flange + 120 * height, shortfall(*(1 - usage))


@design([55, 75, 1000, 11], [80, 110, 3000, 20], 3)
def disc_brake(inner, outer, force, faces):
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = shortfall(
            outer - inner - 20,
            0.4 - force / (3.14 * squares),
            1 - 2.22e-3 * force * cubes / squares**2,
            2.66e-2 * force * faces * cubes / squares - 900,
        )
        return 4.9e-5 * squares * (faces - 1), 9.82e6 * squares / (force * faces * cubes), excess


@design([1] * 5, 3, 3)
def crashworthiness(a, b, c, d, e):
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    braking = 6.5856 + a * (1.15 - 0.3695 * d + 0.0861 * e - 0.1106 * a) + b * (0.3628 * d - 1.0427)
    braking += c * (0.9738 - 0.3437 * c) + d * (0.8364 + 0.1764 * d)
    intrusion = -0.0551 + a * (0.0181 - 0.0073 * b) + b * (0.1024 + 0.024 * c - 0.0118 * d - 0.0241 * b)
    intrusion += c * (0.0421 - 0.0204 * d - 0.008 * e) + 0.0109 * d**2
    return mass, braking, intrusion


@design([2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5], 3)
def speed_reducer(face, module, teeth, length_1, length_2, shaft_1, shaft_2):
    teeth = teeth.round()
    lengths, shafts, pitch = np.array([length_1, length_2]), np.array([shaft_1, shaft_2]), module * teeth
    weight = 0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
    weight += (shafts**2 * (7.477 * shafts + 0.7854 * lengths - 1.508 * face)).sum(0)
    stress = np.sqrt((745 * lengths / pitch) ** 2 + [[1.69e7], [1.575e8]]) / (0.1 * shafts**3)
    excess = shortfall(
        1 / 27 - 1 / (face * module * pitch),
        1 / 397.5 - 1 / (face * pitch**2),
        40 - pitch,
        12 - face / module,
        face / module - 5,
        *(1 / 1.93 - lengths**3 / (pitch * shafts**4)),
        *(lengths - [[1.5], [1.1]] * shafts - 1.9),
        *([[1300], [1100]] - stress),
    )
    return weight, stress[0], excess


@design([12] * 4, 60, 3)
def gear_train(*teeth):
    a, b, c, d = teeth = np.round(teeth)
    error = abs(6.931 - c * d / (a * b))
    return error, teeth.max(0), shortfall(0.5 - error / 6.931)


def with_violation_as_objective(name):
    problem = pymoo_problem(name)

    def objectives(X):
        F, G = problem.evaluate(X, return_values_of=["F", "G"])
        return np.column_stack([F, shortfall(*-G.T)])

    return FunctionProblem(objectives, problem.xl, problem.xu, problem.n_obj + 1, numpy=True)


DEVELOPED_ON = {
    **{p.name: p for p in (four_bar_truss, pressure_vessel, disc_brake, crashworthiness)},
    **{name: pymoo_problem(name) for name in ("welded_beam", "carside", "osy")},
    "carside_4": with_violation_as_objective("carside"),
}
HELD_OUT = {
    **{p.name: p for p in (hatch_cover, speed_reducer, gear_train)},
    **{name: pymoo_problem(name) for name in ("truss2d", "tnk")},
    "welded_beam_3": with_violation_as_objective("welded_beam"),
}
