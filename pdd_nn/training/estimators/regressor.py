"""The scikit-learn regressor."""

import warnings
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from pdd_nn.arrays import Array
from pdd_nn.data import Dataset
from pdd_nn.data.table import some
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.models.model import Model
from pdd_nn.models.response import Response
from pdd_nn.training.estimators.base import SparseNet
from pdd_nn.training.estimators.target import response_for, target_outliers
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.tasks import Regression, Task


class SparseNetRegressor(RegressorMixin, SparseNet):
    """Finds the best network of every size for a table with a numeric target. `SparseNet` has the parameters.

    Attributes:
        response_: the way from a network's output to a value.
        front_: its errors are RMSEs in the target's units. They leave out the target's outliers.

    Example:
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> regressor = SparseNetRegressor(max_evals=100, random_state=0).fit(X, y)
        >>> regressor.select(max_weights=8).score(X, y) > 0.4
        True
    """

    @classmethod
    def from_model(cls, model: Model) -> Self:
        built = super().from_model(model)
        built.response_ = cast(Response, model.response)
        return built

    def _with_target(self, dataset: Dataset, dtype: np.dtype) -> Dataset:
        return replace(
            dataset, labels=pd.Series(_numbers("y", dataset.labels.to_numpy(dtype))), task="regress"
        )

    def _samples(self, dataset: Dataset, is_training: Array, seed: int) -> TaskSamples:
        values = dataset.labels.to_numpy()
        inputs = self.encoder_.transform(dataset.features)
        outliers = target_outliers(inputs, values, seed)
        if outliers.any():
            warnings.warn(
                f"the target has {outliers.sum():,} outliers, far from the values of similar rows: "
                f"{some(np.unique(values[outliers]).tolist())}. The networks do not learn from these rows.",
                PddWarning,
                stacklevel=3,
            )
        self.response_ = response_for(inputs[is_training & ~outliers], values[is_training & ~outliers])
        task = Regression(self.response_)
        samples = self._as_samples(dataset, task, inputs, task.scaled(values))
        return replace(samples, weights=samples.weights * ~outliers)

    def _validation_samples(self, dataset: Dataset, task: Task) -> TaskSamples:
        inputs, values = (
            self.encoder_.transform(dataset.features),
            _numbers("y_val", dataset.labels.to_numpy()),
        )
        samples = self._as_samples(dataset, task, inputs, Regression(self.response_).scaled(values))
        return samples.take(~target_outliers(inputs, values, seed=0))

    def _output_fields(self) -> dict[str, Any]:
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
