"""A study's plots, each as the bytes of a PNG."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from pdd_nn.core.tensors import Array
from pdd_nn.reports.colours import COLOURS
from pdd_nn.reports.document import objective_names, printable
from pdd_nn.reports.figures import as_png, new_figure
from pdd_nn.reports.study.tables import NAMES
from pdd_nn.studies.analysis.results import CellRuns, Study
from pdd_nn.studies.grid import ProblemLabel

_MARKERS = "os^DvPX"
_TRUE_FRONT = "#aab0b6"
_PANELS_ACROSS = 5


def draw_fronts(study: Study, row: ProblemLabel) -> bytes:
    """The front of each optimizer's median run, against the true one."""
    samples = study.finished(row)
    if row.M > 2:
        return _draw_panels(study, samples)
    if not samples[0].is_data_set:
        names = objective_names(samples[0].cell.maximize)
        with new_figure(5.2, 4.2) as figure:
            _scatter(figure.add_subplot(xlabel=names[0], ylabel=names[1]), study, samples)
            return _finished(figure, study, samples, true_front=samples[0].front is not None)
    with new_figure(7.6, 4.2) as figure:
        selects = samples[0].cell.selects_features
        parts, own_rows = ("columns", "validation") if selects else ("non-zero weights", "training")
        panels = zip(figure.subplots(1, 2, sharex=True, sharey=True), (own_rows, "held-out"), strict=True)
        for axes, rows in panels:
            axes.set(xlabel=f"share of {parts}", ylabel=f"{rows} error")
            for sample in samples:
                run = sample.median_run()
                _points(axes, study, sample, run.F if rows == own_rows else np.asarray(run.held_out))
            axes.set_xscale("symlog", linthresh=0.01, linscale=0.5)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.set_xlim(-0.001, 1.3)
        return _finished(figure, study, samples)


def draw_convergence(study: Study, row: ProblemLabel) -> bytes:
    """The metric by evaluations: the median of the runs, and the band between their quartiles."""
    samples = study.finished(row)
    metric, drawn = samples[0].metric, []
    with new_figure(4.6, 4.2) as figure:
        axes = figure.add_subplot(xlabel="evaluations", ylabel=NAMES[metric])
        for sample in samples:
            histories = [run.history for run in sample.runs if metric in run.history]
            if not histories:
                continue
            evals = np.unique(np.concatenate([history["n_evals"] for history in histories]))
            evals = evals[evals >= max(history["n_evals"][0] for history in histories)]
            # Each value holds until the next: a slope across a long iteration would be made up.
            curves = [h[metric][h["n_evals"].searchsorted(evals, "right") - 1] for h in histories]
            low, median, high = np.percentile(curves, [25, 50, 75], axis=0)
            style = _style(study, sample)
            axes.fill_between(evals, low, high, step="post", color=style["color"], alpha=0.18, linewidth=0)
            axes.step(evals, median, where="post", markevery=[-1], markersize=5, **style)
            drawn += list(median[np.isfinite(median)])
        if metric != "hv" and drawn and 0 < 10 * min(drawn) < max(drawn):
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if max(drawn) < 1000 * min(drawn) else (1,)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(NullFormatter())
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params(axis="x", nbins=4)
        return _finished(figure, study, samples)


def draw_times(study: Study) -> bytes:
    """Seconds per run: a dot for each problem's mean, and a bar for the mean of those."""
    with new_figure(7.0, 0.9 + 0.32 * len(study.columns)) as figure:
        axes = figure.add_subplot(xlabel="seconds per run")
        for place, column in enumerate(study.columns):
            samples = [s for (_, of), s in study.samples.items() if of == column and s.runs]
            if means := [sample.values("seconds").mean() for sample in samples]:
                colour = _style(study, samples[0])["color"]
                axes.barh(place, np.mean(means), color=colour, alpha=0.4, height=0.7)
                axes.plot(means, [place] * len(means), ".", color=colour)
        axes.set_yticks(range(len(study.columns)), [printable(str(column)) for column in study.columns])
        axes.invert_yaxis()
        axes.grid(False, axis="y")
        return as_png(figure)


