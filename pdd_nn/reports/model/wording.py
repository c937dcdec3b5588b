"""The words and figures that the terminal and the page share."""

from collections.abc import Iterator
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
_SLIGHTLY = 1.05  # tuned: a ratio of errors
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
        assessment = self.assessment
        cautions = [self._worse_than(better)] if (better := assessment.better_baselines) else []
        if isinstance(assessment, ClassAssessment) and assessment.never_predicted:
            remedy = "--class-weight balanced, or " * (assessment.estimator.class_weight != "balanced")
            cautions.append(
                f"The chosen network never predicts {some(assessment.never_predicted)}. "
                f"Try {remedy}a larger network."
            )
        if isinstance(assessment, ValueAssessment):
            cautions += self._cautions_of_values(assessment)
        if (groups := assessment.split.test_groups) and groups < _FEW_GROUPS:
            cautions.append(f"The test has only {counted(groups, 'group')}, so its figures are rough.")
        return cautions

    def coverage(self) -> tuple[str, str] | None:
        """A title for a regressor's prediction intervals, and how they did on the test rows."""
        if not isinstance(self.assessment, ValueAssessment) or not (score := self.assessment.interval_score):
            return None
        low, high = score.test_coverage_interval
        extra = f". They also need {some(score.extra_columns)}" if score.extra_columns else ""
        return (
            f"{score.coverage:.0%} prediction intervals{self.star}",
            f"hold {score.test_coverage:.1%} of the test rows ({low:.1%} to {high:.1%}), "
            f"with a median width of {self.error(score.median_width)}{extra}",
        )

    def _worse_than(self, baselines: list[Score]) -> str:
        error = self.assessment.inliers.chosen.error
        worse = "slightly worse" if error < _SLIGHTLY * baselines[0].error else "worse"
        own, theirs = self.error(error), {score.name: self.error(score.error) for score in baselines}
        rivals = [f"{'a little less' if text == own else text} ({name})" for name, text in theirs.items()]
        return (
            f"The chosen network is {worse} than {'a baseline' if len(rivals) == 1 else 'both baselines'}: "
            f"its {self.test_error_name}{self.star} is {own}, against {' and '.join(rivals)}."
        )

    def _cautions_of_values(self, assessment: ValueAssessment) -> Iterator[str]:
        if (left_out := assessment.training_outliers).any():
            values = some(np.unique(assessment.split.training()[1][left_out]).tolist())
            yield (
                f"Training left out {counted(left_out.sum(), 'row')} whose target is an outlier: {values}. "
                "--outliers keep learns from every row."
            )
        if self.star:
            values = some(np.unique(assessment.test.targets[assessment.outliers]).tolist())
            yield (
                f"The target is an outlier in {counted(assessment.outliers.sum(), 'test row')}: "
                f"{values}. Without them the RMSE is {self.error(assessment.inliers.chosen.error)}. "
                "Figures marked * leave them out."
            )
        if capping := assessment.model.capping(assessment.predictions):
            yield f"On the test rows, {capping}"
        if (score := assessment.interval_score) and score.test_coverage_interval[1] < score.coverage:
            yield (
                f"The {score.coverage:.0%} prediction intervals hold only {score.test_coverage:.1%} of the "
                "test rows. They are too narrow for rows like these."
            )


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
