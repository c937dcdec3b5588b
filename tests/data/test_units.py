"""Numbers that carry a unit or a currency, in training and in prediction."""

import re

import numpy as np
import pandas as pd
import pytest

from pdd_nn import SparseNetRegressor, load_model, save_model
from pdd_nn.data import Schema, load_test_set
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.training import export_model

RNG = np.random.default_rng(0)
AMOUNTS = RNG.normal(50, 10, 80).round(1)
TARGET = (2 * AMOUNTS + RNG.normal(0, 3, 80)).round(2)


def table(cells):
    return pd.DataFrame({"p": cells, "y": np.resize(TARGET, len(cells))})


def written(form):
    return [form.format(amount) for amount in AMOUNTS]


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        *(("{} kg", "kg"), ("{}g", "g"), ("{}°C", "°C"), ("{} km/h", "km/h"), ("{} sq ft", "sq ft")),
        *(("{} m2", "m2"), ("{} kr", "kr"), ("USD {}", "USD"), ("R$ {}", "R$"), ("Rs. {}", "Rs")),
        *(("₹{}", "₹"), ("{} €", "€"), ("{} zł", "zł"), ("{} руб.", "руб.")),
    ],
)
def test_one_unit_gives_numbers(read, form, unit):
    dataset, warned = read(table(written(form)), target="y")
    np.testing.assert_array_equal(dataset.features["p"], AMOUNTS)
    assert dataset.units == {"p": unit}
    assert (f"'p' is read as numbers in the unit {unit!r}" in warned) == (unit not in "₹€")


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234,5 kg", "2.000 Kg", "-3 kgs", "0", "?"], [1234.5, 2000, -3, 0, np.nan]),
        (["-R$ 5", "R$ -6", "(R$ 7)"], [-5, -6, -7]),
        (["₹1,20,000.5", "₹.50", "7"], [120000.5, 0.5, 7]),
        (["1e3 eV", "2.5 eV"], [1000, 2.5]),
    ],
)
def test_signs_marks_and_spellings_of_a_unit(read, cells, numbers):
    np.testing.assert_array_equal(read(table(cells), target="y")[0].features["p"], numbers)


@pytest.mark.parametrize("form", ["{}B", "{}th", "A{}", "Room {}", "{}. Low", "{} - Low", "{}+ years"])
def test_codes_are_no_quantities(read, form):
    dataset, warned = read(table([form.format(n) for n in [4, 5, 6, 7] * 20]), target="y")
    assert (dataset.column_types(), warned) == ({"p": "category"}, "")


@pytest.mark.parametrize(
    ("usual", "other"), [("{} kg", "{} lb"), ("${}", "€{}"), ("{} mW", "{} MW"), ("{}k", "{}")]
)
def test_mixed_units_are_never_merged(read, usual, other):
    with pytest.raises(InputError, match=r"column 'p', row 81: .* is not in the column's unit"):
        read(table(written(usual)[:-1] + written(other)[-1:]), target="y")
    dataset, warned = read(table(written(usual)[:50] + written(other)[50:]), target="y", keep="p")
    assert dataset.column_types() == {"p": "category"}
    assert "'p' mixes the units" in warned


def test_a_target_and_a_test_file_with_units(read, tmp_path):
    frame = pd.DataFrame({"x": TARGET, "y": written("{} kg")})
    dataset, _ = read(frame)
    assert (dataset.task, dataset.labels.tolist()) == ("regress", AMOUNTS.tolist())
    frame.assign(y=written("{} lb")).to_csv(tmp_path / "test.csv", index=False)
    with pytest.raises(InputError, match="is not in the column's unit, 'kg'"):
        load_test_set(tmp_path / "test.csv", dataset)
    assert Schema.of(dataset).units == {"y": "kg"}


@pytest.mark.filterwarnings("error::pdd_nn.errors.PddWarning")
def test_a_saved_model_and_its_export_keep_the_unit(tmp_path):
    with pytest.warns(PddWarning, match="in the unit 'kg'"):
        fitted = SparseNetRegressor(max_evals=40, random_state=0).fit(table(written("{} kg"))[["p"]], TARGET)
    save_model(fitted, tmp_path / "m")
    model, module = load_model(tmp_path / "m"), {}
    exec(export_model(model, "python"), module)
    expected = model.predict([{"p": 61.5}])[0]
    assert expected == pytest.approx(123, abs=4)
    for cell in ("61.5 kg", "61,5KG", "61.5", 61.5):
        assert model.predict([{"p": cell}])[0] == expected
        assert module["predict"]({"p": cell}) == pytest.approx(expected, rel=1e-5)
    for predict in (lambda row: model.predict([row]), module["predict"]):
        with pytest.raises(ValueError, match=re.escape("'61.5 lb' is not in the column's unit, 'kg'")):
            predict({"p": "61.5 lb"})
