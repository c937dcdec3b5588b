"""Feature selection. After Tian, Zhang, Wang and Jin, IEEE TEVC 24(2), 2020, with held-out rows added."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.problem import Problem
from pdd_nn.core.tensors import Array, to_device, to_host
from pdd_nn.errors import InputError
from pdd_nn.problems.features.neighbours import NEIGHBOURS, Neighbours
from pdd_nn.problems.interfaces import SupportsColumnNames, SupportsHeldOut

if TYPE_CHECKING:  # its package imports pandas, which benchmarks do without
    from pdd_nn.data.samples import Samples


class FeatureProblem(Problem, SupportsHeldOut, SupportsColumnNames):
    """Choose few columns, on which three nearest neighbours make few errors on the validation rows.

    `get_problem(name, task="features")` makes one from a data set.

    Args:
        train: The rows among which neighbours are sought. Their targets are classes, coded from 0, and every
            row counts once.
        validation: The rows on which the search measures the error.
        test: The rows that only `held_out` sees.
        columns: For each input, the name of its column. A category's indicators share one, and one variable.
        name: What reports call the problem.
        dtype: "float32" or "float64", as in `Problem`.
        device: Where the points live, as in `Problem`.

    Examples:
        >>> import torch
        >>> from pdd_nn import get_problem
        >>> get_problem("iris", task="features").chosen(torch.tensor([0, 0, 0, 1]))
        ['petal width (cm)']
    """

    sparse = True
    built_in = True
    paper_units = True
    uses_autograd = False
    metric = "hv"
    error_name = "validation_error"

    def __init__(
        self,
        train: Samples,
        validation: Samples,
        test: Samples,
        columns: Sequence[str],
        *,
        name: str = "features",
        dtype: str | torch.dtype | None = None,
        device: str | torch.device | None = None,
    ) -> None:
        if len(train) <= NEIGHBOURS or not (len(validation) and len(test)):
            raise InputError(f"{name} has too few rows of each class to train, validate and hold some out")
        if not np.ptp(train.targets):
            raise InputError(f"{name} has only one class, so there is nothing to learn")
        places = {column: place for place, column in enumerate(dict.fromkeys(columns))}
        self.name, self.columns = name, list(places)
        self._variables = np.array([places[column] for column in columns])
        super().__init__(np.zeros(len(places)), 1, 2, integer=True, dtype=dtype, device=device)

        low, extent = train.inputs.min(0), np.ptp(train.inputs, axis=0)
        self.train, self.validation, self.test = parts = [
            replace(part, inputs=(part.inputs - low) / np.where(extent > 0, extent, np.inf))
            for part in (train, validation, test)
        ]
        if not all(np.isfinite(part.inputs).all() for part in parts):
            raise InputError(f"the features of {name} have missing values, or values too large to scale")
        with_float64 = torch.device("cpu") if self.device.type == "mps" else self.device
        self._validating, self._testing = (
            Neighbours(self.train.inputs, self.train.targets, part.inputs, with_float64) for part in parts[1:]
        )
        digest = hashlib.sha256(repr(list(columns)).encode())
        for part in parts:
            digest.update(np.column_stack([part.inputs, part.targets]).astype(np.float32).tobytes())
        self._data_hash = digest.hexdigest()[:16]

    def objectives(self, X: Tensor) -> Tensor:
        return self._scores(X, self._validating, self.validation.targets)

    def held_out(self, X: Tensor) -> Tensor:
        """Return each point's share of columns, and its error on the rows that the search never sees."""
        return self._scores(X, self._testing, self.test.targets)

    def chosen(self, x: Tensor) -> list[str]:
        """Return the names of the columns that the point `x` chooses."""
        return [self.columns[place] for place in np.flatnonzero(_is_chosen(x))]

    def pareto_front(self) -> Tensor:
        return torch.ones(1, 2, dtype=torch.float64, device="cpu")

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"task": "features", "data": self._data_hash}

    def _scores(self, X: Tensor, classifier: Neighbours, classes: Array) -> Tensor:
        chosen, errors = _is_chosen(X), np.empty(len(X))
        for group, predicted in classifier.predict(chosen[:, self._variables]):
            errors[group] = (predicted != classes).mean(1)
        return to_device(np.column_stack([chosen.mean(1), errors]), self.lower)


def _is_chosen(X: Tensor) -> Array:
    return to_host(torch.as_tensor(X)) > 0.5
