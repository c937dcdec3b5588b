"""Plain differentiable functions with known fronts, written in torch after ZDT and DTLZ."""

import math

import numpy as np
import torch

from pdd_nn import FunctionProblem
from pdd_nn.operators.dominance import nondominated
from pdd_nn.operators.vectors import simplex_lattice

_FRONT_POINTS = 1000


def optimum(z):
    """Inside the box, and off its diagonal."""
    return 0.5 + 0.3 * torch.arange(z.shape[1]).mul(2.4).sin()


def bowl(z, position):
    return (z - optimum(z)).square().sum(1)


def slope(z, position):
    return 9 * z.mean(1)


def bent(z, position):
    """The best values turn with the position, so a blend of two distant optima is a poor point."""
    phase = torch.arange(z.shape[1]) + 3 * position[:, :1]
    return 20 * (z - 0.5 - 0.4 * phase.sin()).square().mean(1)


def valley(z, position):
    """Schwefel's 1.2: every variable is coupled to all others."""
    return (z - optimum(z)).cumsum(1).square().mean(1)


def ripples(z, position):
    """Rastrigin's function, with eleven optima in each variable."""
    offset = z - optimum(z)
    return 10 * (offset.square() + 1 - (20 * math.pi * offset).cos()).sum(1)


def convex(position, g):
    return torch.stack([position[:, 0], g * (1 - (position[:, 0] / g).sqrt())], 1)


def concave(position, g):
    return torch.stack([position[:, 0], g * (1 - (position[:, 0] / g).square())], 1)


def broken(position, g):
    f = position[:, 0]
    return torch.stack([f, g * (1 - (f / g).sqrt() - f / g * (10 * math.pi * f).sin())], 1)


def sphere(position, g):
    ones, angles = torch.ones_like(position[:, :1]), position * math.pi / 2
    return g[:, None] * torch.cat([ones, angles.cos()], 1).cumprod(1) * torch.cat([angles.sin(), ones], 1)


def problem(shape, distance, n_var, n_obj=2, units=1.0, least_radius=None, differentiable=True):
    """`least_radius` forbids the objective vectors that are shorter, which moves the front out to it."""
    units = torch.tensor(units)

    def plain(X):
        position = X[:, : n_obj - 1]
        return shape(position, 1 + distance(X[:, n_obj - 1 :], position))

    if shape is sphere:
        front = torch.tensor(simplex_lattice(_FRONT_POINTS, n_obj))
        front *= (least_radius or 1) / front.norm(dim=1, keepdim=True)
    else:
        front = shape(torch.linspace(0, 1, _FRONT_POINTS)[:, None], torch.ones(_FRONT_POINTS))
        front = front[nondominated(front.numpy().astype(np.float64))]
    return FunctionProblem(
        lambda X: plain(X) * units,
        0,
        1,
        n_obj,
        n_var=n_var,
        constraints=least_radius and (lambda X: least_radius - plain(X).norm(dim=1)),
        reference_front=front * units,
        differentiable=differentiable,
    )


FUNCTIONS = {
    "convex, optimum on a bound": (convex, slope, 30),
    "concave, optimum on a bound": (concave, slope, 1000),
    "concave": (concave, bowl, 1000),
    "broken": (broken, bowl, 100),
    "bent": (convex, bent, 300),
    "coupled": (concave, valley, 100),
    "multimodal": (convex, ripples, 10),
    "sphere": (sphere, bowl, 1000),
    "sphere, 3 objectives": (sphere, bowl, 300, 3),
    "sphere, 5 objectives": (sphere, bowl, 300, 5),
    "units from 1e-4 to 1e6": (sphere, bowl, 300, 3, (1e-4, 1.0, 1e6)),
    "constrained": (sphere, bowl, 300, 2, 1.0, 1.5),
}
