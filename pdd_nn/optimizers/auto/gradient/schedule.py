"""The stages of gradient search: how long each lasts, how many guides it has, and what they minimise.

PAYOFF_TABLE   minimises each objective alone, to estimate the objectives' scales
COMPROMISE     descends to the middle of the front; the later stages are warm-started from it
EXTREMES       finds the front's extreme points
COARSE_GAPS    sends guides into the front's widest gaps
FINE_GAPS      does so with more guides and fewer steps for each
VARIATION      leaves the rest of a round to ordinary generations, on the problems where they help

After the payoff table, the stages repeat in rounds. On a network no length depends on the budget or on the
clock, so a run that is stopped early, or extended later, has done what a run with that budget would do.
A bounded function needs one long round to converge, so there the first is planned for the run's limits.
"""

import numpy as np
from scipy.spatial.distance import cdist
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.tensors import Array
from pdd_nn.engine.gradients import GRADIENT_COST
from pdd_nn.optimizers.auto.gradient.optimizer_state import StepOptions
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization

PAYOFF_TABLE, COMPROMISE, EXTREMES, COARSE_GAPS, FINE_GAPS, VARIATION = range(6)  # checkpoints store these

# Every constant below is tuned. The tuples have a value for each stage but the last.

_PAYOFF_STEPS, _FIRST_ROUND_EVALS = 32, 800
_LEAST_ROUND_EVALS, _ROUND_GROWTH = 1000, 0.3  # of later rounds; the second is a share of what is spent
_FIRST_SHARES, _LATER_SHARES = (0, 0.55, 0.18, 0, 0.27), (0, 0.35, 0.22, 0, 0.43)

# A round that follows the limits. The fewer the variables, the more derivative-free search can do after it.
_EVALS_PER_VARIABLE, _TOTAL_SHARE_RANGE = 100, (0.3, 0.9)
_PLANNED_PAYOFF_STEPS, _PAYOFF_SHARE_RANGE = 60, (0.06, 0.3)
_PLANNED_SHARES = (0, 0.32, 0.12, 0.2, 0.28)

_STEPS_PER_GUIDE = {COARSE_GAPS: 70, FINE_GAPS: 45}
_MEMBERS_PER_GUIDE = {COARSE_GAPS: 6, FINE_GAPS: 3}
_INTERPOLATIONS_PER_GUIDE, _INTERPOLATIONS_IF_PLANNED = 6, 2
_INTERPOLATION_SHARE = 0.01  # of the evaluations so far, at the end of a round, if that is more

_LR_FACTORS = (1.0, 0.75, 1.0, 1.0, 1.0)
_LR_FACTORS_IF_BOUNDED = (1.0, 0.5, 1.0, 0.5, 0.5)
_LR_FACTORS_IF_VALIDATED = (0.6, 0.3, 0.6, 0.3, 0.3)
_DISTANCE_IF_BOUNDED, _MIN_DISTANCE, _DISTANCE_PER_WEIGHT = 0.02, 1e-3, 0.2

# A low sharpness spreads guides by the front's slope, and so finds a knee. A high one reaches concave parts.
_SHARPNESS = {COMPROMISE: 4.0, COARSE_GAPS: 16.0, FINE_GAPS: 16.0}
_SCALE_TOLERANCE = 1e-3  # a scale that exceeds the payoff table's extent by this share has outgrown it
_AUGMENTATION = 1e-3  # the weight of the other objectives, so that an extreme point is not weakly dominated
_EXTRAPOLATION = 0.5  # the front's hull is widened by this share, since the extremes may not have converged
_CANDIDATES_PER_GAP = 50


def can_vary(run: Run) -> bool:
    """Whether variation is safe. It would keep lucky draws, or points that only fit the training rows."""
    return not (run.problem.noisy or run.problem.has_validation)


def follows_limits(run: Run) -> bool:
    """Whether the first round is planned for the budget and the time limit."""
    return run.problem.clips and can_vary(run)


def has_converged(run: Run) -> bool:
    return run.budget.n_evals >= _EVALS_PER_VARIABLE * run.problem.n_var


