"""CPU time that `load_dataset` takes for each column of a wide table, the best of three reads."""

import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pdd_nn.data import load_dataset

ROWS, COLUMNS = 40, 4000

values = np.random.default_rng(0).normal(size=(ROWS, COLUMNS))
TABLES = {
    "decimals": (values.round(2), {}),
    "decimal commas": (values.round(2), {"sep": ";", "decimal": ","}),
    "whole numbers": ((9 * values + 50).astype(int), {}),
    "categories": (np.array(["AA", "AB", "BB"])[np.digitize(values, [-0.5, 0.5])], {}),
}

warnings.simplefilter("ignore")
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "wide.csv"
    for kind, (cells, saved) in TABLES.items():
        frame = pd.DataFrame(cells).add_prefix("g").assign(label=["a", "b"] * (ROWS // 2))
        frame.to_csv(path, index=False, **saved)
        seconds = min(timeit.repeat(partial(load_dataset, path), timer=time.process_time, repeat=3, number=1))
        print(f"{kind}: {1000 * seconds / COLUMNS:.2f} ms a column")
