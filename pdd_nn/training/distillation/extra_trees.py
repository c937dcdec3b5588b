"""Extremely randomised trees, for sharp edges, and for the few inputs that matter only together.

Geurts, Ernst and Wehenkel, Machine Learning 63, 2006. Inputs are dropped by recursive feature elimination:
Guyon, Weston, Barnhill and Vapnik, Machine Learning 46, 2002.
"""

import numpy as np
import sklearn
from scipy.special import softmax
from sklearn.tree import ExtraTreeClassifier, ExtraTreeRegressor

from pdd_nn.arrays import Array
from pdd_nn.runtime.threads import spread
from pdd_nn.training.calibration import inverse_temperature
from pdd_nn.training.config import ExtraTreesConfig
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.base_learner import Folds, prediction_loss
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget

_WORTH_ELIMINATING = 1.5  # tuned: times the fewest inputs


class Forest:
    """scikit-learn's trees without its ensemble's checks, which would take longer than small trees do."""

    def __init__(
        self,
        samples: TaskSamples,
        config: ExtraTreesConfig,
        rng: np.random.Generator,
        trees: int,
        leaf: int = 1,
    ) -> None:
        inputs, is_class = np.ascontiguousarray(samples.inputs), samples.task.link == "logit"
        self._classes = np.unique(samples.targets) if is_class else None
        self._width = samples.task.hard_targets(samples.targets[:1]).shape[1]
        kind = ExtraTreeClassifier if is_class else ExtraTreeRegressor
        factor = config.features_for_classes if is_class else config.features_for_numbers
        tried = min(max(1, round(inputs.shape[1] ** 0.5 * factor)), inputs.shape[1])

        def grown(seed: int) -> ExtraTreeClassifier | ExtraTreeRegressor:
            tree = kind(max_features=tried, min_samples_leaf=leaf, random_state=seed)
            with sklearn.config_context(skip_parameter_validation=True):
                return tree.fit(inputs, samples.targets, samples.weights, check_input=False)

        self._trees = [tree.tree_ for tree in spread(grown, rng.integers(2**31, size=trees).tolist())]
        self.importance = np.sum([tree.compute_feature_importances(False) for tree in self._trees], 0).clip(0)

    def predict(self, inputs: Array) -> Array:
        inputs = np.ascontiguousarray(inputs, dtype=np.float32)
        votes = sum(tree.value[:, 0].take(tree.apply(inputs), axis=0) for tree in self._trees)
        means = np.zeros((len(inputs), self._width), dtype=np.float32)
        means[:, slice(None) if self._classes is None else self._classes] = votes / len(self._trees)
        return means


def tree_count(context: FitContext) -> int:
    config = context.config.distill.extra_trees
    return max(config.min_trees, round(config.trees * context.effort))


def recursive_elimination(
    samples: TaskSamples, config: ExtraTreesConfig, rng: np.random.Generator, trees: int
) -> list[tuple[Array, Forest]]:
    """Forests on ever fewer inputs, each with the positions of those that it reads."""
    inputs, few = np.arange(samples.inputs.shape[1]), _WORTH_ELIMINATING * config.min_inputs
    levels = [(inputs, Forest(samples, config, rng, trees))]
    while len(inputs) > few:
        count = len(inputs) // config.elimination_factor
        inputs = inputs[np.argsort(-levels[-1][1].importance)[: count if count > few else config.min_inputs]]
        levels.append((inputs, Forest(samples.select_inputs(inputs), config, rng, trees)))
    return levels


class ExtraTrees:
    """The forest on whichever number of inputs is best."""

    def __init__(self, samples: TaskSamples, folds: Folds, context: FitContext) -> None:
        self._config = config = context.config.distill.extra_trees
        self._rng, self._count, scored = context.rng, tree_count(context), samples.take(folds.scored)
        trees, width = self._count // min(len(folds.train), 3), samples.inputs.shape[1]
        by_fold = [recursive_elimination(samples.take(own), config, self._rng, trees) for own in folds.train]
        self._factor, best = 1.0, np.inf
        for level in zip(*by_fold, strict=True):
            pairs = zip(level, folds.test, strict=True)
            votes = np.concatenate(
                [forest.predict(samples.inputs[own][:, reads]) for (reads, forest), own in pairs]
            )
            factor = 1.0
            if votes.shape[1] > 1:
                factor = inverse_temperature(self._logits(votes), scored, config.max_inverse_temperature)
            predictions = self._scaled(votes, factor)
            if (loss := prediction_loss(predictions, scored)) < config.min_gain * best:
                best, self._factor, self.out_of_fold = loss, factor, predictions[None]
                self.inputs_by_fold = [reads for reads, _ in level]
                importance = sum(np.bincount(reads, forest.importance, width) for reads, forest in level)
        self.inputs = np.sort(np.argsort(-importance, kind="stable")[: len(self.inputs_by_fold[0])])

    def fit(self, samples: TaskSamples, weights: Array, budget: TimeBudget) -> None:
        self._forest = Forest(samples.select_inputs(self.inputs), self._config, self._rng, self._count)
        self.importance = np.bincount(self.inputs, self._forest.importance, samples.inputs.shape[1])

    def predict(self, inputs: Array) -> Array:
        return self._scaled(self._forest.predict(inputs[:, self.inputs]), self._factor)

    def _logits(self, votes: Array) -> Array:
        return np.log(votes + self._config.smoothing)

    def _scaled(self, votes: Array, factor: float) -> Array:
        return softmax(factor * self._logits(votes), axis=1) if votes.shape[1] > 1 else votes
