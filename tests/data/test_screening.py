import warnings

import numpy as np
import pandas as pd
import pytest

from pdd_nn.data import load_dataset, load_test_set
from pdd_nn.errors import InputError, PddWarning

ROWS = 60
RNG = np.random.default_rng(0)
LABELS = np.array(["no", "yes"])[RNG.integers(2, size=ROWS)]
NOISE = RNG.normal(size=ROWS).round(4)


@pytest.fixture
def load(tmp_path):
    def save_and_load(columns, labels=LABELS, **options):
        pd.DataFrame({"noise": NOISE, **columns, "y": labels}).to_csv(tmp_path / "t.csv", index=False)
        return load_dataset(tmp_path / "t.csv", **options)

    return save_and_load


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("serial", range(100, 100 + ROWS), "an identifier"),
        ("patientID", RNG.integers(10**6, size=ROWS), "an identifier"),
        ("name", [f"person {i}" for i in range(ROWS)], "an identifier or free text"),
        ("x1", RNG.integers(10**5, 10**6, size=ROWS), "an identifier"),
        ("one", 1, "constant"),
        ("nothing", None, "empty"),
        ("day", "2024-01-01", "constant"),
    ],
)
def test_useless_columns_are_left_out_unless_kept(load, name, cells, reason):
    with pytest.warns(PddWarning, match=f"left out '{name}': {reason}"):
        dataset = load({name: cells})
    assert dataset.left_out == {name: reason}
    assert list(dataset.features) == ["noise"]
    assert list(load({name: cells}, keep=[name]).features) == ["noise", name]


@pytest.mark.parametrize(
    ("name", "cells"), [("serial", np.arange(100, 100 + ROWS)), ("ID", RNG.permutation(ROWS) * 7)]
)
def test_missing_cells_hide_no_identifier(load, name, cells):
    with pytest.warns(PddWarning, match=f"left out '{name}': an identifier"):
        load({name: pd.Series(cells).mask(np.arange(ROWS) % 9 == 4)})


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d.%m.%Y", "%d %b %Y"])
def test_dates_are_no_identifiers_or_categories(load, form):
    dates = pd.date_range("2024-01-01", periods=ROWS, freq="3D").where(np.arange(ROWS) != 7)
    with warnings.catch_warnings(action="error"):
        assert load({"order key": dates.strftime(form)}).features["order key"].tolist() == dates.tolist()


def test_a_group_is_one_however_it_is_spelled(load, tmp_path):
    numbers = np.arange(ROWS) // 3
    padded = [f"{number:03}" for number in numbers]
    with pytest.warns(PddWarning, match="both '019' and '19'"):
        dataset = load({"ward": [*padded[:-1], "19"]}, group="ward")
    assert dataset.groups.tolist() == padded
    pd.DataFrame({"noise": NOISE, "ward": numbers + 10, "y": LABELS}).to_csv(tmp_path / "b.csv", index=False)
    tested = load_test_set(tmp_path / "b.csv", dataset).groups
    assert tested.isin(padded).tolist() == (numbers < 10).tolist()


def test_ordinary_columns_pass_in_silence(load):
    columns = {
        "income": RNG.choice(10**6, ROWS, replace=False),
        "paid": RNG.choice(10**6, ROWS, replace=False),
        "doors": RNG.choice(["2", "3", "4", "5more"], ROWS),
        "ticked": RNG.choice(["x", ""], ROWS),
    }
    with warnings.catch_warnings(action="error"):
        types = load(columns).column_types()
    assert list(types.values()) == ["number", "number", "number", "category", "category"]


@pytest.mark.parametrize("leak", [np.char.add(LABELS, "!"), (LABELS == "yes") * 100 + NOISE])
def test_a_column_that_gives_the_label_away(load, leak):
    with pytest.warns(PddWarning, match="column 'leak' alone gives 'y' away"):
        assert "leak" in load({"leak": leak}).features
    assert list(load({"leak": leak}, drop=["LEAK"]).features) == ["noise"]


def test_rows_without_a_label(load):
    with pytest.warns(PddWarning, match="rows with no 'y': 2, 3"):
        dataset = load({}, ["?", "", *LABELS[2:]])
    assert dataset.unlabelled_rows == 2
    np.testing.assert_array_equal(dataset.features["noise"], NOISE[2:])


@pytest.mark.parametrize(
    ("pair", "read"), [(["-1", "1.0"], [-1, 1]), (["01", "02"], ["01", "02"]), (["+", "-"], ["+", "-"])]
)
def test_labels_keep_their_spelling(load, pair, read):
    assert load({}, pair * (ROWS // 2)).labels[:2].tolist() == read


def test_a_rare_or_misspelt_class(load):
    with pytest.warns(PddWarning) as caught:
        load({}, [*LABELS[:-1], "Yes."])
    assert "fewer than 5 rows" in str(caught[0].message)
    assert "'Yes.' (first in row 61)" in str(caught[0].message)
    assert "both 'yes' and 'Yes.'" in str(caught[1].message)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("yes", "column 'y', has one class: every row from 2 to 61"),
        ([f"no. {i}" for i in range(ROWS)], "'y', looks like an identifier.* in row 2"),
    ],
)
def test_unusable_targets(load, labels, message):
    with pytest.raises(InputError, match=message):
        load({}, labels, target="y")


def test_choosing_the_target(load):
    assert load({"Class": LABELS[::-1]}).target == "Class"
    with pytest.raises(InputError, match="Did you mean 'noise'"):
        load({}, target="nose")
    with pytest.raises(InputError, match="could be column 'Kind' or 'KIND'"):
        load({"Kind": LABELS, "KIND": LABELS}, target="kind")


def test_numbers_as_categories(load):
    assert load({"zone": [1, 2, 3] * 20}, categorical=["zone"]).column_types()["zone"] == "category"
