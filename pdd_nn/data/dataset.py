"""A labelled table, and an account of how it was read."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

Task = Literal["classify", "regress"]


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    features: pd.DataFrame
    """Rows in the source's order. A column is float64 or categorical, and a gap is NaN."""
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
    """These three are named after their columns, and have no gaps."""
    target_guessed: bool = False
    other_targets: tuple[str, ...] = ()
    """If the target is a guess, the columns that are next most likely."""
    source_columns: tuple[str, ...] = ()
    """All of the source's columns, in its order."""
    decimal_marks: dict[str, str] = field(default_factory=dict)
    """For the columns whose numbers were not written plainly."""

    @property
    def target(self) -> str:
        return str(self.labels.name)

    def class_sizes(self) -> dict[str, int]:
        sizes = self.labels.value_counts().to_dict()
        in_order = sorted(
            sizes, key=lambda label: (isinstance(label, str), label)
        )  # a test file may mix both
        return {str(label): int(sizes[label]) for label in in_order}

    def column_types(self) -> dict[str, str]:
        return {
            str(name): "category" if isinstance(dtype, pd.CategoricalDtype) else "number"
            for name, dtype in self.features.dtypes.items()
        }
