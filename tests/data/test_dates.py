"""Dates as the order of rows, and as inputs. The dates that pandas wrote are the independent answer."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pdd_nn.data import Encoder, Schema, load_dataset, load_test_set
from pdd_nn.data.parsing.dates import read_dates, read_times
from pdd_nn.data.table import Table
from pdd_nn.errors import InputError, PddWarning

DAYS = pd.date_range("2021-01-01", periods=300, freq="3D")
HOURS = pd.date_range("2021-12-25", periods=400, freq="67min")
WEEKS = pd.date_range("2019-01-07", periods=200, freq="7D")
MONTHS = pd.date_range("1990", periods=300, freq="MS")
DECADES = pd.date_range("1950-01-15", periods=300, freq="45D")
QUARTERS = MONTHS[::3]
CLOCKS_GO_BACK = pd.date_range("2021-11-06", periods=100, freq="30min", tz="US/Eastern")


def written(dates, form):
    """A format of `strftime`, in which {0.day}, {0.quarter} and the like give unpadded numbers."""
    return [date.strftime(form.format(date)) for date in dates]


def table_of(cells):
    return Table("t.csv", "", {"when": pa.array(list(cells))}, range(2, len(cells) + 2))


def in_order(cells, order):
    """Whether ascending cells, given in this order, get ascending times; and what was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        times = read_times(table_of(np.array(cells)[order].tolist()), "when").to_numpy()[order.argsort()]
    return bool((times[1:] > times[:-1]).all()), " ".join(str(each.message) for each in caught)


PLAIN = [
    *((DAYS, form) for form in ("%d/%m/%Y", "{0.month}/{0.day}/%y", "{0.day}.{0.month}.%Y", "%d%m%Y")),
    *((DAYS, form) for form in ("%Y-{0.month}-{0.day}", "%d%b%Y", "%A, %B {0.day}, %Y", "%Y年%m月%d日")),
    *((HOURS, form) for form in ("%d/%m/%Y %I:%M %p", "%d.%m.%Y %H.%M", "%a %b %d %H:%M:%S %Y")),
    *((CLOCKS_GO_BACK, form) for form in ("%Y-%m-%dT%H:%M%z", "%m/%d/%Y %I:%M %p %Z")),
    *((WEEKS, form) for form in ("%G-W%V", "Week %V, %G")),
    *((MONTHS, form) for form in ("%b-%y", "%B %Y", "%YM%m", "%m/%Y", "%Y.{0.month}")),
    *((QUARTERS, form) for form in ("Q{0.quarter} %Y", "{0.quarter}Q%y")),
    (HOURS[:20], "%I:%M %p"),
]
OPEN_TO_DOUBT = [
    *((DAYS, form) for form in ("%y/%m/%d", "%y.%m.%d", "%d%m%y")),
    *((MONTHS, form) for form in ("%m%Y", "%m.%y")),
    (DECADES, "%m/%d/%y"),
]


@pytest.mark.parametrize(("dates", "form"), PLAIN + OPEN_TO_DOUBT, ids=lambda value: str(value)[:24])
def test_a_time_column_gets_its_true_order(dates, form):
    cells, shuffled = written(dates, form), np.random.default_rng(0).permutation(len(dates))
    assert in_order(cells, np.arange(len(dates))) == (True, "")
    is_ordered, said = in_order(cells, shuffled)
    assert is_ordered
    assert ("'when'" in said) == any(form == doubtful for _, doubtful in OPEN_TO_DOUBT)


@pytest.mark.parametrize(
    ("dates", "form"), [(DAYS, "%Y%d%m"), (MONTHS, "%Y{0.month}"), (WEEKS, "%V%G"), (MONTHS[::12], "%y")]
)
def test_digits_that_are_not_understood_are_warned_of(dates, form):
    assert "is read as plain numbers" in in_order(written(dates, form), np.arange(len(dates)))[1]


@pytest.mark.parametrize("numbers", [range(101, 1300), range(1901, 2020), np.arange(11, 130) / 10])
def test_counters_stay_numbers(numbers):
    order = np.random.default_rng(0).permutation(len(numbers))
    assert in_order(list(map(str, numbers)), order) == (True, "")


@pytest.mark.parametrize(
    "cells",
    [
        ["10-14", "15-19"],
        ["1/1000", "1/4000"],
        ["20240131", "20240201"],
        ["May", "June"],
        ["10.0.0.1", "A-12"],
    ],
)
def test_other_inputs_are_not_taken_for_dates(cells):
    assert read_dates(table_of(cells * 5), "when") is None


