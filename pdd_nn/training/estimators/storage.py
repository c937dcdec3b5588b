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
    """Save the whole front with its preprocessing. A save that fails leaves an earlier model as it was."""
    model = classifier.to_model()
    model = replace(model, schema=schema or model.schema, parameters=_plain_parameters(classifier))
    write_model(model, Path(folder), overwrite=overwrite)


def load_model(folder: str | Path) -> SparseNetClassifier | SparseNetRegressor:
    """The estimator that `save_model` or `pdd-nn train` saved, with every network of its front."""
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
    """The content of a "python", an "onnx" or a "c" file: the chosen network, with its preprocessing.

    Args:
        threshold: of two classes, predict the second when its probability is at least this.
        name, integer: the prefix of a C header's names, and whether it uses no floating point.
        rows: rows as `predict` takes them, on which an integer header is tuned and checked.
        prefer: "flash" for the smallest integer header, or "speed" for a faster one with the same answers.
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
