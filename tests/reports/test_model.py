import io
import re

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

from pdd_nn.data import Dataset, Encoder
from pdd_nn.evaluation import Split, assess
from pdd_nn.models.costs import costs
from pdd_nn.models.model import Model
from pdd_nn.models.network import Layer, Network
from pdd_nn.models.response import Response
from pdd_nn.reports.model.diagram import MOST_EDGES, lay_out
from pdd_nn.reports.model.html import model_page
from pdd_nn.reports.model.plots import plot_front
from pdd_nn.reports.model.terminal import print_front, print_understood
from pdd_nn.reports.model.wording import in_units
from pdd_nn.training import SparseNetClassifier, SparseNetRegressor


def random_network(*widths):
    rng = np.random.default_rng(0)
    layers = [
        Layer(rng.normal(size=shape), np.zeros(shape[0])) for shape in zip(widths[1:], widths, strict=False)
    ]
    return Network.compacted(layers, None, "relu")


def reported(dataset, network, **answers):
    """What the terminal and the page say of a network that was never trained."""
    encoder, split = Encoder.fit(dataset.features), Split.stratified(dataset, 0.25, seed=0)
    figures = {"n_weights": network.n_weights, "train_error": 0.0, "val_error": 0.0, "val_loss": 0.0}
    front = costs([network], encoder).assign(
        **figures, n_columns=len(network.inputs), n_units=network.n_units
    )
    search = {"seed_": 0, "n_evals_": 1, "stopped_": "budget"}
    model = Model(encoder=encoder, networks=(network,), front=front, chosen=0, search=search, **answers)
    estimator = SparseNetRegressor if dataset.task == "regress" else SparseNetClassifier
    assessment, console = assess(estimator.from_model(model), split), Console(file=io.StringIO(), width=80)
    print_understood(split, console)
    print_front(assessment, console)
    return console.file.getvalue(), model_page(assessment, plot_front(assessment))


@pytest.mark.parametrize(
    ("value", "like", "text"),
    [
        (4.567, None, "4.57"),
        (54490.3, None, "54,490"),
        (12.3456, 0.5, "12.346"),
        (-0.001, 2, "0.00"),
        (0, None, "0"),
        (3.21e-9, None, "3.21e-09"),
        (4e15, 2, "4e+15"),
    ],
)
def test_figures_in_the_targets_units(value, like, text):
    assert in_units(value, like) == text


def test_the_diagram_of_a_large_network_has_its_strongest_weights():
    network = random_network(40, 256, 64, 3)
    network.layers[1].weight[7, 9] = -500
    diagram = lay_out(network, [f"c{i}" for i in range(40)], "abc")
    assert (len(diagram.edges), diagram.all_edges) == (MOST_EDGES, network.n_weights)
    assert diagram.edges[-1].weight == -500


def test_many_classes_and_columns_make_a_short_report():
    features = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 300))).add_prefix("c")
    dataset = Dataset("wide", features, pd.Series(np.arange(400) % 100, name="y"))
    text, page = reported(dataset, random_network(300, 40, 20, 100), classes=np.arange(100))
    assert len(text.splitlines()) < 50
    assert "and 260 more" in text
    assert "The commonest mistakes" in page
    assert "As a formula" not in page
    assert page.count("<tr") < 250


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "unit"),
    [
        (lambda x: x, 1e-12),
        (lambda x: x, 1e30),
        (lambda x: np.exp(3 * x), 1),
        (lambda x: (x > 2) * x, 1),
        (np.zeros_like, 1),
    ],
    ids=["tiny", "huge", "skewed", "mostly zero", "constant"],
)
def test_odd_targets_give_plain_figures(values, unit):
    x = np.random.default_rng(0).normal(size=200)
    labels = pd.Series(values(x) * unit, name="y")
    response = Response(float(labels.median()), unit, float(labels.min()), float(labels.max()))
    dataset = Dataset("odd", pd.DataFrame({"x": x}), labels, task="regress")
    text, page = reported(dataset, random_network(1, 1), response=response)
    assert "test RMSE" in text
    assert not re.search(r"\b(nan|inf|None)\b|\d{13}", text + re.sub("<[^>]*>", " ", page))
