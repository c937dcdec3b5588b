"""A model answers alike, whoever read its rows."""

import csv
import json
import warnings
from dataclasses import replace
from io import StringIO
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from pdd_nn.data import Encoder, Schema, as_frame, load_dataset
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.models.export import exported
from pdd_nn.models.model import Model
from pdd_nn.models.network import Layer, Network
from pdd_nn.models.response import Response
from pdd_nn.models.saved import write_model
from pdd_nn.training import SparseNetClassifier, load_model

pytestmark = pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")

# For each kind of column, its values, each with the ways to write it.
KINDS = {
    "booleans": [["TRUE", "True", "true"], ["FALSE", "False", "false"]],
    "booleans and missing": [["TRUE", "true"], ["False"], ["", "?"]],
    "numbers and missing": [["1.5", " 1.50"], ["-2", "-2.0"], ["4e1"], ["", " ", "?", "NA", "None", "-"]],
    "codes": [["02911"], ["00501"], ["60455"]],
    "codes and missing": [["007"], ["12"], ["", "NULL"]],
    "None": [["None"], ["Low"], ["High", " High "]],
    "None and missing": [["None", "", "?"], ["Stone"]],
    "words and missing": [["red"], ["Red"], ["", "?", "N/A", "#NA"], ["Köln", "Ko\u0308ln"]],
    "words and digits": [["2"], ["4", "4.0"], ["more"], ["many"], ["lots"]],
    "quoted": [["'a b'"], ["'c'"], ["'?'"]],
    "money": [["$1,234.50"], ["$2,000"], ["(3)"], ["12%"]],
    "decimal commas": [["1,5"], ["2,250"], ["1.000"], ["", "?"]],
}
ROWS = 48


def random_model(encoder, schema, hidden=(), outputs=1, **answers):
    rng, sizes = np.random.default_rng(0), [len(encoder.inputs), *hidden, outputs]
    layers = [
        Layer(rng.normal(size=(after, before)) / before**0.5, rng.normal(size=after))
        for before, after in pairwise(sizes)
    ]
    network = Network.compacted(layers, None, "relu")
    front = pd.DataFrame({"n_weights": [network.n_weights]})
    answers = answers or {"classes": np.array(["a", "b"], dtype=object)}
    return Model(encoder=encoder, networks=(network,), front=front, chosen=0, schema=schema, **answers)


def as_module(model):
    names = {}
    exec(exported(model, "python"), names)
    return names


def readings(path):
    with path.open(encoding="utf-8", newline="") as file:
        return {"pandas": pd.read_csv(path), "DictReader": pd.DataFrame(csv.DictReader(file))}


