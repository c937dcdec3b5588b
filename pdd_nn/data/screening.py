"""From a Table to a Dataset: the target, the columns worth learning from, and what to warn of."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.cells import holds_dates, looks_numeric, read_categories, read_column
from pdd_nn.data.dataset import Dataset
from pdd_nn.data.encoder import MAX_CATEGORIES
from pdd_nn.data.limits import MAX_CLASSES
from pdd_nn.data.table import Table, folded
from pdd_nn.errors import InputError, PddWarning

FEW_ROWS = 5
_TARGET_NAMES = ("target", "label", "class")
_IDENTIFIER_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key)($|[\W_])|^(index|row|no\.?|nr\.?|#|unnamed:? \d+|__index_level_\d+__)$)"
    r"|[a-z](Id|ID)$"
)
# With fewer rows than this, unique or perfectly predictive columns come about by chance.
_ROWS_TO_JUDGE = 20
_LEAK_SAMPLE_ROWS = 5_000


def build_dataset(
    table: Table,
    name: str,
    target: str | None,
    *,
    drop: Mapping[str, str],
    keep: Iterable[str],
    categorical: Iterable[str],
) -> Dataset:
    """`drop` gives the reason for each column to leave out; `keep` overrules the screening."""
    left_out = {table.require(column): reason for column, reason in drop.items()}
    keep, categorical = ({table.require(column) for column in group} for group in (keep, categorical))
    chosen = _default_target(table, left_out) if target is None else table.require(target)
    if chosen in left_out:
        raise InputError(f"column {chosen!r} cannot be both the target and dropped")
    all_rows = len(table.lines)
    table = _labelled_rows(table, chosen)
    labels = _read_labels(table, chosen, chosen in categorical)

    features = {}
    for column in table.columns:
        if column == chosen or column in left_out:
            continue
        if column not in keep | categorical and holds_dates(table, column):
            reason = "dates or times"
        else:
            values = pd.Series((read_categories if column in categorical else read_column)(table, column))
            reason = "" if column in keep else _uselessness(column, values)
        if reason:
            left_out[column] = reason
        else:
            features[column] = values
    _warn_of_columns(
        features, labels, {key: why for key, why in left_out.items() if why not in drop.values()}
    )
    if not features:
        raise InputError(f"{table.source} ({table.form}) has no column to learn from besides {chosen!r}")
    return Dataset(
        name,
        pd.DataFrame(features),
        labels,
        table.form,
        left_out,
        all_rows - len(labels),
        tuple(table.columns) if table.headerless else (),
    )


def _warn(message: str) -> None:
    warnings.warn(message, PddWarning, stacklevel=3)


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few, for a message."""
    shown = [repr(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def _default_target(table: Table, left_out: Mapping[str, str]) -> str:
    columns = [column for column in table.columns if column not in left_out]
    if not columns:
        raise InputError(f"every column of {table.source} is dropped")
    named = [column for column in columns if folded(column) in _TARGET_NAMES]
    return named[0] if len(named) == 1 else columns[-1]


def _labelled_rows(table: Table, target: str) -> Table:
    labelled = np.asarray(read_categories(table, target).notna())
    if labelled.all():
        return table
    if not labelled.any():
        raise InputError(
            f"{table.source}: the target, column {target!r}, is empty. Choose one with --target."
        )
    lines = np.asarray(table.lines)
    _warn(f"left out the rows with no {target!r}: {some(lines[~labelled].tolist())}")
    columns = {name: cells.filter(labelled) for name, cells in table.columns.items()}
    return replace(table, columns=columns, lines=lines[labelled].tolist())


def _read_labels(table: Table, target: str, surely_classes: bool) -> pd.Series:
    """The labels as they are written, and as integers where that is the same thing."""
    labels = pd.Series(read_categories(table, target), name=target).astype(object)
    sizes = labels.value_counts()
    classes = list(sizes.index)
    where = f"{table.source}: the target, column {target!r},"
    if len(classes) == 1:
        raise InputError(
            f"{where} has one class: every row from {table.lines[0]} to {table.lines[-1]} says "
            f"{classes[0]!r}. Add rows of another class, or choose another column with --target."
        )
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label, re.ASCII) for label in classes)
    numeric = sum(map(looks_numeric, classes[:100])) > 0.9 * len(classes[:100])
    scattered = len(classes) > max(len(labels) / 2, 4)
    if not surely_classes and (scattered or (numeric and len(classes) > (30 if whole else 10))):
        raise InputError(
            f"{where} looks {'continuous' if numeric else 'like an identifier'}: it has {len(classes):,} "
            f"different values in {len(labels):,} rows, such as {labels.iloc[0]!r} in row {table.lines[0]}. "
            f"Only classes can be predicted. Choose another column with --target, "
            f"or say that these are classes with --categorical {target!r}."
        )
    if len(classes) > MAX_CLASSES:
        raise InputError(f"{where} has {len(classes):,} classes, and the limit is {MAX_CLASSES:,}")
    if rare := sorted(sizes.index[sizes < FEW_ROWS]):
        first = table.lines[int((labels == rare[0]).argmax())]
        _warn(
            f"classes with fewer than {FEW_ROWS} rows can hardly be learnt or tested: {some(rare)} "
            f"(first in row {first})"
        )
    _warn_of_spellings(target, classes)
    return labels.astype(np.int64) if whole else labels


