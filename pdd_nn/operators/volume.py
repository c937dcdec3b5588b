"""The volume that points dominate."""

import moocore
import numpy as np

from pdd_nn.core.tensors import Array

_MOOCORE_LIMIT = 31
_SAMPLES = 2**14


def dominated_volume(points: Array) -> float:
    """The share of the unit cube that its `points` dominate.

    Exact for up to five objectives or twenty points, and a deterministic estimate beyond.
    """
    n, n_obj = points.shape
    if n == 0:
        return 0.0
    if n_obj > _MOOCORE_LIMIT:
        return _sampled(points)
    measure = moocore.hypervolume if n_obj <= 5 or n <= 20 else moocore.hv_approx
    return float(measure(points, ref=np.ones(n_obj)))


def _sampled(points: Array) -> float:
    """Karp and Luby's estimate: sample each point's box, and share a sample among the boxes that hold it."""
    rng, volumes = np.random.default_rng(0), (1 - points).prod(1)
    if not volumes.any():
        return 0.0
    corners = points[rng.choice(len(points), _SAMPLES, p=volumes / volumes.sum())]
    samples = corners + rng.random(corners.shape) * (1 - corners)
    holders = np.sum([(point <= samples).all(1) for point in points], axis=0)
    return float(volumes.sum() * (1 / holders).mean())
