"""A trained front as a plot and as a page."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import PercentFormatter

from pdd_nn.files import write_atomically
from pdd_nn.reports.figures import COLOURS, as_png, new_figure
from pdd_nn.reports.model.diagram import lay_out, shortened
from pdd_nn.reports.page import render_page
from pdd_nn.training.assessment import Assessment, Score

PLOT, PAGE = "front.png", "report.html"
_MOST_CLASSES = 26


def write_model_reports(folder: Path, assessment: Assessment, baselines: list[Score]) -> None:
    plot = plot_front(assessment, baselines)
    write_atomically(folder / PLOT, plot)
    write_atomically(folder / PAGE, model_page(assessment, baselines, plot))


def plot_front(assessment: Assessment, baselines: list[Score]) -> bytes:
    front, chosen = assessment.classifier.front_, assessment.chosen
    with new_figure(5.6, 3.7) as figure:
        axes = figure.subplots()
        for column, label, colour, width in (
            ("train_error", "training", "#9aa4af", 1.2),
            ("val_error", "validation", COLOURS[1], 1.2),
            ("test_error", "test", COLOURS[0], 2.0),
        ):
            axes.plot(
                front.n_weights, front[column], "o-", color=colour, lw=width, ms=1.8 * width, label=label
            )
        for baseline, colour, dashes in zip(baselines, (COLOURS[2], COLOURS[3]), ("--", ":"), strict=True):
            axes.axhline(baseline.error, color=colour, ls=dashes, lw=1.3, label=f"{baseline.name} (test)")
        axes.plot(chosen.n_weights, chosen.error, "o", ms=11, mfc="none", mec="black", label="chosen network")

        # A square-root scale spreads the small errors that matter, and still has room for 0 and the majority.
        axes.set_yscale(
            "function", functions=(lambda y: np.sign(y) * np.abs(y) ** 0.5, lambda y: y * np.abs(y))
        )
        errors = front[["train_error", "val_error", "test_error"]].to_numpy()
        low = min(errors.min(), *(baseline.error for baseline in baselines))
        high = max(errors.max(), *(baseline.error for baseline in baselines), 0.01)
        axes.set_yticks([0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9])
        axes.set_ylim(0.8 * low - 0.0001, 1.1 * high)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.set_xscale("symlog", base=2, linthresh=1, linscale=0.4)
        axes.set_xlim(0.85 * front.n_weights.min() - 0.1, 1.2 * front.n_weights.max() + 0.1)
        axes.xaxis.set_major_formatter("{x:g}")
        weighted = assessment.classifier.class_weight is not None
        axes.set(
            xlabel="weights, biases included", ylabel=f"{'weighted ' * weighted}error (square-root scale)"
        )
        figure.legend(loc="outside lower center", ncols=3, fontsize=8.5)
        return as_png(figure, dpi=200)


def model_page(assessment: Assessment, baselines: list[Score], plot: bytes) -> str:
    classifier, dataset = assessment.classifier, assessment.split.dataset
    network, classes = classifier.network_, [str(label) for label in classifier.classes_]
    input_names = [item.name for item in classifier.encoder_.restrict(network.inputs).inputs]
    sizes = assessment.confusion.sum(1)
    commonest = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_CLASSES])
    return render_page(
        "model.html",
        title=f"{dataset.name}: a network of {network.n_weights:,} weight{'s' * (network.n_weights != 1)}",
        dataset=dataset,
        classifier=classifier,
        assessment=assessment,
        scores=[assessment.chosen, *baselines],
        plot=plot,
        diagram=lay_out(network, input_names, classes),
        classes=classes,
        shown_classes=commonest.tolist(),
        confusion=assessment.confusion.tolist(),
        n_test=int(sizes.sum()),
        gaps=dataset.features.isna().sum().to_dict(),
        shortened=shortened,
    )
