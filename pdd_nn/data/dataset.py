"""A labelled table, and an account of how it was read."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    features: pd.DataFrame
    """Rows in the source's order. A column is float64 or categorical, and a gap is NaN."""
    labels: pd.Series
    form: str = ""
    """How the source was read, in words."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason for each column that is not among the features."""
    unlabelled_rows: int = 0
    headerless_columns: tuple[str, ...] = ()
    """The names given to the columns of a file that had none, the target's included."""

    @property
    def target(self) -> str:
        return str(self.labels.name)

    def class_sizes(self) -> dict[str, int]:
        return {str(label): int(rows) for label, rows in self.labels.value_counts().sort_index().items()}

    def column_types(self) -> dict[str, str]:
        return {
            str(name): "category" if isinstance(dtype, pd.CategoricalDtype) else "number"
            for name, dtype in self.features.dtypes.items()
        }
