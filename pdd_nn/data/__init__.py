"""From a file or a data frame to a network's inputs. Nothing here imports torch.

sources/    named sets, UCI and files: `load_dataset` and `load_test_set`
formats/    a file's bytes become a `Table`
inference/  the target, the task and the features are chosen, which gives a `Dataset`
parsing/    cells become numbers, categories, dates or missing values
table.py    `Table`, a file's unparsed cells, and `ReadOptions`
dataset.py  `Dataset`, features and labels with an account of how they were read
encoder.py  `Encoder`: standardization, imputation, missing indicators, one-hot encoding and date parts
schema.py   `Schema`, which matches new rows to the columns of training
samples.py  encoded rows with their targets
splits.py   splitting rows
limits.py   the largest sizes that are read

Among the sub-packages, imports point one way: sources → formats, inference → parsing.
"""

from pdd_nn.data.dataset import Dataset
from pdd_nn.data.encoder import Encoder, Input
from pdd_nn.data.parsing.frames import as_frame
from pdd_nn.data.schema import Schema
from pdd_nn.data.sources import load_dataset, load_test_set
from pdd_nn.data.sources.named import DATASETS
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
