"""Feature selection as a problem.

- `problem`: `FeatureProblem`, with a binary variable for each column.
- `neighbours`: the nearest-neighbour classifier that scores many subsets of columns at once.
"""

from pdd_nn.problems.features.problem import FeatureProblem

__all__ = ["FeatureProblem"]
