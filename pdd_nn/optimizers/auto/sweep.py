"""One sweep of the guides: diffusion along every axis shows which way to drift."""

from dataclasses import replace

import numpy as np

from pdd_nn.core.optimizer import Exchange
from pdd_nn.core.tensors import Array
from pdd_nn.optimizers.auto.guides import WIDEST, Guides, probed_variables
from pdd_nn.optimizers.auto.secants import Secants
from pdd_nn.optimizers.auto.survey import Survey, best_probes, parabolas

# The drifts to try, as multiples of four steps: to the parabolas' bottoms, to the better probes, the guide's
# last drift, and L-BFGS's. Small problems try only the first few.
_TRIALS = np.array(
    [(1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 0, 1), (0.5, 0, 0, 0), (0.15, 0, 0, 0), (0, 0, 0, 0.3)]
    + [(1, 0, 0.3, 0), (0.5, 0, 0.3, 0), (0, 0.3, 0, 0), (2, 0, 0, 0), (0, 0, 0, 2)]
    + [(length, 0, momentum, 0) for momentum in (0.7, 0.3, 0) for length in (1.4, 0.7, 0.3, 0.05)]
)
_LEAST_TRIALS, _VARIABLES_PER_TRIAL = 5, 4
_JITTER = 0.4  # probes at one fixed distance could keep missing a ripple
_FARTHEST_BOTTOM = 2  # in reaches of the probes
_REACH_PER_DRIFT, _MOST_SHRINKING, _MOST_GROWTH = 4, 3, 1.5
_PLATEAU_SHRINKING = 2
_LOPSIDED = 4  # with so many times more room on one side, both probes go there
_HARMONY = 0.1  # the evidence from a probe that moves all objectives one way, beside 1 for a trade-off


def sweep(survey: Survey, guides: Guides) -> Exchange[Guides]:
    """2·n_var probes and a drift for every guide."""
    run, probed = survey.run, probed_variables(survey.run.problem)
    usual = np.maximum(guides.width[:, None], guides.plateau)
    reach = usual * run.rng.uniform(1 - _JITTER, 1 + _JITTER, survey.here.shape)
    whole = run.problem.integer & probed
    reach[:, whole] = np.ceil(reach[:, whole] * survey.span[whole]) / survey.span[whole]
    offsets = _probe_offsets(survey, reach) * probed
    losses, change = yield from survey.probe(offsets)
    flat = (change == 0).all(3).any(0)
    plateau = np.where(flat, np.minimum(_MOST_GROWTH * usual, WIDEST), guides.plateau / _PLATEAU_SHRINKING)
    guides = replace(guides, conflict=guides.conflict + _conflict(change), plateau=plateau)

    greedy = best_probes(offsets, losses)
    bottom, curvature = parabolas(offsets, losses, _FARTHEST_BOTTOM * reach)
    newton, secants = _quasi_newton(survey, guides, offsets, change, curvature)
    steps = np.stack([np.where(np.isnan(bottom), greedy, bottom), greedy, guides.drift, newton])
    trials = _TRIALS[: max(_LEAST_TRIALS, probed.sum() // _VARIABLES_PER_TRIAL)]
    members, drift = yield from survey.drift(np.tensordot(trials, steps * guides.movable(), 1))

    # The mean, so that a few variables that hop between ripples do not keep the rest from settling.
    width = _REACH_PER_DRIFT * abs(drift[:, probed]).mean(1)
    width = width.clip(guides.width / _MOST_SHRINKING, np.minimum(_MOST_GROWTH * guides.width, WIDEST))
    return replace(guides, members=members, width=width, drift=drift, secants=secants)


def _probe_offsets(survey: Survey, reach: Array) -> Array:
    """(2, k, n_var): a probe on each side, or both on one side where the other has no room."""
    low, high = survey.edges
    below, above = np.maximum(-reach, low - survey.here), np.minimum(reach, high - survey.here)
    return np.stack(
        [
            np.where(-below < above / _LOPSIDED, above / 2, below),
            np.where(above < -below / _LOPSIDED, below / 2, above),
        ]
    )


@np.errstate(all="ignore")
def _quasi_newton(
    survey: Survey, guides: Guides, offsets: Array, change: Array, curvature: Array
) -> tuple[Array, Secants]:
    """L-BFGS's step, from the slopes of the parabolas at the guides."""
    a, b = offsets[..., None]
    slopes = _finite((change[0] * (b / a) - change[1] * (a / b)) / (b - a)) * guides.movable()[..., None]
    if guides.secants is None:
        secants = Secants(slopes, [], [])
    else:
        secants = guides.secants.updated(slopes, survey.weights, guides.drift)
    gradient = np.einsum("kdm,km->kd", slopes, survey.weights)
    gradient[survey.here == np.where(gradient > 0, *survey.edges)] = 0  # it would lead out of the box
    return _finite(secants.step(gradient, abs(_finite(curvature)))), secants


def _conflict(change: Array) -> Array:
    """Each variable's share of the trade-offs among the changes (2, k, n_var, n_obj) that probes made."""
    share = _finite(np.moveaxis(change, 3, 0))
    share = share / (np.abs(share).sum(3, keepdims=True) + np.finfo(float).tiny)
    gain, harm = np.maximum(-share.min(0), 0), np.maximum(share.max(0), 0)
    return (np.maximum(gain, harm) * np.where(np.minimum(gain, harm) > 0, 1, _HARMONY)).sum((0, 1))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)
