"""Calibrating a regressor's prediction intervals.

The noise is modelled on the training rows, and scored on the validation rows. Both use the networks as they
were before the refit, since the final ones have learned every row and would understate their errors.
"""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from pdd_nn.arrays import Array
from pdd_nn.models.conformal import Calibration, NoiseModel
from pdd_nn.models.network import Network
from pdd_nn.training.parameters import FitParameters
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.tasks import Regression

_MOST_ROWS, _MOST_CELLS = 5000, 5_000_000  # limits on time, and on the size of a saved model
# Tuned.
_MOST_INPUTS = 5
_ROWS_FOR_A_KNOT, _MOST_KNOTS = 150, 7
_PRIOR_ROWS = 4.0  # the penalty on a step between knots, in rows
_EVIDENCE = 8.0  # the chi-square that an input needs, beyond what the best of many gets by chance
_SCORING_STEPS = 8
_LEAST_SIZE = 0.05  # of the mean, so that rows with no error leave the logarithm finite
_ROWS_IN_A_BAND, _MOST_BANDS = 100, 20


def calibrations(
    networks: Sequence[Network],
    train: TaskSamples,
    validation: TaskSamples,
    parameters: FitParameters,
    *,
    has_times: bool,
) -> tuple[Calibration, ...]:
    """One for each network. They share the inputs that the errors of the last, the best, depend on."""
    rng, most = (
        np.random.default_rng([parameters.seed, 2]),
        min(_MOST_ROWS, _MOST_CELLS // train.inputs.shape[1]),
    )
    train, validation = train.subsampled(most, rng), validation.subsampled(_MOST_ROWS, rng)
    # A limit on columns holds for the intervals too.
    read = train.columns[np.concatenate([network.inputs for network in networks]).astype(int)]
    inputs = _noise_inputs(
        networks[-1], train, np.isin(train.columns, read) | (parameters.max_columns is None)
    )

    def calibration(network: Network) -> Calibration:
        terms, predictions, values = _observed(network, train, inputs)
        noise = _noise_model(terms, np.abs(values - predictions), train.shares)
        zero_shares = _zero_shares(predictions, values)
        terms, predictions, values = _observed(network, validation, inputs)
        scores = (values - predictions) / noise.scales(terms)
        rows = _effective_rows(scores, validation)
        return Calibration(inputs, noise, scores, validation.shares, rows, has_times, zero_shares)

    return tuple(train.for_each(networks, calibration))


def _observed(network: Network, samples: TaskSamples, inputs: Array) -> tuple[Array, Array, Array]:
    """The noise's terms, the predictions and the true values."""
    task, outputs = samples.task, samples.outputs_of(network)
    assert isinstance(task, Regression)
    terms = np.column_stack([outputs, samples.inputs[:, inputs]])
    return terms, task.response.values(outputs[:, 0]), task.unscaled(samples.targets)


def _noise_inputs(network: Network, train: TaskSamples, is_allowed: Array) -> Array:
    """Forward selection by the score test, for noise that rises along an input or toward both its ends."""
    clipped = train.inputs.clip(-2.5, 2.5)
    shapes = np.stack([clipped, np.abs(clipped)])
    shapes -= shapes.mean(1, keepdims=True)
    chosen: list[int] = []
    while len(chosen) < _MOST_INPUTS:
        terms, predictions, values = _observed(network, train, np.array(chosen, dtype=int))
        errors = np.abs(values - predictions)
        ranks = rankdata(errors / _noise_model(terms, errors, train.shares).scales(terms))
        surprise = (ranks - ranks.mean()).astype(np.float32)
        variances = surprise**2 @ shapes**2
        evidence = ((surprise @ shapes) ** 2 / np.maximum(variances, 1e-3)).max(0) * is_allowed
        evidence[chosen] = 0
        if evidence.max() < _EVIDENCE + 2 * np.log(len(evidence)):
            break
        chosen.append(int(evidence.argmax()))
    return np.sort(np.array(chosen, dtype=np.int64))


def _noise_model(terms: Array, errors: Array, shares: Array) -> NoiseModel:
    """A gamma regression with a log link, by Fisher scoring, of the errors' roots, whose tails are thin."""
    n_knots = int(np.clip(2 + len(errors) // _ROWS_FOR_A_KNOT, 3, _MOST_KNOTS))
    knots = np.quantile(terms, np.linspace(0.002, 0.998, n_knots), axis=0).T
    # A ramp climbs from 0 to 1 between two knots. Between equal knots there is none.
    spans = np.diff(knots)
    ramps = ((terms[:, :, None] - knots[:, :-1]) / np.where(spans > 0, spans, np.inf)).clip(0, 1)
    design = np.column_stack([np.ones(len(errors)), ramps.reshape(len(errors), -1)])
    penalty = np.append(0, np.full(spans.size, _PRIOR_ROWS * shares @ shares))
    step = np.linalg.inv(design.T * shares @ design + np.diag(penalty))

    unit = float(np.sqrt(errors) @ shares) or 1.0
    sizes, slopes = np.maximum(np.sqrt(errors) / unit, _LEAST_SIZE), np.zeros(design.shape[1])
    for _ in range(_SCORING_STEPS):
        residuals = np.minimum(sizes * np.exp(-design @ slopes) - 1, 3)
        slopes += step @ (design.T @ (shares * residuals) - penalty * slopes)
    heights = np.pad(slopes[1:].reshape(spans.shape).cumsum(1), ((0, 0), (1, 0)))
    heights[0] += slopes[0] + np.log(unit)
    return NoiseModel(knots, 2 * heights)


def _zero_shares(predictions: Array, values: Array) -> Array:
    is_zero = np.abs(values) <= 1e-12 * np.abs(values).max()
    count = int(np.clip(len(values) // _ROWS_IN_A_BAND, 1, _MOST_BANDS))
    bands = np.array_split(predictions.argsort(), count)
    return np.array([(predictions[band].mean(), is_zero[band].mean()) for band in bands]).T


def _effective_rows(scores: Array, validation: TaskSamples) -> float:
    """Kish's number of rows, lowered toward that of the groups as far as a group's errors are alike."""
    shares, group = validation.shares, np.unique(validation.groups, return_inverse=True)[1]
    rows, n_groups = 1 / (shares @ shares), group.max() + 1
    if n_groups in (1, len(scores)):
        return float(rows)
    ranks = rankdata(np.abs(scores))
    deviations = (ranks - ranks @ shares) * shares
    between = np.square(np.bincount(group, deviations)).sum() * n_groups / (n_groups - 1)
    design_effect = max(between / (deviations @ deviations or 1), 1)
    return float(max(rows / design_effect, 1 / np.square(np.bincount(group, shares)).sum()))
