"""The stages of gradient search: how long each lasts, how many guides it has, and what they minimise.

PAYOFF_TABLE   minimises each objective alone, to estimate the objectives' scales
COMPROMISE     the longest descent, to the middle of the front; the later stages are warm-started from it
EXTREMES       finds the front's extreme points
COARSE_GAPS    sends guides into the front's widest gaps
FINE_GAPS      does so again, with more guides and fewer steps for each

Time is `run.progress`: the share of the evaluations or of the time limit that is gone, whichever is more.
"""

import numpy as np
from scipy.spatial.distance import cdist
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.tensors import Array
from pdd_nn.engine.gradients import GRADIENT_COST
from pdd_nn.optimizers.auto.gradient.optimizer_state import StepOptions
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization

PAYOFF_TABLE, COMPROMISE, EXTREMES, COARSE_GAPS, FINE_GAPS, DONE = range(6)  # checkpoints store these numbers

# Every constant below is tuned.

# The share of the run for all stages. The fewer the variables, the more derivative-free search can do after.
_TOTAL_SHARE = 0.97
_TOTAL_SHARE_RANGE_IF_BOUNDED, _EVALS_PER_VARIABLE = (0.3, 0.9), 100
# How the stages divide it. A hasty payoff table misjudges the scales, so it is given a number of steps.
_PAYOFF_STEPS, _PAYOFF_SHARE_RANGE = 60, (0.06, 0.3)
_SHARES = {COMPROMISE: 0.32, EXTREMES: 0.12, COARSE_GAPS: 0.2, FINE_GAPS: 0.28}

_STEPS_PER_GUIDE = {COMPROMISE: 600, COARSE_GAPS: 70, FINE_GAPS: 45}
_MEMBERS_PER_GUIDE = {COMPROMISE: 25, COARSE_GAPS: 6, FINE_GAPS: 3}

STEP_OPTIONS = {
    PAYOFF_TABLE: StepOptions(lr_factor=1.0),  # far to go in few steps
    COMPROMISE: StepOptions(lr_factor=0.5, reinitializes=True),
    EXTREMES: StepOptions(lr_factor=1.0),  # likewise
    COARSE_GAPS: StepOptions(lr_factor=0.5),
    FINE_GAPS: StepOptions(lr_factor=0.5),
}
_DISTANCE_IF_BOUNDED, _MIN_DISTANCE, _DISTANCE_PER_WEIGHT = 0.02, 1e-3, 0.2

# A low sharpness spreads guides by the front's slope, and so finds a knee. A high one reaches concave parts.
_SHARPNESS = {COMPROMISE: 4.0, COARSE_GAPS: 16.0, FINE_GAPS: 16.0}
_COMPROMISE_OFFSET = 0.3  # in scales: of further guides, towards one objective each
_SCALE_TOLERANCE = 1e-3  # a scale that exceeds the payoff table's extent by this share has outgrown it
_AUGMENTATION = 1e-3  # the weight of the other objectives, so that an extreme point is not weakly dominated
_EXTRAPOLATION = 0.5  # the front's hull is widened by this share, since the extremes may not have converged
_CANDIDATES_PER_GAP = 50


def ends_derivative_free(run: Run) -> bool:
    """Whether derivative-free search follows, for optima that no slope leads to."""
    return run.problem.clips and not run.problem.noisy


def deadlines(run: Run, first_stage: int) -> Array:
    """The run's progress at which each stage ends, if `first_stage` begins now."""
    problem, max_evals, total = run.problem, run.budget.max_evals, _TOTAL_SHARE
    if ends_derivative_free(run):
        total = np.clip(_EVALS_PER_VARIABLE * problem.n_var / max_evals, *_TOTAL_SHARE_RANGE_IF_BOUNDED)
    payoff_share = _PAYOFF_STEPS * GRADIENT_COST * problem.n_obj / (total * max_evals)
    shares = np.array([np.clip(payoff_share, *_PAYOFF_SHARE_RANGE), *_SHARES.values()])
    elapsed = np.cumsum(shares * (np.arange(DONE) >= first_stage))
    return run.progress + total * (1 - run.progress) * elapsed / elapsed[-1]


