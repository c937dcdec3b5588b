import numpy as np
import pandas as pd
import pytest

from pdd_nn.data import ReadOptions, load_test_set
from pdd_nn.data.inference.missing_codes import missing_value_codes
from pdd_nn.errors import InputError

ROWS = 600
RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=ROWS)


@pytest.mark.parametrize(
    ("real", "codes"),
    [
        ((1000 + 200 * NORMAL).round(), [-200]),
        ((10 * NORMAL).round(1), [-200]),
        ((10 * NORMAL).round(1), [-999.9]),
        ((10 * NORMAL).round(1), [-9999, 9999]),
        (RNG.integers(18, 80, ROWS), [-1]),
        (RNG.integers(18, 80, ROWS), [99]),
        (RNG.exponential(size=ROWS), [-1]),
        (RNG.poisson(5, ROWS), [-1]),
        (RNG.integers(1, 6, ROWS), [98, 99]),
        (RNG.integers(1, 6, ROWS), [-9]),
        (RNG.integers(0, 40, ROWS), [-9, -8, -7]),
        (RNG.lognormal(10, 1, ROWS).round(), [9999]),
        (RNG.uniform(0, 30, ROWS), [1000]),
    ],
)
def test_codes_are_found_and_real_values_are_not(real, codes):
    assert missing_value_codes(real) == {}
    assert missing_value_codes(np.r_[real, codes * 100, np.nan]) == dict.fromkeys(codes, 100)


@pytest.mark.parametrize(
    "values",
    [
        np.where(NORMAL > 1, 200 + RNG.lognormal(6, 1.5, ROWS), 0),
        np.where(NORMAL > 0, 1000 + NORMAL, 0),
        np.minimum(RNG.lognormal(7, 1, ROWS), 2000),
        np.minimum(80 + 15 * NORMAL, 99).round(),
        NORMAL.clip(-1, 1),
        RNG.integers(-1, 15, ROWS),
        RNG.choice([-1, 0, 1], ROWS),
        RNG.choice([1, 10, 100, 1000], ROWS),
        RNG.choice([199, 299, 499, 999], ROWS),
        np.full(ROWS, np.nan),
    ],
)
def test_zeros_caps_and_levels_are_no_codes(values):
    assert missing_value_codes(values) == {}


FRAME = pd.DataFrame({"a": NORMAL.round(2), "b": RNG.integers(-210, -190, ROWS), "y": RNG.random(ROWS)})
FRAME.loc[:99, "a"] = FRAME.loc[550:, "y"] = -200


def test_the_warning_has_the_value_the_count_and_the_remedy(read):
    dataset, said = read(FRAME.drop(columns="b"), target="y")
    assert "-200 looks like a code for a missing value in 'y' (50 rows), 'a' (100 rows)" in said
    assert "--missing -200" in said
    assert dataset.labels.min() == -200
    assert "--missing 'y=-200'" in read(FRAME, target="y")[1]
    assert read(FRAME, target="y", keep=["a", "y"])[1] == ""


@pytest.mark.parametrize("form", ["csv", "decimal commas", "parquet"])
def test_stated_codes_are_missing_in_training_and_test(read, tmp_path, form):
    content = {"csv": FRAME, "decimal commas": FRAME.to_csv(sep=";", decimal=",", index=False)}
    options = ReadOptions(missing=["A=-200", "y=-200"])
    dataset, said = read(content.get(form, FRAME.to_parquet()), target="y", options=options)
    assert "looks like a code" not in said
    assert dataset.missing_codes == ("A=-200", "y=-200")
    assert dataset.features.isna().sum().to_dict() == {"a": 100, "b": 0}
    with pytest.warns(match="rows with no 'y'"):
        pd.testing.assert_frame_equal(load_test_set(tmp_path / "t", dataset).features, dataset.features)


def test_a_code_may_be_a_word_or_hold_in_every_column(read):
    frame = FRAME.assign(c=np.where(NORMAL > 1, "refused", NORMAL))
    dataset, _ = read(frame, target="y", options=ReadOptions(missing=[-200, "refused"]))
    expected = frame[:550].isin([-200, "refused"]).sum().drop("y")
    assert dataset.features.isna().sum().to_dict() == expected.to_dict()
    with pytest.raises(InputError, match="column 'd'"):
        read(frame, options=ReadOptions(missing="d=1"))


def test_a_negative_code_beside_a_few_levels():
    assert missing_value_codes(np.r_[np.arange(100) % 5 + 1, [-9] * 10]) == {-9.0: 10}