def _uselessness(name: str, values: pd.Series) -> str:
    """Why nothing can be learnt from this column, or "" if something can."""
    is_text = isinstance(values.dtype, pd.CategoricalDtype)
    present = (values.cat.codes.to_numpy() if is_text else values.to_numpy())[values.notna()]
    if not len(present):
        return "empty"
    # A tick or nothing is information, whereas a gap among numbers is filled with their mean.
    if present.min() == present.max() and not (is_text and len(present) < len(values)):
        return "constant"
    if (present != present.round()).any():
        return ""
    distinct, named_so = len(pd.unique(present)), _IDENTIFIER_NAME.search(name) is not None
    if len(present) < _ROWS_TO_JUDGE and not (named_so and distinct == len(values)):
        return ""
    if is_text:
        return "an identifier or free text" if distinct > (0.5 if named_so else 0.8) * len(present) else ""
    counts_rows = distinct == len(values) and np.ptp(present) < 1.1 * distinct
    # UCI's files have no names, and often begin with a long sample number.
    named_so |= name == "x1" and present.min() >= 1000 and distinct > 0.9 * len(present)
    return "an identifier" if counts_rows or (named_so and distinct > len(present) / 2) else ""


def _warn_of_columns(features: dict[str, pd.Series], labels: pd.Series, left_out: dict[str, str]) -> None:
    for reason in dict.fromkeys(left_out.values()):
        _warn(f"left out {some(column for column in left_out if left_out[column] == reason)}: {reason}")
    rows = np.random.default_rng(0).permutation(len(labels))[:_LEAK_SAMPLE_ROWS]
    classes = pd.factorize(labels.iloc[rows])[0]
    for name, values in features.items():
        if _gives_away(values.iloc[rows], classes):
            _warn(
                f"column {name!r} alone gives {labels.name!r} away. If it is not known at the time of "
                f"prediction, leave it out with --drop {name!r}."
            )
        if isinstance(values.dtype, pd.CategoricalDtype):
            categories = values.cat.categories
            _warn_of_spellings(name, categories)
            if len(categories) > MAX_CATEGORIES:
                _warn(
                    f"column {name!r} has {len(categories):,} categories, "
                    f"of which only the commonest {MAX_CATEGORIES} are told apart"
                )


def spelling_key(text: str) -> str:
    """Equal for two categories that are probably one. Single letters of either case are often codes."""
    return text if len(text) == 1 else folded(normalize("NFKC", text)).rstrip(".")


def _warn_of_spellings(name: str, categories: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for text in categories:
        if (other := seen.setdefault(spelling_key(text), text)) != text:
            _warn(f"column {name!r} has both {other!r} and {text!r}, which count as different")
            return


def _gives_away(values: pd.Series, classes: NDArray[np.intp]) -> bool:
    """Whether a look-up table or a few thresholds on this column predict nearly every label."""
    if len(classes) < _ROWS_TO_JUDGE or not classes.any():
        return False
    groups, distinct = pd.factorize(values, sort=True, use_na_sentinel=False)
    n_classes = classes.max() + 1
    counts = np.bincount(groups * n_classes + classes, minlength=len(distinct) * n_classes)
    counts = counts.reshape(-1, n_classes)
    errors = len(classes) - counts.max(axis=1).sum()
    if errors > 0.02 * (len(classes) - counts.sum(axis=0).max()):
        return False
    if len(distinct) <= min(len(classes) / 5, 10 * n_classes):
        return True
    thresholds = np.count_nonzero(np.diff(counts.argmax(axis=1)))
    return values.dtype.kind == "f" and thresholds < n_classes
