"""Sampling along rays from the box's two corners, as PDD, LMOEA-DS and LSMOF do."""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, Box, to_device
from pdd_nn.runtime.blocks import new_rows
from pdd_nn.runtime.compilation import fused


class CornerRays:
    """Two rays through each of k points: one from the lower corner, one from the upper.

    A point on a corner gives no direction from it, and that ray stays in the corner. With `lost_to_upper`
    it goes to the upper corner instead, as in PlatEMO's LMOEA-DS and LSMOF.
    """

    def __init__(self, problem: Problem, points: Tensor, *, lost_to_upper: bool = False) -> None:
        self._problem = problem
        self.diagonal = float(np.linalg.norm(problem.host_upper - problem.host_lower))
        self._origins = torch.stack([problem.lower, problem.upper])[:, None]
        offsets = points - self._origins
        length = torch.linalg.vector_norm(offsets, dim=2, keepdim=True)
        self._directions = offsets.div_(length.clamp_min(torch.finfo(points.dtype).tiny))
        if lost_to_upper:
            self._origins = torch.lerp(self._origins, problem.upper, length.eq_(0))

    def at(self, distances: Array, out: Tensor | None = None) -> Tensor:
        """The clipped points at `distances`, (n, 2, k), along the rays, as (n·2·k, n_var)."""
        points = new_rows(self._directions[0], distances.size) if out is None else out
        fused(
            _reach,
            points.view(*distances.shape, -1),
            to_device(distances[..., None], points),
            origins=self._origins,
            directions=self._directions,
            box=(self._problem.lower, self._problem.upper),
        )
        return points

    def sample(self, rng: np.random.Generator, n: int, out: Tensor | None = None) -> Tensor:
        """`n` points on each ray, at uniform distances up to the box's diagonal."""
        return self.at(self.diagonal * rng.random((n, *self._directions.shape[:2])), out)


def _reach(points: Tensor, steps: Tensor, *, origins: Tensor, directions: Tensor, box: Box) -> None:
    torch.mul(steps, directions, out=points).add_(origins).clamp_(*box)
