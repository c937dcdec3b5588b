"""Prediction intervals by split conformal prediction, with residuals divided by a model of the noise.

See Lei, G'Sell, Rinaldo, Tibshirani and Wasserman, Distribution-Free Predictive Inference for Regression,
Journal of the American Statistical Association 113, 2018.
"""

import math
import warnings
from dataclasses import dataclass
from numbers import Real

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.errors import InputError, PddWarning

_ROWS_IN_A_TAIL = 5  # tuned: with fewer beyond each end, the two ends share one quantile


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The size of a network's errors. Its logarithm is a sum of piecewise-linear functions of one term each.

    The first term is the network's output, and the others are inputs. Each is flat beyond its knots.
    """

    knots: Array
    heights: Array
    """Both are (terms, knots)."""

    def scales(self, terms: Array) -> Array:
        """(rows, terms) -> (rows,)."""
        pieces = zip(terms.T, self.knots, self.heights, strict=True)
        return np.exp(np.sum([np.interp(*piece) for piece in pieces], axis=0))


@dataclass(frozen=True, eq=False)
class Calibration:
    """One network's errors on rows that it had not learned."""

    inputs: Array
    """The positions of the encoder's inputs that `noise` reads."""
    noise: NoiseModel
    scores: Array
    """Each row's true value less its prediction, over the noise's scale."""
    weights: Array
    effective_rows: float
    """As many independent rows of equal weight would tell as much."""
    symmetric: bool
    """Whether the errors' signs say nothing of later ones, as under a drift."""
    zero_shares: Array
    """(2, bands): predictions, and the share of the rows near each whose value is exactly zero."""

    def __post_init__(self) -> None:
        shape = self.noise.knots.shape
        if self.scores.shape != self.weights.shape or self.noise.heights.shape != shape:
            raise ValueError("its calibration rows do not match")
        if shape[0] != 1 + len(self.inputs) or not self.effective_rows > 0:
            raise ValueError("its model of the noise does not match its inputs")

    def supports(self, coverage: float) -> bool:
        return len(self.scores) >= rows_needed(coverage)

    def bounds(self, predictions: Array, terms: Array, coverage: float) -> Array:
        """(rows, 2): ends that hold the true value with this probability, and always the prediction."""
        ends = predictions[:, None] + self.noise.scales(terms)[:, None] * self._quantiles(coverage)
        # Zeros have no spread, so an end just above zero would miss every one of them.
        may_be_zero = np.interp(predictions, *self.zero_shares) > (1 - coverage) / 2
        ends[may_be_zero, 0] = ends[may_be_zero, 0].clip(max=0)
        return ends

    def _quantiles(self, coverage: float) -> tuple[float, float]:
        if not self.supports(coverage):
            raise InputError(
                f"a coverage of {coverage:g} needs {rows_needed(coverage):,} validation rows, and this model "
                f"keeps the errors of {len(self.scores):,}. Ask for less, or fit on more rows."
            )
        if self.effective_rows < rows_needed(coverage) - 0.5:
            warnings.warn(
                f"the validation rows depend on each other or weigh unevenly, and count as only "
                f"{self.effective_rows:.0f}. Intervals may cover less than {coverage:g}.",
                PddWarning,
                stacklevel=5,
            )
        tail = (1 - coverage) / 2
        if self.symmetric or tail * self.effective_rows < _ROWS_IN_A_TAIL:
            radius = self._quantile(np.abs(self.scores), coverage)
            return -radius, radius
        below, above = (max(self._quantile(sign * self.scores, 1 - tail), 0) for sign in (-1, 1))
        return -below, above

    def _quantile(self, scores: Array, level: float) -> float:
        """Of n equal rows, the ⌈level·(n + 1)⌉-th smallest score: a new row is one more of their kind."""
        order = scores.argsort()
        reached = self.weights[order].cumsum() / self.weights.sum()
        place = reached.searchsorted(level * (1 + 1 / self.effective_rows) - 1e-9)
        return float(scores[order[min(place, len(order) - 1)]])


def rows_needed(coverage: float) -> int:
    """The fewest calibration rows whose largest error a new row stays within with this probability.

    >>> rows_needed(0.9), rows_needed(0.99)
    (9, 99)
    """
    if not (isinstance(coverage, Real) and 0 < coverage < 1):
        raise InputError(f"the coverage must lie between 0 and 1, such as 0.9, not {coverage!r}")
    return max(math.ceil(coverage / (1 - coverage) * (1 - 1e-9)), 1)
