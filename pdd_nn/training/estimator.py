"""The scikit-learn classifier."""

import copy
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data
from torch import nn

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.tensors import Array, resolve_device
from pdd_nn.data import Encoder
from pdd_nn.data.limits import MAX_CLASSES
from pdd_nn.data.matching import Schema
from pdd_nn.errors import InputError, PddWarning, unknown, whole_number
from pdd_nn.models.export.torch import as_module
from pdd_nn.models.model import Model
from pdd_nn.models.network import ACTIVATIONS, Network
from pdd_nn.training.front import held_back, judged
from pdd_nn.training.job import Progress, Settings
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.paper import paper_search
from pdd_nn.training.search import default_search

PROTOCOLS = {"default": default_search, "paper": paper_search}
_SEARCH_FACTS = ("seed_", "n_evals_", "stopped_")


class SparseNetClassifier(ClassifierMixin, BaseEstimator):
    """Finds the best network of every size for a table, and predicts with one of them.

    Args:
        hidden: the most units in each hidden layer, such as 32 or (16, 8); () for linear models only.
            By default 32, and 20 in the paper's protocol.
        activation: "tanh" (the default), "relu" or "elu".
        max_weights: the largest network to look for, in the default protocol.
        class_weight: None, "balanced", or a weight for each label. It weighs losses and reported errors.
        validation_fraction: the share of each class that is held back to judge the networks.
        refit: in the default protocol, finish by training each network on all rows, its connections fixed.
        protocol: "default", or "paper" for the paper's search.
        optimizer: any optimizer or its name. By default "pdd-rewire"; in the paper's protocol "pdd-mskea".
        pop_size, max_evals: the search's population and budget. None is the protocol's choice.
        max_seconds: also end the search after this long. Fits then do not repeat exactly.
        device: "cpu", "cuda", "mps" or "auto", for training. Prediction runs on the CPU.

    Attributes:
        front_: a DataFrame with a row for each network that beats all smaller ones: n_weights, train_error,
            val_error, val_loss (log-loss), n_inputs, n_units. Validation is scored before the refit.
        networks_: the `Network` of each row.
        chosen_: the row that predicts. `fit` chooses the smallest that is as good as the best, within noise.
        network_, columns_used_: that row's network, and the names of the columns that it reads.
        encoder_: the `Encoder` from columns to the networks' inputs.
        classes_, n_features_in_, feature_names_in_: as usual in scikit-learn.
        seed_, n_evals_, stopped_: the search's seed, its evaluations, and why it ended (see `Result`).
    """

    def __init__(
        self,
        *,
        hidden: int | Sequence[int] | None = None,
        activation: str | None = None,
        max_weights: int = 1024,
        class_weight: str | Mapping[Any, float] | None = None,
        validation_fraction: float = 0.2,
        refit: bool = True,
        protocol: str = "default",
        optimizer: str | Optimizer[Any] | None = None,
        pop_size: int | None = None,
        max_evals: int | None = None,
        max_seconds: float | None = None,
        device: str = "cpu",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.hidden = hidden
        self.activation = activation
        self.max_weights = max_weights
        self.class_weight = class_weight
        self.validation_fraction = validation_fraction
        self.refit = refit
        self.protocol = protocol
        self.optimizer = optimizer
        self.pop_size = pop_size
        self.max_evals = max_evals
        self.max_seconds = max_seconds
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any, *, progress: Callable[[Progress], bool | None] | None = None) -> Self:
        """Search. `progress` is called after each generation, and ends the search by returning True.

        Ctrl-C raises `KeyboardInterrupt` as ever, but if the search has a front by then, the classifier is
        left fitted with it and `stopped_` is "interrupt".
        """
        for fitted in [name for name in vars(self) if name.endswith("_") and not name.startswith("_")]:
            delattr(self, fitted)
        table = _table(X, self)
        validate_data(self, X if isinstance(X, pd.DataFrame) else table.to_numpy(), y, skip_check_array=True)
        classes, codes = _classes(y, len(table))
        settings = self._settings(len(classes), progress)
        held = held_back(codes, self.validation_fraction, np.random.default_rng(settings.seed))
        encoder = Encoder.fit(table[~held])
        rows = Rows(encoder.transform(table), codes, _class_weights(self.class_weight, classes, codes)[codes])
        train = rows.take(~held)
        validation = rows.take(held) if held.any() else train
        if validation is train:
            warnings.warn("too few rows to hold any back: validation uses the training rows", PddWarning, 2)
        found = PROTOCOLS[self.protocol](train, validation, settings)

        self.networks_, self.front_, self.chosen_ = judged(found, train, validation)
        self.encoder_, self.classes_ = encoder, classes
        self.schema_ = _by_position(encoder, hasattr(self, "feature_names_in_"))
        self.seed_, self.n_evals_, self.stopped_ = settings.seed, found.n_evals, found.stopped
        if self.stopped_ == "interrupt":
            raise KeyboardInterrupt
        return self

    @classmethod
    def from_parts(
        cls,
        *,
        encoder: Encoder,
        classes: Array,
        networks: Sequence[Network],
        front: pd.DataFrame,
        chosen: int,
        named_columns: bool,
        parameters: Mapping[str, Any] | None = None,
    ) -> Self:
        """A fitted classifier from its attributes. `named_columns` is whether it had `feature_names_in_`."""
        model = Model(
            encoder=encoder,
            networks=tuple(networks),
            front=front,
            chosen=chosen,
            classes=classes,
            named_columns=named_columns,
            schema=_by_position(encoder, named_columns),
            parameters=parameters or {},
        )
        return cls.from_model(model)

    @classmethod
    def from_model(cls, model: Model) -> Self:
        built = cls(**model.parameters)
        built.encoder_, built.schema_, built.classes_ = model.encoder, model.schema, model.classes
        built.networks_, built.front_, built.chosen_ = model.networks, model.front, model.chosen
        built.n_features_in_ = len(model.encoder.columns)
        if model.named_columns:
            built.feature_names_in_ = np.array(model.encoder.columns, dtype=object)
        for name in model.search.keys() & _SEARCH_FACTS:
            setattr(built, name, model.search[name])
        return built

    def to_model(self) -> Model:
        """What was learned, as a value that needs neither torch nor scikit-learn."""
        check_is_fitted(self)
        return Model(
            encoder=self.encoder_,
            networks=self.networks_,
            front=self.front_,
            chosen=self.chosen_,
            classes=self.classes_,
            named_columns=hasattr(self, "feature_names_in_"),
            schema=self.schema_,
            parameters=self.get_params(deep=False),
            search={name: getattr(self, name) for name in _SEARCH_FACTS if hasattr(self, name)},
        )

    @property
    def network_(self) -> Network:
        check_is_fitted(self)
        return self.networks_[self.chosen_]

    @property
    def columns_used_(self) -> list[str]:
        return self.to_model().used.columns

    def select(self, max_weights: int) -> Self:
        """A fitted copy that predicts with the best network of at most `max_weights`, biases included."""
        selected = copy.copy(self)
        selected.chosen_ = self.to_model().select(max_weights).chosen
        return selected

    def predict_proba(self, X: Any) -> Array:
        """(rows, classes). A DataFrame is read by name, and needs only `columns_used_`."""
        return self.to_model().probabilities(self._named(X))

    def predict(self, X: Any) -> Array:
        return self.to_model().predict(self._named(X))

    def to_module(self) -> nn.Module:
        """The chosen network as a torch module from rows, with all the columns of `fit`, to logits.

        It scales and fills gaps itself. A tensor cannot hold categories, so if the table had any, the module
        takes `encoder_.transform(X)` instead.
        """
        network = self.network_
        if self.encoder_.categorical_columns:
            return network.to_module()
        read = self.encoder_.restrict(network.inputs).inputs
        return as_module(network, network.inputs.tolist(), [i.center for i in read], [i.scale for i in read])

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "networks_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _named(self, X: Any) -> pd.DataFrame:
        """The rows, under the names of the columns of `fit`."""
        names = self.encoder_.columns
        by_name = isinstance(X, pd.DataFrame) and (
            hasattr(self, "feature_names_in_") or set(map(str, X.columns)) <= set(names)
        )
        if not by_name:
            X = _table(X, self)
            if X.shape[1] != len(names):
                raise InputError(
                    f"X has {X.shape[1]} features, but {type(self).__name__} is expecting {len(names)} "
                    "features as input."
                )
            X = X.set_axis(names, axis=1)
        return X

    def _settings(self, n_classes: int, progress: Callable[[Progress], bool | None] | None) -> Settings:
        if not isinstance(self.protocol, str) or self.protocol not in PROTOCOLS:
            raise unknown("protocol", self.protocol, PROTOCOLS)
        if self.activation not in (None, *ACTIVATIONS):
            raise unknown("activation", self.activation, ACTIVATIONS)
        if not (isinstance(self.validation_fraction, Real) and 0 < self.validation_fraction < 1):
            raise InputError(
                f"validation_fraction must lie between 0 and 1, not {self.validation_fraction!r}"
            )
        if not (self.max_seconds is None or (isinstance(self.max_seconds, Real) and self.max_seconds > 0)):
            raise InputError(f"max_seconds must be positive, not {self.max_seconds!r}")
        layers = self.hidden if isinstance(self.hidden, tuple | list | None) else [self.hidden]
        seed = secrets.randbits(32) if self.random_state is None else self.random_state
        return Settings(
            n_classes=n_classes,
            hidden=None if layers is None else tuple(whole_number("hidden", units, 1) for units in layers),
            activation=self.activation or "tanh",
            max_weights=whole_number("max_weights", self.max_weights, 1),
            optimizer=self.optimizer,
            pop_size=None if self.pop_size is None else whole_number("pop_size", self.pop_size, 2),
            max_evals=None if self.max_evals is None else whole_number("max_evals", self.max_evals, 1),
            max_seconds=self.max_seconds,
            refit=bool(self.refit),
            device=resolve_device(self.device),
            seed=seed.randint(2**31)
            if isinstance(seed, np.random.RandomState)
            else whole_number("random_state", seed, 0),
            progress=progress,
        )


