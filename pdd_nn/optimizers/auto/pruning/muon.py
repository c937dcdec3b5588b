"""Muon's step for a weight matrix: its momentum, with all singular values made about equal.

Jordan et al., "Muon: an optimizer for hidden layers in neural networks", 2024. It needs a full matrix, so it
serves structured pruning only.
"""

import torch
from torch import Tensor

_COEFFICIENTS, _ITERATIONS = (3.4445, -4.775, 2.0315), 5  # published


def orthogonalised(momentum: Tensor, kept: Tensor) -> Tensor:
    """The step for the matrix that `kept` leaves, with a root mean square of at most about 1."""
    n_rows = int(kept.any(1).sum())
    matrix = momentum.masked_select(kept).view(n_rows, -1)
    is_tall = n_rows > matrix.shape[1]
    X = matrix.T if is_tall else matrix
    X = X / X.abs().max().clamp(min=torch.finfo(X.dtype).tiny)  # the norm of tiny numbers would underflow
    X /= X.norm().clamp(min=1)
    a, b, c = _COEFFICIENTS
    for _ in range(_ITERATIONS):  # Newton-Schulz
        gram = X @ X.T
        X = torch.addmm(X, torch.addmm(gram, gram, gram, beta=b, alpha=c), X, beta=a)
    return (X.T if is_tall else X) * X.shape[1] ** 0.5
