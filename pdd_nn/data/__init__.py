"""Reading tables, naming data sets and encoding columns. Nothing here imports torch."""

from pdd_nn.data.dataset import Dataset
from pdd_nn.data.encoder import Encoder, Input
from pdd_nn.data.named import DATASETS
from pdd_nn.data.sources import load_dataset
from pdd_nn.data.table import ReadOptions

__all__ = ["DATASETS", "Dataset", "Encoder", "Input", "ReadOptions", "load_dataset"]
