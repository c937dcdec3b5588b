"""The few columns that together tell the most: a local search, scored by each row's nearest neighbours.

Ranking columns one by one picks several that say the same thing. Here a column is scored by what it adds to
the others, which is cheap: it only reweighs the neighbours that a row has under those others.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import rankdata
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import scale

from pdd_nn.arrays import Array
from pdd_nn.runtime.threads import spread
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.teacher import can_teach
from pdd_nn.training.learning.teacher.forest import TREES, Forest, narrowing_forests

MOST_ROWS, MOST_CELLS, CANDIDATES = 4000, 2_000_000, 64
NEIGHBOURS, NEAR = 48, 8
"""A row looks at so many others, and their weight falls by 1/e at about the distance of the eighth."""
LEAST_WIDTH = 0.15
"""Added to that distance's square, so that one more column cannot leave a row without neighbours."""
DOUBT = 0.05
"""Added to the probability of a row's class, which bounds its loss."""
SPARE = 6
"""One start has this many columns too many, and drops them one by one."""
FINALISTS, FOLDS, LEAF = 6, 3, 3
MOST_SWEEPS = 18
"""From each start. A sweep tries every candidate in one place."""
_CELLS_A_SECOND = 200_000


def best_columns(
    rows: Rows, columns: Array, count: int | None, rng: np.random.Generator, pace: Pace
) -> Array:
    """The positions of the inputs of the best `count` columns. `columns` has each input's column."""
    if count is None or count > columns.max():
        return np.arange(len(columns))
    cells = min(MOST_CELLS, _CELLS_A_SECOND * pace.seconds_left)
    rows = rows.take(rng.permutation(len(rows))[: int(np.clip(cells / len(columns), 100, MOST_ROWS))])
    is_number = np.bincount(columns)[columns] == 1
    rows = replace(rows, inputs=np.where(is_number, _spread_out(rows.inputs), rows.inputs / 2))
    ranking = _ranking(rows, columns, count, rng, pace)[: max(CANDIDATES, 2 * count)]
    finalists = [list(range(count))]
    if len(rows) > 2 * NEAR:
        judge = _Neighbours(
            rows, [rows.inputs[:, columns == column] for column in ranking], rng, pace.part(0.8)
        )
        for start in [judge.shrunk(count), judge.grown(count)] if count <= MOST_SWEEPS else finalists[:1]:
            finalists += judge.swapped(start)[-FINALISTS:]
    distinct = dict.fromkeys(tuple(sorted(own)) for own in reversed(finalists))
    return _best_for_a_forest(
        rows, [np.flatnonzero(np.isin(columns, ranking[[*own]])) for own in distinct], rng, pace
    )