def _by_position(encoder: Encoder, named_columns: bool) -> Schema:
    return Schema(headerless_layouts=[] if named_columns else [encoder.columns])


def _table(X: Any, estimator: BaseEstimator) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        if not X.shape[1]:
            raise InputError("X has no columns")
        return X
    array = check_array(X, dtype=None, ensure_all_finite=False, estimator=estimator)
    return pd.DataFrame(array, columns=[f"x{i}" for i in range(array.shape[1])], copy=False)


def _classes(y: Any, n_rows: int) -> tuple[Array, Array]:
    """The sorted labels, and each row's position among them."""
    y = column_or_1d(y.to_numpy() if isinstance(y, pd.Series) else y, warn=True)  # keeps Int64 labels whole
    if len(y) != n_rows:
        raise InputError(f"X has {n_rows} rows, but y has {len(y)}")
    if (gaps := pd.isna(y)).any():
        raise InputError(f"y has no label (NaN) in row {gaps.argmax()}")
    if y.dtype == object:
        y = pd.Series(y).infer_objects().to_numpy()
    mixed = y.dtype == object and pd.api.types.infer_dtype(y) != "string"
    if (kind := "mixed" if mixed else type_of_target(y, input_name="y")) not in ("binary", "multiclass"):
        raise InputError(f"Unknown label type: {kind}. y must hold classes: all text or all whole numbers.")
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) < 2:
        raise InputError("y holds no more than one class, so there is nothing to tell apart")
    if len(classes) > MAX_CLASSES:
        raise InputError(f"y has {len(classes):,} classes, and the limit is {MAX_CLASSES:,}")
    return classes, codes


def _class_weights(asked: object, classes: Array, codes: Array) -> Array:
    if isinstance(asked, str) and asked == "balanced":
        return len(codes) / len(classes) / np.bincount(codes)
    if not isinstance(asked, Mapping | None):
        raise InputError(f"class_weight must be None, 'balanced' or a weight for each label, not {asked!r}")
    weights = dict.fromkeys(classes.tolist(), 1.0)
    for label, weight in (asked or {}).items():
        if label not in weights:
            raise unknown("class in class_weight", label, map(str, weights))
        if not (isinstance(weight, Real) and 0 < float(weight) < np.inf):
            raise InputError(f"the weight of class {label!r} must be a positive number, not {weight!r}")
        weights[label] = float(weight)
    return np.array(list(weights.values()))