def test_doubtful_and_faulty_dates_among_the_inputs_are_warned_of():
    with pytest.warns(PddWarning, match="is read as .*, but could be"):
        read_dates(table_of(["01/02/2024", "03/01/2024", "02/02/2024"]), "when")
    cells = ["soon", "", *written(DAYS, "%d/%m/%Y")]
    with pytest.warns(PddWarning, match="row 2: 'soon' is no date, so it counts as missing"):
        dates = read_dates(table_of(cells), "when")
    assert np.isnat(dates[:2]).all() and (dates[2:] == DAYS).all()


def unscaled(encoder, rows):
    encoded = encoder.transform(rows).astype(float).T
    return {i.name: x * i.scale + i.center for i, x in zip(encoder.inputs, encoded, strict=True)}


def test_the_parts_of_a_date():
    dates = pd.Series([*pd.date_range("1969-06-01", periods=200, freq="67h"), pd.NaT])
    values = unscaled(Encoder.fit(dates.to_frame("t")), dates.to_frame("t"))
    known, days = dates[:-1].dt, (dates[:-1] - pd.Timestamp(0)).dt.total_seconds() / 86_400
    expected = {"trend(t)": days, "hour(t)": known.hour}
    for name, turns in {"season": days / 365.2425, "hour": known.hour / 24}.items():
        expected |= {f"{name}_{wave.__name__}(t)": wave(2 * np.pi * turns) for wave in (np.sin, np.cos)}
    expected |= {f"weekday(t) = {day}": known.day_name() == day for day in set(known.day_name())}
    np.testing.assert_allclose(values.pop("t is missing"), dates.isna(), atol=1e-6)
    assert values.keys() == expected.keys()
    for name, column in expected.items():
        np.testing.assert_allclose(values[name][:-1], column, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    ("cells", "parts"),
    [
        (MONTHS, {"trend", "season_sin", "season_cos"}),
        (MONTHS[::12], {"trend"}),
        (DAYS[:60], {"trend", "weekday"}),
        (written(HOURS, "%H.%M.%S"), {"hour", "hour_sin", "hour_cos"}),
    ],
)
def test_only_parts_whose_cycle_the_rows_cover(cells, parts):
    assert {item.part for item in Encoder.fit(pd.DataFrame({"t": cells})).inputs} == parts


def test_every_type_of_frame_and_file_gives_the_same_inputs(tmp_path):
    typed = pd.DataFrame({"t": DAYS})
    text = pd.DataFrame({"t": written(DAYS, "%d/%m/%Y")})
    frames = [text, pl.from_pandas(typed), pl.DataFrame({"t": DAYS.date.tolist()}), pa.table(typed)]
    frames += [pd.DataFrame({"t": cells}) for cells in (DAYS.date, DAYS.to_period("D"))]
    frames.append(pd.DataFrame({"t": DAYS.tz_localize("Asia/Tokyo")}))
    text.assign(y=[0, 1] * 150).to_csv(tmp_path / "t.csv", index=False)
    typed.assign(y=[0, 1] * 150).to_parquet(tmp_path / "t.parquet")
    frames += [load_dataset(path, target="y").features for path in tmp_path.iterdir()]
    expected = Encoder.fit(typed).transform(typed)
    for frame in frames:
        np.testing.assert_array_equal(Encoder.fit(frame).transform(frame), expected)


@pytest.mark.parametrize(("form", "meant"), [("%d/%m/%Y", "2024-02-01"), ("%m/%d/%Y", "2024-01-02")])
def test_new_rows_are_read_as_training_was(form, meant, tmp_path):
    rows, new = pd.DataFrame({"t": written(DAYS, form), "y": [0, 1] * 150}), {"t": ["01/02/2024"], "y": [0]}
    frame, schema = Schema.learn(rows[["t"]])
    assert schema.apply(pd.DataFrame(new), Encoder.fit(frame)).t[0] == pd.Timestamp(meant)
    with pytest.raises(InputError, match="is not written like those of training"):
        schema.apply(pd.DataFrame({"t": ["13/01/2024", "01/13/2024"]}), Encoder.fit(frame))

    rows.to_csv(tmp_path / "old.csv", index=False)
    pd.DataFrame(new).to_csv(tmp_path / "new.csv", index=False)
    like = load_dataset(tmp_path / "old.csv", target="y")
    assert like.column_types() == {"t": "date"}
    assert load_test_set(tmp_path / "new.csv", like).features.t[0] == pd.Timestamp(meant)
    assert load_dataset(tmp_path / "old.csv", target="y", categorical=["t"], keep=["t"]).date_formats == {}


def test_new_times_are_converted_to_the_zone_of_training():
    frame, schema = Schema.learn(pd.DataFrame({"t": HOURS.tz_localize("Europe/Berlin")}))
    for cell in ("2024-07-01T10:00Z", pd.Timestamp("2024-07-01 19:00", tz="Asia/Tokyo"), "2024-07-01 12:00"):
        assert schema.apply(pd.DataFrame({"t": [cell]}), Encoder.fit(frame)).t[0].hour == 12
