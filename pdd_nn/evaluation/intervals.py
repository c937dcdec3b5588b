"""95% intervals for a test error. The units that count are the groups, or the rows if there are none."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from pdd_nn.arrays import Array

Interval = tuple[float, float]

_TAIL = 0.025
_Z = float(stats.norm.isf(_TAIL))


@dataclass(frozen=True, eq=False)
class UnitLosses:
    """Independent draws: each one's mean loss, and its share of all the weight."""

    losses: Array
    shares: Array

    @classmethod
    def of(cls, losses: Array, weights: Array, groups: Array | None) -> Self:
        """`groups` holds a code from 0 for each row."""
        codes = np.arange(len(losses)) if groups is None else groups
        totals, sums = np.bincount(codes, weights), np.bincount(codes, weights * losses)
        counted = totals > 0
        return cls(sums[counted] / totals[counted], totals[counted] / totals.sum())

    @property
    def mean(self) -> float:
        return float(self.shares @ self.losses)

    @property
    def variance_of_mean(self) -> float:
        """The sandwich estimate."""
        return float(self.shares**2 @ (self.losses - self.mean) ** 2)

    @property
    def effective_number(self) -> float:
        """Kish's, or fewer where the heavy units are also those that vary."""
        kish = 1 / float(self.shares @ self.shares)
        spread = float(self.shares @ (self.losses - self.mean) ** 2)
        return spread / self.variance_of_mean if kish * self.variance_of_mean > spread > 0 else kish


def rate_interval(units: UnitLosses) -> Interval:
    """Wilson's score interval, extended to units that can be partly wrong.

    The upper end allows for wholly wrong units that the test did not meet, and the lower end for wholly
    right ones. Each is Wilson's for units of just two values, with the mean and variance that were seen.
    """
    rate, n = min(units.mean, 1.0), units.effective_number
    within = float(units.shares @ (units.losses * (1 - units.losses)))
    if not 0 < rate < 1:
        return _wilson(rate, n)
    best, worst = within / (1 - rate), 1 - within / rate
    return (
        worst * _wilson(rate / worst, n)[0],
        best + (1 - best) * _wilson((rate - best) / (1 - best), n)[1],
    )


def _wilson(rate: float, n: float) -> Interval:
    rate = min(max(rate, 0.0), 1.0)
    middle, radius = n * rate + _Z**2 / 2, _Z * (n * rate * (1 - rate) + _Z**2 / 4) ** 0.5
    return max((middle - radius) / (n + _Z**2), 0.0), min((middle + radius) / (n + _Z**2), 1.0)


def rmse_interval(units: UnitLosses) -> Interval | None:
    """The chi-square interval of a variance, with degrees of freedom that match the squared errors' spread.

    None for a single unit, or equal ones, which say nothing of that spread.
    """
    n, mean = units.effective_number, units.mean
    if len(units.losses) < 2 or not units.variance_of_mean:
        return None
    spare = max(n - 1, 1)
    satterthwaite = 2 * mean**2 / (units.variance_of_mean * (spare + 1) / spare)
    freedom = max(satterthwaite * (_Z / stats.t.isf(_TAIL, spare)) ** 2, 1)  # as Korn and Graubard shrink it
    low, high = np.sqrt(mean * freedom / stats.chi2.isf([_TAIL, 1 - _TAIL], freedom))
    return float(low), float(high)
