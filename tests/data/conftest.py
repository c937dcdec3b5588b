import warnings
from pathlib import Path

import pandas as pd
import pytest

from pdd_nn.data import load_dataset


@pytest.fixture
def tables():
    """Small synthetic files, each with a trait of some real one."""
    return Path(__file__).parent / "tables"


@pytest.fixture
def read(tmp_path):
    """Loads a path, or a file made of a frame, text or bytes. Gives the Dataset, and its warnings as text."""

    def load(source, **options):
        if isinstance(source, pd.DataFrame):
            source = source.to_csv(index=False)
        if not isinstance(source, Path):
            (tmp_path / "t").write_bytes(source.encode() if isinstance(source, str) else source)
            source = tmp_path / "t"
        with warnings.catch_warnings(record=True, action="always") as caught:
            dataset = load_dataset(source, **options)
        return dataset, "\n".join(str(warning.message) for warning in caught)

    return load
