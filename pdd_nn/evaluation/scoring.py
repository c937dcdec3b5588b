"""Scoring a fitted estimator of either task on its test rows."""

from pdd_nn.evaluation.assessment import Assessment, Score
from pdd_nn.evaluation.classification import ClassAssessment
from pdd_nn.evaluation.holdout import Split
from pdd_nn.evaluation.regression import ValueAssessment
from pdd_nn.training.estimators.base import SparseNet


def assess(estimator: SparseNet, split: Split) -> Assessment:
    """Score every network on the test rows, in a column test_error of `front_`. Nothing is chosen here."""
    assessment, front = _of_its_task(estimator, split), estimator.front_
    front.insert(front.columns.get_loc("val_error") + 1, "test_error", assessment.test_errors)
    return assessment


def baselines(estimator: SparseNet, split: Split) -> list[Score]:
    return _of_its_task(estimator, split).baselines


def _of_its_task(estimator: SparseNet, split: Split) -> Assessment:
    return (ValueAssessment if split.dataset.task == "regress" else ClassAssessment)(estimator, split)
