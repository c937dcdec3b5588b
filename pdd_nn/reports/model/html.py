"""A trained front as a page."""

from pathlib import Path
from typing import Any

import numpy as np

from pdd_nn.evaluation import Assessment, ClassAssessment, ValueAssessment
from pdd_nn.files import write_atomically
from pdd_nn.models.formula import formula
from pdd_nn.reports.model.diagram import lay_out, shortened
from pdd_nn.reports.model.plots import plot_front, plot_predictions
from pdd_nn.reports.model.wording import COUNTS, Wording, counted, how_tested, inferred_target, spread
from pdd_nn.reports.page import render_page

PLOT, PAGE = "front.png", "report.html"
_MOST_CLASSES = 26
_LETTERS_IN_A_HALF = 45  # of the page, for the confusion matrix's heading
_MOST_MISTAKES = 12
_MOST_BARS = 12
_MOST_COLUMNS = 200


def write_model_reports(folder: Path, assessment: Assessment) -> None:
    plot = plot_front(assessment)
    write_atomically(folder / PLOT, plot)
    write_atomically(folder / PAGE, model_page(assessment, plot))


def model_page(assessment: Assessment, plot: bytes) -> str:
    model, split = assessment.model, assessment.split
    dataset, used = split.dataset, set(model.used.columns)
    labels = [str(label) for label in model.labels]
    outputs = (labels[1:] if len(labels) == 2 else labels) or [dataset.target]
    columns = list(dataset.column_types().items())
    if len(columns) > _MOST_COLUMNS:
        columns.sort(key=lambda column: column[0] not in used)
    template, values = _of_the_task(assessment)
    return render_page(
        template,
        title=f"{dataset.name}: a network of {counted(model.network.n_weights, 'weight')}",
        assessment=assessment,
        dataset=dataset,
        model=model,
        labels=labels,
        used=used,
        words=Wording(assessment),
        inferred_target=inferred_target(dataset),
        how_tested=how_tested(split),
        n_test=int(split.is_test.sum()),
        plot=plot,
        diagram=lay_out(model.network, [item.name for item in model.used.inputs], outputs),
        formula=formula(model),
        columns=columns[:_MOST_COLUMNS],
        counts=COUNTS,
        most_bars=_MOST_BARS,
        most_columns=_MOST_COLUMNS,
        missing=dataset.features.isna().sum().to_dict(),
        shortened=shortened,
        counted=counted,
        **values,
    )


def _of_the_task(assessment: Assessment) -> tuple[str, dict[str, Any]]:
    """The template that extends model.html, and what only it needs."""
    if isinstance(assessment, ValueAssessment):
        values = spread(assessment.split.dataset.labels)
        return "regressor.html", {"predictions_plot": plot_predictions(assessment), "spread": values}
    assert isinstance(assessment, ClassAssessment)
    confusion, classes = assessment.confusion, [str(label) for label in assessment.classes]
    mistakes = confusion - np.diag(confusion.diagonal())
    commonest = np.argsort(-mistakes, axis=None, kind="stable")[
        : min(_MOST_MISTAKES, np.count_nonzero(mistakes))
    ]
    return "classifier.html", {
        "classes": classes,
        "confusion": confusion,
        "fits_a_matrix": len(confusion) <= _MOST_CLASSES,
        "is_wide": sum(min(len(name), 14) + 3 for name in classes) > _LETTERS_IN_A_HALF,
        "mistakes": [divmod(int(cell), len(confusion)) for cell in commonest],
    }
