"""What the classifier and the regressor share."""

import copy
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data
from torch import nn

from pdd_nn.arrays import Array
from pdd_nn.core.optimizer import Optimizer
from pdd_nn.data import Dataset, Encoder, as_frame
from pdd_nn.data.schema import Schema
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.models.costs import costs
from pdd_nn.models.model import Model
from pdd_nn.models.network import Network
from pdd_nn.runtime.threads import OwnThreads
from pdd_nn.training.config import Config
from pdd_nn.training.context import FitContext
from pdd_nn.training.estimators.importance import feature_importances
from pdd_nn.training.estimators.inputs import (
    as_column,
    as_dataset,
    as_table,
    dependence_groups,
    subsampled,
    warn_of_codes,
)
from pdd_nn.training.estimators.validation import validation_rows
from pdd_nn.training.parameters import FitParameters, Progress
from pdd_nn.training.pipeline import default_protocol
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.selection import FitResult
from pdd_nn.training.tasks import Task

_SEARCH_FACTS = ("seed_", "n_evals_", "stopped_")
# Tuned. Under a time limit, a fit takes on so many cells. A row costs as much as so many cells more.
_CELLS_A_SECOND, _CELLS_A_ROW, _FEWEST_ROWS = 1_200_000, 12, 200


@contextmanager
def default_sklearn_settings() -> Iterator[None]:
    """The user's global settings are for the user's estimators. Those used inside work on plain arrays."""
    with sklearn.config_context(
        transform_output="default", array_api_dispatch=False, enable_metadata_routing=False
    ):
        yield


