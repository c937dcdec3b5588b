"""Lines and points on two axes, as a PNG in the style of `reports.figures`.

Pillow draws it, since importing Matplotlib and laying out one figure takes about as long as a small fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from pdd_nn.arrays import Array

# Lengths are in pixels, for a picture that is shown at half its size.
_WIDTH, _HEIGHT, _DPI = 1120, 740, 200
_FONT_SIZE, _LINE_HEIGHT, _MARGIN, _TICK, _LEGEND_SAMPLE = 24, 36, 10, 10, 48
_LEGEND_COLUMNS = 3
_GRID = "#e8e8e8"
_OVERSAMPLING = 3  # Pillow smooths the edges of text only


@dataclass(frozen=True)
class ChartAxis:
    label: str
    low: float
    high: float
    ticks: dict[float, str]
    """In ascending order. Those beyond the limits are not drawn."""
    scale: Callable[[Array], Array] = np.asarray
    minor_ticks: Sequence[float] = ()

    def pixels(self, values: ArrayLike, start: float, end: float) -> Array:
        """Where the values lie, if the axis runs from `start` to `end`."""
        low, high = self.scale(np.array([self.low, self.high], float))
        return start + (end - start) * ((self.scale(np.asarray(values, float)) - low) / (high - low))

    def placed_ticks(self, start: float, end: float, room: Callable[[str], float]) -> list[tuple[float, str]]:
        """Every tick, or else every second or third, so that the texts stay apart."""
        shown = {value: text for value, text in self.ticks.items() if self.low <= value <= self.high}
        every = list(zip(self.pixels(list(shown), start, end).tolist(), shown.values(), strict=True))
        step = 1
        while any(2 * abs(a - b) < room(s) + room(t) for (a, s), (b, t) in pairwise(every[::step])):
            step += 1
        return every[::step]


@dataclass(frozen=True)
class Series:
    x: ArrayLike
    y: ArrayLike
    colour: str
    label: str = ""
    width: float = 0
    """Of the line through the points; 0 for none."""
    dashes: tuple[float, float] | None = None
    """The lengths of a dash and of a gap."""
    marker: Literal["dot", "ring", "cross"] | None = None
    radius: float = 0


def draw_chart(x: ChartAxis, y: ChartAxis, series: Sequence[Series]) -> bytes:
    """Those series that have a label are in a legend below. Points that are not finite leave a gap."""
    canvas, labelled = _Canvas(), [one for one in series if one.label]
    legend_rows = -(-len(labelled) // _LEGEND_COLUMNS)
    legend_top = _HEIGHT - _MARGIN - legend_rows * _LINE_HEIGHT
    top, bottom = 2 * _MARGIN, legend_top - 2 * _LINE_HEIGHT - 2 * _TICK
    y_ticks = y.placed_ticks(bottom, top, lambda _: _FONT_SIZE)
    left = _MARGIN + _LINE_HEIGHT + max((canvas.length(text) for _, text in y_ticks), default=0) + 2 * _TICK
    right = _WIDTH - _MARGIN
    x_ticks = x.placed_ticks(left, right, lambda text: canvas.length(text) + _FONT_SIZE)

    for at, text in x_ticks:
        canvas.line([(at, top), (at, bottom)], _GRID, 2)
        canvas.line([(at, bottom), (at, bottom + _TICK)], "black", 2)
        canvas.text(min(at, _WIDTH - canvas.length(text) / 2), bottom + _TICK + _LINE_HEIGHT / 2, text, "mm")
    for at, text in y_ticks:
        canvas.line([(left, at), (right, at)], _GRID, 2)
        canvas.line([(left - _TICK, at), (left, at)], "black", 2)
        canvas.text(left - 2 * _TICK, at, text, "rm")
    for at in x.pixels(x.minor_ticks, left, right):
        canvas.line([(at, bottom), (at, bottom + _TICK / 2)], "black", 1.5)
    for at in y.pixels(y.minor_ticks, bottom, top):
        canvas.line([(left - _TICK / 2, at), (left, at)], "black", 1.5)
    canvas.line([(left, top), (left, bottom), (right, bottom)], "black", 2)
    canvas.text((left + right) / 2, bottom + _TICK + 1.5 * _LINE_HEIGHT, x.label, "mm")
    for one in series:
        points = np.column_stack([x.pixels(one.x, left, right), y.pixels(one.y, bottom, top)])
        canvas.series(one, points, points)
    if labelled:
        _draw_legend(canvas, labelled, legend_rows, legend_top)
    return canvas.png(y.label, (top + bottom) / 2)


def _draw_legend(canvas: "_Canvas", series: list[Series], rows: int, top: float) -> None:
    columns = [series[start : start + rows] for start in range(0, len(series), rows)]
    indent = _LEGEND_SAMPLE + 2 * _MARGIN
    widths = [indent + max(canvas.length(one.label) for one in column) for column in columns]
    gap = min(_LEGEND_SAMPLE, (_WIDTH - sum(widths)) / (len(widths) + 1))
    left = (_WIDTH - sum(widths) - gap * (len(widths) - 1)) / 2
    for column, width in zip(columns, widths, strict=True):
        for row, one in enumerate(column):
            level = top + (row + 0.5) * _LINE_HEIGHT
            ends = np.array([(left, level), (left + _LEGEND_SAMPLE, level)])
            canvas.series(one, ends, ends.mean(0, keepdims=True))
            canvas.text(left + indent, level, one.label, "lm")
        left += width + gap


class _Canvas:
    """Shapes are drawn enlarged. Text goes on top once they are reduced."""

    def __init__(self) -> None:
        self._image = Image.new("RGB", (_OVERSAMPLING * _WIDTH, _OVERSAMPLING * _HEIGHT), "white")
        self._pen, self._font = ImageDraw.Draw(self._image, "RGBA"), _font()
        self._texts: list[tuple[tuple[float, float], str, str]] = []

    def length(self, text: str) -> float:
        return self._font.getlength(text)

    def text(self, x: float, y: float, text: str, anchor: str) -> None:
        self._texts.append(((x, y), text, anchor))

    def line(self, points: ArrayLike, colour: str, width: float) -> None:
        self._pen.line(_enlarged(points), colour, round(_OVERSAMPLING * width))

    def series(self, series: Series, path: Array, marked: Array) -> None:
        colour, radius = series.colour, series.radius
        for start, end in pairwise(path if series.width else ()):
            if np.isfinite([start, end]).all():
                for piece in _dashed(start, end, *series.dashes) if series.dashes else [(start, end)]:
                    self.line(piece, colour, series.width)
        for point in marked[np.isfinite(marked).all(1)]:
            box = [point - radius, point + radius]
            if series.marker == "dot":
                self._pen.ellipse(_enlarged(box), colour)
            elif series.marker == "ring":
                self._pen.ellipse(_enlarged(box), outline=colour, width=3 * _OVERSAMPLING)
            elif series.marker == "cross":
                self.line(box, colour, 3)
                self.line(point + np.array([(-radius, radius), (radius, -radius)]), colour, 3)

    def png(self, upright_text: str, level: float) -> bytes:
        """`upright_text` runs up the left edge, centred on `level`."""
        image = self._image.reduce(_OVERSAMPLING)
        pen = ImageDraw.Draw(image)
        for place, text, anchor in self._texts:
            pen.text(place, text, "black", self._font, anchor)
        strip = Image.new("RGB", (_HEIGHT, _LINE_HEIGHT), "white")
        ImageDraw.Draw(strip).text(
            (_HEIGHT - level, _LINE_HEIGHT / 2), upright_text, "black", self._font, "mm"
        )
        image.paste(strip.rotate(90, expand=True), (0, 0))
        image.save(file := BytesIO(), "png", dpi=(_DPI, _DPI))
        return file.getvalue()


def _enlarged(points: ArrayLike) -> list[float]:
    return (_OVERSAMPLING * np.ravel(points)).round().tolist()


def _dashed(start: Array, end: Array, dash: float, gap: float) -> list[tuple[Array, Array]]:
    length = float(np.hypot(*(end - start)))
    starts = np.arange(0, length, dash + gap)
    shares = np.stack([starts, np.minimum(starts + dash, length)], 1) / (length or 1)
    return [(start + a * (end - start), start + b * (end - start)) for a, b in shares]


def _font() -> Any:
    """That of the other plots, found without importing Matplotlib. Some distributions keep it elsewhere."""
    package = find_spec("matplotlib")
    path = Path((package and package.origin) or "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    if not path.is_file():
        return ImageFont.load_default(_FONT_SIZE)
    return ImageFont.truetype(BytesIO(path.read_bytes()), _FONT_SIZE, layout_engine=ImageFont.Layout.BASIC)
