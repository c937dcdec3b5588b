"""Loading a training set or a test set from any source: a name, `uci:ID` or a file."""

import warnings
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import pandas as pd
import pyarrow as pa

from pdd_nn.data.dataset import Dataset, Task
from pdd_nn.data.formats import libsvm, read_table, read_text
from pdd_nn.data.inference.labels import labelled_rows
from pdd_nn.data.inference.roles import read_role, spelled_like
from pdd_nn.data.inference.screening import build_dataset
from pdd_nn.data.inference.summary_rows import without_summary_rows
from pdd_nn.data.parsing.columns import key_of, read_categories, read_numbers, without_codes
from pdd_nn.data.parsing.dates import read_dates
from pdd_nn.data.schema import Schema, with_columns
from pdd_nn.data.sources.named import DATASETS, load_named
from pdd_nn.data.sources.uci import UciSet, fetch_uci
from pdd_nn.data.table import ReadOptions, Table, folded, some
from pdd_nn.errors import InputError, PddWarning, unknown


def load_dataset(
    source: str | Path,
    *,
    target: str | None = None,
    task: Task | None = None,
    group: str | None = None,
    time: str | None = None,
    weight: str | None = None,
    data_dir: str | Path | None = None,
    drop: Iterable[str] = (),
    keep: Iterable[str] = (),
    categorical: Iterable[str] = (),
    options: ReadOptions | None = None,
) -> Dataset:
    """Load a labelled table, as `pdd-nn train` does.

    Identifiers and constant columns are left out with a warning. The named sets come as they are stored.

    Args:
        source: A file, `uci:ID`, or the name of a set. `DATASETS` and `pdd-nn list datasets` have the names.
        target: The column to predict. By default it is the one that the source declares, or else it is
            inferred.
        task: "classify" or "regress". By default a continuous target means regression.
        group: A column, such as the patient, whose rows must stay on one side of a split.
        time: A column that orders the rows, so that the latest can be held out.
        weight: A column that says how much each row counts. Like `group` and `time`, it is no feature.
        data_dir: The folder with the data sets of the paper's Table X. The default is `PDD_NN_DATA`.
        drop: Columns to leave out.
        keep: Columns to keep, though they look useless.
        categorical: Columns to read as categories, though they hold numbers.
        options: How to read the file, where that should not be detected.

    Returns:
        The features and the labels, with an account of how they were read.

    Examples:
        >>> from pdd_nn.data import load_dataset
        >>> iris = load_dataset("iris")
        >>> iris.features.shape, iris.task
        ((150, 4), 'classify')
    """
    if task not in (None, *get_args(Task)):
        raise unknown("task", task, get_args(Task))
    named = {"group": group, "time": time, "weight": weight}
    roles = {role: column for role, column in named.items() if column is not None}
    drop, keep, categorical = ([x] if isinstance(x, str) else list(x) for x in (drop, keep, categorical))
    dropped = dict.fromkeys(drop, "dropped on request")
    options = options or ReadOptions()
    codes = tuple(map(str, options.missing))
    if _is_named(source):
        dataset = load_named(str(source).lower(), data_dir)
        if (
            not (drop or categorical or roles or codes or task == "regress")
            and folded(target or dataset.target) == dataset.target
        ):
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
        dropped = others | dropped
        table = replace(table, categorical=set(map(table.require, found.categorical)))
    else:
        table = read_table(_existing(source), options, [target] if target else [])
        name = table.source
    for column in filter(None, (code.rpartition("=")[0] for code in codes)):
        table.require(column)
    table = without_codes(table, codes)
    dataset = build_dataset(
        table, name, target, task=task, drop=dropped, keep=keep, categorical=categorical, roles=roles
    )
    return replace(dataset, missing_codes=codes)


