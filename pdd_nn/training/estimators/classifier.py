"""The scikit-learn classifier."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import type_of_target

from pdd_nn.arrays import Array, array_if_tensor
from pdd_nn.core.optimizer import Optimizer
from pdd_nn.data import Dataset, Encoder
from pdd_nn.data.limits import MAX_CLASSES
from pdd_nn.data.schema import Schema
from pdd_nn.data.table import some
from pdd_nn.errors import InputError, PddWarning, unknown
from pdd_nn.models.model import Model
from pdd_nn.models.network import Network
from pdd_nn.training.context import FitContext
from pdd_nn.training.estimators.base import SparseNet
from pdd_nn.training.estimators.inputs import deduplicated
from pdd_nn.training.paper import paper_protocol
from pdd_nn.training.pipeline import default_protocol
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.selection import FitResult
from pdd_nn.training.tasks import Classification, Task

PROTOCOLS = {"default": default_protocol, "paper": paper_protocol}


class SparseNetClassifier(ClassifierMixin, SparseNet):
    """Finds the best network of every size for a table of classes. `SparseNet` has the shared parameters.

    Args:
        class_weight: None, "balanced", or a weight for each label. It weighs losses and reported errors.
        protocol: "default", or "paper" for the paper's search: 20 tanh units and "pdd-mskea".

    Attributes:
        classes_: the labels, sorted.
        front_: its errors are shares of the rows, and val_loss is the log-loss.

    Example:
        >>> from sklearn.datasets import load_iris
        >>> X, y = load_iris(return_X_y=True)
        >>> classifier = SparseNetClassifier(max_weights=16, max_evals=100, random_state=0).fit(X, y)
        >>> classifier.select(max_weights=8).score(X, y) > 0.9
        True
    """

    def __init__(
        self,
        *,
        hidden: int | Sequence[int] | None = None,
        activation: str | None = None,
        max_weights: int | None = None,
        max_columns: int | None = None,
        class_weight: str | Mapping[Any, float] | None = None,
        validation_fraction: float = 0.2,
        refit: bool = True,
        protocol: str = "default",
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
        self.class_weight = class_weight
        self.protocol = protocol

    @classmethod
    def from_model(cls, model: Model) -> Self:
        built = super().from_model(model)
        built.classes_ = np.asarray(model.classes)
        return built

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
            schema=Schema(headerless_layouts=[] if named_columns else [encoder.columns]),
            parameters=parameters or {},
        )
        return cls.from_model(model)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Returns the accuracy on X, as scikit-learn does. Tensors may be on any device."""
        return super().score(X, array_if_tensor(y), array_if_tensor(sample_weight))

    def predict_proba(self, X: Any) -> Array:
        """(rows, classes)."""
        return self.to_model().probabilities(self._named(X))

    def _with_targets(
        self, dataset: Dataset, given: Dataset | None, dtype: np.dtype, seed: int
    ) -> tuple[Dataset, Dataset | None]:
        dataset = deduplicated(dataset)
        y = dataset.labels.to_numpy(dtype)
        mixed = y.dtype == object and pd.api.types.infer_dtype(y) != "string"
        if (kind := "mixed" if mixed else type_of_target(y, input_name="y")) not in ("binary", "multiclass"):
            remedy = " For numbers, use SparseNetRegressor." if kind == "continuous" else ""
            raise InputError(
                f"Unknown label type: {kind}. y must hold classes: all text or all whole numbers.{remedy}"
            )
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y holds no more than one class, so there is nothing to tell apart")
        if len(self.classes_) > MAX_CLASSES:
            raise InputError(f"y has {len(self.classes_):,} classes, and the limit is {MAX_CLASSES:,}")
        return replace(dataset, labels=pd.Series(codes)), given

    def _samples(self, dataset: Dataset, is_training: Array) -> TaskSamples:
        codes = dataset.labels.to_numpy()
        self._by_class = _class_weights(
            self.class_weight, self.classes_, np.bincount(codes, dataset.row_weights)
        )
        return self._encoded(dataset, Classification(len(self.classes_)), codes)

    def _validation_samples(self, dataset: Dataset, task: Task) -> TaskSamples:
        codes = pd.Index(self.classes_).get_indexer(dataset.labels)
        if (codes < 0).any():
            raise InputError(
                f"y_val has classes that y lacks: {some(dataset.labels[codes < 0].unique().tolist())}"
            )
        return self._encoded(dataset, task, codes)

    def _encoded(self, dataset: Dataset, task: Task, codes: Array) -> TaskSamples:
        samples = self._as_samples(dataset, task, self.encoder_.transform(dataset.features), codes)
        return replace(samples, weights=samples.weights * self._by_class[samples.targets])

    def _output_fields(self) -> dict[str, Any]:
        return {"classes": self.classes_}

    def _search(self, train: TaskSamples, validation: TaskSamples, context: FitContext) -> FitResult:
        if not isinstance(self.protocol, str) or self.protocol not in PROTOCOLS:
            raise unknown("protocol", self.protocol, PROTOCOLS)
        return PROTOCOLS[self.protocol](train, validation, context)

    def _review(self, samples: TaskSamples) -> None:
        missed = np.setdiff1d(np.flatnonzero(self._by_class), self.network_.predict(samples.inputs))
        if not len(missed):
            return
        remedy = "weigh the classes equally: --class-weight balanced, or class_weight='balanced'"
        if self.class_weight == "balanced":
            remedy = (
                "pick a larger network from the front, or add rows or columns that tell the classes apart"
            )
        classes = some(self.classes_[missed].tolist())
        warnings.warn(
            f"the chosen network never predicts {classes}. If that matters, {remedy}.", PddWarning, 4
        )


def _class_weights(asked: object, classes: Array, sizes: Array) -> Array:
    if isinstance(asked, str) and asked == "balanced":
        return sizes.mean() / sizes
    if not isinstance(asked, Mapping | None):
        raise InputError(f"class_weight must be None, 'balanced' or a weight for each label, not {asked!r}")
    weights, labels = dict(asked or {}), classes.tolist()
    # As in scikit-learn: a fold may lack a class, but a stray label beside an unweighted one is a mistake.
    if weights.keys() - labels and labels - weights.keys():
        stray = next(label for label in weights if label not in labels)
        raise unknown("class in class_weight", stray, map(str, labels))
    for label, weight in weights.items():
        if not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"the weight of class {label!r} must be a positive number or 0, not {weight!r}")
    by_class = np.array([weights.get(label, 1) for label in labels], dtype=float)
    if not by_class.any():
        raise InputError("class_weight is zero for every class")
    return by_class
