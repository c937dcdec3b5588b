"""The tasks on a data set: which rows each holds out, and what it fits on the training rows."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdd_nn.core.tensors import Array
from pdd_nn.data import DATASETS, Dataset, Encoder, load_dataset
from pdd_nn.data.samples import Samples
from pdd_nn.data.splits import fixed_shuffle, stratified_parts
from pdd_nn.data.table import some
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.problems.features import FeatureProblem
from pdd_nn.problems.network import NetworkProblem

_PART_SHARE = 0.2  # of the held-out rows, and of any validation rows
_ROW_ORDER_MATTERS = ("australian", "climate", "german", "sonar")  # Table X rests on their stored order
# Fixed by stored digests: a column is left out if more than this share of its first cells look like this.
_DATE_SHARE, _DATE_SAMPLE = 0.9, 1000
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d(\d\d)?"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})([T ].*)?$|\d\d?:\d\d(:\d\d)?( ?[AP]M)?$"
)


def load_classes(source: str, **options: Any) -> Dataset:
    """A data set whose target is classes, as both tasks need."""
    dataset = load_dataset(source, **options)
    if dataset.task != "classify":
        raise InputError(f"the target of {source} is continuous, and this problem needs classes")
    offered = list(dataset.features)
    if dataset.date_formats:
        with warnings.catch_warnings(action="ignore", category=PddWarning):  # the first reading has warned
            dataset = load_dataset(source, **options, categorical=list(dataset.date_formats))
    usable = [name for name, cells in dataset.features.items() if _is_usable(cells)]
    if not usable:
        raise InputError(f"{source} has only dates and constants, which this problem cannot learn from")
    if unusable := [name for name in offered if name not in usable]:
        warnings.warn(f"left out {some(unusable)}: dates, times or a constant", PddWarning, stacklevel=2)
    return replace(dataset, features=dataset.features[usable]) if unusable else dataset


def _is_usable(cells: pd.Series) -> bool:
    """These problems read no parts of dates and no missing indicators. Stored digests rest on this rule."""
    if not isinstance(cells.dtype, pd.CategoricalDtype):
        return not cells.hasnans or cells.nunique() > 1
    sample = cells.iloc[:_DATE_SAMPLE].dropna().astype(str)
    return sum(_DATE.match(text) is not None for text in sample) <= _DATE_SHARE * len(sample)


def paper_network_task(dataset: Dataset, **options: Any) -> NetworkProblem:
    """The paper's protocol: scales over all rows, and holds out the last fifth."""
    table, labels = dataset.features, dataset.labels.to_numpy()
    features = table.to_numpy(float) if dataset.name in DATASETS else _fitted(table).transform(table)
    if dataset.name not in _ROW_ORDER_MATTERS:
        order = fixed_shuffle(len(labels))
        features, labels = features[order], labels[order]
    return NetworkProblem(features, labels, name=dataset.name, **options)


def network_task(dataset: Dataset, split: int | None = None, **options: Any) -> NetworkProblem:
    """Holds out a fifth of each class. With no `split`, categories that training lacks get no input."""
    names, classes = np.unique(dataset.labels.to_numpy(), return_inverse=True)
    train, test = map(np.sort, stratified_parts(classes, 1, _PART_SHARE, np.random.default_rng(split or 0)))
    if not len(test):
        raise InputError(f"{dataset.name} has too few rows of each class to hold any out")
    encoder = _fitted(dataset.features.iloc[train]) if split is None else _encoder(dataset, train)
    x = encoder.transform(dataset.features)
    return NetworkProblem.from_split(
        x[train], classes[train], x[test], classes[test], n_classes=len(names), name=dataset.name, **options
    )


def feature_task(dataset: Dataset, split: int | None = None, **options: Any) -> FeatureProblem:
    """Splits each class 60/20/20. A missing value counts as the mean of the training rows."""
    classes = np.unique(dataset.labels.to_numpy(), return_inverse=True)[1]
    parts = stratified_parts(classes, 2, _PART_SHARE, np.random.default_rng(split or 0))
    encoder = _encoder(dataset, parts[0])
    x = encoder.transform(dataset.features).astype(np.float64)
    # Numbers go in as they are: the encoder's rounding and clipping would change who is nearest.
    numeric = [place for place, item in enumerate(encoder.inputs) if item.category is None]
    numbers = dataset.features[[encoder.inputs[place].column for place in numeric]].to_numpy(np.float64)
    x[:, numeric] = np.where(np.isnan(numbers), [encoder.inputs[place].center for place in numeric], numbers)
    train, test, validation = (Samples.independent(x[rows], classes[rows]) for rows in parts)
    columns = [item.column for item in encoder.inputs]
    return FeatureProblem(train, validation, test, columns, name=dataset.name, **options)


def _fitted(features: pd.DataFrame) -> Encoder:
    """Without the indicators of missing numbers, so that a problem's size does not depend on its split."""
    return Encoder(tuple(item for item in Encoder.fit(features).inputs if not item.marks_missing_number))


def _encoder(dataset: Dataset, train: Array) -> Encoder:
    """Numbers are scaled on the training rows. All rows give the categories, so every split has one size."""
    scaled = {item.column: item for item in _fitted(dataset.features.iloc[train]).inputs}
    inputs = _fitted(dataset.features).inputs
    return Encoder(tuple(scaled[item.column] if item.category is None else item for item in inputs))
