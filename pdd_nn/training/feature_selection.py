"""Under `max_columns`, the few columns that together tell the most.

Ranking columns one by one picks several that say the same thing. So this is a wrapper method (Kohavi and
John, Artificial Intelligence 97, 1997): forward selection and backward elimination, each followed by swaps,
around a nearest-neighbour model. Scoring a column is cheap, since it only reweighs the neighbours that a row
has under the other columns.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import rankdata
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import scale

from pdd_nn.arrays import Array
from pdd_nn.runtime.threads import spread
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.extra_trees import Forest, recursive_elimination, tree_count
from pdd_nn.training.distillation.stacking import can_cross_validate
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget

_MIN_ROWS = 100  # tuned: however short the time


def select_features(samples: TaskSamples, context: FitContext) -> Array:
    """The positions of the inputs of the best `max_columns` columns."""
    config, count, columns = context.config.feature_selection, context.parameters.max_columns, samples.columns
    if count is None or count > columns.max():
        return np.arange(len(columns))
    with context.budget.part(config.time_share) as budget:
        cells = min(config.max_cells, config.cells_per_second * budget.seconds_left)
        n_rows = int(np.clip(cells / len(columns), _MIN_ROWS, config.max_rows))
        samples = samples.take(context.rng.permutation(len(samples))[:n_rows])
        is_number = np.bincount(columns)[columns] == 1
        samples = replace(
            samples, inputs=np.where(is_number, _half_ranked(samples.inputs), samples.inputs / 2)
        )

        ranking = _ranking(samples, count, context)[: max(config.candidates, 2 * count)]
        finalists = [list(range(count))]
        if config.local_search and len(samples) > 2 * config.bandwidth_neighbour:
            with budget.part(config.local_search_time_share) as own:
                search = _SubsetSearch(samples, ranking, context, own)
                is_few = count <= config.max_swaps
                for start in [search.backward(count), search.forward(count)] if is_few else finalists[:1]:
                    finalists += search.swapped(start)[-config.finalists :]
        distinct = dict.fromkeys(tuple(sorted(subset)) for subset in reversed(finalists))
        choices = [np.flatnonzero(np.isin(columns, ranking[[*subset]])) for subset in distinct]
        return _best_for_a_forest(samples, choices, context, budget)


def _ranking(samples: TaskSamples, count: int, context: FitContext) -> Array:
    """Columns from the most used by forests. Those that last into a narrower forest come first."""
    columns, config = samples.columns, context.config.distill.extra_trees
    if not can_cross_validate(samples, context.config.distill):
        return np.argsort(-np.bincount(columns, samples.f_scores()), kind="stable")
    config = replace(config, min_inputs=max(config.min_inputs, 2 * count))
    levels = recursive_elimination(samples, config, context.rng, tree_count(context))
    return np.lexsort(
        [-np.bincount(columns[reads], forest.importance, columns.max() + 1) for reads, forest in levels]
    )


def _best_for_a_forest(
    samples: TaskSamples, choices: list[Array], context: FitContext, budget: TimeBudget
) -> Array:
    """A second opinion, by cross-validation: neighbours misjudge columns in which most rows are equal."""
    config, of_trees = context.config.feature_selection, context.config.distill.extra_trees
    fold, seed = samples.folds(config.folds, context.rng), context.rng.integers(2**31)
    if len(choices) == 1 or not can_cross_validate(samples, context.config.distill):
        return choices[0]
    targets, trees = samples.hard_targets, of_trees.trees // config.folds

    def loss(inputs: Array) -> float:
        if budget.expired:
            return np.inf
        own, predictions = samples.select_inputs(inputs), np.empty_like(targets)
        for i in range(config.folds):
            forest = Forest(
                own.take(fold != i), of_trees, np.random.default_rng(seed), trees, config.leaf_size
            )
            predictions[fold == i] = forest.predict(own.inputs[fold == i])
        return float(np.square(predictions - targets).sum(1) @ samples.shares)

    return min(choices, key=loss)


class _SubsetSearch:
    """A subset is a list of places among the `candidates`."""

    def __init__(
        self, samples: TaskSamples, candidates: Array, context: FitContext, budget: TimeBudget
    ) -> None:
        self._samples, self._budget, self._config = samples, budget, context.config.feature_selection
        self._max_swaps = max(2, round(self._config.max_swaps * context.effort))
        self._inputs = [samples.inputs[:, samples.columns == column] for column in candidates]
        self._codes = [
            own[:, 0] if own.shape[1] == 1 else own.argmax(1).astype(np.int8) for own in self._inputs
        ]
        self._tie_breaker = context.rng.random((len(samples), 1), dtype=np.float32) / 100

    def forward(self, count: int) -> list[int]:
        chosen: list[int] = []
        while len(chosen) < count:
            first_unused = min(set(range(count + 1)) - set(chosen))
            chosen.append(first_unused if self._budget.expired else self._best_beside(chosen))
        return chosen

    def backward(self, count: int) -> list[int]:
        """From the first candidates, so that columns which tell something only together can stay together."""
        chosen = list(range(min(count + self._config.extra_columns, len(self._inputs))))
        while len(chosen) > count and not self._budget.expired:
            del chosen[int(np.argmin(self._losses(chosen, chosen)))]
        return chosen[:count]

    def swapped(self, chosen: list[int]) -> list[list[int]]:
        """Each column in turn gives way to the best one beside the others. Returns the subsets on the way."""
        visited, unchanged = [chosen], 0
        for _ in range(self._max_swaps):
            if unchanged == len(chosen) or self._budget.expired:
                break
            *others, last = chosen
            chosen = [self._best_beside(others), *others]
            unchanged += 1
            if chosen[0] != last:
                visited, unchanged = [*visited, chosen], 1
        return visited

    def _best_beside(self, others: list[int]) -> int:
        candidates = [i for i in range(len(self._inputs)) if i not in others]
        return candidates[int(np.argmin(self._losses(others, candidates)))]

    def _losses(self, others: list[int], candidates: list[int]) -> list[float]:
        """With each candidate added to `others` or, if it is among them, taken away."""
        samples, shares, config = self._samples, self._samples.shares, self._config
        points = np.hstack([self._tie_breaker, *(self._inputs[i] for i in others)])
        finder = NearestNeighbors(
            n_neighbors=min(config.neighbours, len(samples) - 1),
            algorithm="brute" if len(others) > 4 else "auto",
        )
        distances, near = finder.fit(points).kneighbors()
        squares = np.square(distances, dtype=np.float32)
        bandwidth = squares[:, config.bandwidth_neighbour - 1, None] + np.float32(config.min_bandwidth)
        decay = -1 / bandwidth
        is_independent = samples.groups[near] != samples.groups[:, None]
        kernel = (samples.weights[near] / samples.weights.mean() * is_independent).astype(np.float32)
        kernel *= np.exp(squares * decay)
        targets, is_class = samples.targets, samples.task.link == "logit"
        votes = (targets[near] == targets[:, None] if is_class else targets[near]).astype(np.float32)
        prior = np.bincount(targets, shares)[targets] if is_class else shares @ targets

        def loss(candidate: int) -> float:
            apart = self._codes[candidate].take(near) - self._codes[candidate][:, None]
            apart = np.square(apart) if apart.dtype.kind == "f" else np.float32(2) * (apart != 0)
            weights = kernel * np.exp((apart * (-decay if candidate in others else decay)).clip(-30, 30))
            total = np.einsum("ij,ij->i", weights, votes) + config.prior_weight * prior
            mean = total / (weights.sum(1) + config.prior_weight)
            losses = -np.log(mean + config.probability_floor) if is_class else (mean - targets) ** 2
            return float(shares @ losses)

        return spread(loss, candidates)


def _half_ranked(values: Array) -> Array:
    """Halfway between the values and their ranks, so that neither a long tail nor a crowd hides the rest."""
    mixed = scale(rankdata(values, axis=0)) + values.clip(-3, 3)
    return scale(mixed).astype(np.float32)
