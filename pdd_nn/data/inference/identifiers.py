"""Detecting identifiers: columns that name a row, a patient or a customer instead of describing one."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.parsing.columns import ColumnValues, non_missing

UNIQUE = "an identifier"
REPEATED = "a repeated identifier"
FREE_TEXT = "an identifier or free text"

# Tuned: with fewer rows than this, unique or perfectly predictive columns come about by chance.
MIN_ROWS_FOR_CHECKS = 20
# Tuned: with fewer values than this, a column such as "shop_id" is an ordinary category.
_MANY_VALUES = 10

# Tuned: the words from which the names of identifiers are made.
_ID = {"id", "uuid", "guid", "identifier"}
_NUMBERING = {"number", "no", "nr", "nbr", "num", "code", "name", "ref", "#"}
_INDIVIDUALS = {"patient", "subject", "subj", "participant", "speaker", "respondent", "volunteer", "donor"}
_NUMBERED = _INDIVIDUALS | {
    *("customer", "cust", "client", "user", "person", "student", "employee", "member", "household", "animal"),
    *(
        "account",
        "order",
        "invoice",
        "policy",
        "case",
        "record",
        "sample",
        "serial",
        "ticket",
        "row",
        "phone",
    ),
    *("session", "device", "transaction", "claim", "loan", "passenger", "specimen", "molecule"),
}
# "region_id" and "admission_type_id" number the kinds of a thing, which new rows share.
_KINDS = {
    "type",
    "category",
    "class",
    "kind",
    "status",
    "source",
    "region",
    "country",
    "state",
    "disposition",
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|#|[^\W\d_]+")
_JOINED_ID = re.compile(f"({'|'.join(sorted(_NUMBERED))})(id|no|nr|num|number)")
_ROW_NAME = re.compile(r"index|idx|row|row ?names?|no\.?|nr\.?|#|unnamed:? \d+|__index_level_\d+__", re.I)


def words_of(name: str) -> list[str]:
    """In lower case, split at signs and where camel case begins a word."""
    return [word.lower() for word in _WORD.findall(name)]


def count_changes(sequence: NDArray) -> int:
    """How often an item differs from the one before it."""
    return int(np.count_nonzero(sequence[1:] != sequence[:-1]))


def identifier_kind(name: str, values: ColumnValues, labels: NDArray | None = None) -> str:
    """UNIQUE, REPEATED, FREE_TEXT, or "" for a column that describes its rows."""
    is_text = isinstance(values, pd.Categorical)
    present = non_missing(values)
    if not len(present) or (not is_text and (present != present.round()).any()):
        return ""
    ordered = np.sort(present)
    rows, different, lowest, highest = len(ordered), count_changes(ordered) + 1, ordered[0], ordered[-1]
    words = words_of(name)
    named_as_id = bool(_ROW_NAME.fullmatch(name) or {*_ID, "key"} & set(words) or _names_individuals(words))
    unique = different == rows > len(values) / 2
    if unique and named_as_id:
        return FREE_TEXT if is_text else UNIQUE
    if rows < MIN_ROWS_FOR_CHECKS:
        return ""
    if different < rows and _repeats_individuals(words, values, different):
        return REPEATED
    if isinstance(values, pd.Categorical):
        if different > (0.5 if named_as_id else 0.8) * rows:
            return FREE_TEXT
        in_blocks = different >= 2 * _MANY_VALUES and count_changes(present) < different
        if in_blocks and labels is not None and _share_a_label(present, labels[values.codes >= 0]):
            return REPEATED
        return ""

    if unique and highest - lowest < 1.1 * len(values):  # it counts the rows
        return UNIQUE
    # UCI's files have no names, and often begin with a long sample number.
    long_first = name == "x1" and lowest >= 1000 and different > 0.9 * rows
    of_one_length = lowest >= 10_000 and len(f"{lowest:.0f}") == len(f"{highest:.0f}")
    numbered = bool(words) and words[-1] in _NUMBERING and of_one_length and different > 0.9 * rows
    if long_first or numbered or (named_as_id and different > rows / 2):
        return UNIQUE if different == rows else REPEATED
    return ""


def _names_individuals(words: list[str]) -> bool:
    """As "Customer Number" and "patientid" do, and "number of customers" does not."""
    if len(words) > 1 and words[-1] in _NUMBERING | _ID:
        return words[-2] in _NUMBERED or (len(words) > 2 and _names_individuals(words[:-1]))
    if len(words) == 2 and words[0] in _ID:
        return words[1] in _NUMBERED
    return len(words) == 1 and (words[0] in _ID or _JOINED_ID.fullmatch(words[0]) is not None)


def _repeats_individuals(words: list[str], values: ColumnValues, different: int) -> bool:
    if _names_individuals(words):
        return different > 2
    if len(words) == 1 and words[0] in _INDIVIDUALS | {"user", "customer", "person"}:
        # The subjects "S01" and "S02" are people, whereas "maths" and "art" are not.
        numbered = not isinstance(values, pd.Categorical) or re.search(r"\d", values.categories[0])
        return different >= (_MANY_VALUES / 2 if numbered else 2 * _MANY_VALUES)
    return different >= _MANY_VALUES and bool(_ID & set(words)) and not _KINDS & set(words)


def _share_a_label(codes: NDArray, labels: NDArray) -> bool:
    """Whether each run of rows has one label, as a patient's visits do, and each label many runs."""
    same_run = codes[1:] == codes[:-1]
    return bool((labels[1:] == labels[:-1])[same_run].all()) and count_changes(codes) > 2 * len(
        pd.unique(labels)
    )
