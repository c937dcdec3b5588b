"""Size against error, and a regressor's answers against the truth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from pdd_nn.arrays import Array
from pdd_nn.evaluation import Assessment, ValueAssessment
from pdd_nn.reports.figures import COLOURS, as_png, new_figure
from pdd_nn.reports.model.wording import Wording

_SIZE, _DPI = (5.6, 3.7), 200
_MOST_POINTS = 3_000
_WIDE_RATIO = 5  # of the largest error to the least, past which the axis is logarithmic
_SKEWED = 4  # how much farther the upper tail reaches from the median than the lower one


def plot_front(assessment: Assessment) -> bytes:
    inliers, words = assessment.inliers, Wording(assessment)
    front = assessment.estimator.front_.assign(test_error=inliers.test_errors)
    chosen, baselines, test = inliers.chosen, inliers.baselines, f"test{words.star}"
    with new_figure(*_SIZE) as figure:
        axes = figure.subplots()
        for column, label, colour, width in (
            ("train_error", "training", "#9aa4af", 1.2),
            ("val_error", "validation", COLOURS[1], 1.2),
            ("test_error", test, COLOURS[0], 2.0),
        ):
            axes.plot(
                front.n_weights, front[column], "o-", color=colour, lw=width, ms=1.8 * width, label=label
            )
        for baseline, colour, dashes in zip(baselines, (COLOURS[2], COLOURS[3]), ("--", ":"), strict=True):
            axes.axhline(baseline.error, color=colour, ls=dashes, lw=1.3, label=f"{baseline.name} ({test})")
        axes.plot(chosen.n_weights, chosen.error, "o", ms=11, mfc="none", mec="black", label=chosen.name)

        errors = np.append(front[["train_error", "val_error", "test_error"]], [b.error for b in baselines])
        scale = (_scale_rates if words.is_rate else _scale_rmse)(axes, errors)
        axes.set_xscale("symlog", base=2 if front.n_weights.max() <= 1024 else 4, linthresh=1, linscale=0.4)
        axes.set_xlim(0.85 * front.n_weights.min() - 0.1, 1.2 * front.n_weights.max() + 0.1)
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.set(xlabel="weights, biases included", ylabel=words.error_name + scale)
        figure.legend(loc="outside lower center", ncols=3, fontsize=8.5)
        return as_png(figure, _DPI)


def _scale_rates(axes: Axes, errors: Array) -> str:
    """A square-root scale spreads the small errors that matter, and still has room for 0 and the majority."""
    axes.set_yscale("function", functions=(lambda y: np.sign(y) * np.abs(y) ** 0.5, lambda y: y * np.abs(y)))
    between = [0.01, 0.15, 0.4] if np.ptp(errors) < 0.5 else []  # where there is room for them
    axes.set_yticks(sorted([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, *between]))
    axes.set_ylim(0.8 * errors.min() - 0.0001, 1.1 * max(errors.max(), 0.01))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return " (square-root scale)"


def _scale_rmse(axes: Axes, errors: Array) -> str:
    is_wide = errors.max() > _WIDE_RATIO * errors.min() > 0
    if is_wide:
        axes.set_yscale("log")
    _plain_ticks(axes, "y")
    return " (log scale)" * bool(is_wide)


def plot_predictions(assessment: ValueAssessment) -> bytes:
    """Values far from all others are drawn at the edge, so that they do not squeeze the rest into a dot."""
    rows = np.random.default_rng(0).permutation(len(assessment.predictions))[:_MOST_POINTS]
    points = np.stack([assessment.test.targets[rows], assessment.predictions[rows]])
    low, middle, high = np.quantile(points[0], [0.05, 0.5, 0.95])
    is_log = bool(points.min() > 0 and high - middle > _SKEWED * (middle - low) and high > _WIDE_RATIO * low)
    limits = np.exp(_usual_range(np.log(points))) if is_log else _usual_range(points)
    drawn = points.clip(*limits)
    beyond = (drawn != points).any(0)
    with new_figure(*_SIZE) as figure:
        axes = figure.subplots()
        axes.plot(limits, limits, color="#59636e", lw=1)
        opacity = float(np.clip(12 / len(rows) ** 0.5, 0.2, 0.8))
        axes.plot(*drawn[:, ~beyond], "o", ms=4, mew=0, color=COLOURS[0], alpha=opacity)
        if beyond.any():
            label = f"{beyond.sum():,} beyond the axes"
            axes.plot(*drawn[:, beyond], "x", color=COLOURS[4], label=label, clip_on=False)
            figure.legend(loc="outside lower center", fontsize=8.5)
        scale, note = ("log", " (log scale)") if is_log else ("linear", "")
        axes.set(xscale=scale, yscale=scale, xlabel=f"true{note}", ylabel=f"predicted{note}")
        if limits[0] < limits[1]:
            axes.set(xlim=limits, ylim=limits)
        _plain_ticks(axes, "xy")
        return as_png(figure, _DPI)


def _usual_range(points: Array) -> Array:
    """The values' range with a margin, without those far outside the middle nine tenths."""
    low, high = np.quantile(points, [0.05, 0.95])
    usual = points[np.abs(points - (low + high) / 2) <= 3 * (high - low)] if low < high else points
    return np.array([usual.min(), usual.max()]) + np.ptp(usual) * np.array([-0.04, 0.04])


def _plain_ticks(axes: Axes, which: str) -> None:
    for axis in (getattr(axes, f"{name}axis") for name in which):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log":
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
            axis.set_minor_formatter(NullFormatter())
        else:
            axis.set_major_locator(MaxNLocator(6))
        axis.set_major_formatter("{x:,.10g}")
