"""One way in for every source of data."""

from pathlib import Path

from pdd_nn.data.dataset import Dataset
from pdd_nn.data.named import DATASETS, load_named
from pdd_nn.errors import unknown


def load_dataset(
    source: str | Path, *, target: str | None = None, data_dir: str | Path | None = None
) -> Dataset:
    if source not in DATASETS:
        raise unknown("data set", str(source), DATASETS)
    return load_named(str(source), data_dir)
