"""Extremely randomised trees, for sharp edges, and for the few inputs that matter only together."""

import numpy as np
import sklearn
from scipy.special import softmax
from sklearn.tree import ExtraTreeClassifier, ExtraTreeRegressor

from pdd_nn.arrays import Array
from pdd_nn.runtime.threads import spread
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.teacher.advisers import Folds, Labeller, held_out_loss, sharpness_for

TREES = 48
"""In the last forest, and in all folds together."""
NARROWING = 4
"""Each forest after the first reads one in this many of the inputs before: those that were used most..."""
FEWEST_INPUTS = 20
"""...down to this many."""
CLEAR_GAIN = 0.95
_SMOOTHING = 0.03


class Forest:
    def __init__(self, rows: Rows, rng: np.random.Generator, trees: int, leaf: int = 1) -> None:
        inputs = np.ascontiguousarray(rows.inputs)
        self._classes = np.unique(rows.targets) if rows.task.link == "logit" else None
        self._width = rows.task.ideal(rows.targets[:1]).shape[1]
        kind = ExtraTreeRegressor if self._classes is None else ExtraTreeClassifier
        tried = max(1, round(inputs.shape[1] ** 0.5 * (1.5 if self._classes is not None else 2)))

        def grown(seed: int) -> ExtraTreeClassifier | ExtraTreeRegressor:
            tree = kind(max_features=min(tried, inputs.shape[1]), min_samples_leaf=leaf, random_state=seed)
            with sklearn.config_context(skip_parameter_validation=True):
                return tree.fit(inputs, rows.targets, rows.weights, check_input=False)

        self._trees = [tree.tree_ for tree in spread(grown, rng.integers(2**31, size=trees).tolist())]
        self.importance = np.sum([tree.compute_feature_importances(False) for tree in self._trees], 0).clip(0)

    def means(self, inputs: Array) -> Array:
        inputs = np.ascontiguousarray(inputs, dtype=np.float32)
        votes = sum(tree.value[:, 0].take(tree.apply(inputs), axis=0) for tree in self._trees)
        means = np.zeros((len(inputs), self._width), dtype=np.float32)
        means[:, slice(None) if self._classes is None else self._classes] = votes / len(self._trees)
        return means


def narrowing_forests(
    rows: Rows, rng: np.random.Generator, trees: int, fewest: int = FEWEST_INPUTS
) -> list[tuple[Array, Forest]]:
    """Forests on ever fewer inputs, each with the positions of those that it reads."""
    inputs = np.arange(rows.inputs.shape[1])
    levels = [(inputs, Forest(rows, rng, trees))]
    while len(inputs) > 1.5 * fewest:
        count = len(inputs) // NARROWING
        inputs = inputs[np.argsort(-levels[-1][1].importance)[: count if count > 1.5 * fewest else fewest]]
        levels.append((inputs, Forest(rows.reading(inputs), rng, trees)))
    return levels


class Trees:
    """The forest of whichever width is best."""

    def __init__(self, rows: Rows, folds: Folds, rng: np.random.Generator, pace: Pace) -> None:
        self._rng, judged = rng, rows.take(folds.judged)
        self._count = max(8, round(TREES * pace.effort))
        trees = max(self._count // len(folds.learning), self._count // 3)
        by_fold = [narrowing_forests(rows.take(own), rng, trees) for own in folds.learning]
        self._sharpness, best = 1.0, np.inf
        for level in zip(*by_fold, strict=True):
            pairs = zip(level, folds.judging, strict=True)
            means = np.concatenate(
                [forest.means(rows.inputs[own][:, reads]) for (reads, forest), own in pairs]
            )
            sharpness = sharpness_for(np.log(means + _SMOOTHING), judged, 10) if means.shape[1] > 1 else 1.0
            if (loss := held_out_loss(means := _sharpened(means, sharpness), judged)) < CLEAR_GAIN * best:
                best, self._sharpness, self.held_out = loss, sharpness, means[None]
                self.inputs_by_fold = [reads for reads, _ in level]
                importance = sum(np.bincount(reads, f.importance, rows.inputs.shape[1]) for reads, f in level)
        self.inputs = np.sort(np.argsort(-importance, kind="stable")[: len(self.inputs_by_fold[0])])

    def learned(self, rows: Rows, mixture: Array, pace: Pace) -> tuple[Labeller, Array]:
        forest = Forest(rows.reading(self.inputs), self._rng, self._count)
        relevance = np.bincount(self.inputs, forest.importance, rows.inputs.shape[1])
        return lambda X: _sharpened(forest.means(X[:, self.inputs]), self._sharpness), relevance


def _sharpened(means: Array, sharpness: float) -> Array:
    return softmax(sharpness * np.log(means + _SMOOTHING), axis=1) if means.shape[1] > 1 else means
