"""Size against error, and a regressor's answers against the truth."""

import numpy as np

from pdd_nn.arrays import Array
from pdd_nn.evaluation import Assessment, ValueAssessment
from pdd_nn.reports.colours import COLOURS
from pdd_nn.reports.model.chart import ChartAxis, Series, draw_chart
from pdd_nn.reports.model.wording import Wording

_MOST_STEPS = 6  # between the ticks of a linear axis
_MOST_POINTS = 3_000
_WIDE_RATIO = 5  # of the largest error to the least, past which the axis is logarithmic
_SKEWED = 4  # how much farther the upper tail reaches from the median than the lower one


def plot_front(assessment: Assessment) -> bytes:
    inliers, words = assessment.inliers, Wording(assessment)
    front = assessment.estimator.front_.assign(test_error=inliers.test_errors)
    chosen, baselines, test = inliers.chosen, inliers.baselines, f"test{words.star}"
    sizes = _size_axis(front.n_weights.to_numpy())
    series = [
        Series(front.n_weights, front[column], colour, label, width, marker="dot", radius=1.3 * width)
        for column, label, colour, width in (
            ("train_error", "training", "#9aa4af", 3.3),
            ("val_error", "validation", COLOURS[1], 3.3),
            ("test_error", test, COLOURS[0], 5.3),
        )
    ]
    for baseline, colour, dashes in zip(baselines, COLOURS[2:4], ((13, 6), (4, 6)), strict=True):
        label = f"{baseline.name} ({test})"
        series.append(Series([sizes.low, sizes.high], [baseline.error] * 2, colour, label, 3.6, dashes))
    series.append(Series([chosen.n_weights], [chosen.error], "black", chosen.name, marker="ring", radius=16))

    errors = np.append(front[["train_error", "val_error", "test_error"]], [b.error for b in baselines])
    axis = (_rate_axis if words.is_rate else _rmse_axis)(words.error_name, errors[np.isfinite(errors)])
    return draw_chart(sizes, axis, series)


def _size_axis(sizes: Array) -> ChartAxis:
    """Logarithmic from 1 on, with room for 0."""
    base = 2 if sizes.max() <= 1024 else 4
    ticks = {float(size): f"{size:,}" for size in (0, *(base**power for power in range(32)))}

    def scale(size: Array) -> Array:
        return 0.7 * np.minimum(size, 1) + np.log(np.maximum(size, 1)) / np.log(base)

    return ChartAxis(
        "weights, biases included", 0.85 * sizes.min() - 0.1, 1.2 * sizes.max() + 0.1, ticks, scale
    )


def _rate_axis(name: str, errors: Array) -> ChartAxis:
    """A square-root scale spreads the small errors that matter, and still has room for 0 and the majority."""
    between = [0.01, 0.15, 0.4] if np.ptp(errors) < 0.5 else []  # where there is room for them
    ticks = {rate: f"{rate:.0%}" for rate in sorted([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, *between])}
    low, high = 0.8 * errors.min() - 0.0001, 1.1 * max(errors.max(), 0.01)
    return ChartAxis(f"{name} (square-root scale)", low, high, ticks, lambda y: np.sign(y) * np.abs(y) ** 0.5)


def _rmse_axis(name: str, errors: Array) -> ChartAxis:
    is_log = bool(errors.max() > _WIDE_RATIO * errors.min() > 0)
    return _value_axis(name, np.exp(_padded(np.log(errors))) if is_log else _padded(errors), is_log)


def plot_predictions(assessment: ValueAssessment) -> bytes:
    """Values far from all others are drawn at the edge, so that they do not squeeze the rest into a dot."""
    rows = np.random.default_rng(0).permutation(len(assessment.predictions))[:_MOST_POINTS]
    points = np.stack([assessment.test.targets[rows], assessment.predictions[rows]])
    low, middle, high = np.quantile(points[0], [0.05, 0.5, 0.95])
    is_log = bool(points.min() > 0 and high - middle > _SKEWED * (middle - low) and high > _WIDE_RATIO * low)
    limits = np.exp(_usual_range(np.log(points))) if is_log else _usual_range(points)
    drawn = points.clip(*limits)
    beyond = (drawn != points).any(0)
    opacity = round(255 * np.clip(12 / len(rows) ** 0.5, 0.2, 0.8))
    series = [
        Series(limits, limits, "#59636e", width=2.7),
        Series(drawn[0, ~beyond], drawn[1, ~beyond], f"{COLOURS[0]}{opacity:02x}", marker="dot", radius=5.5),
    ]
    if beyond.any():
        label = f"{beyond.sum():,} beyond the axes"
        series.append(Series(drawn[0, beyond], drawn[1, beyond], COLOURS[4], label, marker="cross", radius=8))
    return draw_chart(_value_axis("true", limits, is_log), _value_axis("predicted", limits, is_log), series)


def _usual_range(points: Array) -> Array:
    """The values' range with a margin, without those far outside the middle nine tenths."""
    low, high = np.quantile(points, [0.05, 0.95])
    usual = points[np.abs(points - (low + high) / 2) <= 3 * (high - low)] if low < high else points
    return _padded(usual)


def _padded(values: Array) -> Array:
    """Their range with a margin, which even equal values get."""
    low, high = np.quantile(values[np.isfinite(values)], [0, 1])
    margin = 0.04 * (high - low if high - low > 1e-12 * abs(high) else abs(high) or 1)
    return np.array([low - margin, high + margin])


def _value_axis(name: str, limits: Array, is_log: bool) -> ChartAxis:
    low, high = limits.tolist()
    if is_log:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
        major = np.outer(decades, (1, 2, 5) if high < 1000 * low else (1,))
        minor = [value for value in np.outer(decades, range(1, 10)).flat if low < value < high]
        return ChartAxis(f"{name} (log scale)", low, high, _plain_ticks(major), np.log, minor)
    least = (high - low) / _MOST_STEPS
    steps = 10.0 ** np.floor(np.log10(least)) * np.array([1, 2, 2.5, 5, 10, 20])
    step = steps[steps >= least][0]
    return ChartAxis(name, low, high, _plain_ticks(step * np.arange(np.floor(low / step), high / step + 1)))


def _plain_ticks(values: Array) -> dict[float, str]:
    return {value: f"{value:z,.10g}" for value in values.ravel().tolist()}
