"""The words and figures that the terminal and the page share."""

from dataclasses import asdict
from math import floor, log10

import numpy as np
import pandas as pd

from pdd_nn.data import Dataset
from pdd_nn.data.table import some
from pdd_nn.evaluation import Assessment, ClassAssessment, Score, Split, ValueAssessment

COUNTS = {
    "weights": "n_weights",
    "bytes": "n_bytes",
    "mults": "n_multiplications",
    "columns": "n_columns",
    "units": "n_units",
}
"""By title, the columns of a front that tell a network's size."""

_TITLES = {"balanced_accuracy": "balanced accuracy", "auc": "AUC", "r2": "R²", "mae": "mean absolute error"}
_FEW_GROUPS = 10
_SHOWN_AS_ZERO = 0.0005  # as a percentage with one decimal


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def in_units(value: float, like: float | None = None) -> str:
    """With the decimals that give `like`, or else the value itself, three digits."""
    size = abs(like or value)
    if size and not (1e-4 <= size < 1e9 and abs(value) < 1e9):
        return f"{value:.3g}"
    return f"{value:z,.{max(2 - floor(log10(size)), 0) if size else 0}f}"


class Wording:
    """How one assessment's errors are called and written."""

    def __init__(self, assessment: Assessment) -> None:
        self.assessment, self.is_rate = assessment, isinstance(assessment, ClassAssessment)
        self.error_name = "weighted " * assessment.is_weighted + ("error" if self.is_rate else "RMSE")
        self.test_error_name = "weighted " * assessment.is_weighted + f"test {self.error_name.split()[-1]}"
        self.star = "" if assessment.inliers is assessment else "*"
        """Marks the figures of `assessment.inliers`."""

    def error(self, value: float) -> str:
        chosen = self.assessment.inliers.chosen.error
        if not self.is_rate:
            return in_units(value, chosen)
        return f"{value:z.3%}" if 0 < chosen < _SHOWN_AS_ZERO else f"{value:z.1%}"

    def rise(self, value: float) -> str:
        text = self.error(value)
        return text if text.startswith("-") else f"+{text}"

    def interval(self) -> str | None:
        interval, groups = self.assessment.error_interval, self.assessment.split.test_groups
        if interval is None:
            return None
        return " to ".join(map(self.error, interval)) + (f" ({counted(groups, 'group')})" if groups else "")

    def figures(self, score: Score) -> dict[str, str]:
        """Those beside the error, by title."""
        styles = {"balanced_accuracy": "{:.1%}".format, "mae": self.error}
        return {
            _TITLES[name]: styles.get(name, "{:z.3f}".format)(value)
            for name, value in asdict(score).items()
            if name in _TITLES and value is not None
        }

    def cautions(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        assessment, cautions = self.assessment, []
        if isinstance(assessment, ClassAssessment) and assessment.never_predicted:
            remedy = "--class-weight balanced, or " * (assessment.estimator.class_weight != "balanced")
            cautions.append(
                f"The chosen network never predicts {some(assessment.never_predicted)}. "
                f"Try {remedy}a larger network."
            )
        if isinstance(assessment, ValueAssessment) and self.star:
            values = some(np.unique(assessment.test.targets[assessment.outliers]).tolist())
            cautions.append(
                f"The target is an outlier in {counted(assessment.outliers.sum(), 'test row')}: "
                f"{values}. Without them the RMSE is {self.error(assessment.inliers.chosen.error)}. "
                "Figures marked * leave them out."
            )
        if (groups := assessment.split.test_groups) and groups < _FEW_GROUPS:
            cautions.append(f"The test has only {counted(groups, 'group')}, so its figures are rough.")
        return cautions


def how_tested(split: Split) -> list[str]:
    """What sets the test rows apart, if it is more than chance."""
    dataset, phrases = split.dataset, []
    if split.test_source:
        phrases.append(f"the rows of {split.test_source}")
    elif dataset.times is not None:
        which = "the latest rows" if dataset.groups is None else "the groups that end last"
        start = _moment(dataset.times[split.is_test].min())
        phrases.append(f"{which} by {dataset.times.name!r}, from {start}")
    if dataset.groups is not None:
        phrases.append(
            f"{split.test_groups:,} of the {dataset.groups.nunique():,} groups by {dataset.groups.name!r}"
        )
    return phrases


def _moment(time: float | pd.Timestamp) -> str:
    return str(time).removesuffix(" 00:00:00") if isinstance(time, pd.Timestamp) else f"{time:.15g}"


def inferred_target(dataset: Dataset) -> str | None:
    """What to say after the name of a target that was inferred."""
    if not dataset.target_guessed:
        return None
    others = f", such as {some(dataset.other_targets)}" if dataset.other_targets else ""
    return f"inferred: --target chooses another{others}"


def spread(values: pd.Series) -> str:
    low, middle, high = (in_units(value) for value in np.quantile(values, [0, 0.5, 1]))
    return f"from {low} to {high}, median {middle}"
