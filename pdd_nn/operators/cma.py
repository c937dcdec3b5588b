"""CMA-ES for a stack of independent strategies of one dimension. Hansen, arXiv 1604.00772."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.optimizer import Memory
from pdd_nn.runtime.kernels import for_linalg


@dataclass(frozen=True)
class Strategies(Memory):
    """k strategies in n dimensions."""

    mean: Tensor
    """(k, n)"""
    sigma: Tensor
    """(k, 1)"""
    covariance: Tensor
    root: Tensor
    """C^½ and C^−½, as of the last eigendecomposition."""
    inverse_root: Tensor
    path: Tensor
    sigma_path: Tensor
    generation: int = 0
    decomposed_at: int = 0

    @classmethod
    def around(cls, mean: Tensor, sigma: float) -> Self:
        k, n = mean.shape
        eye, zero = torch.eye(n, dtype=mean.dtype, device=mean.device).repeat(k, 1, 1), torch.zeros_like(mean)
        return cls(mean, mean.new_full((k, 1), sigma), eye, eye, eye, zero, zero)

    def sample(self, normal: Tensor) -> Tensor:
        """Standard normal draws, (k, λ, n), as samples."""
        return torch.addcmul(self.mean[:, None], self.sigma[:, None], normal @ self.root)

    def updated(self, best: Tensor) -> Self:
        """The next generation, from each strategy's μ best samples in order, (k, μ, n)."""
        _, mu, n = best.shape
        weights = math.log(mu + 0.5) - np.log(np.arange(1, mu + 1))
        weights /= weights.sum()
        mu_w = 1 / float(weights @ weights)
        c_c, c_s = (4 + mu_w / n) / (n + 4 + 2 * mu_w / n), (mu_w + 2) / (n + mu_w + 5)
        c_1 = 2 / ((n + 1.3) ** 2 + mu_w)
        c_mu = min(1 - c_1, 2 * (mu_w - 2 + 1 / mu_w) / ((n + 2) ** 2 + mu_w))
        damping = 1 + c_s + 2 * max(0, math.sqrt((mu_w - 1) / (n + 1)) - 1)
        expected_norm, t = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n)), self.generation + 1

        y = (best - self.mean[:, None]) / self.sigma[:, None]
        weighted = y * best.new_tensor(weights)[:, None]
        step = weighted.sum(1)
        whitened = (step[:, None] @ self.inverse_root)[:, 0]
        sigma_path = (1 - c_s) * self.sigma_path + math.sqrt(c_s * (2 - c_s) * mu_w) * whitened
        norm = torch.linalg.vector_norm(sigma_path, dim=1, keepdim=True)
        steady = (norm**2 / (n * (1 - (1 - c_s) ** (2 * t)))).lt_(2 + 4 / (n + 1))
        path = (1 - c_c) * self.path + math.sqrt(c_c * (2 - c_c) * mu_w) * steady * step
        kept = 1 - c_1 - c_mu + c_1 * c_c * (2 - c_c) * (1 - steady)
        covariance = (kept[:, None] * self.covariance).baddbmm_(weighted.mT, y, alpha=c_mu)
        covariance.addcmul_(path[:, :, None], path[:, None], value=c_1)
        sigma = self.sigma * (c_s / damping * (norm / expected_norm - 1)).clamp_max(1).exp()

        moved = replace(
            self,
            mean=self.mean + self.sigma * step,
            sigma=sigma.clamp(1e-12, 1e6),
            covariance=covariance,
            path=path,
            sigma_path=sigma_path,
            generation=t,
        )
        return moved._decomposed() if t - self.decomposed_at > 1 / (10 * n * (c_1 + c_mu)) else moved

    def _decomposed(self) -> Self:
        usable = self.covariance.isfinite().flatten(1).all(1)[:, None, None]
        covariance = torch.where(usable, self.covariance, self.root @ self.root)
        values, vectors = (part.to(covariance.device) for part in torch.linalg.eigh(for_linalg(covariance)))
        roots = values.clamp_min(torch.finfo(values.dtype).eps * values[:, -1:] + 1e-30).sqrt()[:, None]
        root, inverse_root = (vectors * roots) @ vectors.mT, (vectors / roots) @ vectors.mT
        return replace(
            self, covariance=covariance, root=root, inverse_root=inverse_root, decomposed_at=self.generation
        )
