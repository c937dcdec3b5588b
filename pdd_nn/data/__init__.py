"""Reading tables, naming data sets and encoding columns. Nothing here imports torch."""

from pdd_nn.data.dataset import Dataset
from pdd_nn.data.encoder import Encoder, Input
from pdd_nn.data.parsing.frames import as_frame
from pdd_nn.data.schema import Schema
from pdd_nn.data.sources import load_dataset
from pdd_nn.data.sources.named import DATASETS
from pdd_nn.data.sources.test_set import load_test_set
from pdd_nn.data.table import ReadOptions

__all__ = [
    "DATASETS",
    "Dataset",
    "Encoder",
    "Input",
    "ReadOptions",
    "Schema",
    "as_frame",
    "load_dataset",
    "load_test_set",
]
