"""Models with random weights and hostile names, to test storage and export without a search."""

from itertools import pairwise

import numpy as np
import pandas as pd

from pdd_nn.data import Encoder
from pdd_nn.models.model import Model
from pdd_nn.models.response import Response
from pdd_nn.training import Layer, Network, SparseNetClassifier

LABELS = ["'); import os #", '"""\\\n<b>{x}', "né 😀"]


def table(rows, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "label": rng.normal(1.7e9, 3, rows),
            '"""\nraise SystemExit #\\': np.where(rng.random(rows) < 0.2, np.nan, rng.normal(size=rows)),
            "{größe}": rng.choice(["it's", 'a"b', "☃", None], rows),
            "constant0": rng.choice(["on", "off"], rows),
            "": rng.exponential(size=rows),
            "unused": rng.normal(size=rows),
        }
    )


def classifier(classes, hidden=(4,), activation="tanh"):
    """Its front is a constant, a linear model, and a network with these hidden layers, which is chosen."""
    rng, encoder = np.random.default_rng(1), Encoder.fit(table(50, seed=0))
    used = np.array([item.column != "unused" for item in encoder.inputs])
    outputs = 1 if len(classes) == 2 else len(classes)

    def network(units, density):
        sizes = [len(used), *units, outputs]
        layers = [
            Layer(
                rng.normal(size=(after, before)) * (rng.random((after, before)) < density),
                rng.normal(size=after),
            )
            for before, after in pairwise(sizes)
        ]
        layers[0].weight[:, ~used] = 0
        return Network.compacted(
            layers, rng.normal(size=(outputs, len(used))) * used if units else None, activation
        )

    networks = [network((), 0), network((), 0.7), network(hidden, 0.8)]
    front = pd.DataFrame({"n_weights": [net.n_weights for net in networks], "val_loss": [0.9, 0.5, 0.1]})
    return SparseNetClassifier.from_parts(
        encoder=encoder,
        classes=np.array(classes),
        networks=networks,
        front=front,
        chosen=2,
        named_columns=True,
        parameters={"hidden": hidden, "class_weight": {classes[0]: 2.0}},
    )


RESPONSES = {
    "plain": Response(center=250.0, scale=40.0, low=90.0, high=420.0),
    "skewed": Response(center=3.0, scale=1.2, low=-1.0, high=7.5, offset=-2.5),
}


def mixed_table(rows, seed):
    """Columns of many sizes and kinds, under names that would be code if they were not escaped."""
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=(rows, 4)) * [3, 2e-5, 4e6, 1] + [20, 1e-4, -1e7, 0]
    numbers[rng.random(numbers.shape) < 0.05] = np.nan
    return pd.DataFrame(
        {
            "*/ int main; /*": numbers[:, 0],
            "größe": rng.choice(["it's", 'a"b??/', "☃", "A b", "a-b", None], rows),
            "a b": numbers[:, 1],
            "A_B": numbers[:, 2],
            "gear": pd.Categorical(rng.choice([3, 4, 12], rows)),
            '"\n#error \\': numbers[:, 3],
            "℃": rng.integers(0, 9, rows),
        }
    )


def random_model(seed, answers, hidden, activation="tanh", density=0.6, direct=True):
    """A model of `mixed_table`. `answers` is a list of labels, or a key of `RESPONSES`."""
    rng, encoder = np.random.default_rng(seed), Encoder.fit(mixed_table(200, seed=0))
    regresses = isinstance(answers, str)
    sizes = [len(encoder.inputs), *hidden, 1 if regresses or len(answers) == 2 else len(answers)]

    def weights(after, before):
        kept = rng.random((after, before)) < density
        return rng.normal(size=kept.shape) * kept / np.sqrt(1 + density * before)

    layers = [Layer(weights(after, before), rng.normal(0, 0.3, after)) for before, after in pairwise(sizes)]
    network = Network.compacted(layers, weights(sizes[-1], sizes[0]) if direct else None, activation)
    return Model(
        encoder=encoder,
        networks=(network if regresses else network.scaled(3),),
        front=pd.DataFrame({"n_weights": [network.n_weights]}),
        chosen=0,
        classes=None if regresses else np.array(answers),
        response=RESPONSES[answers] if regresses else None,
    )
