"""The scikit-learn regressor."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from pdd_nn.arrays import Array, array_if_tensor
from pdd_nn.core.optimizer import Optimizer
from pdd_nn.data import Dataset
from pdd_nn.errors import InputError
from pdd_nn.models.conformal import Calibration
from pdd_nn.models.model import Model
from pdd_nn.models.response import Response
from pdd_nn.runtime.threads import OwnThreads
from pdd_nn.training.context import FitContext
from pdd_nn.training.estimators.base import SparseNet
from pdd_nn.training.estimators.conformal import calibrations
from pdd_nn.training.estimators.inputs import deduplicated
from pdd_nn.training.estimators.outliers import target_outliers, warn_of_outliers
from pdd_nn.training.estimators.target import response_for, with_matched_totals
from pdd_nn.training.parameters import outlier_rule
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.selection import FitResult
from pdd_nn.training.tasks import Regression, Task


class SparseNetRegressor(RegressorMixin, SparseNet):
    """A scikit-learn regressor that finds the best network of every size, and predicts with one of them.

    It has one numeric target. The columns may hold numbers, categories, dates and missing values.

    Args:
        hidden: The most units in each hidden layer, such as 32 or (16, 8), and at most 512 in all. () gives
            linear models only. By default, width and depth grow for as long as that helps.
        activation: "tanh", "relu" or "elu", for all networks. The default is "tanh".
        max_weights: The size of the largest network to look for, in non-zero weights and biases. By default,
            the front ends where the error stops falling.
        max_columns: The most columns that any network reads. The search chooses which.
        outliers: "auto" leaves out, with a warning, rows whose target is plainly a code or a typing error.
            "keep" leaves out none. (low, high) is the range of true values, with None for an open end: rows
            outside it are left out, and predictions are held to it.
        validation_fraction: The share of the rows that is held back to judge the networks.
        refit: Whether to finish by training each network on the validation rows too, with its connections
            fixed.
        optimizer: The optimizer that searches the small networks, or its name. The default is "rewire".
        pop_size: The size of that search's population.
        max_evals: The number of networks that it may try. Under 400, the other stages shorten too.
        max_seconds: End the fit after about this long. Fits then do not repeat exactly.
        n_jobs: The number of cores to use, or -1 for all. None is one. The result does not depend on it.
        device: "cpu", "cuda", "mps" or "auto", for training. Only the CPU is tested, and prediction always
            runs there.
        random_state: A seed or a `RandomState`. None follows NumPy's global seed.

    Attributes:
        response_: The `Response` that turns a network's output into a value.
        front_: A data frame with a row for each network that beats all smaller ones. Its columns are
            `n_weights`, `train_error`, `val_error`, `val_loss`, `n_inputs`, `n_columns`, `n_units`, `n_bytes`
            and `n_multiplications`. An error is the RMSE in the target's units, without the target's
            outliers. Validation is scored before the refit.
        networks_: The `Network` of each row of `front_`.
        chosen_: The row that predicts. `fit` chooses the smallest network that is as good as the best, within
            noise.
        network_: That row's network.
        columns_used_: The names of the columns that it reads.
        feature_importances_: Each column's share of what moves its answers.
        encoder_: The `Encoder` from the columns to the networks' inputs.
        schema_: The `Schema` against which new rows are checked.
        n_features_in_: The number of columns that `fit` saw.
        feature_names_in_: Their names, if they had any.
        seed_: The seed of the search.
        n_evals_: The number of evaluations that it made.
        stopped_: Why it ended, as in `Result.stopped`.

    Examples:
        >>> from sklearn.datasets import load_diabetes
        >>> from pdd_nn import SparseNetRegressor
        >>> X, y = load_diabetes(return_X_y=True)
        >>> regressor = SparseNetRegressor(max_evals=100, random_state=0).fit(X, y)
        >>> regressor.select(max_weights=8).score(X, y) > 0.4
        True
    """

    _target_range: tuple[float, float] | None
    _calibrations: tuple[Calibration, ...]

    def __init__(
        self,
        *,
        hidden: int | Sequence[int] | None = None,
        activation: str | None = None,
        max_weights: int | None = None,
        max_columns: int | None = None,
        outliers: str | tuple[float | None, float | None] = "auto",
        validation_fraction: float = 0.2,
        refit: bool = True,
        optimizer: str | Optimizer[Any] | None = None,
        pop_size: int | None = None,
        max_evals: int | None = None,
        max_seconds: float | None = None,
        n_jobs: int | None = None,
        device: str = "cpu",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        super().__init__(
            hidden=hidden,
            activation=activation,
            max_weights=max_weights,
            max_columns=max_columns,
            validation_fraction=validation_fraction,
            refit=refit,
            optimizer=optimizer,
            pop_size=pop_size,
            max_evals=max_evals,
            max_seconds=max_seconds,
            n_jobs=n_jobs,
            device=device,
            random_state=random_state,
        )
        self.outliers = outliers

    @classmethod
    def from_model(cls, model: Model) -> Self:
        built = super().from_model(model)
        built.response_ = cast(Response, model.response)
        built._target_range, built._calibrations = model.target_range, model.calibrations
        return built

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of the predictions for `X` against `y`, with rows weighed by any `sample_weight`."""
        return super().score(X, array_if_tensor(y), array_if_tensor(sample_weight))

    def predict_interval(self, X: Any, coverage: float = 0.9) -> Array:
        """Predict, for each row, an interval that holds the true value with probability `coverage`.

        The intervals are conformal, and are wider where the noise is. They hold for rows like the validation
        rows. Beside `columns_used_`, they read up to five columns that the noise depends on.

        Args:
            X: The rows, as `predict` takes them.
            coverage: The probability, between 0 and 1.

        Returns:
            An array of shape (rows, 2), with the lower and the upper ends.

        Examples:
            >>> from sklearn.datasets import load_diabetes
            >>> from pdd_nn import SparseNetRegressor
            >>> X, y = load_diabetes(return_X_y=True)
            >>> regressor = SparseNetRegressor(max_evals=100, random_state=0).fit(X[:300], y[:300])
            >>> low, high = regressor.predict_interval(X[300:], coverage=0.9).T
            >>> bool(((low <= y[300:]) & (y[300:] <= high)).mean() > 0.8)
            True
        """
        return self.to_model().predict_interval(self._named(X), coverage)

    def _with_targets(
        self, dataset: Dataset, given: Dataset | None, dtype: np.dtype, seed: int
    ) -> tuple[Dataset, Dataset | None]:
        rule, n_rows = outlier_rule(self.outliers), len(dataset.labels)
        values = _numbers("y", dataset.labels.to_numpy(dtype))
        every = dataset = replace(dataset, labels=pd.Series(values), task="regress")
        if given is not None:
            given = replace(given, labels=pd.Series(_numbers("y_val", given.labels.to_numpy())))
            values = np.append(values, given.labels)
            features = dataset.features.rename(columns=str), given.features.rename(columns=str)
            rows = pd.concat(features, ignore_index=True)[features[0].columns]
            every = Dataset(dataset.name, rows, pd.Series(values))
        is_outlier = target_outliers(every, rule, seed)
        if is_outlier[:n_rows].all() or (given is not None and is_outlier[n_rows:].all()):
            name = "y" if is_outlier[:n_rows].all() else "y_val"
            raise InputError(f"outliers={self.outliers!r} leaves out every value of {name}")
        warn_of_outliers(values, is_outlier, rule)
        self._target_range = float(values[~is_outlier].min()), float(values[~is_outlier].max())
        self._has_times = dataset.times is not None
        return deduplicated(dataset.take(~is_outlier[:n_rows])), given and given.take(~is_outlier[n_rows:])

    def _samples(self, dataset: Dataset, is_training: Array) -> TaskSamples:
        values, inputs = dataset.labels.to_numpy(), self.encoder_.transform(dataset.features)
        rule = outlier_rule(self.outliers)
        self.response_ = response_for(
            inputs[is_training],
            values[is_training],
            dataset.row_weights[is_training],
            given=np.array(self._target_range),
            has_times=self._has_times,
            limits=rule if isinstance(rule, tuple) else (-np.inf, np.inf),
        )
        task = Regression(self.response_)
        return self._as_samples(dataset, task, inputs, task.scaled(values))

    def _validation_samples(self, dataset: Dataset, task: Task) -> TaskSamples:
        targets = Regression(self.response_).scaled(dataset.labels.to_numpy())
        return self._as_samples(dataset, task, self.encoder_.transform(dataset.features), targets)

    def _search(self, train: TaskSamples, validation: TaskSamples, context: FitContext) -> FitResult:
        found, parameters = super()._search(train, validation, context), context.parameters
        with OwnThreads(parameters.threads):
            front = with_matched_totals(
                found.front,
                train,
                validation,
                is_refitted=found.is_refitted,
                max_weights=parameters.max_weights,
            )
            self._calibrations = ()
            if validation is not train:
                self._calibrations = calibrations(
                    front.scored, train, validation, parameters, has_times=self._has_times
                )
        return replace(found, front=front)

    def _output_fields(self) -> dict[str, Any]:
        return {
            "response": self.response_,
            "target_range": self._target_range,
            "calibrations": self._calibrations,
        }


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
