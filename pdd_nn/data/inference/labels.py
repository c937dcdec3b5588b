"""Task inference (classification or regression), and reading the target's values."""

import re
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.dataset import Task
from pdd_nn.data.inference.identifiers import words_of
from pdd_nn.data.limits import MAX_CLASSES
from pdd_nn.data.parsing.cells import NUMERIC_MISSING_TOKENS
from pdd_nn.data.parsing.columns import (
    key_of,
    looks_like_quantity,
    numbers_among,
    read_categories,
    read_numbers,
)
from pdd_nn.data.table import Table, some
from pdd_nn.errors import InputError, PddWarning

# Tuned: a class with fewer rows than this is rare.
MIN_CLASS_ROWS = 5
# Tuned: up to the first count, different numbers are classes. Past the second, even integers are continuous.
_MAX_ALWAYS_CLASSES, _MAX_INTEGER_CLASSES = 10, 30
# Tuned: from this many classes on, a target that looks ordinal draws a warning.
_MIN_ORDINAL_LEVELS = 5
_CLASS_WORDS = {"class", "classes", "label", "category", "type", "code", "species", "letter", "cluster"}
_COUNT_NAME = re.compile(
    r"^(n|nb|(number|no) of) |^num(?!ber)|\b(counts?|cnt|size|total|qty|quantity|amount)\b"
)
_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)


def _warn(message: str) -> None:
    warnings.warn(message, PddWarning, stacklevel=3)


def infer_task(table: Table, target: str) -> Task:
    """What the target's values call for. Warns where numbers could be either."""
    cells = read_categories(table, target)
    sizes = cells.value_counts().drop(list(NUMERIC_MISSING_TOKENS), errors="ignore")
    texts = list(sizes.index)
    spread = texts[:: len(texts) // 100 + 1]
    if target in table.categorical or sum(map(looks_like_quantity, spread)) <= 0.9 * len(spread):
        return "classify"
    if len(texts) > max(sizes.sum() / 2, 4):
        return "regress"
    numbers = numbers_among(table, target)
    levels, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    if len(levels) <= 2:
        return "classify"

    whole, many = bool((levels == levels.round()).all()), len(texts) > _MAX_ALWAYS_CLASSES
    counted, bell_shaped = _COUNT_NAME.search(" ".join(words_of(target))), _is_unimodal_with_tail(counts)
    found = f"the target {target!r} has {len(texts)} different {'whole ' * whole}numbers, and is read as"
    if not whole and many:
        return "regress"
    if not counted and _CLASS_WORDS & set(words_of(target)) and np.median(counts) >= MIN_CLASS_ROWS:
        if many and bell_shaped:
            _warn(f"{found} classes. If it is a quantity, say --task regress.")
        return "classify"
    if not many:
        if counted or not whole or (len(texts) >= _MIN_ORDINAL_LEVELS and bell_shaped):
            _warn(f"{found} classes. If they are grades or counts, try --task regress.")
        return "classify"
    padded = any(re.fullmatch(r"0\d+", text) for text in texts)
    could_be_classes = padded or len(texts) <= _MAX_INTEGER_CLASSES
    if could_be_classes and not (counted or bell_shaped):
        _warn(f"{found} classes. If it is a quantity, say --task regress.")
        return "classify"
    if could_be_classes or counts.min() >= MIN_CLASS_ROWS:
        _warn(f"{found} a quantity. If they are classes, say --task classify.")
    return "regress"


def _is_unimodal_with_tail(counts: NDArray[np.int64]) -> bool:
    """Whether the counts, in order of value, have one mode and a thin tail. Class codes seldom do."""
    peak = counts.argmax()
    slopes = (counts[: peak + 1], counts[peak:][::-1])
    dips = sum((np.maximum.accumulate(slope) - slope).sum() for slope in slopes)
    chance = np.sqrt(counts).sum()
    return bool(dips <= chance and min(counts[0], counts[-1]) < counts[peak] / 5)


def labelled_rows(table: Table, target: str, task: Task) -> Table:
    labelled = pd.notna((read_numbers if task == "regress" else read_categories)(table, target))
    if labelled.all():
        return table
    if not labelled.any():
        raise InputError(
            f"{table.source}: the target, column {target!r}, is empty. Choose one with --target."
        )
    _warn(f"left out the rows with no {target!r}: {some(np.asarray(table.lines)[~labelled].tolist())}")
    return table.rows(labelled)


def read_continuous_target(table: Table, target: str) -> pd.Series:
    values = read_numbers(table, target)
    if values.min() == values.max():
        raise InputError(
            f"{table.source}: the target, column {target!r}, is {values[0]:g} in every row. "
            f"Choose another column with --target."
        )
    return pd.Series(values, name=target)


def read_classes(table: Table, target: str, surely_classes: bool) -> pd.Series:
    """The labels as they are written, and as integers where that is the same thing."""
    labels = _without_full_stops(pd.Series(read_categories(table, target), name=target).astype(object))
    sizes = labels.value_counts()
    classes = list(sizes.index)
    where = f"{table.source}: the target, column {target!r},"
    if len(classes) == 1:
        raise InputError(
            f"{where} has one class: every row from {table.lines[0]} to {table.lines[-1]} says "
            f"{classes[0]!r}. Add rows of another class, or choose another column with --target."
        )
    whole = all(map(_INTEGER.fullmatch, classes))
    if not surely_classes and len(classes) > max(len(labels) / 2, 4):
        raise InputError(
            f"{where} looks like an identifier: it has {len(classes):,} different values in {len(labels):,} "
            f"rows, such as {labels.iloc[0]!r} in row {table.lines[0]}. Choose another column with --target, "
            f"or say that these are classes with --task classify."
        )
    if len(classes) > MAX_CLASSES:
        raise InputError(f"{where} has {len(classes):,} classes, and the limit is {MAX_CLASSES:,}")
    if rare := sorted(sizes.index[sizes < MIN_CLASS_ROWS]):
        first = table.lines[int((labels == rare[0]).argmax())]
        _warn(
            f"classes with fewer than {MIN_CLASS_ROWS} rows can hardly be learnt or tested: {some(rare)} "
            f"(first in row {first})"
        )
    if whole:
        return labels.astype(np.int64)
    warn_of_spellings(target, classes)
    return labels


def _without_full_stops(labels: pd.Series) -> pd.Series:
    """Files in C4.5's format may end a row with a full stop, and UCI joins such files to others."""
    classes = set(labels.unique())
    dotted = {text: text[:-1] for text in sorted(classes) if text.endswith(".") and text[:-1] in classes}
    if dotted:
        _warn(f"read the labels {some(dotted)} as {some(dotted.values())}, without the full stop")
    return labels.map(lambda text: dotted.get(text, text)).astype(object) if dotted else labels


def warn_of_spellings(name: str, categories: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for text in categories:
        if (other := seen.setdefault(key_of(text), text)) != text:
            _warn(f"column {name!r} has both {other!r} and {text!r}, which count as different")
            return
