"""Sampling along rays from the box's two corners, as PDD, LMOEA-DS and LSMOF do."""

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, to_device
from pdd_nn.runtime.blocks import by_blocks, new_rows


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

    def at(self, distances: Array) -> Tensor:
        """The clipped points at `distances`, (n, 2, k), along the rays, as (n·2·k, n_var)."""
        steps, problem = to_device(distances[..., None], self._origins), self._problem
        points = new_rows(self._directions[0], distances.size)

        def reach(block: Tensor, steps: Tensor) -> None:
            torch.mul(steps, self._directions, out=block).add_(self._origins)
            block.clamp_(problem.lower, problem.upper)

        by_blocks(reach, points.view(*distances.shape, -1), steps)
        return points

    def sample(self, rng: np.random.Generator, n: int) -> Tensor:
        """`n` points on each ray, at uniform distances up to the box's diagonal."""
        return self.at(self.diagonal * rng.random((n, *self._directions.shape[:2])))
