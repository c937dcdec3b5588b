"""The stages of gradient search: how long each lasts, how many guides it has, and what they minimise.

PAYOFF_TABLE   minimises each objective alone, to estimate the objectives' scales
COMPROMISE     descends to the middle of the front; the later stages are warm-started from it
EXTREMES       finds the front's extreme points
GAPS           sends guides into the front's widest gaps
VARIATION      leaves the rest of a round to ordinary generations, on the problems where they help

After the payoff table, the stages repeat in rounds. No length depends on the budget or on the clock, so a run
that is stopped early, or extended later, has done what a run with that budget would do.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from torch import Tensor

from pdd_nn.core.optimizer import Run
from pdd_nn.core.tensors import Array
from pdd_nn.engine.gradients import GRADIENT_COST
from pdd_nn.optimizers.auto.gradient.optimizer_state import StepOptions
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization

# Checkpoints store these. Only a round that was begun by an earlier release has coarse gaps.
PAYOFF_TABLE, COMPROMISE, EXTREMES, COARSE_GAPS, GAPS, VARIATION = range(6)


class _Rounds(NamedTuple):
    """Lengths are in evaluations, for two objectives. Variation has what the stages' shares leave."""

    first_length: int
    least_length: int
    growth: float
    """A later round has this share of all that is spent, if that is more than the least length."""
    first_shares: tuple[float, ...]
    later_shares: tuple[float, ...]


# Every constant below is tuned. The tuples have a value for each stage but the last.

_PAYOFF_STEPS = 32
_NETWORK_ROUNDS = _Rounds(1100, 1000, 0.3, (0, 0.7, 0.12, 0, 0.18), (0, 0.2, 0.2, 0, 0.6))
_VALIDATED_ROUNDS = _Rounds(800, 1000, 0.3, (0, 0.7, 0.12, 0, 0.18), (0, 0.5, 0.15, 0, 0.35))
_FUNCTION_ROUNDS = _Rounds(500, 700, 1.0, (0, 0.35, 0.25, 0, 0.3), (0, 0.25, 0.15, 0, 0.5))
_EVALS_PER_VARIABLE = 100  # after which derivative-free search takes over on a function

_STEPS_PER_GUIDE, _MEMBERS_PER_GUIDE = 45, 3  # in a search of gaps
_INTERPOLATIONS_PER_GUIDE, _INTERPOLATIONS_IF_FUNCTION = 6, 2
_INTERPOLATION_SHARE = 0.01  # of the evaluations so far, at the end of a round, if that is more

_LR_FACTORS = (1.0, 0.75, 1.0, 1.0, 1.0)
_LR_FACTORS_IF_BOUNDED = (1.0, 0.5, 1.0, 0.5, 0.5)
_LR_FACTORS_IF_VALIDATED = (0.9, 0.45, 0.9, 0.45, 0.45)
_DAMPING, _DAMPING_IF_VALIDATED = 0.03, 0.3  # weak directions mostly fit the training rows
_DISTANCE_IF_BOUNDED, _MIN_DISTANCE, _DISTANCE_PER_WEIGHT = 0.02, 1e-3, 0.2

# A low sharpness spreads guides by the front's slope, and so finds a knee. A high one reaches concave parts.
_COMPROMISE_SHARPNESS, _GAP_SHARPNESS = 4.0, 16.0
_SCALE_TOLERANCE = 1e-3  # a scale that exceeds the payoff table's extent by this share has outgrown it
_AUGMENTATION = 1e-3  # the weight of the other objectives, so that an extreme point is not weakly dominated
_EXTRAPOLATION = 0.5  # the hull is widened by this share, since the extremes may not have converged
_CANDIDATES_PER_GAP = 50


def can_vary(run: Run) -> bool:
    """Whether variation is safe. It would keep lucky draws, or points that only fit the training rows."""
    return not (run.problem.noisy or run.problem.has_validation)


def is_function(run: Run) -> bool:
    """Whether the problem is a bounded function with exact values, where variation shares the rounds."""
    return run.problem.clips and can_vary(run)


def has_converged(run: Run) -> bool:
    return run.budget.n_evals >= _EVALS_PER_VARIABLE * run.problem.n_var


def first_round(run: Run) -> tuple[Array, int]:
    """The stages' deadlines, and the evaluations of which they are shares."""
    rounds, payoff_evals = _rounds(run), _PAYOFF_STEPS * GRADIENT_COST * run.problem.n_obj
    return _round(run.budget.n_evals + payoff_evals, rounds.first_length, rounds.first_shares)


