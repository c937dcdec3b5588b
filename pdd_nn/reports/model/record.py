"""What `train --json` prints."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from pdd_nn.evaluation import Assessment, ClassAssessment, Split, ValueAssessment
from pdd_nn.models.formula import formula
from pdd_nn.reports.model.wording import Wording


def as_record(assessment: Assessment) -> dict[str, Any]:
    estimator = assessment.estimator
    return {
        "data": _data(assessment.split),
        "seed": estimator.seed_,
        "n_evals": estimator.n_evals_,
        "stopped": "interrupt" if estimator.stopped_ == "callback" else estimator.stopped_,
        "front": estimator.front_.to_dict("records"),
        "chosen": _chosen(assessment),
        "baselines": [asdict(score) for score in assessment.baselines],
        "cautions": Wording(assessment).cautions(),
    }


def _data(split: Split) -> dict[str, Any]:
    dataset = split.dataset
    return {
        "name": dataset.name,
        "form": dataset.form,
        "rows": len(dataset.labels),
        "test_rows": int(split.is_test.sum()),
        "test_groups": split.test_groups,
        "test_source": split.test_source,
        "unlabelled_rows": dataset.unlabelled_rows,
        "target": dataset.target,
        "target_guessed": dataset.target_guessed,
        "other_targets": dataset.other_targets,
        "task": dataset.task,
        "classes": split.class_sizes() if dataset.task == "classify" else None,
        "group": _name(dataset.groups),
        "time": _name(dataset.times),
        "weight": _name(dataset.weights),
        "columns": dataset.column_types(),
        "left_out": dataset.left_out,
    }


def _name(column: pd.Series | None) -> str | None:
    return None if column is None else str(column.name)


def _chosen(assessment: Assessment) -> dict[str, Any]:
    model, figures = assessment.model, asdict(assessment.chosen)
    del figures["name"]
    record = {
        "n_weights": figures.pop("n_weights"),
        **{name: int(model.front[name].iloc[model.chosen]) for name in ("n_bytes", "n_multiplications")},
        "test_error": figures.pop("error"),
        "test_error_interval": assessment.error_interval,
        **figures,
        "worse_than": [score.name for score in assessment.better_baselines],
        "columns": model.used.columns,
        "importance": assessment.inliers.importances,
        "formula": formula(model),
    }
    if isinstance(assessment, ClassAssessment):
        record |= {"never_predicted": assessment.never_predicted, "confusion": assessment.confusion.tolist()}
    if isinstance(assessment, ValueAssessment):
        record["wild_test_rows"] = int(assessment.outliers.sum())
        record["test_error_without_wild"] = assessment.inliers.chosen.error
        record["wild_training_rows"] = int(assessment.training_outliers.sum())
        record["prediction_intervals"] = assessment.interval_score and asdict(assessment.interval_score)
    return record
