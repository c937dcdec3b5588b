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

    def slopes(rows: slice, values: Tensor) -> Tensor:
        signs = np.ones(values.shape[1])  # `weigh` sees objectives to minimise
        signs[: problem.n_obj] = problem.signs
        weights = np.nan_to_num(weigh(rows, as_matrix(values) * signs), nan=0, posinf=0, neginf=0)
        return to_device(weights * signs, values)

    # The caller may have switched autograd off, in either way.
    with torch.inference_mode(False), torch.enable_grad():
        return problem.gradients(X, slopes)
