"""A front that is made by hand: its table, its plot and the choice of a network."""

from collections import OrderedDict
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

from pdd_nn.errors import InputError
from pdd_nn.pruning.front import PrunedFront, PrunedNetwork

NAME = r"$\frac{$"
BATCH = torch.ones(4, 10)


def network(first=80, second=20, width=10):
    """It has 100 weights at full width, apart from a frozen layer."""
    layers = {NAME: nn.Linear(10, 8), "frozen": nn.Linear(8, 2), "last": nn.Linear(2, width)}
    layers["frozen"].requires_grad_(False)
    for name, kept in ((NAME, first), ("last", second)):
        layers[name].weight.data.fill_(1).view(-1)[kept:] = 0
    return nn.Sequential(OrderedDict(layers)).eval()


def front_of(networks=None, **options):
    if networks is None:
        networks = [
            PrunedNetwork(0.07, 0.4, partial(network, 2, 5)),
            PrunedNetwork(0.1 + 0.2, float(np.float32(0.05)), partial(network, 20, 10)),
            PrunedNetwork(0.6, 0.01, partial(network, 40, 20)),
        ]
    return PrunedFront(networks, dense=network, call=lambda net: net(BATCH), **options)


@pytest.mark.parametrize(
    ("wish", "nonzeros"),
    [
        ({}, 60),
        ({"density": 1}, 60),
        ({"density": 0.3}, 30),
        ({"density": 0.2999}, 7),
        ({"score": 0.05}, 30),
        ({"score": 0.0499}, 60),
        ({"score": np.inf}, 7),
        ({"density": 0.6, "score": 0.1}, 30),
    ],
)
def test_select(wish, nonzeros):
    net = front_of().select(**wish)
    assert net[0].weight.count_nonzero() + net[2].weight.count_nonzero() == nonzeros


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({"density": 0.01}, r"the smallest has 0.07\. .* densities=\[0.01\]"),
        ({"score": 0}, "the best scores 0.01, at density 0.6"),
        ({"density": 0.1, "score": 0.1}, "at most 0.1 scores 0.1 or less: the best scores 0.4"),
        ({"density": 5}, "a share"),
        ({"density": np.nan}, "a share"),
        ({"score": np.nan}, "NaN"),
    ],
)
def test_select_says_why_none_qualifies(wish, message):
    with pytest.raises(InputError, match=message):
        front_of().select(**wish)


def test_the_table():
    table = front_of().to_frame()
    assert table.drop(columns=["density", "score"]).to_dict("list") == {
        "nonzeros": [7, 30, 60],
        "multiplications": [4 * (7 + 16), 4 * (30 + 16), 4 * (60 + 16)],
        f"density[{NAME}.weight]": [0.025, 0.25, 0.5],
        "density[last.weight]": [0.25, 0.5, 1],
    }


def test_structured_layers_are_measured_against_the_dense_ones():
    front = front_of([PrunedNetwork(0.9, 0.1, partial(network, 40, width=5))], example=BATCH, structured=True)
    row = front.to_frame().iloc[0]
    assert row["multiplications_per_row"] == 80 + 16 + 10
    assert row["density[last.weight]"] == 0.5 and row["latency"] > 0


def test_the_plot_keeps_names_as_text(tmp_path):
    figure = front_of().plot(tmp_path / "front.png")
    figure.savefig(tmp_path / "again.svg")
    scores, layers = figure.axes
    assert scores.lines[0].get_xydata()[0].tolist() == [0.07, 0.4]
    assert [label.get_text() for label in layers.get_yticklabels()] == [f"{NAME}.weight", "last.weight"]
    assert (tmp_path / "front.png").read_bytes().startswith(b"\x89PNG")


def test_a_deep_network_has_only_some_layers_named(tmp_path):
    def deep():
        return nn.Sequential(*(nn.Linear(2, 2) for _ in range(130)))

    figure = PrunedFront([PrunedNetwork(1, 0, deep)], deep, call=id).plot(tmp_path / "deep.svg")
    assert [label.get_text() for label in figure.axes[1].get_yticklabels()[:2]] == ["0.weight", "3.weight"]


def test_an_empty_front_says_so():
    front = front_of([])
    assert front.to_frame().empty and "0 networks" in repr(front)
    for method in (front.select, front.plot):
        with pytest.raises(InputError, match="stopped before"):
            method()


def test_the_repr_lists_the_networks():
    lines = repr(front_of(n_steps=2400, seed=3)).splitlines()
    assert "3 networks from 2,400 steps" in lines[0] and lines[3].split() == ["0.3", "0.05"]


def test_a_figure_that_is_shown_finds_its_network():
    front = front_of([PrunedNetwork(0.01, 1, network), PrunedNetwork(1 / 30, -2 / 3, partial(network, 0))])
    density, score = map(float, repr(front).splitlines()[3].split())
    in_table = float(front.to_frame()[["density"]].to_string().split()[-1])
    for wish in ({"density": density}, {"score": score}, {"density": in_table}):
        assert not front.select(**wish)[0].weight.any()
