"""Temperature scaling. Guo, Pleiss, Sun and Weinberger, ICML 2017."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from pdd_nn.arrays import Array
from pdd_nn.models.network import Network
from pdd_nn.training.config import SelectConfig
from pdd_nn.training.samples import TaskSamples

# Tuned. Scores of an unknown scale are searched over so many powers of e, and a network's logits linearly.
_LOG_RANGE, _LOG_TOLERANCE, _TOLERANCE = 5, 0.1, 0.05


def inverse_temperature(
    logits: Array, samples: TaskSamples, most: float, least: float | None = None
) -> float:
    """The factor on the logits whose softmax has the least log-loss.

    Without a `least`, the logits are taken for scores of any scale. Labels are then smoothed by Laplace's
    rule, since rows that are all right do not prove certainty.
    """
    each, shares = np.arange(len(samples)), samples.shares
    smoothing = 1 / (len(samples) + 2) if least is None else 0

    def log_loss(factor: float) -> float:
        log_p = log_softmax(factor * logits, axis=1)
        return float(-((1 - smoothing) * log_p[each, samples.targets] + smoothing * log_p.mean(1)) @ shares)

    if least is None:
        bounds, options = (np.log(most) - _LOG_RANGE, np.log(most)), {"xatol": _LOG_TOLERANCE}
        return float(np.exp(minimize_scalar(lambda x: log_loss(np.exp(x)), bounds=bounds, options=options).x))
    return minimize_scalar(
        lambda x: log_loss(float(x)), bounds=(least, most), options={"xatol": _TOLERANCE}
    ).x


def calibrated(networks: list[Network], config: SelectConfig, *parts: TaskSamples) -> list[Network]:
    """The spherical loss forgives confident mistakes, so logits are softened as far as the log-loss asks.

    It reads the first rows of each part, which must be in no particular order. Regressors stay as they are.
    """
    task = parts[0].task
    if task.link != "logit" or not config.calibrate:
        return networks
    most_rows = min(config.calibration_rows, config.calibration_cells // task.n_outputs)
    share = min(1, most_rows / sum(map(len, parts)))
    first, *others = (part.take(slice(max(1, round(share * len(part))))) for part in parts)
    samples = sum(others, first)

    def softened(network: Network) -> Network:
        logits = network.logits(samples.inputs).astype(np.float32)
        return network.scaled(inverse_temperature(logits, samples, 1, config.min_inverse_temperature))

    return list(map(softened, networks))
