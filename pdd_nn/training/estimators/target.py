"""A continuous target: the scale that it is learned on, the range of predictions, and their total."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq
from sklearn.linear_model import PoissonRegressor, Ridge
from sklearn.preprocessing import StandardScaler

from pdd_nn.arrays import Array
from pdd_nn.models.network import Layer, Network
from pdd_nn.models.response import Response
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.selection import Front
from pdd_nn.training.tasks import Regression

# All tuned.
_SKEWED = 2.5  # the ratio of the upper tail's length to the lower's from which a log link is tried
_REACH, _REACH_OF_A_TREND = 1, 10  # how far predictions may leave the values' range, in its widths
_LOG_DEPTH = 15  # under a log link, predictions go down to e to minus this power of the mean
_TOLERANCE = 0.02  # of the total: a network that misses it by less is not given a bias for that
_MOST_ROWS, _MOST_INPUTS, _FEWEST_ROWS = 2000, 40, 30


def response_for(
    inputs: Array,
    values: Array,
    weights: Array,
    given: Array,
    *,
    has_times: bool = False,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> Response:
    """A log link if the values are skewed and a linear model does better with one; else standard units.

    Predictions are held to the widened range of all `given` values, so that one odd row cannot get an absurd
    answer. They keep a sign that all those values have. The user's finite `limits` overrule both.
    """
    least, most = float(given.min()), float(given.max())
    width = most - least
    reach = width * (_REACH_OF_A_TREND if has_times else _REACH)
    low = max(least - reach, 0.0) if least >= 0 else least - reach
    high = min(most + reach, 0.0) if most <= 0 else most + reach
    low, high = np.where(np.isfinite(limits), limits, (low, high)).tolist()
    if _is_skewed(values) and len(values) >= _FEWEST_ROWS:
        offset = max(0.0, low) if 0 <= least <= np.median(values) / 2 else least
        mean = float(np.average(values - offset, weights=weights))
        if _suits_a_log_link(inputs[:_MOST_ROWS], (values[:_MOST_ROWS] - offset) / mean):
            center = float(np.log(mean))
            return Response(center, 1.0, center - _LOG_DEPTH, float(np.log(high - offset)), offset)
    if not width:
        return Response(least, abs(least) or 1.0, least, most)
    spread = float(np.std(values / width) * width) or width
    return Response(float(np.average(values, weights=weights)), spread, low, high)


def with_matched_totals(
    front: Front, train: TaskSamples, validation: TaskSamples, *, is_refitted: bool, max_weights: int | None
) -> Front:
    """The front with each output's bias moved, so that predictions add up to the total of the rows learned.

    Soft targets, penalties, sampled rows and the clip at zero each leave a bias. A network that needs a new
    weight for this gives way to one that had that size already, and the smallest gives way to a constant.
    """
    learned = train + validation if is_refitted else train
    final = learned.for_each(front.networks, partial(_matched, samples=learned))
    scored = train.for_each(front.scored, partial(_matched, samples=train)) if is_refitted else final
    sizes = [network.n_weights for network in final]
    ceilings = np.minimum.accumulate([(max_weights or np.inf) + 1, *sizes[:0:-1]])[::-1]
    rows = np.flatnonzero(sizes < ceilings)
    final, scored = [final[row] for row in rows], [scored[row] for row in rows]
    within_one_se, positions = front.within_one_se[rows], front.positions[rows]
    if not final or final[0].n_weights > max(front.sizes[0], 1):
        nothing = Network.compacted(
            [Layer(np.zeros((1, 0)), np.zeros(1))], None, front.networks[0].activation
        )
        final, scored = [_matched(nothing, learned), *final], [nothing, *scored]
        within_one_se, positions = np.append(False, within_one_se), np.append(-1, positions)
    within_one_se[-1] = True
    errors, deviances, _ = np.stack(validation.for_each(scored, validation.losses_of), 1)
    return replace(
        front,
        networks=tuple(final),
        scored=tuple(scored),
        positions=positions,
        errors=validation.task.reported(errors @ validation.shares),
        deviances=deviances @ validation.shares,
        within_one_se=within_one_se,
    )


def most_correlated(inputs: Array, values: Array) -> Array:
    """The positions of as many inputs as a quick model of these values can use."""
    most = min(_MOST_INPUTS, max(1, len(values) // 5))
    strength = np.abs((values - values.mean()).astype(np.float32) @ inputs)
    return np.argsort(-strength, kind="stable")[:most]


def _matched(network: Network, samples: TaskSamples) -> Network:
    task, shares = samples.task, samples.shares
    assert isinstance(task, Regression)
    outputs, values = samples.outputs_of(network)[:, 0], task.unscaled(samples.targets)
    mean = values @ shares

    def excess(shift: float) -> float:
        return float(task.response.values(outputs + shift) @ shares - mean)

    weight, bias = network.layers[-1]
    # Values of both signs cancel, so their total is no measure of anything.
    has_a_total = np.abs(values) @ shares <= (1 + _TOLERANCE) * abs(mean)
    if not (bias[0] or (has_a_total and abs(excess(0)) > _TOLERANCE * abs(mean))):
        return network
    if not excess(-_LOG_DEPTH) < 0 < excess(_LOG_DEPTH):
        return network
    shift = brentq(excess, -_LOG_DEPTH, _LOG_DEPTH, xtol=1e-7)
    return replace(network, layers=(*network.layers[:-1], Layer(weight, bias + np.float32(shift))))


def _is_skewed(values: Array) -> bool:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    high = values.max() if high == low else high  # over nineteen rows in twenty may have no claim
    return bool(high - median > _SKEWED * (median - low))


def _suits_a_log_link(inputs: Array, ratios: Array) -> bool:
    X = StandardScaler().fit_transform(inputs[:, most_correlated(inputs, ratios)].astype(float)).clip(-5, 5)
    models = PoissonRegressor(alpha=1 / len(X), solver="newton-cholesky", tol=1e-3), Ridge(1.0)
    with warnings.catch_warnings(action="ignore"):  # a fit that fails just loses the comparison
        linked, plain = (np.mean((model.fit(X, ratios).predict(X) - ratios) ** 2) for model in models)
    return bool(linked < plain)
