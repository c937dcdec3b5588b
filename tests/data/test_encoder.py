import json

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler

from pdd_nn.data import Encoder
from pdd_nn.errors import InputError

FRAME = pd.DataFrame(
    {
        "size": [1.0, 2.0, np.nan, 6.0],
        "colour": ["red", "blue", None, "red"],
        "pet": pd.Categorical(["cat", "dog", "dog", "dog"]),
    }
)


def test_numbers_match_scikit_learn():
    rng = np.random.default_rng(0)
    train, test = rng.normal(1e6, 3, (2, 50, 4))
    train[:, 2] = 1e6  # constant, and near enough to the test rows that they are not clipped
    encoded = Encoder.fit(train).transform(test)
    assert encoded.dtype == np.float32
    np.testing.assert_allclose(encoded, StandardScaler().fit(train).transform(test), rtol=1e-5)


def test_missing_values_and_categories():
    encoder = Encoder.fit(FRAME)
    names = ["size", "size is missing", "colour is missing", "colour = blue", "colour = red", "pet = cat"]
    assert [item.name for item in encoder.inputs] == names
    np.testing.assert_allclose(encoder.transform(FRAME)[2], [0, 1.5, 1.5, -0.5, -1, -0.5])


def test_an_unseen_category_switches_nothing_on():
    new = pd.DataFrame({"pet": ["fish"], "colour": ["green"], "size": [3]})
    np.testing.assert_allclose(Encoder.fit(FRAME).transform(new), [[0, -0.5, -0.5, -0.5, -1, -0.5]])


def test_a_category_is_the_same_as_integer_float_or_text():
    encoder = Encoder.fit(pd.DataFrame({"code": pd.Categorical([1, 2, 3])}))
    rows = encoder.transform(pd.DataFrame({"code": [2, 2.0, " 2"]}))
    assert (rows.argmax(1) == 1).all()


def test_restricted_needs_only_its_columns():
    encoder = Encoder.fit(FRAME)
    small = encoder.restrict([4, 3])
    assert small.columns == ["colour"]
    np.testing.assert_array_equal(small.transform(FRAME[["colour"]]), encoder.transform(FRAME)[:, [4, 3]])
    with pytest.raises(InputError, match="'size'"):
        encoder.transform(FRAME[["colour", "pet"]])


def test_json_round_trip():
    encoder = Encoder.fit(FRAME)
    assert Encoder.from_json(json.loads(json.dumps(encoder.to_json()))) == encoder


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_extreme_units_stay_finite(unit):
    encoder = Encoder.fit(np.array([[unit], [3 * unit]]))
    np.testing.assert_allclose(encoder.transform(np.array([[unit], [1e308]])), [[-1], [100]])


@pytest.mark.parametrize(("cell", "problem"), [(np.inf, "infinite"), ("oops", "not a number")])
def test_a_bad_number_is_named(cell, problem):
    with pytest.raises(InputError, match=f"column 'x', row 1: .* is {problem}"):
        Encoder.fit(pd.DataFrame({"x": [1, 2]})).transform(pd.DataFrame({"x": [1, cell]}))


def test_a_few_outliers_do_not_flatten_a_column():
    values = np.random.default_rng(0).normal(50, 4, (500, 1))
    values[::50] = 999_999
    encoded = Encoder.fit(values).transform(values)
    usual = values != 999_999
    np.testing.assert_allclose(
        encoded[usual], StandardScaler().fit_transform(values[usual, None])[:, 0], atol=1e-5
    )
    assert (encoded[~usual] == 100).all()