def _style(study: Study, sample: CellRuns) -> dict[str, Any]:
    place = study.columns.index(sample.cell.column)
    return {"color": COLOURS[place % len(COLOURS)], "marker": _MARKERS[place % len(_MARKERS)]}


def _points(axes: Any, study: Study, sample: CellRuns, F: Array) -> None:
    size = 3.5 if len(F) > 10 else 6
    axes.plot(*F.T, linestyle="", markersize=size, markerfacecolor="none", **_style(study, sample))


def _scatter(axes: Any, study: Study, samples: list[CellRuns]) -> None:
    front, fronts = samples[0].front, [sample.median_run().F for sample in samples]
    if front is not None:
        axes.plot(*front.T, ".", color=_TRUE_FRONT, markersize=2)
    for sample, F in zip(samples, fronts, strict=True):
        _points(axes, study, sample, F)
    if front is None:
        return
    # A front that is far away would squeeze the true one into a corner of a linear axis.
    for m, (axis, set_scale) in enumerate(((axes.xaxis, axes.set_xscale), (axes.yaxis, axes.set_yscale))):
        near = np.abs(front[:, m]).max()
        if near > 0 and max(np.abs(F[:, m]).max() for F in fronts) > 30 * near:
            set_scale("symlog", linthresh=10 ** np.ceil(np.log10(near)))
            axis.set_major_formatter("{x:g}")
    axes.autoscale_view()


def _draw_panels(study: Study, samples: list[CellRuns]) -> bytes:
    """A panel per optimizer: in 3-D for three objectives, and as parallel coordinates for more."""
    row, front = samples[0].cell.row, samples[0].front
    names = objective_names(samples[0].cell.maximize)
    across, down = min(len(samples), _PANELS_ACROSS), -(-len(samples) // _PANELS_ACROSS)
    with new_figure(max(2.8 * across, 4.8), 2.7 * down + 0.4) as figure:
        for place, sample in enumerate(samples, 1):
            F = sample.median_run().F
            axes: Any = figure.add_subplot(down, across, place, projection="3d" if row.M == 3 else None)
            axes.set_title(printable(str(sample.cell.column)))
            if row.M == 3:
                if front is not None:
                    axes.plot(*front.T, ".", color=_TRUE_FRONT, markersize=1.5)
                _points(axes, study, sample, F)
                axes.view_init(25, 45)
                axes.set_box_aspect(None, zoom=0.78)
                for name, axis in zip(names, (axes.xaxis, axes.yaxis, axes.zaxis), strict=True):
                    axis.set_label_text(name)
                    axis.labelpad = -2
                    axis.get_major_locator().set_params(nbins=3)
                    axis.set_major_formatter("{x:g}")
                axes.tick_params(labelsize=7, pad=-2)
            else:
                objectives = np.arange(1, row.M + 1)
                if front is not None:
                    axes.fill_between(objectives, front.min(0), front.max(0), color=_TRUE_FRONT, alpha=0.5)
                axes.plot(objectives, F.T, color=_style(study, sample)["color"], linewidth=0.5, alpha=0.6)
                axes.set_xticks(objectives, [name[1:].replace(" (max)", "↑") for name in names])
                axes.set(xlabel="objective")
        figure.suptitle(printable(str(row)) + ("" if front is None else ", with the true front in grey"))
        return as_png(figure, dpi=110)


def _finished(figure: Figure, study: Study, samples: list[CellRuns], true_front: bool = False) -> bytes:
    handles = [Line2D([], [], linestyle="", markersize=5, **_style(study, sample)) for sample in samples]
    names = [printable(str(sample.cell.column)) for sample in samples]
    if true_front:
        handles, names = [*handles, Line2D([], [], color=_TRUE_FRONT, linewidth=2)], [*names, "true front"]
    across = max(1, int(figure.get_figwidth() / (0.07 * max(map(len, names)) + 0.6)))
    figure.legend(
        handles, names, loc="outside lower center", ncols=across, columnspacing=1, handletextpad=0.3
    )
    figure.suptitle(printable(str(samples[0].cell.row)))
    return as_png(figure)