class SparseNet(BaseEstimator, ABC):
    """The base of `SparseNetClassifier` and `SparseNetRegressor`, which describe the parameters."""

    _config = Config()
    _importances: Array | None

    def __init__(
        self,
        *,
        hidden: int | Sequence[int] | None = None,
        activation: str | None = None,
        max_weights: int | None = None,
        max_columns: int | None = None,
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
        self.hidden = hidden
        self.activation = activation
        self.max_weights = max_weights
        self.max_columns = max_columns
        self.validation_fraction = validation_fraction
        self.refit = refit
        self.optimizer = optimizer
        self.pop_size = pop_size
        self.max_evals = max_evals
        self.max_seconds = max_seconds
        self.n_jobs = n_jobs
        self.device = device
        self.random_state = random_state

    @default_sklearn_settings()
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        times: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        progress: Callable[[Progress], bool | None] | None = None,
    ) -> Self:
        """Search for the best network of each size, and choose the one that predicts.

        Ctrl-C raises `KeyboardInterrupt` as ever, but if the search has a front by then, the estimator is
        left fitted with it and `stopped_` is "interrupt".

        Args:
            X: The rows, as an array or as a pandas, polars or Arrow frame. Sparse matrices are refused.
            y: The target of each row.
            sample_weight: How much each row counts, in the loss and in the front's errors.
            groups: A label for each row, such as its patient. A group stays on one side of every split.
            times: A number or a date for each row. The latest rows are then the validation rows.
            X_val: Validation rows, in place of a share of `X`. No network learns from them.
            y_val: The targets of `X_val`.
            progress: A function that is called with a `Progress` as the search goes. Returning True ends the
                search.

        Returns:
            The estimator itself.
        """
        started = time.perf_counter()
        for fitted in [name for name in vars(self) if name.endswith("_") and not name.startswith("_")]:
            delattr(self, fitted)
        if (X_val is None) != (y_val is None):
            raise InputError("X_val and y_val go together: give both or neither")
        frame, is_named = as_table(X, self)
        validate_data(self, frame if is_named else frame.to_numpy(), y, skip_check_array=True)
        parameters = FitParameters.checked(self.get_params(deep=False), started, progress)
        y = as_column("y", y, len(frame))
        dataset = _within_time(as_dataset(frame, y, sample_weight, groups, times), parameters)
        frame, schema = Schema.learn(dataset.features)
        warn_of_codes(frame)
        dataset, given = replace(dataset, features=frame), None
        if X_val is not None:
            self.encoder_ = Encoder.fit(frame)
            rows = schema.apply(self._named(X_val), self.encoder_)
            given = as_dataset(rows, as_column("y", y_val, len(rows)))
        dataset, given = self._with_targets(dataset, given, y.dtype, parameters.seed)

        is_held = np.zeros(len(dataset.labels), dtype=bool)
        if given is None:
            rng = np.random.default_rng(parameters.seed)
            is_held = validation_rows(dataset, self.validation_fraction, rng)
        self.encoder_ = Encoder.fit(dataset.features[~is_held])
        self.encoder_.warn_of_clipping(frame)
        layouts = [] if hasattr(self, "feature_names_in_") else [self.encoder_.columns]
        self.schema_ = replace(schema, headerless_layouts=layouts)
        samples = self._samples(dataset, ~is_held)
        counts = samples.weights > 0
        train, is_held = samples.take(~is_held & counts), is_held & counts
        if given is not None:
            validation = self._validation_samples(given, train.task)
        elif is_held.any():
            validation = samples.take(is_held)
        else:
            warnings.warn("too few rows to hold any back: validation uses the training rows", PddWarning, 3)
            validation = train
        parameters = replace(
            parameters,
            refit=parameters.refit and bool(is_held.any()),
            independent_rows=X_val is None and groups is None and times is None,
        )

        found = self._search(train, validation, FitContext.of(parameters, self._config, train.inputs.size))
        self.networks_ = found.front.networks
        learned = samples.take(counts) if found.is_refitted else train
        n_columns = len(self.encoder_.columns)
        with OwnThreads(parameters.threads):
            front, self.chosen_ = found.front.table(learned)
            self._importances = feature_importances(self.networks_, learned, n_columns, parameters.seed)
        self.seed_, self.n_evals_, self.stopped_ = parameters.seed, found.n_evals, found.stopped
        self.front_ = front.join(costs(self.networks_, self.encoder_, self._output_fields().get("response")))
        if self.stopped_ == "interrupt":
            raise KeyboardInterrupt
        if found.limit:
            message = f"the error was still falling where {found.limit} ended the front. More may do better."
            warnings.warn(message, PddWarning, 3)
        self._review(samples)
        return self

    @classmethod
    def from_model(cls, model: Model) -> Self:
        """Return a fitted estimator that holds `model`."""
        built = cls(**model.parameters)
        built.encoder_, built.schema_ = model.encoder, model.schema
        built.networks_, built.front_, built.chosen_ = model.networks, model.front, model.chosen
        built._importances = model.importances
        built.n_features_in_ = len(model.encoder.columns)
        if model.named_columns:
            built.feature_names_in_ = np.array(model.encoder.columns, dtype=object)
        for name in model.search.keys() & _SEARCH_FACTS:
            setattr(built, name, model.search[name])
        return built

    def to_model(self) -> Model:
        """Return what was learned as a `Model`, which predicts without torch or scikit-learn."""
        check_is_fitted(self)
        return Model(
            encoder=self.encoder_,
            networks=self.networks_,
            front=self.front_,
            chosen=self.chosen_,
            importances=self._importances,
            named_columns=hasattr(self, "feature_names_in_"),
            schema=self.schema_,
            parameters=self.get_params(deep=False),
            search={name: getattr(self, name) for name in _SEARCH_FACTS if hasattr(self, name)},
            **self._output_fields(),
        )

    @property
    def network_(self) -> Network:
        """The network that predicts."""
        return self.to_model().network

    @property
    def columns_used_(self) -> list[str]:
        """The names of the columns that the chosen network reads."""
        return self.to_model().used.columns

    @property
    def feature_importances_(self) -> Array:
        """For each column of `fit`, its share of what moves the chosen network's answers.

        They sum to 1. A network that reads no column has only zeros, like a tree without a split.
        """
        check_is_fitted(self)
        if self._importances is None:
            raise AttributeError("a model saved in format 1 or 2 has no feature_importances_: train it again")
        return self._importances[self.chosen_].copy()

    def select(self, max_weights: int) -> Self:
        """Choose another network of the front, without training again.

        Args:
            max_weights: The most non-zero weights that it may have, biases included.

        Returns:
            A fitted copy that predicts with the best such network.
        """
        selected = copy.copy(self)
        selected.chosen_ = self.to_model().select(max_weights).chosen
        return selected

    def predict(self, X: Any) -> Array:
        """Predict with the chosen network.

        Args:
            X: The rows. A data frame is read by name, and needs only `columns_used_`. An array needs all the
                columns of `fit`.

        Returns:
            A label or a value for each row.
        """
        return self.to_model().predict(self._named(X))

    def to_module(self) -> nn.Module:
        """Return the chosen network as a torch module, from rows to logits or values.

        The module takes all the columns of `fit`, and scales them and fills missing values itself. A tensor
        cannot hold categories or dates, so if the table had any, it takes `encoder_.transform(X)` instead.
        """
        return self.to_model().to_module()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "front_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    @abstractmethod
    def _with_targets(
        self, dataset: Dataset, given: Dataset | None, dtype: np.dtype, seed: int
    ) -> tuple[Dataset, Dataset | None]:
        """The rows to learn from, `deduplicated`, and the user's validation rows.

        The labels, which came in this dtype, are checked and turned into class codes or numbers.
        """

    @abstractmethod
    def _samples(self, dataset: Dataset, is_training: Array) -> TaskSamples:
        """Learns how the target is scaled or weighted, and encodes the rows."""

    @abstractmethod
    def _validation_samples(self, dataset: Dataset, task: Task) -> TaskSamples:
        """Encodes the user's own validation rows."""

    @abstractmethod
    def _output_fields(self) -> dict[str, Any]:
        """The fields of `Model` that turn outputs into predictions."""

    def _as_samples(self, dataset: Dataset, task: Task, inputs: Array, targets: Array) -> TaskSamples:
        columns = pd.factorize(np.array([item.column for item in self.encoder_.inputs], dtype=object))[0]
        return TaskSamples(inputs, targets, dataset.row_weights, dependence_groups(dataset), task, columns)

    def _search(self, train: TaskSamples, validation: TaskSamples, context: FitContext) -> FitResult:
        return default_protocol(train, validation, context)

    def _review(self, samples: TaskSamples) -> None:
        """Warns of what the user should know about the chosen network."""

    @default_sklearn_settings()
    def _named(self, X: Any) -> pd.DataFrame:
        """The rows, under the names of the columns of `fit`."""
        names = self.encoder_.columns
        frame = as_frame(X)
        if frame is not None and (hasattr(self, "feature_names_in_") or set(map(str, frame)) <= set(names)):
            return frame
        X, _ = as_table(X if frame is None else frame, self)
        if X.shape[1] != len(names):
            raise InputError(
                f"X has {X.shape[1]} features, but {type(self).__name__} is expecting {len(names)} "
                "features as input."
            )
        return X.set_axis(names, axis=1)


def _within_time(dataset: Dataset, parameters: FitParameters) -> Dataset:
    """The rows or, if just encoding them would use up the time, a sample."""
    (n, width), cells = dataset.features.shape, _CELLS_A_SECOND * max(parameters.max_seconds or np.inf, 1)
    if n <= (count := max(cells / (width + _CELLS_A_ROW), _FEWEST_ROWS)):
        return dataset
    sample = subsampled(dataset, round(count), np.random.default_rng(parameters.seed))
    message = f"max_seconds leaves time for only {len(sample.labels):,} of the {n:,} rows, drawn at random"
    warnings.warn(message, PddWarning, stacklevel=4)
    return sample
