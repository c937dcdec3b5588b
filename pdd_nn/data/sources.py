"""One way in for every source of data: a name, `uci:ID` or a file."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from pdd_nn.data.cells import read_categories, read_numbers
from pdd_nn.data.dataset import Dataset
from pdd_nn.data.encoder import Encoder
from pdd_nn.data.formats import read_table, read_text
from pdd_nn.data.named import DATASETS, load_named
from pdd_nn.data.screening import build_dataset, some
from pdd_nn.data.table import ReadOptions, Table, folded
from pdd_nn.data.uci import UciSet, fetch_uci
from pdd_nn.errors import InputError, PddWarning, unknown


def load_dataset(
    source: str | Path,
    *,
    target: str | None = None,
    data_dir: str | Path | None = None,
    drop: Iterable[str] = (),
    keep: Iterable[str] = (),
    categorical: Iterable[str] = (),
    options: ReadOptions | None = None,
) -> Dataset:
    """A labelled table from one of `DATASETS`, from `uci:ID` or from a file.

    The target is by default the column called target, label or class, or else the last one. Identifiers,
    dates and constant columns are left out with a warning, unless they are in `keep`; the sets of `DATASETS`
    come as they are stored. `data_dir`, or else PDD_NN_DATA, is a folder with the sets of Table X.
    """
    drop, keep, categorical = ([x] if isinstance(x, str) else list(x) for x in (drop, keep, categorical))
    dropped = dict.fromkeys(drop, "dropped on request")
    if _is_named(source):
        dataset = load_named(str(source).lower(), data_dir)
        if not (drop or categorical) and folded(target or dataset.target) == dataset.target:
            return dataset
        table, name = _as_table(dataset), dataset.name
    elif _is_uci(source):
        found = fetch_uci(str(source))
        table, name = _uci_table(found, str(source)), f"{found.title} ({source})"
        target = table.require(target) if target else _only_target(found, str(source))
        others = {
            column: f"UCI gives it the role {role}"
            for column, role in found.roles.items()
            if role != "Feature" and table.find(column) not in (target, *map(table.require, keep))
        }
        dropped, categorical = others | dropped, categorical + found.categorical
    else:
        table = read_table(_existing(source), options or ReadOptions(), [target] if target else [])
        name = table.source
    return build_dataset(table, name, target, drop=dropped, keep=keep, categorical=categorical)


def load_inputs(
    source: str | Path,
    encoder: Encoder,
    *,
    also: Collection[str] = (),
    headerless_layouts: Iterable[Sequence[str]] = (),
    data_dir: str | Path | None = None,
    options: ReadOptions | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Rows to predict: the columns that `encoder` needs, typed as it needs them, and those in `also` as text.

    A file without a header takes its names from the one of `headerless_layouts` that is as wide as it is.
    """
    if _is_named(source):
        table = _as_table(load_named(str(source).lower(), data_dir))
    elif _is_uci(source):
        table = _uci_table(fetch_uci(str(source)), str(source))
    else:
        table = read_table(_existing(source), options or ReadOptions(), [*encoder.columns, *also])
    if table.headerless:
        table = _named_by_position(table, list(headerless_layouts))
    if absent := [name for name in encoder.columns if table.find(name) is None]:
        raise InputError(
            f"{table.source} lacks columns that the network needs: {some(absent, 20)}. "
            f"It has {some(table.columns, 10)}."
        )
    if table.blank_lines:
        message = f"{table.source}: no prediction for the empty rows {some(table.blank_lines)}"
        warnings.warn(message, PddWarning, stacklevel=2)
    categorical = set(encoder.categorical_columns)
    inputs = {
        name: (read_categories if name in categorical else read_numbers)(table, table.require(name))
        for name in encoder.columns
    }
    texts = {name: table.columns[name].cast(pa.string()).to_pandas() for name in map(table.require, also)}
    rows = pd.RangeIndex(len(table.lines))
    return pd.DataFrame(inputs, index=rows), pd.DataFrame(texts, index=rows)


def _is_named(source: str | Path) -> bool:
    return isinstance(source, str) and source.lower() in DATASETS


def _is_uci(source: str | Path) -> bool:
    return isinstance(source, str) and source.lower().startswith("uci:")


def _existing(source: str | Path) -> Path:
    path = Path(source).expanduser()
    if "://" in str(source):
        raise InputError(f"{source} is an address. Download the file, and name that instead.")
    try:
        if path.exists():
            return path
        if isinstance(source, str) and not path.suffix and path.name == source:
            raise unknown("data set", source, DATASETS)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    raise InputError(f"there is no file {path}")


def _as_table(dataset: Dataset) -> Table:
    columns = {str(name): pa.array(cells) for name, cells in dataset.features.items()}
    columns[dataset.target] = pa.array(dataset.labels.tolist())
    return Table(dataset.name, dataset.form, columns, range(1, len(dataset.labels) + 1))


def _uci_table(found: UciSet, source: str) -> Table:
    table = read_text(found.csv.encode(), source, ReadOptions(delimiter=",", decimal=".", header=1))
    return replace(table, form="UCI Machine Learning Repository")


def _only_target(found: UciSet, source: str) -> str:
    targets = [column for column, role in found.roles.items() if role == "Target"]
    if len(targets) == 1:
        return targets[0]
    problem = "several targets" if targets else "no target"
    raise InputError(
        f"{source} has {problem}. Choose with --target from: {some(targets or found.roles, 40)}."
    )


def _named_by_position(table: Table, layouts: list[Sequence[str]]) -> Table:
    for names in layouts:
        if len(names) == len(table.columns):
            return replace(table, columns=dict(zip(names, table.columns.values(), strict=True)))
    widths = " or ".join(str(len(names)) for names in layouts)
    raise InputError(
        f"{table.source} has no header, so its {len(table.columns)} columns cannot be matched by name. "
        f"Add a line with their names" + (f", or give {widths} columns, as in training." if layouts else ".")
    )
