"""The rounds of a descent: how long each lasts, how many guides it has, and what they aim at."""

import numpy as np
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.tensors import Array
from pdd_nn.engine.gradients import GRADIENT_COST
from pdd_nn.optimizers.auto.descent.aims import Aims, targets_among
from pdd_nn.optimizers.auto.descent.steps import Manner

SCOUTS, TRUNK, ENDS, BRANCHES, TWIGS, DONE = range(6)
_SHARES = (0.32, 0.12, 0.2, 0.28)  # from the trunk on
_SCOUT_STEPS, _SCOUT_SHARES = 60, (0.06, 0.3)  # hasty scouts misjudge the scales
MANNERS = (Manner(1.0), Manner(0.5, revives=True), Manner(1.0), Manner(0.5), Manner(0.5))
"""Scouts and ends have far to go in few steps."""
_STEPS_PER_GUIDE = {TRUNK: 600, BRANCHES: 70, TWIGS: 45}
_MEMBERS_PER_GUIDE = {TRUNK: 25, BRANCHES: 6, TWIGS: 3}
# Soft aims spread guides by the front's slope, and so find a knee. Sharp ones hold them on concave parts.
_SHARPNESS = {TRUNK: 4.0, BRANCHES: 16.0, TWIGS: 16.0}
_LEAN = 0.3  # of further trunks, towards one objective each
_PASSED = 1e-3  # of the scouts' extent
_SIDE_WEIGHT = 1e-3  # an end still takes what the other objectives get for nothing

_BOUNDED_DISTANCE, _LEAST_DISTANCE, _DISTANCE_PER_WEIGHT = 0.02, 1e-3, 0.2

_WHOLE_SHARE = 0.97
# The fewer the variables, the more diffusion can do with a share.
_BOUNDED_SHARES, _EVALS_PER_VARIABLE = (0.3, 0.9), 100


def leaves_a_share(run: Run) -> bool:
    """Whether diffusion follows, for optima that no slope leads to. It needs bounds and exact values."""
    return run.problem.clips and not run.problem.noisy


def timetable(run: Run, first: int) -> Array:
    """The run's progress at which each round ends, for a descent that starts now with the round `first`."""
    problem, share = run.problem, _WHOLE_SHARE
    if leaves_a_share(run):
        share = np.clip(_EVALS_PER_VARIABLE * problem.n_var / run.budget.max_evals, *_BOUNDED_SHARES)
    scouting = _SCOUT_STEPS * GRADIENT_COST * problem.n_obj / (share * run.budget.max_evals)
    shares = np.array([np.clip(scouting, *_SCOUT_SHARES), *_SHARES])
    passed = np.cumsum(shares * (np.arange(DONE) >= first))
    return run.progress + share * (1 - run.progress) * passed / passed[-1]


def first_distance(run: Run, X: Tensor) -> float:
    """A low guess of how far a variable has to go. It can only grow."""
    if run.problem.clips:
        return _BOUNDED_DISTANCE
    return max(_LEAST_DISTANCE, _DISTANCE_PER_WEIGHT * float(X[0].abs().median()))


def guide_count(run: Run, stage: int, deadline: float) -> int:
    steps = (deadline - run.progress) * run.budget.max_evals / GRADIENT_COST
    n = int(min(steps // _STEPS_PER_GUIDE[stage], run.pop_size // _MEMBERS_PER_GUIDE[stage]))
    corners_and_centre = run.problem.n_obj + 1
    return min(max(n, 1), corners_and_centre) if stage == TRUNK else max(n, corners_and_centre)


def scout_aims(n_obj: int) -> Aims:
    """Each objective alone, which needs no scale."""
    return Aims.weighted(np.eye(n_obj), np.ones(n_obj))


def trunk_aims(scouts: Array, scale: Array, n: int) -> Aims:
    """The middle of the front, and for any further trunks, places beside it."""
    lean = np.vstack([np.zeros(len(scale)), _LEAN * np.eye(len(scale))])[:n]
    if (scale > (1 + _PASSED) * np.ptp(scouts, axis=0)).any():
        return Aims.through(scouts.max(0) - lean * scale, scale, _SHARPNESS[TRUNK])
    # Scouts that nothing passes have found the ideal, but may have left the other objectives far too high.
    return Aims(scale, _SHARPNESS[TRUNK], _SHARPNESS[TRUNK] * lean, scouts.min(0))


def end_aims(scale: Array) -> Aims:
    """Each objective alone, and all but each: a front's corners are of the one kind or of the other."""
    alone = np.eye(len(scale))
    return Aims.weighted(np.unique(np.vstack([alone, 1 - alone]), axis=0) + _SIDE_WEIGHT, scale)


def gap_aims(run: Run, stage: int, front: Array, scale: Array, n: int) -> Aims:
    """The widest gaps in the front so far."""
    return Aims.through(targets_among(run.rng, front, scale, n), scale, _SHARPNESS[stage])
