"""The plot of a front of pruned networks."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pdd_nn.files import write_atomically
from pdd_nn.reports.colours import COLOURS
from pdd_nn.reports.figures import new_figure

# Limits, for legibility: the layers that are named, the letters of a name, and the cells that hold a figure.
_MOST_NAMES, _LONGEST_NAME, _MOST_COLUMNS = 60, 48, 12


def draw_front(
    points: Sequence[tuple[float, float]], layers: pd.DataFrame, size: str, path: str | Path | None
) -> Figure:
    """`points` holds each network's density and score, and `layers` has a row of densities for each."""
    height = max(3.2, 1 + 0.17 * min(layers.shape[1], _MOST_NAMES))
    densities, scores = zip(*points, strict=True)
    with new_figure(10, height) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))
        _draw_scores(left, densities, scores)
        _draw_layers(right, densities, layers)
        for axes in (left, right):
            axes.set_xlabel(f"share of {size} kept")
        if path is not None:
            image = BytesIO()
            figure.savefig(image, format=Path(path).suffix[1:] or "png", dpi=130)
            write_atomically(Path(path), image.getvalue())
    return figure


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _draw_scores(axes: Axes, densities: Sequence[float], scores: Sequence[float]) -> None:
    axes.plot(densities, scores, "o-", color=COLOURS[0])
    axes.set(xscale="log", ylabel="validation score", title="Score against size")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: _percent(share)))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _draw_layers(axes: Axes, densities: Sequence[float], layers: pd.DataFrame) -> None:
    shares = layers.to_numpy(float).T
    least = shares[shares > 0].min(initial=0.5)
    norm = LogNorm(least / 2, 1)
    axes.imshow(shares.clip(least / 2), colormaps["Blues"], norm, aspect="auto", interpolation="nearest")
    axes.grid(False)
    axes.set_title("Share kept of each layer")
    axes.set_xticks(range(len(densities)), [_percent(density) for density in densities])
    step = -(-len(shares) // _MOST_NAMES)
    names = [name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :] for name in layers]
    axes.set_yticks(range(0, len(names), step), names[::step], parse_math=False, fontsize=8)
    if step > 1 or len(densities) > _MOST_COLUMNS:
        axes.tick_params("x", labelrotation=90)
        axes.figure.colorbar(axes.images[0], format=FuncFormatter(lambda share, _: _percent(share)))
        axes.figure.axes[-1].minorticks_off()
        return
    for row, values in enumerate(shares):
        for column, share in enumerate(values):
            colour = "white" if share > 0 and norm(share) > 0.6 else "black"
            axes.text(column, row, _percent(share), ha="center", va="center", color=colour, fontsize=7)
