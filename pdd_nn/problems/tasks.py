"""From a labelled table to a problem: the split of its rows, and what is fitted on the training part."""

from typing import Any

import numpy as np

from pdd_nn.core.tensors import Array
from pdd_nn.data import Dataset, Encoder
from pdd_nn.errors import InputError
from pdd_nn.problems.features import FeatureProblem, Part
from pdd_nn.problems.network import NetworkProblem

_PART_SHARE = 0.2  # of the held-out rows, and of any validation rows


def network_task(dataset: Dataset, split: int | None = None, **options: Any) -> NetworkProblem:
    """Holds out a fifth of each class. With no `split`, categories that training lacks get no input."""
    names, classes = np.unique(dataset.labels.to_numpy(), return_inverse=True)
    train, test = map(np.sort, _parts(classes, 1, split or 0))
    if not len(test):
        raise InputError(f"{dataset.name} has too few rows of each class to hold any out")
    encoder = Encoder.fit(dataset.features.iloc[train]) if split is None else _encoder(dataset, train)
    x = encoder.transform(dataset.features)
    return NetworkProblem.from_split(
        x[train], classes[train], x[test], classes[test], n_classes=len(names), name=dataset.name, **options
    )


def feature_task(dataset: Dataset, split: int | None = None, **options: Any) -> FeatureProblem:
    """Splits each class 60/20/20. A gap counts as the mean of the training rows."""
    classes = np.unique(dataset.labels.to_numpy(), return_inverse=True)[1]
    parts = _parts(classes, 2, split or 0)
    encoder = _encoder(dataset, parts[0])
    x = encoder.transform(dataset.features).astype(np.float64)
    # Numbers go in as they are: the encoder's rounding and clipping would change who is nearest.
    numeric = [place for place, item in enumerate(encoder.inputs) if item.category is None]
    numbers = dataset.features[[encoder.inputs[place].column for place in numeric]].to_numpy(np.float64)
    x[:, numeric] = np.where(np.isnan(numbers), [encoder.inputs[place].center for place in numeric], numbers)
    train, test, validation = (Part(x[rows], classes[rows]) for rows in parts)
    columns = [item.column for item in encoder.inputs]
    return FeatureProblem(train, validation, test, columns, name=dataset.name, **options)


def _parts(classes: Array, fifths: int, seed: int) -> list[Array]:
    """The training rows, and then so many parts with a fifth of each class; all in a shuffled order."""
    order, part = np.random.default_rng(seed).permutation(len(classes)), np.zeros(len(classes), int)
    for code in range(classes.max() + 1):
        members = np.flatnonzero(classes[order] == code)
        size = round(_PART_SHARE * len(members))
        part[members[: fifths * size]] = np.arange(1, fifths + 1).repeat(size)
    return [order[part == number] for number in range(fifths + 1)]


def _encoder(dataset: Dataset, train: Array) -> Encoder:
    """Numbers are scaled on the training rows. All rows give the categories, so every split has one size."""
    scaled = {item.column: item for item in Encoder.fit(dataset.features.iloc[train]).inputs}
    inputs = Encoder.fit(dataset.features).inputs
    return Encoder(tuple(scaled[item.column] if item.category is None else item for item in inputs))
