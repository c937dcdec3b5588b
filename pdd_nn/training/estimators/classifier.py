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
    """A scikit-learn classifier that finds the best network of every size, and predicts with one of them.

    It takes arrays and data frames, with categories, dates and missing values, and encodes them itself.

    Args:
        hidden: The most units in each hidden layer, such as 32 or (16, 8), and at most 512 in all. () gives
            linear models only. By default, width and depth grow for as long as that helps.
        activation: "tanh", "relu" or "elu", for all networks. By default, small networks have tanh units, and
            large ones ReLU.
        max_weights: The size of the largest network to look for, in non-zero weights and biases. By default,
            the front ends where the error stops falling.
        max_columns: The most columns that any network reads. The search chooses which.
        class_weight: None, "balanced", or a weight for each label. It weighs the loss and the reported
            errors.
        validation_fraction: The share of the rows that is held back to judge the networks.
        refit: Whether to finish by training each network on the validation rows too, with its connections
            fixed.
        protocol: "default", or "paper" for the search of the PDD paper: 20 tanh units and "pdd-mskea".
        optimizer: The optimizer that searches the small networks, or its name. The default is "rewire".
        pop_size: The size of that search's population.
        max_evals: The number of networks that it may try. Under 400, the other stages shorten too.
        max_seconds: End the fit after about this long. Fits then do not repeat exactly.
        n_jobs: The number of cores to use, or -1 for all. None is one. The result does not depend on it.
        device: "cpu", "cuda", "mps" or "auto", for training. Only the CPU is tested, and prediction always
            runs there.
        random_state: A seed or a `RandomState`. None follows NumPy's global seed.

    Attributes:
        classes_: The labels, sorted.
        front_: A data frame with a row for each network that beats all smaller ones. Its columns are
            `n_weights`, `train_error`, `val_error`, `val_loss`, `n_inputs`, `n_columns`, `n_units`, `n_bytes`
            and `n_multiplications`. An error is the share of wrong rows, and `val_loss` is the log-loss.
            Validation is scored before the refit.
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
        >>> from sklearn.datasets import load_iris
        >>> from pdd_nn import SparseNetClassifier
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
        """Return the accuracy on `X` against `y`, with rows weighed by any `sample_weight`."""
        return super().score(X, array_if_tensor(y), array_if_tensor(sample_weight))

    def predict_proba(self, X: Any) -> Array:
        """Predict the probability of each class.

        Args:
            X: The rows, as `predict` takes them.

        Returns:
            An array of shape (rows, classes), with the columns in the order of `classes_`.
        """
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