def later_round(run: Run) -> tuple[Array, int]:
    rounds, spent = _rounds(run), run.budget.n_evals
    return _round(spent, max(rounds.least_length, int(rounds.growth * spent)), rounds.later_shares)


def _rounds(run: Run) -> _Rounds:
    if not is_function(run):
        return _VALIDATED_ROUNDS if run.problem.has_validation else _NETWORK_ROUNDS
    # A front has an edge for each pair of objectives.
    rounds, factor = _FUNCTION_ROUNDS, max(1.0, math.comb(run.problem.n_obj, 2) / 2)
    first, least = (int(factor * length) for length in (rounds.first_length, rounds.least_length))
    return rounds._replace(first_length=first, least_length=least)


def _round(start: int, evals: int, shares: tuple[float, ...]) -> tuple[Array, int]:
    return (start + evals * np.cumsum(shares)) / (start + evals), start + evals


def progress(run: Run, planned_evals: int) -> float:
    """The time on the scale of the deadlines."""
    return run.budget.n_evals / planned_evals


def n_guides(run: Run, evals: float) -> int:
    """For a search of gaps: as many as the stage's evaluations and the population's size allow."""
    n = min(evals / GRADIENT_COST // _STEPS_PER_GUIDE, run.pop_size // _MEMBERS_PER_GUIDE)
    return max(int(n), run.problem.n_obj + 1)


def n_interpolations(run: Run, stage: int, guides: int) -> int:
    if is_function(run):
        n = run.pop_size if stage == GAPS else _INTERPOLATIONS_IF_FUNCTION * guides
    else:
        at_the_end = _INTERPOLATION_SHARE * run.budget.n_evals if stage == GAPS else 0
        n = max(_INTERPOLATIONS_PER_GUIDE * guides, int(at_the_end))
    return min(n, run.pop_size)


def step_options(run: Run, stage: int) -> StepOptions:
    if run.problem.has_validation:
        return StepOptions(_LR_FACTORS_IF_VALIDATED[stage], stage == COMPROMISE, _DAMPING_IF_VALIDATED)
    factors = _LR_FACTORS_IF_BOUNDED if run.problem.clips else _LR_FACTORS
    return StepOptions(factors[stage], stage == COMPROMISE, _DAMPING)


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
    sharpness = _COMPROMISE_SHARPNESS
    if (scale > (1 + _SCALE_TOLERANCE) * np.ptp(payoffs, axis=0)).any():
        return Scalarization.from_reference_points(np.tile(payoffs.max(0), (n, 1)), scale, sharpness)
    # A payoff table that nothing passes has the ideal point, but its nadir point may be far too high.
    return Scalarization(scale, sharpness, np.zeros((n, len(scale))), ideal=payoffs.min(0))


def towards_extremes(scale: Array) -> Scalarization:
    """Each objective alone, and all but each: a front's corners are of the one kind or of the other."""
    alone = np.eye(len(scale))
    return Scalarization.from_weights(np.unique(np.vstack([alone, 1 - alone]), axis=0) + _AUGMENTATION, scale)


def towards_gaps(run: Run, front: Array, scale: Array, n: int) -> Scalarization:
    """The `n` widest gaps in the front so far."""
    points = _farthest_points(run, front, scale, n)
    return Scalarization.from_reference_points(points, scale, _GAP_SHARPNESS)


def _farthest_points(run: Run, F: Array, scale: Array, n: int) -> Array:
    """Farthest-point sampling of `n` objective vectors in and around the hull of F."""
    rng, n_obj, size = run.rng, F.shape[1], _CANDIDATES_PER_GAP * n
    vertices = np.vstack([F, F.min(0) + np.diag(np.ptp(F, axis=0))])  # with any corners that are missing
    corners = vertices[rng.integers(len(vertices), size=(size, n_obj))]
    candidates = np.einsum("sc,scm->sm", rng.dirichlet(np.full(n_obj, 2 / n_obj), size), corners)
    # Beyond two objectives most of a widened hull lies outside, which a network's few guides cannot afford.
    widening = _EXTRAPOLATION if is_function(run) else _EXTRAPOLATION / (n_obj - 1)
    candidates += widening * (candidates - candidates.mean(0))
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
