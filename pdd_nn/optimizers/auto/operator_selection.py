"""Adaptive operator selection by probability matching. Goldberg, Machine Learning 5, 1990.

An operator's quality is a moving average of its offspring's rewards, and its chance grows in proportion. The
form with a least chance for every operator is that of Thierens, GECCO 2005.
"""

import numpy as np

from pdd_nn.core.tensors import Array

UNIFORM_SHARE = 0.3  # tuned: the part of a generation that operators share equally, whatever their quality
SURVIVAL_REWARD = 0.1  # tuned: beside 1 for each member that a survivor dominates
_DECAY = 0.8  # tuned: of the moving average
_MIN_QUALITY = 1e-9  # only keeps the sum above 0


def offspring_counts(
    rng: np.random.Generator, quality: Array, usable: Array, n: int, uniform_share: float = UNIFORM_SHARE
) -> Array:
    """How many of `n` offspring each operator is to make. Those that are not `usable` make none."""
    weights = (quality + _MIN_QUALITY) * usable
    chances = uniform_share * usable / usable.sum() + (1 - uniform_share) * weights / weights.sum()
    return rng.multinomial(n, chances / chances.sum())


def updated_quality(quality: Array, counts: Array, evaluated: Array, rewards: Array) -> Array:
    """Credit assignment, after a generation whose offspring were laid out operator by operator.

    `evaluated` has the positions of those that were no duplicates, and `rewards` starts with theirs. A
    duplicate counts with a reward of 0. An operator without offspring keeps its quality.
    """
    operators = np.arange(len(quality)).repeat(counts)[evaluated]
    mean = np.bincount(operators, rewards[: len(evaluated)], len(quality)) / np.maximum(counts, 1)
    return np.where(counts > 0, _DECAY * quality + (1 - _DECAY) * mean, quality)
