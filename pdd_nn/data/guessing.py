"""Which column is the target, when nobody has said."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from pdd_nn.data.cells import present_in, read_categories, read_column
from pdd_nn.data.dates import holds_dates
from pdd_nn.data.identifiers import ROWS_TO_JUDGE, changes, identifier_kind, words_of
from pdd_nn.data.table import Table, folded, some
from pdd_nn.errors import InputError

_CONVENTIONS = ("target", "label", "class")
_OUTCOMES = {
    *("target", "label", "labels", "outcome", "survived", "survival", "churn", "churned", "exited"),
    *("attrition", "diagnosis", "passed", "fraud", "fraudulent", "spam", "poisonous", "edible", "defaulted"),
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
_CONVENTION, _CLASS, _OUTCOME, _HINT = 6.0, 3.25, 3.5, 0.75
_LAST, _FIRST, _STANDS_OUT, _SORTED, _TWO_VALUES = 2.0, 0.75, 1.0, 0.5, 0.25
_FEW_VALUES = 30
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
    is_text: bool
    whole: bool
    different: int
    in_blocks: bool
    vocabulary: frozenset[str]

    @property
    def few(self) -> bool:
        return self.different <= _FEW_VALUES and (self.is_text or self.whole)


def guess_target(table: Table, excluded: Collection[str]) -> Guess:
    columns = [name for name in table.columns if name not in excluded and name not in table.row_names]
    if not columns:
        raise InputError(f"every column of {table.source} is dropped")
    ends = {*columns[:_COLUMNS_AT_EACH_END], *columns[-_COLUMNS_AT_EACH_END:]}
    examined = {name: _profile(table, name) for name in columns if name in ends or _is_telling(name)}
    profiles = {name: profile for name, profile in examined.items() if profile}
    if not profiles:
        return Guess(columns[-1], (), obvious=False)

    first, last = next(iter(profiles)), next(reversed(profiles))
    odd = _odd_ones_out(profiles)
    scores = {}
    for name, profile in profiles.items():
        score = _name_score(name, profile) + _LAST * (name == last)
        score += _FIRST * (name == first and (profile.few or not profiles[last].few))
        # A header's last column is the target too often for the look of another to overrule it.
        trust = 1.5 if table.headerless or name.startswith("unnamed ") else 0.5
        looks = _STANDS_OUT * (name in odd) + _SORTED * (profile.few and profile.in_blocks)
        scores[name] = score + trust * looks + _TWO_VALUES * (profile.different == 2)
    best, *rest = sorted(scores, key=scores.__getitem__)[::-1]  # of equals, the later one
    # Having two values is a sign only in a table where few columns do.
    least = _TWO_VALUES * (1 if sum(p.different == 2 for p in profiles.values()) <= _MOST_NAMED else 2)
    others = [name for name in rest if scores[name] >= least][:_MOST_NAMED]
    conventional = folded(best) in ("target", "label") or (best == last and folded(best) in ("class", "y"))
    rivalled = any(_name_score(name, profiles[name]) > _HINT for name in others)
    return Guess(best, tuple(others), conventional and not rivalled)


def _is_telling(name: str) -> bool:
    return folded(name) in _CONVENTIONS or not _OUTCOMES.isdisjoint(words_of(name))


def _name_score(name: str, profile: _Profile) -> float:
    words = words_of(name)
    if folded(name) in _CONVENTIONS:
        return _CLASS if folded(name) == "class" else _CONVENTION
    # "Churn" and "is_fraud" are outcomes, whereas "previous outcome" and "age at diagnosis" only mention one.
    core = [word for word in words if word not in ("is", "has", "was", "flag", "event", "class", "y")]
    if len(core) == 1 and core[0] in _OUTCOMES and profile.few and not re.search(r"\d", name):
        return _OUTCOME
    return _HINT if (_OUTCOMES | _HINTS) & set(words) else 0.0


def _profile(table: Table, name: str) -> _Profile | None:
    """None for a column that cannot be a target."""
    try:
        values = read_column(table, name)
    except InputError:
        values = read_categories(table, name)
    is_text = isinstance(values, pd.Categorical)
    present = present_in(values)
    if folded(name) not in _CONVENTIONS and (
        not len(present) or identifier_kind(name, values) or holds_dates(table.columns[name])
    ):
        return None
    different = len(pd.unique(present))
    return _Profile(
        is_text,
        bool((present == present.round()).all()),
        different,
        len(present) >= ROWS_TO_JUDGE and 1 < different == changes(present) + 1,
        frozenset(values.categories) if is_text else frozenset(),
    )


def _odd_ones_out(profiles: dict[str, _Profile]) -> set[str]:
    """Columns unlike all the others: the only text, the only codes, or party names among votes of y and n."""
    if len(profiles) < 3:
        return set()
    odd = set()
    for trait in ("is_text", "few", "whole"):
        having = [name for name, profile in profiles.items() if getattr(profile, trait)]
        if trait == "whole":  # a count, such as a shell's rings, among measurements
            having = [name for name in having if not profiles[name].is_text]
        if len(having) == 1:
            odd.add(having[0])
    shared = Counter(word for profile in profiles.values() for word in profile.vocabulary)
    apart = [
        name
        for name, profile in profiles.items()
        if profile.is_text and all(shared[word] == 1 for word in profile.vocabulary)
    ]
    return odd | set(apart) if len(apart) == 1 else odd
