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
    """A labelled table, with an account of how it was read. `load_dataset` returns one.

    Attributes:
        name: The name of the set or of its file.
        features: The rows, in the source's order. A column is float64, categorical or dates, with NaN or NaT
            for a missing value.
        labels: The target: text or whole numbers for classes, and float64 for regression.
        form: How the source was read, in words.
        left_out: The reason for each column that is not among the features.
        unlabelled_rows: The number of rows that were left out because they have no target.
        headerless_columns: The names given to the columns of a file that had none, the target's included.
        task: "classify" or "regress".
        groups: Each row's group. Like `times` and `weights`, it is named after its column and has no missing
            values.
        times: Each row's time.
        weights: How much each row counts.
        target_guessed: Whether the target was inferred.
        other_targets: If it was, the columns that are next most likely.
        source_columns: All of the source's columns, in its order.
        decimal_marks: The mark of each column whose numbers were not written plainly.
        units: The unit or currency of each column whose numbers carried one, the target's included.
        missing_codes: The values that were read as missing on request, as `ReadOptions.missing` holds them.
        date_formats: How the source wrote each column of dates.

    Examples:
        >>> from pdd_nn.data import load_dataset
        >>> load_dataset("iris").class_sizes()
        {'setosa': 50, 'versicolor': 50, 'virginica': 50}
    """

    name: str
    features: pd.DataFrame
    labels: pd.Series
    form: str = ""
    left_out: dict[str, str] = field(default_factory=dict)
    unlabelled_rows: int = 0
    headerless_columns: tuple[str, ...] = ()
    task: Task = "classify"
    groups: pd.Series | None = None
    times: pd.Series | None = None
    weights: pd.Series | None = None
    target_guessed: bool = False
    other_targets: tuple[str, ...] = ()
    source_columns: tuple[str, ...] = ()
    decimal_marks: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    missing_codes: tuple[str, ...] = ()
    date_formats: dict[str, str] = field(default_factory=dict)

    @property
    def target(self) -> str:
        """The name of the column to predict."""
        return str(self.labels.name)

    @property
    def row_weights(self) -> Array:
        """How much each row counts. Without `weights`, each counts as 1."""
        return np.ones(len(self.labels)) if self.weights is None else self.weights.to_numpy(float)

    @property
    def group_codes(self) -> Array | None:
        """Each row's group, from 0."""
        return None if self.groups is None else pd.factorize(self.groups, sort=True)[0]

    def take(self, rows: Array) -> Self:
        """Return the set with only `rows`, which are positions or a mask."""
        parts: dict[str, Any] = {name: getattr(self, name) for name in BY_ROW}
        return replace(self, **{name: part.iloc[rows] for name, part in parts.items() if part is not None})

    def holdout(self, share: float, rng: np.random.Generator) -> Array:
        """Return a mask of about `share` of the rows, drawn with `rng`, to hold out.

        They are the latest if the rows have times, and a group stays on one side.
        """
        labels, times = self.labels, None if self.times is None else self.times.to_numpy()
        strata = (
            strata_of(labels.to_numpy(float))
            if self.task == "regress"
            else pd.factorize(labels, sort=True)[0]
        )
        return holdout(strata, share, rng, self.group_codes, times)

    def class_sizes(self) -> dict[str, int]:
        """Return the number of rows of each class."""
        sizes = self.labels.value_counts().to_dict()
        in_order = sorted(
            sizes, key=lambda label: (isinstance(label, str), label)
        )  # a test file may mix both
        return {str(label): int(sizes[label]) for label in in_order}

    def column_types(self) -> dict[str, str]:
        """Return "number", "category" or "date" for each feature."""
        return {
            str(name): {"O": "category", "M": "date"}.get(dtype.kind, "number")
            for name, dtype in self.features.dtypes.items()
        }
