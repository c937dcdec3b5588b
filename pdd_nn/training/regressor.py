"""The scikit-learn regressor."""

import warnings
from typing import Any, Self, cast

import numpy as np
from sklearn.base import RegressorMixin

from pdd_nn.arrays import Array
from pdd_nn.data.splits import strata_of
from pdd_nn.data.table import some
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.models.model import Model
from pdd_nn.models.response import Response
from pdd_nn.training.base import SparseNet
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.tasks import Regression
from pdd_nn.training.table import LabelledTable
from pdd_nn.training.target import response_for, wild_values


class SparseNetRegressor(RegressorMixin, SparseNet):
    """Finds the best network of every size for a table with a numeric target. `SparseNet` has the parameters.

    Attributes:
        response_: the way from a network's output to a value.
        front_: its errors are RMSEs in the target's units. They leave out any rows whose target is wild.
    """

    @classmethod
    def from_model(cls, model: Model) -> Self:
        built = super().from_model(model)
        built.response_ = cast(Response, model.response)
        return built

    def _strata(self, y: Array) -> Array:
        return strata_of(_numbers("y", y))

    def _rows(self, table: LabelledTable, is_training: Array, seed: int) -> Rows:
        inputs, values = self.encoder_.transform(table.X), _numbers("y", table.y)
        wild = wild_values(inputs, values, seed)
        if wild.any():
            warnings.warn(
                f"the target has {wild.sum():,} wild values, far from those of similar rows: "
                f"{some(np.unique(values[wild]).tolist())}. The networks do not learn from these rows.",
                PddWarning,
                stacklevel=3,
            )
        self.response_ = response_for(inputs[is_training & ~wild], values[is_training & ~wild])
        task = Regression(self.response_)
        return Rows(task, inputs, task.scaled(values), table.weights * ~wild, table.independent_units())

    def _given_rows(self, table: LabelledTable, like: Rows) -> Rows:
        inputs, targets = self.encoder_.transform(table.X), _numbers("y_val", table.y)
        task = Regression(self.response_)
        rows = Rows(task, inputs, task.scaled(targets), table.weights, table.independent_units())
        return rows.take(~wild_values(inputs, targets, seed=0))

    def _answers(self) -> dict[str, Any]:
        return {"response": self.response_}


def _numbers(name: str, y: Array) -> Array:
    try:
        if y.dtype.kind in "cmM":
            raise TypeError(f"it holds {y.dtype}")
        values = y.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold numbers: {error}. For classes, use SparseNetClassifier."
        ) from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} must hold finite numbers, not {values[~np.isfinite(values)][0]}")
    return values
