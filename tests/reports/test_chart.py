from io import BytesIO

import numpy as np
import pytest
from PIL import Image

from pdd_nn.reports.model import chart
from pdd_nn.reports.model.chart import ChartAxis, Series, draw_chart
from pdd_nn.reports.model.plots import _padded, _rmse_axis, _size_axis, _value_axis


def centre(png, colour):
    rows, columns = np.nonzero((np.array(Image.open(BytesIO(png))) == colour).all(2))
    return np.array([columns.mean(), rows.mean()])


def test_points_lie_where_the_scales_put_them():
    points = {"#f00": (0, 1), "#0f0": (8, 1000), "#00f": (2, 100)}
    series = [Series([x, np.nan], [y, 1], c, width=3, marker="dot", radius=8) for c, (x, y) in points.items()]
    png = draw_chart(ChartAxis("x", -1, 9, {0: "0"}), ChartAxis("y", 0.5, 2000, {}, np.log), series)
    first, last, between = (centre(png, colour) for colour in 255 * np.eye(3))
    assert last[0] > first[0] and last[1] < first[1]
    np.testing.assert_allclose((between - first) / (last - first), [1 / 4, 2 / 3], atol=0.003)


@pytest.mark.parametrize(
    ("axis", "texts"),
    [
        (_value_axis("", np.array([-0.25, 0.31]), False), "-0.2 -0.1 0 0.1 0.2 0.3"),
        (_value_axis("", np.array([900, 14_000]), False), "2,500 5,000 7,500 10,000 12,500"),
        (_value_axis("", _padded(np.zeros(3)), False), "-0.04 -0.02 0 0.02 0.04"),
        (_rmse_axis("", np.array([0.4, 30])), "0.5 1 2 5 10 20"),
        (_rmse_axis("", np.array([0.4, 3000])), "1 10 100 1,000"),
        (_size_axis(np.array([0, 20])), "0 1 2 4 8 16"),
        (_size_axis(np.array([3, 2000])), "4 16 64 256 1,024"),
        (_size_axis(np.array([0])), "0"),
    ],
)
def test_ticks_are_round_numbers(axis, texts):
    assert [text for _, text in axis.placed_ticks(0, 1000, len)] == texts.split()


def test_ticks_that_would_overlap_are_thinned_evenly():
    axis = ChartAxis("", 0, 6, {value: str(value) for value in range(7)})
    assert axis.placed_ticks(0, 60, lambda text: 25) == [(0, "0"), (30, "3"), (60, "6")]


def test_text_is_drawn_without_matplotlibs_font(monkeypatch):
    monkeypatch.setattr(chart, "find_spec", lambda name: None)
    plain, named = (ChartAxis(label, 0, 1, {}) for label in ("", "error"))
    assert draw_chart(named, plain, []) != draw_chart(plain, plain, [])
