"""Quality indicators. They are scaled as in PlatEMO, on which the paper's figures rest.

Each takes a set's objectives, as a tensor, an array or a `Result`, and a reference front, and scores the
set's non-dominated members. Rows that are not finite are left out. `maximize` gives the positions of the
objectives that are maximised, or True for all; a `Result` knows its own.
"""

import warnings
from collections.abc import Callable
from typing import Any

import moocore
import numpy as np

from pdd_nn.core.bounds import mask_of
from pdd_nn.core.result import Result
from pdd_nn.core.tensors import Array, as_matrix
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.operators.volume import dominated_volume

_MARGIN = 1.1


def igd(F: Any, reference: Any, *, maximize: Any = None) -> float:
    """Return the inverted generational distance (IGD) of a set. Lower is better.

    Only the set's finite, non-dominated members count, and nothing is normalised.

    Args:
        F: The set's objectives, of shape (n, n_obj), as a tensor, an array or a `Result`.
        reference: Points of the true front, such as `problem.pareto_front()`.
        maximize: The positions of the objectives that are maximised, or True for all. A `Result` knows its
            own.

    Returns:
        The mean distance from a reference point to the nearest member. It is infinite for an empty set.

    Examples:
        >>> from pdd_nn import igd
        >>> igd([[0, 2], [3, 0]], reference=[[0, 1], [1, 0]])  # the distances are 1 and 2
        1.5
    """
    front, reference = _prepared(F, reference, maximize)
    return float(moocore.igd(front, reference)) if len(front) else np.inf


def igd_plus(F: Any, reference: Any, *, maximize: Any = None) -> float:
    """Return IGD+, which counts only the objectives in which a member is worse than a reference point.

    Args:
        F: The set's objectives, of shape (n, n_obj), as a tensor, an array or a `Result`.
        reference: Points of the true front, such as `problem.pareto_front()`.
        maximize: The positions of the objectives that are maximised, or True for all. A `Result` knows its
            own.

    Returns:
        The mean of that distance from a reference point to the nearest member. Lower is better.

    Examples:
        >>> from pdd_nn import igd_plus
        >>> igd_plus([[0, 3]], reference=[[1, 1]])  # worse by 2 in the second objective
        2.0
    """
    front, reference = _prepared(F, reference, maximize)
    return float(moocore.igd_plus(front, reference)) if len(front) else np.inf


def hypervolume(
    F: Any, reference: Any = None, *, point: Any = None, maximize: Any = None, platemo_shift: bool = False
) -> float:
    """Return the hypervolume (HV) that a set dominates. Higher is better.

    With `reference`, the unit is a box that runs from min(0, the reference's least value) to 1.1 times the
    way to its greatest. The box depends on the reference alone, so a better set never scores less. What a
    member dominates below the box counts too, so the figure can exceed 1.

    Args:
        F: The set's objectives, of shape (n, n_obj), as a tensor, an array or a `Result`. Rows that are not
            finite are left out.
        reference: Points of the true front, such as `problem.pareto_front()`.
        point: In place of `reference`, one value for each objective. The volume is then measured up to this
            reference point, in the objectives' own units.
        maximize: The positions of the objectives that are maximised, or True for all. A `Result` knows its
            own.
        platemo_shift: Start the box at min(0, the set's own least value), to match figures from PlatEMO.
            Where values are negative, each set then has a box of its own, and the figures cannot rank sets.

    Returns:
        The volume. It is exact for up to five objectives, and a deterministic estimate beyond.

    Examples:
        >>> from pdd_nn import hypervolume
        >>> round(hypervolume([[1, 2]], point=[3, 5]), 6)  # a rectangle of 2 by 3
        6.0
        >>> round(hypervolume([[0.0, 0.55]], reference=[[0, 1], [1, 0]]), 6)
        0.5
    """
    if point is not None:
        if reference is not None or np.ndim(point) != 1:
            raise InputError("give a reference front, or as `point` one value for each objective")
        if platemo_shift:
            raise InputError("platemo_shift moves the box round a reference front, and `point` has none")
        front, (corner,) = _prepared(F, point, maximize)
        return _volume(front, np.inf, corner)
    front, reference = _prepared(F, reference, maximize)
    low, high = _box(front if platemo_shift else reference, reference.max(0))
    extent = _MARGIN * (high - low)
    return _volume((front - low) / extent, 0.0, np.ones(len(low)))


METRICS: dict[str, Callable[..., float]] = {"igd": igd, "igd+": igd_plus, "hv": hypervolume}


def _box(points: Array, high: Array) -> tuple[Array, Array]:
    """From min(0, the points' least value) to `high`. A side with no length gets |high|, or else 1."""
    low = points.min(0, initial=0.0)
    return np.where(low < high, low, high - np.where(high < 0, -high, 1)), high


def _volume(front: Array, start: float, corner: Array) -> float:
    """Measured in the box from `start`, or from the set's least values if these are less, to `corner`."""
    inside = front[(front < corner).all(1)]
    if not len(inside):
        return 0.0
    low = inside.min(0, initial=start)
    return dominated_volume((inside - low) / (corner - low)) * float((corner - low).prod())


def _prepared(F: Any, reference: Any, maximize: Any) -> tuple[Array, Array]:
    """The set's front and the reference, with every objective minimised."""
    if reference is None:
        raise InputError("this metric needs a reference front, and the problem has none")
    if isinstance(F, Result):
        F, maximize = F.F, F.maximize if maximize is None else maximize
    F, reference = as_matrix(F), np.atleast_2d(as_matrix(reference))
    if F.ndim != 2 or reference.ndim != 2 or F.shape[1] != reference.shape[1]:
        raise InputError(f"the set and the reference must be (n, n_obj), not {F.shape} and {reference.shape}")
    if reference.size == 0 or not np.isfinite(reference).all():
        raise InputError("the reference front must hold points, all finite")
    signs = np.where(mask_of("maximize", maximize, F.shape[1]), -1, 1)
    F, reference = F[np.isfinite(F).all(1)] * signs, reference * signs
    front = F[moocore.is_nondominated(F)] if len(F) else F
    if maximize is None and len(front) < len(F) / 2 and _is_no_front(reference):
        message = "most of the reference front is dominated. If objectives are maximised, give maximize="
        warnings.warn(message, PddWarning, stacklevel=3)
    return front, reference


def _is_no_front(points: Array) -> bool:
    sample = points[:: 1 + len(points) // 200]
    return bool(moocore.is_nondominated(sample, keep_weakly=True).mean() < 0.5)