def n_guides(run: Run, stage: int, deadline: float) -> int:
    """As many as the evaluations until the deadline and the population's size allow."""
    steps = (deadline - run.progress) * run.budget.max_evals / GRADIENT_COST
    n = int(min(steps // _STEPS_PER_GUIDE[stage], run.pop_size // _MEMBERS_PER_GUIDE[stage]))
    corners_and_centre = run.problem.n_obj + 1
    return min(max(n, 1), corners_and_centre) if stage == COMPROMISE else max(n, corners_and_centre)


def initial_distance(run: Run, X: Tensor) -> float:
    """Prodigy's d₀: a low guess of how far a variable has to go. The estimate can only grow."""
    if run.problem.clips:
        return _DISTANCE_IF_BOUNDED
    return max(_MIN_DISTANCE, _DISTANCE_PER_WEIGHT * float(X[0].abs().median()))


def each_objective_alone(n_obj: int) -> Scalarization:
    """For the payoff table, which needs no scale. Benayoun et al., Mathematical Programming 1, 1971."""
    return Scalarization.from_weights(np.eye(n_obj), np.ones(n_obj))


def towards_compromise(payoffs: Array, scale: Array, n: int) -> Scalarization:
    """The middle of the front, and for any further guides, places beside it."""
    sharpness = _SHARPNESS[COMPROMISE]
    offsets = np.vstack([np.zeros(len(scale)), _COMPROMISE_OFFSET * np.eye(len(scale))])[:n]
    if (scale > (1 + _SCALE_TOLERANCE) * np.ptp(payoffs, axis=0)).any():
        return Scalarization.from_reference_points(payoffs.max(0) - offsets * scale, scale, sharpness)
    # A payoff table that nothing passes has the ideal point, but its nadir point may be far too high.
    return Scalarization(scale, sharpness, sharpness * offsets, ideal=payoffs.min(0))


def towards_extremes(scale: Array) -> Scalarization:
    """Each objective alone, and all but each: a front's corners are of the one kind or of the other."""
    alone = np.eye(len(scale))
    return Scalarization.from_weights(np.unique(np.vstack([alone, 1 - alone]), axis=0) + _AUGMENTATION, scale)


def towards_gaps(run: Run, stage: int, front: Array, scale: Array, n: int) -> Scalarization:
    """The `n` widest gaps in the front so far."""
    points = _farthest_points(run.rng, front, scale, n)
    return Scalarization.from_reference_points(points, scale, _SHARPNESS[stage])


def _farthest_points(rng: np.random.Generator, F: Array, scale: Array, n: int) -> Array:
    """Farthest-point sampling of `n` objective vectors in and around the hull of F."""
    n_obj, size = F.shape[1], _CANDIDATES_PER_GAP * n
    vertices = np.vstack([F, F.min(0) + np.diag(np.ptp(F, axis=0))])  # with any corners that are missing
    corners = vertices[rng.integers(len(vertices), size=(size, n_obj))]
    candidates = np.einsum("sc,scm->sm", rng.dirichlet(np.full(n_obj, 2 / n_obj), size), corners)
    candidates += _EXTRAPOLATION * (candidates - candidates.mean(0))
    places = _projected(candidates, scale)
    distance, chosen = cdist(places, _projected(F, scale)).min(1), []
    for _ in range(n):
        chosen.append(distance.argmax())
        distance = np.minimum(distance, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return candidates[chosen]


def _projected(F: Array, scale: Array) -> Array:
    """Positions across the front: scaled objectives, less their part along the diagonal."""
    points = F / scale
    return points - points.mean(1, keepdims=True)
