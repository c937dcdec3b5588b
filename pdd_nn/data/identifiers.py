"""Telling the columns that name a row, a patient or a customer from those that describe one."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdd_nn.data.cells import Column

UNIQUE = "an identifier"
REPEATED = "a repeated identifier"
FREE_TEXT = "an identifier or free text"

# With fewer rows than this, unique or perfectly predictive columns come about by chance.
ROWS_TO_JUDGE = 20
# With fewer values than this, a column such as "shop_id" is an honest category.
_MANY_VALUES = 10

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


def identifier_kind(name: str, values: Column, labels: NDArray | None = None) -> str:
    """UNIQUE, REPEATED, FREE_TEXT, or "" for a column that describes its rows."""
    is_text = isinstance(values, pd.Categorical)
    present = values.codes[values.codes >= 0] if is_text else values[~np.isnan(values)]
    if not len(present) or (not is_text and (present != present.round()).any()):
        return ""
    rows, different = len(present), len(pd.unique(present))
    words = words_of(name)
    named_so = bool(_ROW_NAME.fullmatch(name) or {*_ID, "key"} & set(words) or _names_individuals(words))
    if different == len(values) and named_so:
        return FREE_TEXT if is_text else UNIQUE
    if rows < ROWS_TO_JUDGE:
        return ""
    if different < rows and _repeats_individuals(words, values, different):
        return REPEATED
    if is_text:
        if different > (0.5 if named_so else 0.8) * rows:
            return FREE_TEXT
        return REPEATED if labels is not None and _in_blocks_of_one_label(values.codes, labels) else ""

    if different == len(values) and np.ptp(present) < 1.1 * different:  # it counts the rows
        return UNIQUE
    # UCI's files have no names, and often begin with a long sample number.
    long_first = name == "x1" and present.min() >= 1000 and different > 0.9 * rows
    of_one_length = present.min() >= 10_000 and len(f"{present.min():.0f}") == len(f"{present.max():.0f}")
    numbered = bool(words) and words[-1] in _NUMBERING and of_one_length and different > 0.9 * rows
    if long_first or numbered or (named_so and different > rows / 2):
        return UNIQUE if different == rows else REPEATED
    return ""


def _names_individuals(words: list[str]) -> bool:
    """As "Customer Number" and "patientid" do, and "number of customers" does not."""
    if len(words) > 1 and words[-1] in _NUMBERING | _ID:
        return bool(_NUMBERED & set(words[:-1])) and not _KINDS & set(words)
    if len(words) == 2 and words[0] in _ID:
        return words[1] in _NUMBERED
    return len(words) == 1 and (words[0] in _ID or _JOINED_ID.fullmatch(words[0]) is not None)


def _repeats_individuals(words: list[str], values: Column, different: int) -> bool:
    if _names_individuals(words):
        return different > 2
    if len(words) == 1 and words[0] in _INDIVIDUALS | {"user", "customer", "person"}:
        # The subjects "S01" and "S02" are people, whereas "maths" and "art" are not.
        numbered = not isinstance(values, pd.Categorical) or re.search(r"\d", values.categories[0])
        return different >= (_MANY_VALUES / 2 if numbered else 2 * _MANY_VALUES)
    return different >= _MANY_VALUES and bool(_ID & set(words)) and not _KINDS & set(words)


def _in_blocks_of_one_label(codes: NDArray, labels: NDArray) -> bool:
    """Whether the rows of each of many values stand together and share a label, as a patient's visits do."""
    moves_on, different = codes[1:] != codes[:-1], len(pd.unique(codes))
    if different < 2 * _MANY_VALUES or moves_on.sum() + 1 > different:
        return False
    return bool((labels[1:] == labels[:-1])[~moves_on].all()) and different > 2 * len(pd.unique(labels))
