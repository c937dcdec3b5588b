"""A batched line search: finite differences (diffusion) give directions, and the best trial is the drift."""

from dataclasses import replace

import numpy as np

from pdd_nn.core.optimizer import Exchange
from pdd_nn.core.tensors import Array
from pdd_nn.optimizers.auto.local_search.finite_differences import (
    Neighbourhood,
    best_probes,
    conflict,
    finite_or_zero,
    jacobian,
    parabolas,
)
from pdd_nn.optimizers.auto.local_search.guides import MAX_STEP_SIZE, Guides, probed_variables
from pdd_nn.optimizers.auto.local_search.lbfgs import LBFGS

# Tuned: the trial steps, as multiples of four directions: to the parabolas' vertices, to the better probes,
# the guide's last drift, and L-BFGS's. Small problems try only the first few.
_TRIALS = np.array(
    [(1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 0, 1), (0.5, 0, 0, 0), (0.15, 0, 0, 0), (0, 0, 0, 0.3)]
    + [(1, 0, 0.3, 0), (0.5, 0, 0.3, 0), (0, 0.3, 0, 0), (2, 0, 0, 0), (0, 0, 0, 2)]
    + [(length, 0, momentum, 0) for momentum in (0.7, 0.3, 0) for length in (1.4, 0.7, 0.3, 0.05)]
)
_MIN_TRIALS, _VARIABLES_PER_TRIAL = 5, 4  # tuned
_JITTER = 0.4  # tuned: probes at one fixed distance could keep missing a ripple
_TRUST_RADIUS = 2  # tuned: the farthest vertex of a parabola, in probes' steps
_STEP_PER_DRIFT, _MAX_SHRINKING, _MAX_GROWTH = 4, 3, 1.5  # tuned: of the step size
_MIN_STEP_SHRINKING = 2  # tuned: once a variable has left its plateau


def line_search(neighbourhood: Neighbourhood, guides: Guides) -> Exchange[Guides]:
    """2·n_var probes and a drift for every guide."""
    run, probed, span = neighbourhood.run, probed_variables(neighbourhood.run.problem), neighbourhood.span
    nominal = np.maximum(guides.step_size[:, None], guides.min_step_size)
    steps = nominal * run.rng.uniform(1 - _JITTER, 1 + _JITTER, neighbourhood.centres.shape)
    whole = run.problem.integer & probed
    steps[:, whole] = np.ceil(steps[:, whole] * span[whole]) / span[whole]
    offsets = neighbourhood.stencil(steps) * probed
    losses, change = yield from neighbourhood.probe(offsets)
    on_plateau = (abs(change) <= np.sqrt(guides.variance)).all(3).any(0)
    grown = np.minimum(_MAX_GROWTH * nominal, MAX_STEP_SIZE)
    min_step_size = np.where(on_plateau, grown, guides.min_step_size / _MIN_STEP_SHRINKING)
    guides = replace(guides, conflict=guides.conflict + conflict(change), min_step_size=min_step_size)

    greedy = best_probes(offsets, losses)
    vertex, curvature = parabolas(offsets, losses, _TRUST_RADIUS * steps)
    quasi_newton, lbfgs = _quasi_newton(neighbourhood, guides, jacobian(offsets, change), curvature)
    directions = np.stack([np.where(np.isnan(vertex), greedy, vertex), greedy, guides.drift, quasi_newton])
    trials = _TRIALS[: max(_MIN_TRIALS, probed.sum() // _VARIABLES_PER_TRIAL)]
    members, drift = yield from neighbourhood.drift(np.tensordot(trials, directions * guides.movable(), 1))

    # The mean, so that a few variables that hop between ripples do not keep the rest from converging.
    step_size = (_STEP_PER_DRIFT * abs(drift[:, probed]).mean(1)).clip(
        guides.step_size / _MAX_SHRINKING, np.minimum(_MAX_GROWTH * guides.step_size, MAX_STEP_SIZE)
    )
    return replace(guides, members=members, step_size=step_size, drift=drift, lbfgs=lbfgs)


@np.errstate(all="ignore")
def _quasi_newton(
    neighbourhood: Neighbourhood, guides: Guides, slopes: Array, curvature: Array
) -> tuple[Array, LBFGS]:
    """L-BFGS's direction, and its history with this iteration added."""
    slopes = slopes * guides.movable()[..., None]
    if guides.lbfgs is None:
        lbfgs = LBFGS(slopes, [], [])
    else:
        lbfgs = guides.lbfgs.updated(slopes, neighbourhood.weights, guides.drift)
    gradient = np.einsum("kdm,km->kd", slopes, neighbourhood.weights)
    leads_out_of_box = neighbourhood.centres == np.where(gradient > 0, *neighbourhood.bounds)
    gradient[leads_out_of_box] = 0
    return finite_or_zero(lbfgs.direction(gradient, abs(finite_or_zero(curvature)))), lbfgs
