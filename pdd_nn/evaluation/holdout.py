"""Which rows are for the test: a share at random, whole groups, the latest, or a file of their own."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array
from pdd_nn.data import Dataset
from pdd_nn.data.dataset import BY_ROW
from pdd_nn.data.table import some
from pdd_nn.errors import InputError, PddWarning

_TEST_STREAM = 0x7E57  # of random numbers: the estimator draws its validation rows from the plain seed
_MANY_REPEATS = 0.1  # tuned: of the test rows, beyond those that chance explains


@dataclass(frozen=True, eq=False)
class Split:
    dataset: Dataset
    """The rows of both sides."""
    is_test: Array
    test_source: str | None = None
    """The name of the test's own file."""

    @classmethod
    def stratified(cls, dataset: Dataset, test_fraction: float, seed: int) -> Self:
        """Test on a share of the rows: the latest if they have times. A group stays on one side."""
        if not 0 < test_fraction < 1:
            raise InputError(f"the test fraction must lie between 0 and 1, not {test_fraction}")
        is_test = dataset.holdout(test_fraction, np.random.default_rng([seed, _TEST_STREAM]))
        if is_test.all() or not is_test.any():
            raise InputError(_why_no_split(dataset, test_fraction))
        split = cls(dataset, is_test)
        if dataset.task == "classify":
            split._check_classes()
        if dataset.groups is not None and dataset.times is not None:
            _warn_of_overlap(dataset.times, is_test)
        return split._checked()

    @classmethod
    def given(cls, training: Dataset, test: Dataset) -> Self:
        """Test on the rows of `test`, except those of a group that training has."""
        if training.groups is not None:
            test = _new_groups(test, training.groups)
        if training.weights is not None and test.weights is None:
            _warn(f"{test.name} has no column {training.weights.name!r}, so its rows all weigh the same")
            test = replace(test, weights=pd.Series(1.0, test.labels.index, name=training.weights.name))
        is_test = np.repeat([False, True], [len(training.labels), len(test.labels)])
        return cls(_joined(training, test), is_test, test.name)._checked()

    def learned(self) -> Dataset:
        return self.dataset.take(~self.is_test)

    def tested(self) -> Dataset:
        return self.dataset.take(self.is_test)

    def training(self) -> tuple[pd.DataFrame, pd.Series]:
        return self.dataset.features[~self.is_test], self.dataset.labels[~self.is_test]

    def test(self) -> tuple[pd.DataFrame, pd.Series]:
        return self.dataset.features[self.is_test], self.dataset.labels[self.is_test]

    def class_sizes(self) -> dict[Any, int]:
        """The rows of both sides by label, sorted. A test file may add words to classes that are numbers."""
        sizes = self.dataset.labels.value_counts().to_dict()
        return dict(sorted(sizes.items(), key=lambda pair: (isinstance(pair[0], str), pair[0])))

    @property
    def test_groups(self) -> int | None:
        return None if self.dataset.groups is None else self.dataset.groups[self.is_test].nunique()

    def _check_classes(self) -> None:
        """Whole groups, or the latest rows, can take all of a class with them."""
        labels = self.dataset.labels
        known = labels[~self.is_test].unique().tolist()
        if len(known) < 2:
            raise InputError(
                f"with the test rows held out, {self.dataset.name} has only class {known[0]!r} to learn from"
            )
        if unseen := labels[~labels.isin(known)].unique().tolist():
            _warn(f"only the test has rows of {some(unseen)}, which all count as errors")

    def _checked(self) -> Self:
        weights = self.dataset.weights
        if weights is not None and not (weights[self.is_test].any() and weights[~self.is_test].any()):
            raise InputError(f"column {weights.name!r} is 0 in all the test rows, or in all the others")
        if repeats := self._repeats():
            _warn(
                f"{repeats:,} of the {self.is_test.sum():,} test rows repeat a training row exactly. If they "
                f"are copies, the test error is too low: remove them, or keep them together with --group."
            )
        return self

    def _repeats(self) -> int:
        """The test rows that training has too, if they are many more than in a table of shuffled columns."""
        features, many = self.dataset.features, _MANY_REPEATS * self.is_test.sum()

        def count(rows: pd.DataFrame) -> int:
            hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy()
            return int(np.isin(hashes[self.is_test], hashes[~self.is_test]).sum())

        if (repeats := count(features.join(self.dataset.labels))) <= many:
            return 0
        rng = np.random.default_rng(0)
        shuffled = {name: cells.array[rng.permutation(len(cells))] for name, cells in features.items()}
        return repeats if repeats - count(pd.DataFrame(shuffled)) > many else 0


def _why_no_split(dataset: Dataset, share: float) -> str:
    groups, times = dataset.groups, dataset.times
    if groups is not None and times is not None and min(groups.nunique(), times.nunique()) > 1:
        return (
            f"every {groups.name!r} ends at the same {times.name!r}, so no group is the latest. Give --time "
            f"alone to test on later rows of the same groups, or --group alone to test on other groups."
        )
    few = f"rows ({len(dataset.labels)})"
    if columns := [column for column in (groups, times) if column is not None]:
        fewest = min(columns, key=pd.Series.nunique)
        few = f"different values of {fewest.name!r} ({fewest.nunique():,})"
    return f"{dataset.name} has too few {few} to hold out a fraction of {share} for the test"


def _warn_of_overlap(times: pd.Series, is_test: Array) -> None:
    if early := int((times[is_test] <= times[~is_test].max()).sum()):
        _warn(
            f"groups stay whole, so {early:,} of the {is_test.sum():,} test rows are no later than the last "
            f"training row. With --time alone, all would be later."
        )


def _new_groups(test: Dataset, known: pd.Series) -> Dataset:
    if test.groups is None:
        raise InputError(f"{test.name} has no column {known.name!r}, so its groups cannot be kept apart")
    shared = test.groups.isin(known).to_numpy()
    if shared.all():
        raise InputError(
            f"every {known.name!r} of {test.name} is in training too, so it cannot test on new groups. "
            f"Leave out --test, or give the test's groups names of their own."
        )
    if shared.any():
        _warn(
            f"left {shared.sum():,} rows of {test.name} out of the test, because training has their "
            f"{known.name!r} too: {some(test.groups[shared].unique())}"
        )
    return test.take(~shared)


def _joined(first: Dataset, second: Dataset) -> Dataset:
    """What `second` lacks is filled with missing values."""
    rows = pd.RangeIndex(len(first.labels) + len(second.labels))
    parts: dict[str, Any] = {
        name: pd.concat([getattr(first, name), getattr(second, name)], ignore_index=True).reindex(rows)
        for name in BY_ROW
        if getattr(first, name) is not None
    }
    categorical = first.features.select_dtypes(
        "category"
    ).columns  # concat forgets it where categories differ
    parts["features"] = parts["features"].astype(dict.fromkeys(categorical, "category"))
    return replace(first, **parts, unlabelled_rows=first.unlabelled_rows + second.unlabelled_rows)


def _warn(message: str) -> None:
    warnings.warn(message, PddWarning, stacklevel=3)
