import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pdd_nn.data import Encoder, Input
from pdd_nn.models.formula import formula
from pdd_nn.models.network import Layer, Network
from tests.models.synthetic import random_model

ENCODER = Encoder((Input("h1", 1.7e9, 3.0), Input("y", -2.0, 1e-3), Input("oil", 0.3, 0.5, "new")))
FUNCTIONS = {"tanh": math.tanh, "exp": math.exp, "relu": lambda z: max(z, 0)}


def model_of(answers, activation):
    rng = np.random.default_rng(0)
    layers = [Layer(rng.normal(size=shape), rng.normal(size=shape[0])) for shape in [(3, 3), (2, 3), (1, 2)]]
    network = Network.compacted(layers, rng.normal(size=(1, 3)), activation)
    return replace(random_model(0, answers, ()), encoder=ENCODER, networks=(network,))


@pytest.mark.parametrize(("answers", "activation"), [([0, 1], "tanh"), ("plain", "relu"), ("skewed", "tanh")])
def test_the_formula_computes_the_prediction_from_raw_cells(answers, activation):
    model, rng = model_of(answers, activation), np.random.default_rng(1)
    *lines, imputed = formula(model)
    assert imputed == "for a missing value, take h1 = 1700000000, y = -2"
    code = "\n".join(lines).replace("[oil = new]", "(oil == 'new')").replace("p(1)", "prediction")
    rows = pd.DataFrame(
        {"h1": rng.normal(1.7e9, 3, 20), "y": rng.normal(-2, 1e-3, 20), "oil": ["new", "old"] * 10}
    )
    expected = model.predict(rows) if model.response else model.probabilities(rows)[:, 1]
    for row, value in zip(rows.to_dict("records"), expected, strict=True):
        exec(code, FUNCTIONS, row)
        assert row["prediction"] == pytest.approx(value, rel=0.01, abs=0.002)


def test_each_of_many_classes_has_a_line():
    lines = formula(random_model(0, ["a", "b", "c"], (), density=0.2))
    assert [re.match(r"y\((.)\) = ", line)[1] for line in lines[:3]] == ["a", "b", "c"]


def test_a_large_network_has_no_formula():
    assert formula(random_model(0, [0, 1], (30,))) is None
