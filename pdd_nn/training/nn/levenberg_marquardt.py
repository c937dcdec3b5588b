"""Levenberg-Marquardt steps on the weights that exist, and pruning by optimal brain surgeon (OBS).

Marquardt, Journal of the SIAM 11, 1963; Hassibi and Stork, NIPS 1992.

A tiny network's curvature matrix is cheap. With it a changed network settles in a few steps, and so can be
compared fairly with a parent that has long settled.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from pdd_nn.runtime.kernels import for_linalg
from pdd_nn.training.nn.backprop import BLOCK_ROWS, ForwardPass, TrimmedBatch
from pdd_nn.training.nn.layout import Layout
from pdd_nn.training.nn.losses import Examples, training_loss

_STIFFNESS = 0.02
"""Tuned. Keeps pruning from counting on a unit's outgoing weights to make up for its only input."""
_AFTER_SUCCESS, _AFTER_FAILURE = 0.2, 10.0  # tuned: factors on the damping


class Iterate(NamedTuple):
    """For each network: its k weights, and the penalised loss with its first two derivatives there."""

    weights: Tensor
    loss: Tensor
    gradient: Tensor
    curvature: Tensor


class LevenbergMarquardt:
    """Networks of similar size, learning together. Each is a list of edges, padded to the longest."""

    def __init__(
        self, layout: Layout, W: Tensor, examples: Examples, ridge: float, signs: Tensor, damping: float
    ) -> None:
        self._trimmed, self._ridge, self._signs = TrimmedBatch(layout, W, examples), ridge, signs
        flat = self._trimmed.W.flatten(1)
        self._edges = flat.abs().topk(max(1, int(flat.count_nonzero(1).max())), sorted=False).indices
        weights = flat.gather(1, self._edges)
        self._present = weights.sign().abs_()
        self._blocks = list(self._trimmed.examples.blocks(BLOCK_ROWS))
        self._damping = torch.full_like(weights[:, :1], damping)
        self._iterate = self._evaluated(weights)

    def step(self, times: int, *, new_curvature: bool = True) -> None:
        """Steps for each network, each taken back where it does not help.

        The curvature is the dearest part, and changes little once the networks have nearly settled.
        """
        for _ in range(times):
            trial = self._evaluated(self._proposal(), None if new_curvature else self._iterate.curvature)
            better = trial.loss < self._iterate.loss
            self._damping = self._damping * torch.where(better, _AFTER_SUCCESS, _AFTER_FAILURE)[:, None]
            pairs = zip(trial, self._iterate, strict=True)
            self._iterate = Iterate(*(_chosen(better, new, old) for new, old in pairs))

    def prune(self, limits: Tensor) -> None:
        """Step, then drop the weights that the others can best make up for (optimal brain surgeon)."""
        excess = self._present.sum(1) - limits
        rounds = int(excess.max())
        if rounds <= 0:
            self.step(1)
            return
        system = self._system()
        diagonal = system.diagonal(dim1=1, dim2=2)
        diagonal *= 1 + _STIFFNESS * self._from_units()
        inverse = torch.cholesky_inverse(_factor(system)).to(system.device).mT
        weights = self._iterate.weights - (inverse @ self._iterate.gradient[:, :, None])[:, :, 0]
        present, variance = self._present, inverse.diagonal(dim1=1, dim2=2)
        for done in range(rounds):
            saliency = weights.square().div_(variance.abs().add_(1e-12)).masked_fill_(present == 0, torch.inf)
            least, due = saliency.argmin(1, keepdim=True), (excess > done)[:, None]
            column = inverse.gather(1, least[:, :, None].expand(-1, 1, inverse.shape[2]))[:, 0]
            shift = column * (due / variance.gather(1, least).clamp_(min=1e-12))
            weights = weights - shift * weights.gather(1, least)
            inverse.addcmul_(shift[:, :, None], column[:, None], value=-1)
            present = present.scatter(1, least, present.gather(1, least) * ~due)
        self._present = present
        self._iterate = self._evaluated(weights.nan_to_num_(0, 0, 0) * present)

    def finish(self) -> tuple[Tensor, Tensor]:
        """A last step, with no derivatives after it. Returns the networks and their penalised losses."""
        weights = self._proposal()
        W, loss = self._matrices(weights), self._penalty(weights)
        for block in self._blocks:
            loss += training_loss(ForwardPass(self._trimmed.layout, W, block.inputs).logits, block).loss()
        better = loss < self._iterate.loss
        W = self._matrices(weights.where(better[:, None], self._iterate.weights))
        return self._trimmed.widened(W), loss.where(better, self._iterate.loss)

    def _from_units(self) -> Tensor:
        layout = self._trimmed.layout
        return self._edges % layout.shape[1] >= layout.first_unit

    def _system(self) -> Tensor:
        weights, _, _, curvature = self._iterate
        # Large weights may take large steps.
        damping = self._damping / (1 + weights.square()) + self._ridge + (1 - self._present)
        return (curvature * self._present[:, None] * self._present[:, :, None]).add_(damping.diag_embed())

    def _proposal(self) -> Tensor:
        factor = _factor(self._system())
        gradient = self._iterate.gradient[:, :, None]
        move = torch.cholesky_solve(for_linalg(gradient), factor).to(gradient.device)[:, :, 0]
        return (self._iterate.weights - move.nan_to_num_(0, 0, 0)) * self._present

    def _matrices(self, weights: Tensor) -> Tensor:
        like = self._trimmed.W
        return torch.zeros_like(like).flatten(1).scatter_(1, self._edges, weights).view_as(like)

    def _penalty(self, weights: Tensor) -> Tensor:
        return weights.square().sum(1) * (self._ridge / 2)

    def _evaluated(self, weights: Tensor, curvature: Tensor | None = None) -> Iterate:
        W, present = self._matrices(weights), self._present
        loss, gradient = self._penalty(weights), weights * self._ridge
        for block in self._blocks:
            forward = ForwardPass(self._trimmed.layout, W, block.inputs)
            fit = training_loss(forward.logits, block)
            loss += fit.loss()
            gradient += forward.gradient(fit.gradient()).flatten(1).gather(1, self._edges)
            if curvature is None:  # a rough one only slows the steps a little, so a part of the rows will do
                rows = min(len(block), max(512, 8 * weights.shape[1], len(self._trimmed.examples) // 16))
                curvature = forward.curvature(self._edges, fit.curvature_root(self._signs[:, :rows]))
                curvature *= len(self._trimmed.examples) / rows
        assert curvature is not None
        return Iterate(weights, loss, gradient * present, curvature)


def _chosen(better: Tensor, new: Tensor, old: Tensor) -> Tensor:
    return new if new is old else new.where(better.view(-1, *[1] * (new.ndim - 1)), old)


def _factor(system: Tensor) -> Tensor:
    """Cholesky's factor; where rounding leaves none, one that makes the step negligible."""
    factor, failed = torch.linalg.cholesky_ex(for_linalg(system))
    if failed.any():
        factor[failed > 0] = 1e3 * torch.eye(system.shape[1], dtype=system.dtype, device=factor.device)
    return factor
