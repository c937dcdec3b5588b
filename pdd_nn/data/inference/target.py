"""Target inference: each column is scored by its name, its position and its values, and the best is taken."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from pdd_nn.data.inference.identifiers import MIN_ROWS_FOR_CHECKS, count_changes, identifier_kind, words_of
from pdd_nn.data.parsing.columns import non_missing, read_column
from pdd_nn.data.parsing.dates import holds_dates
from pdd_nn.data.table import Table, folded, some
from pdd_nn.errors import InputError

# Tuned: the names of targets, from the strongest evidence to the weakest.
_CONVENTIONS = ("target", "label", "class")
_OUTCOMES = {
    *("target", "label", "labels", "outcome", "survived", "survival", "churn", "churned", "exited"),
    *(
        "attrition",
        "diagnosis",
        "passed",
        "fraud",
        "fraudulent",
        "spam",
        "poisonous",
        "edible",
        "edibility",
        "defaulted",
    ),
    *("approved", "readmitted", "died", "death", "malignant", "converted", "purchased", "clicked"),
}
# These name an input about as often as a target.
_HINTS = {
    *(
        "class",
        "classes",
        "y",
        "status",
        "result",
        "response",
        "type",
        "category",
        "grade",
        "quality",
        "risk",
    ),
    *("species", "default", "disease", "price", "rating", "decision", "success", "failure", "left", "output"),
}

# Tuned: a column's scores add up. Being last beats any one hint, and loses to a typical target's name.
_CONVENTION, _CLASS, _OUTCOME, _HINT = 8.0, 4.25, 5.0, 0.75
_LAST, _FIRST, _DISTINCTIVE, _SORTED, _TWO_VALUES = 2.0, 0.75, 0.5, 0.25, 0.25
# Tuned: the factor on the score for a column's values, where it has no name.
_UNNAMED_FACTOR = 3
# Tuned: a column is like classes with at most this many values, and this many rows for each on average.
_MAX_CLASS_VALUES, _MIN_ROWS_PER_CLASS = 30, 8
# Tuned: a target has values in more than this share of the rows.
_MIN_FILLED_SHARE = 0.1
# Limit: further inside a wide table, only columns with a typical target's name are examined.
_COLUMNS_AT_EACH_END = 30
# Limit: the alternatives that a warning names.
_MAX_ALTERNATIVES = 4


@dataclass(frozen=True)
class InferredTarget:
    column: str
    others: tuple[str, ...]
    """The next most likely."""
    obvious: bool
    """Whether its name leaves no doubt worth a warning."""

    @property
    def message(self) -> str:
        others = f" Other likely columns: {some(self.others)}." if self.others else ""
        return f"the target {self.column!r} was inferred.{others} Name the column to predict with --target."


@dataclass(frozen=True)
class _ColumnProfile:
    is_text: bool = False
    whole: bool = False
    like_classes: bool = False
    """A few words or small codes, each with several rows."""
    two_values: bool = False
    in_blocks: bool = False
    vocabulary: frozenset[str] = frozenset()


def infer_target(table: Table, excluded: Collection[str]) -> InferredTarget:
    columns = [name for name in table.columns if name not in excluded and name not in table.row_names]
    if not columns:
        raise InputError(f"every column of {table.source} is dropped")
    ends = {*columns[:_COLUMNS_AT_EACH_END], *columns[-_COLUMNS_AT_EACH_END:]}
    examined = {name: _profile(table, name) for name in columns if name in ends or _has_target_name(name)}
    profiles = {name: profile for name, profile in examined.items() if profile}
    if not profiles:
        return InferredTarget(columns[-1], (), obvious=False)

    scores = _scores(profiles, table.headerless)
    best, *rest = sorted(scores, key=scores.__getitem__)[::-1]  # of equals, the later one
    # Having two values is a sign only in a table where few columns do.
    least = _TWO_VALUES * (1 if sum(p.two_values for p in profiles.values()) <= _MAX_ALTERNATIVES else 2)
    others = [name for name in rest if scores[name] >= least][:_MAX_ALTERNATIVES]
    conventional = folded(best) in ("target", "label") or (
        best == columns[-1] and folded(best) in ("class", "y")
    )
    contested = any(_name_score(name, profiles[name]) > _HINT for name in others)
    return InferredTarget(best, tuple(others), conventional and not contested)


def _scores(profiles: dict[str, _ColumnProfile], headerless: bool) -> dict[str, float]:
    first, last = next(iter(profiles)), next(reversed(profiles))
    distinctive = _distinctive_columns(profiles, last)
    scores = {}
    for name, profile in profiles.items():
        place = _LAST * (name == last)
        place += _FIRST * (name == first and (profile.like_classes or not profiles[last].like_classes))
        by_values = _DISTINCTIVE * (name in distinctive) + _SORTED * (
            profile.like_classes and profile.in_blocks
        )
        # Only at the ends of a table without names may its values lift a column above the last.
        unnamed = name in (first, last) and (headerless or name.startswith("unnamed "))
        by_values *= _UNNAMED_FACTOR if unnamed else 1
        scores[name] = _name_score(name, profile) + place + by_values + _TWO_VALUES * profile.two_values
    return scores


def _has_target_name(name: str) -> bool:
    return folded(name) in _CONVENTIONS or not _OUTCOMES.isdisjoint(words_of(name))


def _name_score(name: str, profile: _ColumnProfile) -> float:
    words = words_of(name)
    if folded(name) in ("class", "classes", "class name"):  # it may be a passenger's or a pupil's
        return _CLASS
    if folded(name) in _CONVENTIONS:
        return _CONVENTION
    # "Churn" and "is_fraud" are outcomes, whereas "previous outcome" and "age at diagnosis" only mention one.
    core = [word for word in words if word not in ("is", "has", "was", "flag", "event", "class", "y")]
    if len(core) == 1 and core[0] in _OUTCOMES and profile.like_classes and not re.search(r"\d", name):
        return _OUTCOME
    return _HINT if (_OUTCOMES | _HINTS) & set(words) else 0.0


def _profile(table: Table, name: str) -> _ColumnProfile | None:
    """None for a column that cannot be a target."""
    try:
        values = read_column(table, name)
    except InputError:  # numbers with a fault, which is reported once the column is read for training
        return _ColumnProfile()
    is_text, present = isinstance(values, pd.Categorical), non_missing(values)
    unusable = len(present) <= len(values) * _MIN_FILLED_SHARE or identifier_kind(name, values)
    if folded(name) not in _CONVENTIONS and (unusable or holds_dates(table.columns[name])):
        return None
    different, whole = len(pd.unique(present)), bool((present == present.round()).all())
    few = 1 < different <= min(_MAX_CLASS_VALUES, max(len(present) / _MIN_ROWS_PER_CLASS, 2))
    return _ColumnProfile(
        is_text=is_text,
        whole=whole and not is_text,
        like_classes=few and whole and present.max() - present.min() <= 2 * different,
        two_values=different == 2,
        in_blocks=len(present) >= MIN_ROWS_FOR_CHECKS and different == count_changes(present) + 1,
        vocabulary=frozenset(values.categories if isinstance(values, pd.Categorical) else ()),
    )


def _distinctive_columns(profiles: dict[str, _ColumnProfile], last: str) -> set[str]:
    """Columns unlike all the others: the only words, the only codes, or parties among votes of y and n."""
    if len(profiles) < 3:
        return set()
    shared = Counter(word for profile in profiles.values() for word in profile.vocabulary)
    coded = [name for name, profile in profiles.items() if profile.like_classes]
    worded = [
        name for name in coded if (own := profiles[name].vocabulary) and max(shared[w] for w in own) == 1
    ]
    distinctive = {names[0] for names in (coded, worded) if len(names) == 1}
    counts = [name for name, profile in profiles.items() if profile.whole]
    after_measurements = counts == [last] or (last in coded and len(coded) - 2 < (len(profiles) - 2) / 2)
    return distinctive | {last} if after_measurements else distinctive
