"""Encoded rows with their answers, on the host."""

import warnings
from typing import NamedTuple

import numpy as np
from sklearn.feature_selection import f_classif

from pdd_nn.arrays import Array


class Rows(NamedTuple):
    inputs: Array
    codes: Array
    """Classes, from 0."""
    weights: Array

    def take(self, index: Array) -> "Rows":
        return Rows(*(values[index] for values in self))

    def telling_inputs(self, most: int) -> Array:
        """The positions of all inputs or, if they are too many, of those that differ most between classes."""
        if self.inputs.shape[1] <= most:
            return np.arange(self.inputs.shape[1])
        with warnings.catch_warnings(action="ignore"):  # a constant input has no statistic, and goes last
            statistic = np.nan_to_num(f_classif(self.inputs, self.codes)[0])
        return np.sort(np.argsort(-statistic, kind="stable")[:most])
