"""Quality indicators, with PlatEMO's conventions, on which the paper's figures rest.

Each takes a set's objectives and a reference front, as tensors or arrays, and scores the set's
non-dominated members. Rows that are not finite are left out.
"""

from collections.abc import Callable
from typing import Any

import moocore
import numpy as np

from pdd_nn.core.tensors import Array, as_matrix
from pdd_nn.errors import InputError
from pdd_nn.operators.volume import dominated_volume


def igd(F: Any, reference: Any) -> float:
    """The mean distance from each reference point to the nearest member. Nothing is normalised."""
    front, reference = _prepared(F, reference)
    return float(moocore.igd(front, reference)) if len(front) else np.inf


def igd_plus(F: Any, reference: Any) -> float:
    """IGD that counts only the objectives in which the member is worse than the reference point."""
    front, reference = _prepared(F, reference)
    return float(moocore.igd_plus(front, reference)) if len(front) else np.inf


def hypervolume(F: Any, reference: Any) -> float:
    """The share that the set dominates of the box from min(0, its own minimum) to 1.1 times the way to
    the reference front's maximum.

    Exact for up to five objectives, and a deterministic estimate beyond.
    """
    front, reference = _prepared(F, reference)
    low = front.min(0, initial=0.0)
    extent = 1.1 * (reference.max(0) - low)
    if (extent <= 0).any():
        return 0.0
    scaled = (front - low) / extent
    return dominated_volume(scaled[(scaled < 1).all(1)])


METRICS: dict[str, Callable[..., float]] = {"igd": igd, "igd+": igd_plus, "hv": hypervolume}


def _prepared(F: Any, reference: Any) -> tuple[Array, Array]:
    if reference is None:
        raise InputError("this metric needs a reference front, and the problem has none")
    F, reference = as_matrix(F), np.atleast_2d(as_matrix(reference))
    if F.ndim != 2 or reference.ndim != 2 or F.shape[1] != reference.shape[1]:
        raise InputError(f"the set and the reference must be (n, n_obj), not {F.shape} and {reference.shape}")
    if reference.size == 0 or not np.isfinite(reference).all():
        raise InputError("the reference front must hold points, all finite")
    F = F[np.isfinite(F).all(1)]
    return (F[moocore.is_nondominated(F)] if len(F) else F), reference
