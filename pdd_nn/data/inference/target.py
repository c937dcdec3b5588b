"""Which column is the target, when nobody has said."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from pdd_nn.data.inference.identifiers import ROWS_TO_JUDGE, changes, identifier_kind, words_of
from pdd_nn.data.parsing.columns import present_in, read_column
from pdd_nn.data.parsing.dates import holds_dates
from pdd_nn.data.table import Table, folded, some
from pdd_nn.errors import InputError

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

# The evidence for a column adds up. Being last beats any one hint, and loses to a telling name.
_CONVENTION, _CLASS, _OUTCOME, _HINT = 8.0, 4.25, 5.0, 0.75
_LAST, _FIRST, _STANDS_OUT, _SORTED, _TWO_VALUES = 2.0, 0.75, 0.5, 0.25, 0.25
_WITHOUT_NAMES = 3
_FEW_VALUES, _ROWS_FOR_A_CLASS = 30, 8
_LEAST_FILLED = 0.1
_COLUMNS_AT_EACH_END = 30
_MOST_NAMED = 4


@dataclass(frozen=True)
class Guess:
    column: str
    others: tuple[str, ...]
    """The next most likely."""
    obvious: bool
    """Whether its name leaves no doubt worth a warning."""

    @property
    def message(self) -> str:
        others = f" Other likely columns: {some(self.others)}." if self.others else ""
        return f"the target {self.column!r} is a guess.{others} Name the column to predict with --target."


@dataclass(frozen=True)
class _Profile:
    is_text: bool = False
    whole: bool = False
    like_classes: bool = False
    """A few words or small codes, each with several rows."""
    two_values: bool = False
    in_blocks: bool = False
    vocabulary: frozenset[str] = frozenset()


def guess_target(table: Table, excluded: Collection[str]) -> Guess:
    columns = [name for name in table.columns if name not in excluded and name not in table.row_names]
    if not columns:
        raise InputError(f"every column of {table.source} is dropped")
    ends = {*columns[:_COLUMNS_AT_EACH_END], *columns[-_COLUMNS_AT_EACH_END:]}
    examined = {name: _profile(table, name) for name in columns if name in ends or _is_telling(name)}
    profiles = {name: profile for name, profile in examined.items() if profile}
    if not profiles:
        return Guess(columns[-1], (), obvious=False)

    scores = _scores(profiles, table.headerless)
    best, *rest = sorted(scores, key=scores.__getitem__)[::-1]  # of equals, the later one
    # Having two values is a sign only in a table where few columns do.
    least = _TWO_VALUES * (1 if sum(p.two_values for p in profiles.values()) <= _MOST_NAMED else 2)
    others = [name for name in rest if scores[name] >= least][:_MOST_NAMED]
    conventional = folded(best) in ("target", "label") or (
        best == columns[-1] and folded(best) in ("class", "y")
    )
    rivalled = any(_name_score(name, profiles[name]) > _HINT for name in others)
    return Guess(best, tuple(others), conventional and not rivalled)


def _scores(profiles: dict[str, _Profile], headerless: bool) -> dict[str, float]:
    first, last = next(iter(profiles)), next(reversed(profiles))
    odd = _odd_ones_out(profiles, last)
    scores = {}
    for name, profile in profiles.items():
        place = _LAST * (name == last)
        place += _FIRST * (name == first and (profile.like_classes or not profiles[last].like_classes))
        looks = _STANDS_OUT * (name in odd) + _SORTED * (profile.like_classes and profile.in_blocks)
        # Only at the ends of a table without names may its looks lift a column above the last.
        unnamed = name in (first, last) and (headerless or name.startswith("unnamed "))
        looks *= _WITHOUT_NAMES if unnamed else 1
        scores[name] = _name_score(name, profile) + place + looks + _TWO_VALUES * profile.two_values
    return scores


def _is_telling(name: str) -> bool:
    return folded(name) in _CONVENTIONS or not _OUTCOMES.isdisjoint(words_of(name))


def _name_score(name: str, profile: _Profile) -> float:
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


def _profile(table: Table, name: str) -> _Profile | None:
    """None for a column that cannot be a target."""
    try:
        values = read_column(table, name)
    except InputError:  # numbers with a fault, which is reported once the column is read in earnest
        return _Profile()
    is_text, present = isinstance(values, pd.Categorical), present_in(values)
    useless = len(present) <= len(values) * _LEAST_FILLED or identifier_kind(name, values)
    if folded(name) not in _CONVENTIONS and (useless or holds_dates(table.columns[name])):
        return None
    different, whole = len(pd.unique(present)), bool((present == present.round()).all())
    few = 1 < different <= min(_FEW_VALUES, max(len(present) / _ROWS_FOR_A_CLASS, 2))
    return _Profile(
        is_text=is_text,
        whole=whole and not is_text,
        like_classes=few and whole and present.max() - present.min() <= 2 * different,
        two_values=different == 2,
        in_blocks=len(present) >= ROWS_TO_JUDGE and different == changes(present) + 1,
        vocabulary=frozenset(values.categories if isinstance(values, pd.Categorical) else ()),
    )


def _odd_ones_out(profiles: dict[str, _Profile], last: str) -> set[str]:
    """Columns unlike all the others: the only words, the only codes, or parties among votes of y and n."""
    if len(profiles) < 3:
        return set()
    shared = Counter(word for profile in profiles.values() for word in profile.vocabulary)
    coded = [name for name, profile in profiles.items() if profile.like_classes]
    worded = [
        name for name in coded if (own := profiles[name].vocabulary) and max(shared[w] for w in own) == 1
    ]
    odd = {names[0] for names in (coded, worded) if len(names) == 1}
    counts = [name for name, profile in profiles.items() if profile.whole]
    after_measurements = counts == [last] or (last in coded and len(coded) - 2 < (len(profiles) - 2) / 2)
    return odd | {last} if after_measurements else odd