def first_round(run: Run) -> tuple[Array, int]:
    """The stages' deadlines, and the evaluations of which they are shares."""
    if follows_limits(run):
        return deadlines_within_limits(run, run.progress, run.budget.max_evals), run.budget.max_evals
    payoff_evals = _PAYOFF_STEPS * GRADIENT_COST * run.problem.n_obj
    return _round(run.budget.n_evals + payoff_evals, _FIRST_ROUND_EVALS, _FIRST_SHARES)


def deadlines_within_limits(run: Run, start: float, evals: float) -> Array:
    """For a first round that begins at the progress `start`, in a run that is expected to make `evals`."""
    problem = run.problem
    total = np.clip(_EVALS_PER_VARIABLE * problem.n_var / evals, *_TOTAL_SHARE_RANGE)
    payoff_share = _PLANNED_PAYOFF_STEPS * GRADIENT_COST * problem.n_obj / (total * evals)
    elapsed = np.clip(payoff_share, *_PAYOFF_SHARE_RANGE) + np.cumsum(_PLANNED_SHARES)
    return start + total * (1 - start) * elapsed / elapsed[-1]


def later_round(run: Run) -> tuple[Array, int]:
    spent = run.budget.n_evals
    return _round(spent, max(_LEAST_ROUND_EVALS, int(_ROUND_GROWTH * spent)), _LATER_SHARES)


def _round(start: int, evals: int, shares: tuple[float, ...]) -> tuple[Array, int]:
    return (start + evals * np.cumsum(shares)) / (start + evals), start + evals


def progress(run: Run, planned_evals: int) -> float:
    """The time on the scale of the deadlines."""
    if follows_limits(run) and planned_evals == run.budget.max_evals:
        return run.progress
    return run.budget.n_evals / planned_evals


def n_guides(run: Run, stage: int, evals: float) -> int:
    """For a search of gaps: as many as the stage's evaluations and the population's size allow."""
    n = min(evals / GRADIENT_COST // _STEPS_PER_GUIDE[stage], run.pop_size // _MEMBERS_PER_GUIDE[stage])
    return max(int(n), run.problem.n_obj + 1)


def n_interpolations(run: Run, stage: int, guides: int) -> int:
    if follows_limits(run):
        n = run.pop_size if stage == FINE_GAPS else _INTERPOLATIONS_IF_PLANNED * guides
    else:
        at_the_end = _INTERPOLATION_SHARE * run.budget.n_evals if stage == FINE_GAPS else 0
        n = max(_INTERPOLATIONS_PER_GUIDE * guides, int(at_the_end))
    return min(n, run.pop_size)


def step_options(run: Run, stage: int) -> StepOptions:
    factors = _LR_FACTORS_IF_BOUNDED if run.problem.clips else _LR_FACTORS
    factor = (_LR_FACTORS_IF_VALIDATED if run.problem.has_validation else factors)[stage]
    return StepOptions(factor, reinitializes=stage == COMPROMISE)


def initial_distance(run: Run, X: Tensor) -> float:
    """Prodigy's d₀: a low guess of how far a variable has to go. The estimate can only grow."""
    if run.problem.clips:
        return _DISTANCE_IF_BOUNDED
    weights = X[0, : run.problem.n_var - run.problem.n_state]
    return max(_MIN_DISTANCE, _DISTANCE_PER_WEIGHT * float(weights.abs().median()))


def each_objective_alone(n_obj: int) -> Scalarization:
    """For the payoff table, which needs no scale. Benayoun et al., Mathematical Programming 1, 1971."""
    return Scalarization.from_weights(np.eye(n_obj), np.ones(n_obj))


def towards_compromise(payoffs: Array, scale: Array, n: int) -> Scalarization:
    """The middle of the front, for `n` guides."""
    sharpness = _SHARPNESS[COMPROMISE]
    if (scale > (1 + _SCALE_TOLERANCE) * np.ptp(payoffs, axis=0)).any():
        return Scalarization.from_reference_points(np.tile(payoffs.max(0), (n, 1)), scale, sharpness)
    # A payoff table that nothing passes has the ideal point, but its nadir point may be far too high.
    return Scalarization(scale, sharpness, np.zeros((n, len(scale))), ideal=payoffs.min(0))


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