@settings(
    max_examples=30,
    phases=[Phase.generate],
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=4, unique=True),
    st.sampled_from(["file", "pandas", "DictReader"]),
    st.integers(0, 1000),
)
def test_every_way_in_gives_the_same_answers(cli, tmp_path, kinds, trained_on, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "t.csv"
    parsed = {kind: rng.permutation(ROWS) % len(KINDS[kind]) for kind in kinds}
    cells = {kind: [rng.choice(KINDS[kind][i]) for i in parsed[kind]] for kind in kinds}
    written = pd.DataFrame(cells).assign(label=["a", "b"] * (ROWS // 2))
    written.to_csv(path, index=False)
    if trained_on == "file":
        dataset = load_dataset(path)
        frame, schema = dataset.features, Schema.of(dataset)
    else:
        frame, schema = Schema.learn(readings(path)[trained_on][kinds])
    model = random_model(Encoder.fit(frame), schema)
    write_model(model, tmp_path / "model", overwrite=True)
    expected = model.probabilities(frame)[:, 1]

    # Rows are answered alike exactly when they mean the same.
    sorts = pd.DataFrame(parsed).groupby(kinds).ngroup()
    assert pd.Series(expected.round(9)).groupby(sorts).nunique().max() == 1
    assert len(set(expected.round(9))) == sorts.nunique()

    # A few rows alone give pandas other ideas about their types.
    few, estimator, module = rng.choice(ROWS, 3), load_model(tmp_path / "model"), as_module(model)
    for rows in (np.arange(ROWS), few):
        written.iloc[rows].to_csv(path, index=False)
        printed = cli("predict", tmp_path / "model", path, "--probabilities")
        assert "never saw" not in printed.err
        answers = {"predict": pd.read_csv(StringIO(printed.out))["p(b)"]}
        for reader, new in readings(path).items():
            if reader == "pandas" and "decimal commas" in kinds and new["decimal commas"].dtype.kind == "f":
                continue  # pandas has made 1 of 1.000, which nothing can undo
            with warnings.catch_warnings(action="error"):
                answers[reader] = estimator.predict_proba(new)[:, 1]
            answers[f"{reader}, export"] = [module["predict_proba"](row)[1] for row in new.to_dict("records")]
        for way, found in answers.items():
            np.testing.assert_allclose(found, expected[rows], atol=2e-6, err_msg=way)


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        ("blank-among-numbers.csv", {"total": 2, "depth": 1}),
        ("zip-codes.csv", {"zip": 6, "width": 1}),
        ("excel-booleans.csv", {"member": 1, "depth": 1}),
    ],
)
def test_a_frame_of_text_is_typed_as_its_file_is(tables, name, inputs):
    from_file = Encoder.fit(load_dataset(tables / name).features)
    assert pd.Series([item.column for item in from_file.inputs]).value_counts().to_dict() == inputs
    assert Encoder.fit(readings(tables / name)["DictReader"].drop(columns="label")) == from_file


def test_booleans_that_pandas_made_numbers_are_still_read_as_text(tables):
    by_pandas, as_text = (rows[["member"]] for rows in readings(tables / "python-booleans.csv").values())
    encoder = Encoder.fit(by_pandas)
    np.testing.assert_array_equal(encoder.transform(as_text), encoder.transform(by_pandas))


def test_padded_quantities_stay_numbers():
    times = [f"{minutes // 60:02}{minutes % 60:02}" for minutes in range(0, 1440, 10)]
    assert Encoder.fit(pd.DataFrame({"departure": times})).categorical_columns == []


FRAME = pd.DataFrame({"size": [1.0, 2.0, None, 6.0], "zone": pd.Categorical(["3", "1", "2", None])})
OTHER_FRAMES = {
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "Arrow": pa.table,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "pandas on Arrow": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "nullable pandas": pd.DataFrame.convert_dtypes,
}


@pytest.mark.parametrize("convert", OTHER_FRAMES.values(), ids=OTHER_FRAMES)
def test_any_frame_is_read_by_name_and_keeps_its_categories(convert):
    encoder = Encoder.fit(FRAME)
    assert Encoder.fit(convert(FRAME)) == encoder
    assert encoder.categorical_columns == ["zone"]
    np.testing.assert_array_equal(
        encoder.transform(convert(FRAME[["zone", "size"]])), encoder.transform(FRAME)
    )


def test_dicts_are_rows_and_arrays_are_no_frames():
    encoder = Encoder.fit(FRAME)
    for rows in (FRAME.to_dict("records"), csv.DictReader(StringIO(FRAME.to_csv()))):
        np.testing.assert_array_equal(encoder.transform(rows), encoder.transform(FRAME))
    assert as_frame(np.ones((2, 2))) is as_frame([[1, 2]]) is None


def test_names_match_in_any_case_and_by_position_without_a_header():
    model = random_model(Encoder.fit(FRAME), Schema(headerless_layouts=[["size", "zone"]]))
    expected, renamed = model.probabilities(FRAME), FRAME.set_axis(["\ufeffSize", " ZONE"], axis=1)
    np.testing.assert_array_equal(model.probabilities(renamed), expected)
    np.testing.assert_array_equal(model.probabilities(FRAME.set_axis([0, 1], axis=1)), expected)
    assert as_module(model)["predict_proba"](renamed.iloc[0]) == pytest.approx(expected[0])


def test_python_warns_of_unseen_categories():
    frame, schema = Schema.learn(pd.DataFrame({"pet": ["cat", "dog", "dog"]}))
    with pytest.warns(PddWarning, match="'pet' has categories that training never saw: 'fish'$"):
        schema.apply([{"pet": "fish"}, {"pet": "DOG"}, {"pet": None}], Encoder.fit(frame))


def test_a_stray_word_in_a_frame_is_warned_of():
    with pytest.warns(
        PddWarning, match="row 30: 'oops' is not a number, so the column is read as categories"
    ):
        assert Encoder.fit(pd.DataFrame({"x": [*range(30), "oops"]})).categorical_columns == ["x"]


@pytest.mark.parametrize("cell", ["1,234", "warm", "inf", "1_000"])
def test_the_export_refuses_what_the_package_refuses(cell):
    model = random_model(Encoder.fit(FRAME[["size"]]), Schema())
    with pytest.raises(InputError, match="column 'size'"):
        model.predict([{"size": cell}])
    with pytest.raises(ValueError, match="column 'size'"):
        as_module(model)["predict"]({"size": cell})


@pytest.mark.parametrize("offset", [None, -2.0])
def test_a_large_regressor_exports(offset):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 40))).add_prefix("x")
    model = random_model(Encoder.fit(rows), Schema(), (128, 48), response=Response(1, 2, -0.5, 2.5, offset))
    assert model.network.n_weights > 10_000
    found = list(map(as_module(model)["predict"], rows.to_dict("records")))
    np.testing.assert_allclose(found, model.predict(rows), atol=1e-4)
    assert len(set(found)) > 5


def test_a_threshold_exports():
    model = random_model(Encoder.fit(FRAME), Schema())
    shares = model.probabilities(FRAME)[:, 1]
    strict = replace(model, threshold=float(np.sort(shares)[-2:].mean()))
    found = list(map(as_module(strict)["predict"], FRAME.to_dict("records")))
    assert found == ["b" if share == shares.max() else "a" for share in shares]


@pytest.mark.parametrize("case", json.loads((Path(__file__).parent / "encoders-v1.json").read_text("utf-8")))
def test_encoders_of_format_1_give_what_they_gave(case):
    encoder, rows = Encoder.from_json(case["inputs"], case["categories"]), pd.DataFrame({"x": case["cells"]})
    expected = np.array(case["encoded"])
    np.testing.assert_allclose(encoder.transform(rows), expected, atol=1e-6)
    for place in range(len(encoder.inputs)):
        np.testing.assert_allclose(encoder.restrict([place]).transform(rows), expected[:, [place]], atol=1e-6)


def test_the_estimator_reads_any_frame_as_train_reads_its_file(tables):
    rows = pd.read_csv(tables / "blank-among-numbers.csv")
    fitted = SparseNetClassifier(hidden=(), max_evals=20, random_state=0).fit(
        rows[["total", "depth"]], rows.label
    )
    assert fitted.encoder_.categorical_columns == []
    for convert in (pl.from_pandas, pa.table):
        np.testing.assert_array_equal(
            fitted.predict_proba(convert(rows[["depth", "total"]])), fitted.predict_proba(rows)
        )
