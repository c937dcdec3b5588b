"""Reading tables, naming data sets and encoding columns. Nothing here imports torch."""

from pdd_nn.data.dataset import Dataset
from pdd_nn.data.encoder import Encoder, Input
from pdd_nn.data.named import DATASETS
from pdd_nn.data.sources import load_dataset

__all__ = ["DATASETS", "Dataset", "Encoder", "Input", "load_dataset"]
