"""Which rows a fit holds back to judge its networks."""

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array
from pdd_nn.data import Dataset
from pdd_nn.data.limits import MAX_CATEGORIES
from pdd_nn.data.splits import with_every_level_learned

_BLOCK_COLUMNS = 256  # a limit on memory


def validation_rows(dataset: Dataset, share: float, rng: np.random.Generator) -> Array:
    """Marks about this share of the rows, but leaves training a part of each class and category.

    The refit keeps a network's connections, so it could not learn what only the validation rows show.
    """
    is_held = dataset.holdout(share, rng)
    if not is_held.any():
        return is_held
    levels, groups = _levels(dataset, is_held), dataset.group_codes
    times = None if dataset.times is None else dataset.times.to_numpy()
    if groups is not None and times is None:
        # Other groups can stand in for those that training cannot do without.
        is_free = ~is_held | with_every_level_learned(is_held, levels, groups, times, least_share=0)
        if not is_free.all() and is_free.mean() > 2 * share:
            is_held = np.zeros_like(is_held)
            is_held[is_free] = dataset.take(is_free).holdout(share / is_free.mean(), rng)
            levels = _levels(dataset, is_held)
    return with_every_level_learned(is_held, levels, groups, times)


def _levels(dataset: Dataset, is_held: Array) -> list[Array]:
    """A code for each row: for the classes, and for each column that may hide something from training.

    A number does if it is constant there, as a user's own indicator can be, or is never missing there.
    """
    frame = dataset.features
    levels = [pd.factorize(dataset.labels, sort=True)[0]] if dataset.task == "classify" else []
    for _, cells in frame.select_dtypes("category").items():
        codes = cells.cat.codes.to_numpy(int) + 1
        commonest = np.argsort(-np.bincount(codes), kind="stable")[:MAX_CATEGORIES]
        levels.append(np.where(np.isin(codes, commonest), codes, commonest[0]))
    numbers = frame.select_dtypes(["number", "bool"])
    for start in range(0, numbers.shape[1], _BLOCK_COLUMNS):
        block = numbers.iloc[:, start : start + _BLOCK_COLUMNS].to_numpy(float, na_value=np.nan)
        is_missing, differs = np.isnan(block), block != block[is_held.argmin()]
        for marks in (is_missing, ~is_missing, differs):
            is_hidden = marks[is_held].any(0) & ~marks[~is_held].any(0)
            levels += list(marks.T[is_hidden].astype(int))
    return levels
