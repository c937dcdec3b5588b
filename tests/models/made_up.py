"""Classifiers with random weights and hostile names, to test storage and export without a search."""

from itertools import pairwise

import numpy as np
import pandas as pd

from pdd_nn.data import Encoder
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
