"""Saving, loading and exporting an estimator, by way of the model that it holds."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.data.schema import Schema
from pdd_nn.models.saved import read_model, write_model
from pdd_nn.training.estimators.base import SparseNet
from pdd_nn.training.estimators.classifier import SparseNetClassifier
from pdd_nn.training.estimators.regressor import SparseNetRegressor


def save_model(
    classifier: SparseNet,
    folder: str | Path,
    *,
    overwrite: bool = False,
    schema: Schema | None = None,
) -> None:
    """Save a fitted estimator, with its whole front and its preprocessing.

    The folder holds no pickle. A save that fails leaves an earlier model as it was.

    Args:
        classifier: A fitted `SparseNetClassifier` or `SparseNetRegressor`.
        folder: Where to save it. `load_model`, `pdd-nn predict` and `pdd-nn export` read this folder.
        overwrite: Whether to replace a model that is already there.
        schema: How new rows are to be read, in place of what `fit` learned. `Schema.of(dataset)` keeps the
            decimal marks, date formats and missing-value codes of a file.

    Examples:
        >>> from sklearn.datasets import load_iris
        >>> from pdd_nn import SparseNetClassifier, load_model, save_model
        >>> X, y = load_iris(return_X_y=True)
        >>> classifier = SparseNetClassifier(hidden=(), max_evals=20, random_state=0).fit(X, y)
        >>> save_model(classifier, "iris-model")
        >>> load_model("iris-model").chosen_ == classifier.chosen_
        True
    """
    model = classifier.to_model()
    model = replace(model, schema=schema or model.schema, parameters=_plain_parameters(classifier))
    write_model(model, Path(folder), overwrite=overwrite)


def load_model(folder: str | Path) -> SparseNetClassifier | SparseNetRegressor:
    """Load the estimator that `save_model` or `pdd-nn train` saved.

    Args:
        folder: The model's folder. Reading it runs no code from it.

    Returns:
        A fitted classifier or regressor, with every network of its front.

    Examples:
        >>> from sklearn.datasets import load_iris
        >>> from pdd_nn import SparseNetClassifier, load_model, save_model
        >>> X, y = load_iris(return_X_y=True)
        >>> save_model(SparseNetClassifier(hidden=(), max_evals=20, random_state=0).fit(X, y), "iris-model")
        >>> load_model("iris-model").predict(X[:3]).tolist()
        [0, 0, 0]
    """
    model = read_model(Path(folder))
    kind = SparseNetClassifier if model.response is None else SparseNetRegressor
    known = kind().get_params()
    parameters = {name: value for name, value in model.parameters.items() if name in known}
    for name, container in (("class_weight", dict), ("hidden", tuple), ("outliers", tuple)):
        if isinstance(parameters.get(name), list):
            parameters[name] = container(parameters[name])
    return kind.from_model(replace(model, parameters=parameters))


def export_model(
    classifier: SparseNet,
    kind: str,
    *,
    threshold: float | None = None,
    name: str | None = None,
    integer: bool = False,
    rows: Any = None,
    prefer: str = "flash",
) -> bytes:
    """Write the chosen network, with its preprocessing, as Python, ONNX or C.

    Args:
        classifier: A fitted `SparseNetClassifier` or `SparseNetRegressor`. Use its `select` to export another
            network of the front.
        kind: "python", "onnx" or "c". ONNX needs the `onnx` extra.
        threshold: Of two classes, predict the second when its probability is at least this.
        name: The prefix of a C header's identifiers.
        integer: Whether a C header is to use no floating point.
        rows: Rows as `predict` takes them, on which an integer header is tuned and checked.
        prefer: "flash" for the smallest integer header, or "speed" for a faster one with the same answers.

    Returns:
        The content of the file.

    Examples:
        >>> from sklearn.datasets import load_iris
        >>> from pdd_nn.training import SparseNetClassifier, export_model
        >>> X, y = load_iris(return_X_y=True)
        >>> classifier = SparseNetClassifier(hidden=(), max_evals=20, random_state=0).fit(X, y)
        >>> b"iris_predict" in export_model(classifier, "c", name="iris")
        True
    """
    from pdd_nn.models.export import exported  # a fit need not wait for the exporters

    model = classifier.to_model()
    model = model if threshold is None else model.with_threshold(threshold)
    rows = None if rows is None else classifier._named(rows)
    return exported(model, kind, name=name, integer=integer, rows=rows, prefer=prefer)


def _plain_parameters(estimator: SparseNet) -> dict[str, Any]:
    parameters = estimator.get_params(deep=False)
    parameters["device"] = str(parameters["device"])
    if isinstance(parameters.get("class_weight"), Mapping):  # as pairs, since JSON's keys can only be text
        parameters["class_weight"] = list(parameters["class_weight"].items())
    if isinstance(ends := parameters.get("outliers"), tuple | list):  # JSON has no infinity
        parameters["outliers"] = [None if end is None or np.isinf(end) else end for end in ends]
    if isinstance(parameters["optimizer"], Optimizer):
        parameters["optimizer"] = parameters["optimizer"].label()
    if isinstance(parameters["random_state"], np.random.RandomState):
        parameters["random_state"] = estimator.seed_
    return parameters
