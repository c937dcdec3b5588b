"""Dates, missing numbers, codes, spellings and limits: the same in `predict` and in every export."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from pdd_nn.data import Encoder, Schema
from pdd_nn.errors import PddWarning
from pdd_nn.models.export import exported
from pdd_nn.models.export.c import to_c
from pdd_nn.models.formula import formula
from pdd_nn.models.model import Model
from pdd_nn.models.network import Layer, Network
from pdd_nn.models.response import Response
from pdd_nn.models.saved import read_model, write_model
from pdd_nn.training import SparseNetRegressor
from tests.models.compiled import Program, date_parts
from tests.models.test_export import run_onnx

RNG = np.random.default_rng(0)
N = 300
WIDE = Response(0.0, 1.0, -1e3, 1e3)
WHEN = pd.Series(pd.Timestamp("1968-03-01") + pd.to_timedelta(RNG.integers(2 * 10**6, size=N), "min"))
ROWS = pd.DataFrame(
    {
        "when": WHEN.mask(RNG.random(N) < 0.1),
        "size": np.where(RNG.random(N) < 0.2, np.nan, RNG.normal(20, 3, N)),
        "tick": np.where(RNG.random(N) < 0.5, np.nan, 1.0),
    }
)


def model_of(rows, response=WIDE, hidden=0, **schema_fields):
    """It reads every input. Hidden units make it too large for an unrolled header."""
    frame, schema = Schema.learn(rows)
    encoder, rng = Encoder.fit(frame), np.random.default_rng(1)
    n = len(encoder.inputs)
    shapes = [(hidden, n), (1, hidden)] if hidden else [(1, n)]
    layers = [Layer(rng.normal(size=shape) / shape[1] ** 0.5, np.zeros(shape[0])) for shape in shapes]
    network = Network.compacted(layers, None, "tanh")
    return Model(
        encoder=encoder,
        networks=(network,),
        front=pd.DataFrame({"n_weights": [network.n_weights]}),
        chosen=0,
        response=response,
        schema=replace(schema, **schema_fields),
    )


def in_python(model, rows):
    module = {}
    exec(exported(model, "python"), module)
    return np.array([module["predict"](row) for row in rows.to_dict("records")])


def in_onnx(model, rows):
    seconds = {name: (rows[name] - pd.Timestamp(0)).dt.total_seconds() for name in model.used.date_columns}
    return run_onnx(model, rows.assign(**seconds), ["prediction"])[0]


def every_export(model, rows, folder):
    headers = {"real": to_c(model, "real").source, "whole": to_c(model, "whole", integer=True).source}
    headers["fast"] = to_c(model, "fast", integer=True, prefer="speed").source
    program = Program(headers, folder)
    x = model.encoded(rows) if model.encoder.date_columns else rows.to_numpy()
    write_model(model, folder / "saved")
    return {
        "saved": read_model(folder / "saved").predict(rows),
        "python": in_python(model, rows),
        "onnx": in_onnx(model, rows),
        "torch": model.to_module()(torch.tensor(x)).detach().numpy(),
        **{name: program.answers(name, rows)[0] for name in headers},
    }


def assert_all_agree(answers, expected):
    for name, found in answers.items():
        np.testing.assert_allclose(
            found, expected, atol=0.03 if name in ("whole", "fast") else 1e-4, err_msg=name
        )


@pytest.mark.parametrize("hidden", [0, 4])
def test_dates_and_missing_numbers(hidden, tmp_path):
    model = model_of(ROWS, hidden=hidden)
    assert {"when is missing", "size is missing", "tick is missing"} < {i.name for i in model.used.inputs}
    assert_all_agree(every_export(model, ROWS, tmp_path), model.predict(ROWS))


def test_the_python_export_reads_dates_as_training_wrote_them():
    text = ROWS.assign(when=ROWS.when.dt.strftime("%m/%d/%y %I:%M %p"))
    model = model_of(text)
    np.testing.assert_allclose(in_python(model, text), model_of(ROWS).predict(ROWS), atol=1e-4)
    with pytest.raises(ValueError, match="is not written like the dates of training"):
        in_python(model, text.assign(when="31/01/70"))


def test_the_formula_defines_the_parts_of_a_date():
    rows = ROWS.dropna(subset="when")[["when"]]
    model = model_of(rows)
    lines, parts = formula(model), date_parts(rows.when)
    assert "season_sin is sin(2 pi trend / 365.2425)" in lines
    code = re.sub(r"\[(\S+) = (\w+)\]", r"(\1 == '\2')", lines[0]).replace("(when)", "")
    exec(code, parts)
    np.testing.assert_allclose(parts["y"], model.predict(rows), atol=0.01)


def test_stated_codes_are_missing_values(tmp_path):
    rows = ROWS[["size", "tick"]]
    model, coded = model_of(rows, missing_codes=["size=-200", "9"]), rows.fillna({"size": -200, "tick": 9})
    assert_all_agree(every_export(model, coded, tmp_path), model_of(rows).predict(rows))
    assert "a missing value is also written as size = -200 or 9, tick = 9" in formula(model)


@pytest.mark.parametrize("response", [Response(1.234, 7.0, 0.0, 90.0), Response(0.0, 12.0, -15.0, 2.0, 0.0)])
def test_no_export_goes_below_a_limit_of_zero(response, tmp_path):
    rows = ROWS[["size", "tick"]]
    for name, found in every_export(model_of(rows, response), rows, tmp_path).items():
        assert 0 <= found.min() < 1e-6 and found.max() > 1, name


def test_onnx_takes_categories_as_training_spelled_them():
    rows = pd.DataFrame(
        {
            "veneer": RNG.choice(["None", "Brick", "Stone ", "", "NA"], N),
            "grade": pd.Categorical(RNG.choice(["1.0", "2.0", "3.50"], N)),
            "answer": RNG.choice(["yes", "Yes", "'no'"], N),
        }
    )
    model = model_of(rows)
    np.testing.assert_allclose(in_onnx(model, rows.astype(object)), model.predict(rows), atol=1e-5)
    others = pd.DataFrame({"veneer": ["brick", "?"], "grade": ["2", "1"], "answer": ["no", "NO"]})
    np.testing.assert_allclose(in_onnx(model, others), model.predict(others), atol=1e-5)


@pytest.mark.parametrize("predict", [Model.predict, in_python])
def test_new_categories_and_clipped_numbers_are_warned_of(predict):
    rows = pd.DataFrame({"pet": ["cat", "dog", "eel"] * 2, "size": np.arange(6.0)})
    model = model_of(rows)
    with warnings.catch_warnings(action="error"):
        predict(model, rows.assign(pet="Cat"))
    with pytest.warns(Warning, match="column 'pet' has .* never saw: 'fox'"):
        predict(model, rows.assign(pet="fox"))
    with pytest.warns(Warning, match="over 100 standard deviations.*clipped"):
        predict(model, rows.assign(size=1e4))


def test_a_fit_learns_from_a_weekday_and_from_a_missing_number_and_says_what_it_clips():
    X = pd.DataFrame({"day": WHEN.dt.strftime("%d.%m.%Y"), "tick": ROWS.tick, "odd": ROWS["size"]})
    X.loc[:4, "odd"] = 1e9 + np.arange(5)
    y = 3.0 * (WHEN.dt.day_name() == "Sunday") + 2 * ROWS.tick.isna()
    with pytest.warns(PddWarning, match="5 of 200 rows lie over 100 standard deviations .* in 'odd'"):
        fitted = SparseNetRegressor(hidden=(), max_evals=40, random_state=0).fit(X[:200], y[:200])
    assert fitted.score(X[200:], y[200:]) > 0.98
