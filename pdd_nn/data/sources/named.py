"""The data sets that have a name: four that ship with scikit-learn, and the four of the paper's Table X."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.dataset import Dataset
from pdd_nn.data.sources import remote
from pdd_nn.errors import InputError
from pdd_nn.files import write_atomically

# Published: PlatEMO's file at a pinned commit, and its digest.
MAT_NAME = "Dataset_NN.mat"
MAT_SHA256 = "a29b5338e8e949f53a3977d0fc6ace075078b414876082fe7805ca7aa5bae121"
MAT_URL = (
    "https://raw.githubusercontent.com/BIMK/PlatEMO/68e9506affb9bd1d281f94acfb9eda1d1fa926d4/"
    "PlatEMO/Problems/Multi-objective%20optimization/Real-world%20MOPs/Dataset_NN.mat"
)


@dataclass(frozen=True)
class NamedDataset:
    subject: str
    rows: int
    columns: int
    classes: int
    matrix: str | None = None
    """Its name inside the paper's file. None for a set that ships with scikit-learn."""

    @property
    def summary(self) -> str:
        origin = "Table X" if self.matrix else "built in"
        return (
            f"{self.subject}: {self.rows:,} rows, {self.columns} columns, {self.classes} classes ({origin})"
        )


DATASETS = {
    "breast-cancer": NamedDataset("Wisconsin breast-cancer diagnoses", 569, 30, 2),
    "wine": NamedDataset("Wine cultivars", 178, 13, 3),
    "iris": NamedDataset("Iris species", 150, 4, 3),
    "digits": NamedDataset("Handwritten digits, 8 × 8", 1797, 64, 10),
    "australian": NamedDataset("Australian credit approval", 690, 14, 2, "Statlog_Australian"),
    "climate": NamedDataset("Climate model crashes", 540, 18, 2, "Climate"),
    "german": NamedDataset("German credit risk", 1000, 24, 2, "Statlog_German"),
    "sonar": NamedDataset("Sonar, mines against rocks", 208, 60, 2, "Connectionist_bench_Sonar"),
}
"""The data sets that have a name. Each entry has the set's `subject`, `rows`, `columns` and `classes`."""


def load_named(name: str, data_dir: str | Path | None) -> Dataset:
    """The set exactly as it is stored: every column, and the rows in their order."""
    if DATASETS[name].matrix is None:
        return _built_in(name)
    folder = data_dir or os.environ.get("PDD_NN_DATA")
    path = _find(name, Path(folder).expanduser()) if folder else _download(name)
    matrix = _read_matrix(name, path)
    features = pd.DataFrame(matrix[:, :-1], columns=[f"x{index}" for index in range(1, matrix.shape[1])])
    return Dataset(name, features, pd.Series(matrix[:, -1].astype(np.int64), name="label"), path.name)


def _built_in(name: str) -> Dataset:
    from sklearn import datasets

    stored = getattr(datasets, f"load_{name.replace('-', '_')}")(as_frame=True)
    labels = pd.Series(np.asarray(stored.target_names)[stored.target], name="label")
    return Dataset(name, stored.data.astype(np.float64), labels, "built in")


def _find(name: str, folder: Path) -> Path:
    for path in (folder / f"{name}.csv", folder / MAT_NAME):
        if path.is_file():
            return path
    if folder.name == MAT_NAME and folder.is_file():
        return folder
    raise InputError(
        f"{folder} holds neither {name}.csv nor {MAT_NAME}. Put one of them there, "
        f"or leave out --data and PDD_NN_DATA to have {MAT_NAME} downloaded."
    )


def _download(name: str) -> Path:
    path = remote.cache_folder() / MAT_NAME
    if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == MAT_SHA256:
        return path
    url = os.environ.get("PDD_NN_MAT_URL") or MAT_URL

    def attempt() -> bytes:
        received = remote.download(url)
        if hashlib.sha256(received).hexdigest() != MAT_SHA256:
            raise OSError("the file that arrived has the wrong SHA-256")
        return received

    try:
        write_atomically(path, remote.with_retries(attempt))
    except OSError as error:
        raise InputError(
            f"could not download {name!r}: {error}\nFetch {url} another way and save it as {path}, "
            f"or name a folder that holds it with --data."
        ) from error
    return path


def _read_matrix(name: str, path: Path) -> NDArray[np.float64]:
    from scipy.io import loadmat

    known = DATASETS[name]
    try:
        if path.suffix == ".mat":
            stored = loadmat(path, simplify_cells=True)["Dataset"][known.matrix]
        else:
            stored = pd.read_csv(path, dtype=str).map(float)  # exact, unlike the parser's own
        matrix = np.asarray(stored, dtype=np.float64)
    except Exception as error:  # a damaged .mat fails in many ways
        raise InputError(f"{path} does not hold the paper's {name!r} data: {error}") from error
    if matrix.shape != (known.rows, known.columns + 1) or not np.isfinite(matrix).all():
        raise InputError(
            f"{path} does not hold the paper's {name!r} data, which are {known.rows} rows "
            f"of {known.columns} numbers and a label, with no missing values"
        )
    return matrix
