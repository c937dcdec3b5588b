"""A labelled table, and an account of how it was read."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array
from pdd_nn.data.splits import holdout, strata_of

Task = Literal["classify", "regress"]
BY_ROW = ("features", "labels", "groups", "times", "weights")


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    features: pd.DataFrame
    """Rows in the source's order. A column is float64, categorical or dates, with NaN or NaT if missing."""
    labels: pd.Series
    """Text or whole numbers for classes, and float64 for regression."""
    form: str = ""
    """How the source was read, in words."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason for each column that is not among the features."""
    unlabelled_rows: int = 0
    headerless_columns: tuple[str, ...] = ()
    """The names given to the columns of a file that had none, the target's included."""
    task: Task = "classify"
    groups: pd.Series | None = None
    times: pd.Series | None = None
    weights: pd.Series | None = None
    """These three are named after their columns, and have no missing values."""
    target_guessed: bool = False
    other_targets: tuple[str, ...] = ()
    """If the target was inferred, the columns that are next most likely."""
    source_columns: tuple[str, ...] = ()
    """All of the source's columns, in its order."""
    decimal_marks: dict[str, str] = field(default_factory=dict)
    """For the columns whose numbers were not written plainly."""
    units: dict[str, str] = field(default_factory=dict)
    """For the columns whose numbers carried a unit or a currency, the target's included."""
    missing_codes: tuple[str, ...] = ()
    """The values that were read as missing on request, as `ReadOptions.missing` holds them."""
    date_formats: dict[str, str] = field(default_factory=dict)
    """For the columns of dates, how the source wrote them."""

    @property
    def target(self) -> str:
        return str(self.labels.name)

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.labels)) if self.weights is None else self.weights.to_numpy(float)

    @property
    def group_codes(self) -> Array | None:
        """Each row's group, from 0."""
        return None if self.groups is None else pd.factorize(self.groups, sort=True)[0]

    def take(self, rows: Array) -> Self:
        """The rows at these positions, or where a mask is true."""
        parts: dict[str, Any] = {name: getattr(self, name) for name in BY_ROW}
        return replace(self, **{name: part.iloc[rows] for name, part in parts.items() if part is not None})

    def holdout(self, share: float, rng: np.random.Generator) -> Array:
        """Marks about this share of the rows: the latest if they have times. A group stays on one side."""
        labels, times = self.labels, None if self.times is None else self.times.to_numpy()
        strata = (
            strata_of(labels.to_numpy(float))
            if self.task == "regress"
            else pd.factorize(labels, sort=True)[0]
        )
        return holdout(strata, share, rng, self.group_codes, times)

    def class_sizes(self) -> dict[str, int]:
        sizes = self.labels.value_counts().to_dict()
        in_order = sorted(
            sizes, key=lambda label: (isinstance(label, str), label)
        )  # a test file may mix both
        return {str(label): int(sizes[label]) for label in in_order}

    def column_types(self) -> dict[str, str]:
        return {
            str(name): {"O": "category", "M": "date"}.get(dtype.kind, "number")
            for name, dtype in self.features.dtypes.items()
        }