def load_test_set(
    source: str | Path,
    like: Dataset,
    *,
    data_dir: str | Path | None = None,
    options: ReadOptions | None = None,
) -> Dataset:
    """Load test rows with the columns, types, target and label spellings of a training set.

    Nothing is inferred anew. Classes that the training set lacks stay, with a warning. Groups and weights are
    read if the file has their columns.

    Args:
        source: A file, `uci:ID`, or the name of a set. A file without a header must hold the columns of the
            training set's source, in their order.
        like: The training set.
        data_dir: The folder with the data sets of the paper's Table X. The default is `PDD_NN_DATA`.
        options: How to read the file, where that should not be detected.

    Returns:
        The test rows.

    Examples:
        >>> from pdd_nn.data import load_dataset, load_test_set
        >>> load_test_set("iris", like=load_dataset("iris")).target
        'label'
    """
    names = list(like.source_columns or [*like.features, like.target])
    table = load_table(source, names, data_dir, options or ReadOptions())
    schema = Schema(headerless_layouts=[names], decimal_marks=like.decimal_marks, units=like.units)
    table = with_columns(without_summary_rows(table), list(like.features), schema)
    table = without_codes(table, like.missing_codes)
    if (target := table.find(like.target)) is None:
        raise InputError(f"{table.source} lacks the target, {like.target!r}, so it cannot serve as a test")
    all_rows = len(table.lines)
    table = labelled_rows(table, target, like.task)

    labels = read_numbers(table, target) if like.task == "regress" else _test_labels(table, target, like)
    table.marks.date_formats.update({table.require(name): own for name, own in like.date_formats.items()})
    readers = {"number": read_numbers, "category": read_categories, "date": read_dates}
    features = {name: readers[kind](table, table.require(name)) for name, kind in like.column_types().items()}
    return Dataset(
        table.source,
        pd.DataFrame(features),
        pd.Series(labels, name=like.target),
        table.form,
        like.left_out,
        all_rows - len(labels),
        task=like.task,
        groups=_test_role(table, "group", like.groups),
        weights=_test_role(table, "weight", like.weights),
        missing_codes=like.missing_codes,
    )


def load_table(
    source: str | Path, expected: Collection[str], data_dir: str | Path | None, options: ReadOptions
) -> Table:
    """Any source's cells, with no target chosen and nothing left out. Missing-value codes are emptied."""
    if _is_named(source):
        table = _as_table(load_named(str(source).lower(), data_dir))
    elif _is_uci(source):
        table = _uci_table(fetch_uci(str(source)), str(source))
    else:
        table = read_table(_existing(source), options, expected)
        libsvm.warn_of_other_base(table, expected)
    return without_codes(table, tuple(map(str, options.missing)))


def _is_named(source: str | Path) -> bool:
    return isinstance(source, str) and source.lower() in DATASETS


def _is_uci(source: str | Path) -> bool:
    return isinstance(source, str) and source.lower().startswith("uci:")


def _existing(source: str | Path) -> Path:
    path = Path(source).expanduser()
    if "://" in str(source):
        raise InputError(f"{source} is an address. Download the file, and name that instead.")
    try:
        if path.exists() or any(parent.is_file() for parent in path.parents):
            return path
        if isinstance(source, str) and not path.suffix and path.name == source:
            raise unknown("data set", source, DATASETS)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    raise InputError(f"there is no file {path}")


def _as_table(dataset: Dataset) -> Table:
    columns = {str(name): pa.array(cells) for name, cells in dataset.features.items()}
    columns[dataset.target] = pa.array(dataset.labels.tolist())
    lines = range(1, len(dataset.labels) + 1)
    return Table(dataset.name, dataset.form, columns, lines, targets=[dataset.target])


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


def _test_role(table: Table, role: str, trained: pd.Series | None) -> pd.Series | None:
    column = None if trained is None else table.find(str(trained.name))
    if trained is None or column is None:
        return None
    values = read_role(table, role, column)
    return spelled_like(values, trained) if role == "group" else values


def _test_labels(table: Table, target: str, like: Dataset) -> pd.Series:
    known = {str(label): label for label in like.labels.unique().tolist()}
    alike = {key_of(text): label for text, label in known.items()}
    cells = read_categories(table, target)
    spelled: dict[str, Any] = {text: known.get(text, alike.get(key_of(text))) for text in cells.categories}
    unseen = [text for text, label in spelled.items() if label is None]
    if len(unseen) == len(spelled):
        raise InputError(
            f"{table.source} shares no class with the training rows: its {target!r} has {some(unseen)}, "
            f"and theirs has {some(known)}"
        )
    if unseen:
        message = (
            f"{table.source} has classes that training lacks, whose rows count as errors: {some(unseen)}"
        )
        warnings.warn(message, PddWarning, stacklevel=3)
    whole = like.labels.dtype.kind == "i" and all(text.removeprefix("-").isdecimal() for text in unseen)
    spelled |= {text: int(text) if whole else text for text in unseen}
    labels = pd.Series(list(spelled.values()), dtype=like.labels.dtype if whole else object)
    return labels.iloc[cells.codes].reset_index(drop=True)
