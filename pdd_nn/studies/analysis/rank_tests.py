"""Rank tests. They all take losses: lower is better, and NaN (a run with no feasible point) ranks last."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from pdd_nn.core.tensors import Array

ALPHA = 0.05


class Ranking(NamedTuple):
    mean_ranks: Array
    p_value: float
    """Of Friedman's test. NaN with fewer than three columns or two blocks, or if all is tied."""
    blocks: int


def rank_sum(losses: Array, baseline: Array) -> tuple[float, bool]:
    """The two-sided p-value of Wilcoxon's rank-sum test, and whether `losses` tend to be the lower."""
    if min(len(losses), len(baseline)) < 2:
        return math.nan, False
    ours, theirs = _nan_last(losses), _nan_last(baseline)
    if (ours == ours[0]).all() and (theirs == ours[0]).all():
        return 1.0, False
    test = stats.mannwhitneyu(ours, theirs)
    return float(test.pvalue), bool(test.statistic < len(ours) * len(theirs) / 2)


def can_be_significant(n: int, m: int, family: int = 1) -> bool:
    """Whether samples of these sizes, without ties, can reach ALPHA at all under Holm's correction for
    a `family` of tests.
    """
    return family * 2 / math.comb(n + m, n) < ALPHA


def holm(p_values: Array) -> Array:
    """Holm's step-down adjustment. A NaN is no test, and stays NaN."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted


def friedman(losses: Array) -> Ranking:
    """Ranks the columns within each row; 1 is the best, and ties share their mean rank."""
    ranks = stats.rankdata(_nan_last(losses), axis=1)
    testable = ranks.shape[0] >= 2 and ranks.shape[1] >= 3 and np.ptp(ranks, axis=1).any()
    p_value = float(stats.friedmanchisquare(*ranks.T).pvalue) if testable else math.nan
    return Ranking(ranks.mean(0), p_value, len(ranks))


def _nan_last(losses: Array) -> Array:
    return np.where(np.isnan(losses), np.inf, losses)
