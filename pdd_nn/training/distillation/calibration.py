"""Temperature scaling, which turns a base learner's scores into probabilities.

Guo, Pleiss, Sun and Weinberger, ICML 2017.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from pdd_nn.arrays import Array
from pdd_nn.training.samples import TaskSamples

_LOG_RANGE, _LOG_TOLERANCE = 5, 0.1  # tuned: factors are searched over so many powers of e


def inverse_temperature(scores: Array, samples: TaskSamples, most: float) -> float:
    """The factor on the scores whose softmax has the least log-loss.

    Labels are smoothed by Laplace's rule, since rows that are all right do not prove certainty.
    """
    each, shares, smoothing = np.arange(len(samples)), samples.shares, 1 / (len(samples) + 2)

    def log_loss(log_factor: float) -> float:
        log_p = log_softmax(np.exp(log_factor) * scores, axis=1)
        return float(-((1 - smoothing) * log_p[each, samples.targets] + smoothing * log_p.mean(1)) @ shares)

    bounds, options = (np.log(most) - _LOG_RANGE, np.log(most)), {"xatol": _LOG_TOLERANCE}
    return float(np.exp(minimize_scalar(log_loss, bounds=bounds, options=options).x))