def _best_for_a_forest(rows: Rows, choices: list[Array], rng: np.random.Generator, pace: Pace) -> Array:
    """A second opinion, by cross-validation: neighbours misjudge columns in which most rows are equal."""
    fold, seed, ideal = rows.folds(FOLDS, rng), rng.integers(2**31), rows.ideal
    if len(choices) == 1 or not can_teach(rows):
        return choices[0]

    def loss(inputs: Array) -> float:
        if pace.is_over:
            return np.inf
        own, means = rows.reading(inputs), np.empty_like(ideal)
        for i in range(FOLDS):
            forest = Forest(own.take(fold != i), np.random.default_rng(seed), TREES // FOLDS, LEAF)
            means[fold == i] = forest.means(own.inputs[fold == i])
        return float(np.square(means - ideal).sum(1) @ rows.shares)

    return min(choices, key=loss)


def _ranking(rows: Rows, columns: Array, count: int, rng: np.random.Generator, pace: Pace) -> Array:
    """Columns from the most used by forests. Those that last into a narrower forest come first."""
    if not can_teach(rows):
        return np.argsort(-np.bincount(columns, rows.contrasts()), kind="stable")
    levels = narrowing_forests(rows, rng, max(8, round(TREES * pace.effort)), max(20, 2 * count))
    return np.lexsort(
        [-np.bincount(columns[reads], forest.importance, columns.max() + 1) for reads, forest in levels]
    )


class _Neighbours:
    """Candidates are known by their places in the list `inputs`."""

    def __init__(self, rows: Rows, inputs: list[Array], rng: np.random.Generator, pace: Pace) -> None:
        self._rows, self._pace = rows, pace
        self._places = inputs
        self._codes = [
            own[:, 0] if own.shape[1] == 1 else own.argmax(1).astype(np.int8) for own in self._places
        ]
        self._tie_breaker = rng.random((len(rows), 1), dtype=np.float32) / 100

    def grown(self, count: int) -> list[int]:
        chosen: list[int] = []
        while len(chosen) < count:
            chosen.append(
                min(set(range(count + 1)) - set(chosen)) if self._pace.is_over else self._best_beside(chosen)
            )
        return chosen

    def shrunk(self, count: int) -> list[int]:
        """From the first candidates, so that columns which tell something only together can stay together."""
        chosen = list(range(min(count + SPARE, len(self._places))))
        while len(chosen) > count and not self._pace.is_over:
            del chosen[int(np.argmin(self._losses(chosen, chosen)))]
        return chosen[:count]

    def swapped(self, chosen: list[int]) -> list[list[int]]:
        """Each column in turn gives way to the best one beside the others. Returns the sets on the way."""
        visited, unchanged = [chosen], 0
        for _ in range(max(2, round(MOST_SWEEPS * self._pace.effort))):
            if unchanged == len(chosen) or self._pace.is_over:
                break
            *others, last = chosen
            chosen = [self._best_beside(others), *others]
            unchanged += 1
            if chosen[0] != last:
                visited, unchanged = [*visited, chosen], 1
        return visited

    def _best_beside(self, others: list[int]) -> int:
        candidates = [i for i in range(len(self._places)) if i not in others]
        return candidates[int(np.argmin(self._losses(others, candidates)))]

    def _losses(self, others: list[int], candidates: list[int]) -> list[float]:
        """With each candidate added to `others` or, if it is among them, taken away."""
        rows, shares = self._rows, self._rows.shares
        points = np.hstack([self._tie_breaker, *(self._places[i] for i in others)])
        finder = NearestNeighbors(
            n_neighbors=min(NEIGHBOURS, len(rows) - 1), algorithm="brute" if len(others) > 4 else "auto"
        )
        distances, near = finder.fit(points).kneighbors()
        squares = np.square(distances, dtype=np.float32)
        steepness = -1 / (squares[:, NEAR - 1 : NEAR] + np.float32(LEAST_WIDTH))
        counts = (
            rows.weights[near] / rows.weights.mean() * (rows.groups[near] != rows.groups[:, None])
        ).astype(np.float32)
        counts *= np.exp(squares * steepness)
        is_class = rows.task.link == "logit"
        answers = rows.targets[near] == rows.targets[:, None] if is_class else rows.targets[near]
        answers = answers.astype(np.float32)
        prior = np.bincount(rows.targets, shares)[rows.targets] if is_class else shares @ rows.targets

        def loss(candidate: int) -> float:
            apart = self._codes[candidate].take(near) - self._codes[candidate][:, None]
            apart = np.square(apart) if apart.dtype.kind == "f" else np.float32(2) * (apart != 0)
            weights = counts * np.exp(
                (apart * (-steepness if candidate in others else steepness)).clip(-30, 30)
            )
            mean = (np.einsum("ij,ij->i", weights, answers) + 0.1 * prior) / (weights.sum(1) + 0.1)
            return float(shares @ (-np.log(mean + DOUBT) if is_class else (mean - rows.targets) ** 2))

        return spread(loss, candidates)


def _spread_out(values: Array) -> Array:
    """Halfway between the values and their ranks, so that neither a long tail nor a crowd hides the rest."""
    mixed = scale(rankdata(values, axis=0)) + values.clip(-3, 3)
    return scale(mixed).astype(np.float32)
