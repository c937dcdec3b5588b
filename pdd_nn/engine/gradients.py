"""Gradients by autograd, for the run loop to hand out and to charge for."""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.population import Weigh
from pdd_nn.core.problem import Evaluation, Problem
from pdd_nn.core.tensors import as_matrix, to_device
from pdd_nn.errors import InputError

GRADIENT_COST = 3
"""The evaluations that one scalar's gradient at one point is charged as, the point's values included.

Derived: a backward pass costs about two forward passes.
"""


def differentiate(problem: Problem, X: Tensor, weigh: Weigh) -> tuple[Evaluation, Tensor]:
    """The values at X, and at each point the gradient of the scalar that `weigh` stands for."""
    if not problem.differentiable:
        raise InputError(f"the optimizer asked for gradients, but {problem.name} is not differentiable")
    size = problem.most_traced or len(X)
    # The caller may have switched autograd off, in either way.
    with torch.inference_mode(False), torch.enable_grad():
        parts = [_part(problem, X, slice(i, i + size), weigh) for i in range(0, len(X), size)]
        values, gradient = parts[0] if len(parts) == 1 else map(torch.cat, zip(*parts, strict=True))
    F, G = values[:, : problem.n_obj] * to_device(problem.signs, values), values[:, problem.n_obj :]
    return Evaluation(F, G if G.shape[1] else None), gradient


def _part(problem: Problem, X: Tensor, rows: slice, weigh: Weigh) -> tuple[Tensor, Tensor]:
    points = X[rows].clone().requires_grad_()
    try:
        F, G, _ = problem.traced(points)
        F = F * to_device(problem.signs, F)
        values = F if G is None else torch.cat([F, G.reshape(len(F), -1).to(F)], 1)
        if not F.requires_grad:
            raise _no_gradient(problem, "its objectives do not depend on the variables through autograd")
        weights = np.nan_to_num(weigh(rows, as_matrix(values)), nan=0, posinf=0, neginf=0)
        (gradient,) = torch.autograd.grad(values, points, to_device(weights, values), allow_unused=True)
    except RuntimeError as error:
        if not any(sign in str(error) for sign in ("grad", "derivative", "backward")):
            raise
        raise _no_gradient(problem, f'torch says "{error}"') from error
    if gradient is None:
        raise _no_gradient(problem, "its objectives do not depend on the variables through autograd")
    return values.detach(), gradient


def _no_gradient(problem: Problem, why: str) -> InputError:
    return InputError(
        f"{problem.name} has no gradient: {why}. NumPy, .item(), .detach() and no_grad all cut it off. "
        "Keep to torch operations, or set differentiable=False."
    )
