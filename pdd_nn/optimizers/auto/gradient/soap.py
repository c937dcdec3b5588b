"""SOAP: Adam's second moment, kept in the eigenbasis of each weight matrix's gradients.

Vyas et al., arXiv 2409.11321. A layer's inputs are correlated, and so are its outputs' gradients. Adam scales
each weight alone and cannot undo that. The guides of a stage are near each other, so they share the bases.
"""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from pdd_nn.core.optimizer import Memory
from pdd_nn.core.problem import WeightMatrix
from pdd_nn.runtime.kernels import eigenvectors

_MEMORY = 0.97  # tuned: of the covariances
_COVARIANCE_EVERY, _BASIS_EVERY = 2, 24  # tuned: steps
_EARLY_BASES = (1, 4, 12)  # tuned: steps. The first gradients change fastest
_MOST_ROTATED = 256  # tuned: a longer side of a matrix stays as it is, which bounds time and memory


@dataclass(frozen=True)
class Eigenbasis(Memory):
    """For the rows or the columns of one matrix."""

    covariance: Tensor
    vectors: Tensor

    @classmethod
    def initial(cls, size: int, like: Tensor) -> Self | None:
        identity = (
            torch.eye(size, dtype=like.dtype, device=like.device) if 1 < size <= _MOST_ROTATED else None
        )
        return None if identity is None else cls(torch.zeros_like(identity), identity)

    def updated(self, samples: Tensor, n_steps: int) -> Self:
        """`samples` is (guides, any number, size)."""
        if n_steps > _BASIS_EVERY and n_steps % _COVARIANCE_EVERY:
            return self
        samples = samples.flatten(0, 1)
        covariance = torch.addmm(self.covariance, samples.T, samples, beta=_MEMORY)
        is_due = n_steps in _EARLY_BASES or n_steps % _BASIS_EVERY == 0
        return type(self)(covariance, eigenvectors(covariance) if is_due else self.vectors)


@dataclass(frozen=True)
class RotatedMatrix(Memory):
    start: int
    n_rows: int
    n_columns: int
    row_basis: Eigenbasis | None
    column_basis: Eigenbasis | None

    def view_in(self, X: Tensor) -> Tensor:
        return X.narrow(1, self.start, self.n_rows * self.n_columns).view(-1, self.n_rows, self.n_columns)

    def updated(self, gradient: Tensor, n_steps: int) -> Self:
        own = self.view_in(gradient)
        return replace(
            self,
            row_basis=self.row_basis and self.row_basis.updated(own.mT, n_steps),
            column_basis=self.column_basis and self.column_basis.updated(own, n_steps),
        )

    def rotate_(self, X: Tensor, *, back: bool) -> None:
        rotated = own = self.view_in(X)
        if self.row_basis is not None:
            rotated = (self.row_basis.vectors if back else self.row_basis.vectors.T) @ rotated
        if self.column_basis is not None:
            rotated = rotated @ (self.column_basis.vectors.T if back else self.column_basis.vectors)
        own.copy_(rotated)


@dataclass(frozen=True)
class Preconditioner(Memory):
    """The rotation of whole points. Variables outside the matrices, such as biases, keep their own axes."""

    matrices: list[RotatedMatrix]
    n_steps: int = 0

    @classmethod
    def initial(cls, matrices: tuple[WeightMatrix, ...], like: Tensor) -> Self | None:
        """None if there is nothing to rotate."""
        rotated = [
            RotatedMatrix(*own, Eigenbasis.initial(own.n_rows, like), Eigenbasis.initial(own.n_columns, like))
            for own in matrices
        ]
        rotated = [matrix for matrix in rotated if matrix.row_basis or matrix.column_basis]
        return cls(rotated) if rotated else None

    def updated(self, gradient: Tensor) -> Self:
        n_steps = self.n_steps + 1
        return type(self)([matrix.updated(gradient, n_steps) for matrix in self.matrices], n_steps)

    def rotate_(self, X: Tensor, *, back: bool = False) -> Tensor:
        """Takes the rows of X into the eigenbases, or back out of them."""
        for matrix in self.matrices:
            matrix.rotate_(X, back=back)
        return X
