"""The trainer's tuned constants, by stage. Private: none of this is a parameter of the estimators.

Every value was tuned on the benchmark's development splits, unless its comment calls it a limit on time or
memory. A `time_share` is the share of the time left that a step may take under `max_seconds`.

Tests and ablations change values through an estimator's `_config`:

    estimator._config = Config().changed({"distill.kernel_ridge.enabled": False})
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

ROWS_FOR_THREADS = 2048
"""With fewer, threads only wait for the interpreter's lock."""


@dataclass(frozen=True)
class FeatureSelectionConfig:
    """Runs only under `max_columns`."""

    local_search: bool = True  # without it, the forests' ranking decides
    time_share: float = 0.3
    local_search_time_share: float = 0.8
    max_rows: int = 4000
    max_cells: int = 2_000_000
    cells_per_second: int = 200_000  # a limit
    candidates: int = 64  # the columns that the forests pass on
    neighbours: int = 48
    bandwidth_neighbour: int = 8  # weights fall by 1/e at about this neighbour's distance
    min_bandwidth: float = 0.15  # added to its square, so that one more column leaves no row alone
    prior_weight: float = 0.1  # of the overall mean, beside the neighbours
    probability_floor: float = 0.05  # bounds a row's loss
    extra_columns: int = 6  # backward elimination starts with so many too many
    max_swaps: int = 18  # from each start
    finalists: int = 6
    folds: int = 3
    leaf_size: int = 3


@dataclass(frozen=True)
class PenalizedNetworksConfig:
    enabled: bool = True
    units: int = 16
    steps: int = 200
    # (L1, L2) of each variant. Under the stronger ones the units fade, which leaves a lasso or a ridge.
    penalties: tuple[tuple[float, float], ...] = (
        *((l1, 0) for l1 in (3e-4, 1.5e-3, 5e-3, 1.5e-2, 4e-2)),
        *((0, l2) for l2 in (2e-3, 1.5e-2, 1e-1)),
    )
    rate: float = 0.05
    final_rate: float = 0.02  # on all rows, after the folds
    max_inputs: int = 128  # in each fold
    time_share: float = 0.4
    final_time_share: float = 0.3


@dataclass(frozen=True)
class ExtraTreesConfig:
    enabled: bool = True
    trees: int = 48  # in the final forest, and in all folds together
    min_trees: int = 8
    features_for_classes: float = 1.5  # tried at each split, times the root of the number of inputs
    features_for_numbers: float = 2.0
    elimination_factor: int = 4  # each forest reads one in so many of the inputs of the one before
    min_inputs: int = 20
    min_gain: float = 0.95  # a narrower forest must have this share of the loss
    smoothing: float = 0.03  # added to the votes
    max_inverse_temperature: float = 10.0


@dataclass(frozen=True)
class GradientBoostingConfig:
    """For a number or two classes."""

    enabled: bool = True
    min_rows: int = 500
    max_inputs: int = 64
    rate: float = 0.15
    trees_per_root_row: float = 3.5
    min_trees: int = 60
    max_trees: int = 200
    share_for_classes: float = 0.4  # of the trees
    leaves_per_root_row: float = 0.35
    min_leaves: int = 6
    max_leaves: int = 32
    leaf_size: int = 5
    l2: float = 1.0
    features: float = 0.6  # the share that is tried at each split
    max_inverse_temperature: float = 3.0


@dataclass(frozen=True)
class KernelRidgeConfig:
    enabled: bool = True
    ridges: tuple[float, ...] = (3e-4, 0.02, 0.5)  # the middle one serves while the metric is learned
    metric_rounds: int = 3
    metric_power: float = 0.3  # of the gradients' outer product; a half would trust them wholly
    metric_rows: int = 1800
    gradient_rows: int = 300
    max_rotated_inputs: int = 300  # more are only scaled
    max_rows: int = 6400  # a limit
    max_multiplications: float = 8e9  # a limit, on one matrix of distances
    max_inverse_temperature: float = 60.0


@dataclass(frozen=True)
class TanhNetworksConfig:
    """For numbers only."""

    enabled: bool = True
    max_inputs: int = 30
    networks: int = 8  # in all folds together; a single fold has half as many
    weights: int = 110
    rows_per_unit: int = 10
    adam_steps: int = 100
    adam_rate: float = 0.05
    adam_l2: float = 1e-4
    second_order_steps: int = 24
    ridge: float = 0.4  # the weights' prior precision, against errors in units of the noise
    damping: float = 0.01  # times the noise
    max_rows: int = 3000
    adam_time_share: float = 0.2
    second_order_time_share: float = 0.7
    final_time_share: float = 0.5


@dataclass(frozen=True)
class AugmentationConfig:
    enabled: bool = True
    spread: float = 0.35  # a number moves by up to this share of the difference between two other rows
    swap_rate: float = 0.5  # times the spread, the chance that a category comes from another row
    noise: float = 0.7  # in standard deviations, for the directions that few rows do not span


@dataclass(frozen=True)
class DistillConfig:
    enabled: bool = True  # without it, networks learn the labels, and inputs are ranked by an F test
    time_share: float = 0.25
    stacking_time_share: float = 0.7

    penalized_networks: PenalizedNetworksConfig = PenalizedNetworksConfig()
    extra_trees: ExtraTreesConfig = ExtraTreesConfig()
    gradient_boosting: GradientBoostingConfig = GradientBoostingConfig()
    kernel_ridge: KernelRidgeConfig = KernelRidgeConfig()
    tanh_networks: TanhNetworksConfig = TanhNetworksConfig()

    # Below this log-loss, on so many rows and so few inputs, classes follow a rule, and labels stay hard.
    low_noise_loss: float = 0.15
    low_noise_rows: int = 500
    low_noise_inputs: int = 30

    folds: int = 4
    out_of_fold_rows: int = 600  # only as many folds are run as it takes to score so many rows
    min_weight: float = 0.08  # a base learner with less of the stack is not worth its time
    max_classes: int = 64
    max_rows: int = 8000  # if that is under half of the table, the teacher only ranks the inputs
    max_cells: int = 3_000_000
    rows_per_second: int = 1500  # limits
    cells_per_second: int = 250_000

    min_inputs: int = 32
    max_inputs: int = 256
    importance_kept: float = 0.995  # between those counts, networks read the inputs that hold this share
    max_wide_inputs: int = 2048  # with few rows, large networks can afford more inputs
    wide_cells: int = 250_000
    min_f_score: float = 4.0  # of an input that a long table adds to the teacher's

    label_weight: float = 0.5  # of a row's own label in its soft target; more where there is little noise
    default_noise: float = 0.1  # the unexplained variance of a number, if no teacher measures it
    augmentation: AugmentationConfig = AugmentationConfig()


@dataclass(frozen=True)
class LocalSearchConfig:
    max_second_order_size: int = 128  # these steps cost the square of the size, so larger networks use Adam
    excess_weights: int = 12  # how far over its limit a network may be, for optimal brain surgeon to prune
    ridge: float = 0.01  # the penalty is ridge·‖w‖²/2, against the loss summed over the real rows
    damping: float = 1e-3
    noise_factor: float = 5.0  # a number whose noise is a fifth of its variance is penalised as classes are
    adam_steps: int = 20
    adam_rate: float = 0.01
    adam_ridge_factor: float = 4.0
    fine_tuning_steps: int = 4
    fine_tuning_epochs: int = 3  # by Adam, in at least so many steps
    min_fine_tuning_steps: int = 100


@dataclass(frozen=True)
class PruningPathsConfig:
    """The first population."""

    penalties: tuple[float, ...] = (1e-3, 1e-4, 7e-4, 4e-3)  # each path's L1; the first is a linear model
    rate: float = 0.05
    dense_steps: int = 250
    large_steps: int = 40  # after each cut
    small_steps: int = 12
    max_lengthening: float = 6.0  # a long table gets up to so many times the steps
    max_rows: int = 40_000
    time_share: float = 0.5
    dense_time_share: float = 0.3


@dataclass(frozen=True)
class MutationConfig:
    """Beside the parameters of `Rewire`."""

    parent_offsets: tuple[int, ...] = (-2, -1, 0, 1, 2)  # in rungs, from a child's own
    parent_odds: tuple[float, ...] = (0.07, 0.25, 0.4, 0.22, 0.06)
    rank_penalty: float = 0.1  # in rungs, what a parent's rank on its rung counts against it
    parent_noise: float = 0.4
    few_structures: int = 8  # smaller sizes get fewer children
    cheap_size: float = 16.0  # and so do sizes above this one, by a power
    cost_power: float = 0.6
    min_score_factor: float = 0.05  # growth scores are multiplied by this plus a uniform draw
    new_weight: float = 1e-3  # so weak that a new connection changes nothing before it has learned
    unit_gain: float = 1.5  # a new unit's typical slope
    unit_bias_rate: float = 0.7
    duplicate_tolerance: float = 2e-3  # networks whose losses differ by a smaller share count as one


@dataclass(frozen=True)
class EvolveConfig:
    enabled: bool = True  # without it, the first population is the result
    time_share: float = 0.75
    time_share_before_pruning: float = 0.35
    grace_seconds: float = 0.7  # candidates are scored this long past the deadline, to get a whole front
    evaluations: int = 1100
    rows_for_all_evaluations: int = 700  # fewer rows cannot tell so many structures apart
    units: int = 32
    max_weights: int = 1024
    min_rows: int = 1024  # synthetic rows fill a smaller table up to this
    max_rows: int = 8192  # candidates are scored on a sample
    max_cells: int = 64_000  # rows times outputs
    paths: PruningPathsConfig = PruningPathsConfig()
    local_search: LocalSearchConfig = LocalSearchConfig()
    mutation: MutationConfig = MutationConfig()


@dataclass(frozen=True)
class LargeNetworkRecipe:
    activation: str = "tanh"
    max_gain: float = 1.0  # with few inputs, the first layer starts this much steeper, to follow fine detail
    soap_rate: float = 0.01
    decay: float = 0.05
    pruning_rate: float = 0.015
    refit_rate: float = 0.006
    sparse_steps: float = 1.0  # a factor on the steps of pruning and of its refit
    full_rate_size: int = 8192  # a larger network is pruned at a lower rate
    stopping_ratio: float = 1.1  # pruning ends at this multiple of an evolved network's loss


@dataclass(frozen=True)
class ThresholdsConfig:
    """A first layer of steep one-input units."""

    enabled: bool = True
    max_inputs: int = 128
    min_tree_share: float = 0.15  # of the teacher; with less, the answer is smooth
    shapes: tuple[tuple[int, ...], ...] = ((96, 48), (160, 80))  # above it, for a short and a long table
    long_table_rows: int = 4000
    units: int = 128
    steepness: float = 2.0  # a unit's slope, times the distance between its neighbours
    max_slope: float = 100.0
    gentle_slope: float = 0.5  # of the unit that passes an input on
    trees: int = 30  # boosted, to find the places
    rate: float = 0.3
    leaves: int = 24
    leaf_size: int = 5
    features: float = 0.6
    rows_per_tree: int = 2000
    max_rows: int = 20_000
    max_cells: int = 40_000_000  # a limit, on the units' values for the rows that networks learn from


@dataclass(frozen=True)
class PruneConfig:
    enabled: bool = True
    time_share: float = 0.7
    prefetch_time_share: float = 0.8  # for the worker, which starts before evolution
    augmentation_time_share: float = 0.15
    dense_time_share: float = 0.3
    for_classes: LargeNetworkRecipe = LargeNetworkRecipe(
        activation="relu", soap_rate=0.012, pruning_rate=0.045, refit_rate=0.01
    )
    for_numbers: LargeNetworkRecipe = LargeNetworkRecipe(max_gain=3.5)
    over_thresholds: LargeNetworkRecipe = LargeNetworkRecipe(
        decay=0.08, sparse_steps=0.6, full_rate_size=512, stopping_ratio=1.0
    )
    thresholds: ThresholdsConfig = ThresholdsConfig()
    soap_steps: float = 0.45  # as a share of those that Adam would need, which are set below
    first_shape_steps: float = 0.6  # a share of those, since the first shape is seldom the best
    shapes: tuple[tuple[int, ...], ...] = ((64,), (96, 48), (160, 80))
    sizes: tuple[int, ...] = (8192, 4096, 2048, 1024, 768, 512, 384, 256, 192, 128, 96, 64, 48, 32)
    min_rows: int = 1024  # a smaller table gets this stage only if the teacher is far ahead
    teacher_lead: float = 0.8  # far ahead is under this share of a small network's loss
    min_gain: float = 0.95  # the next shape is tried after one with this share of the best loss so far
    steps_per_row: float = 1.3  # for a dense network
    max_steps: int = 1300
    epochs: int = 6  # a long table gets more steps, to see each row so often
    max_epoch_steps: int = 3000
    steps_for_numbers: float = 1.8  # a factor: one output makes steps cheap, and a number needs precision
    pivot_size_for_classes: int = 1024  # pruning takes more steps than usual below this size, and fewer above
    pivot_size_for_numbers: int = 400
    halving_steps: float = 0.65  # as a share of a dense network's
    full_rate_inputs: int = 256  # Adam moves all weights of a unit at once, so more need a lower rate
    l1: float = 320.0  # over rows × weights: few of either need a strong penalty
    max_l1: float = 5e-3
    rows: int = 48_000  # real, repeated and synthetic together
    real_share: float = 0.45
    draws_per_synthetic_row: int = 12
    max_real_rows: int = 400_000  # a large network takes too few steps to gain from more
    max_synthetic_cells: int = 30_000_000  # a limit


@dataclass(frozen=True)
class SelectConfig:
    enabled: bool = True  # without it, the network with the least validation loss predicts
    teacher_estimate: bool = True
    teacher_rows: int = 150  # the validation rows that weigh as much as that estimate
    synthetic_rows: int = 2048
    min_spread: float = 0.3  # of the synthetic rows, so that none is nearly a training row
    # The teacher fits some noise, and a larger network copies more of it. So the estimate is raised by
    # this share for each doubling of the size, over the root of the number of rows.
    optimism: float = 0.3
    clearly_smaller: float = 0.6  # a front still falls if no network of this share of its size is as good
    calibrate: bool = True
    min_inverse_temperature: float = 0.2
    calibration_rows: int = 2048
    calibration_cells: int = 50_000


@dataclass(frozen=True)
class RefitConfig:
    enabled: bool = True
    time_share: float = 0.7
    small_time_share: float = 0.4  # if there are large networks too
    augmentation_time_share: float = 0.3
    max_teacher_rows: int = 2500  # with more, the validation rows add too little to refit the teacher
    row_factor: int = 4  # times the rows on which evolution scores candidates
    steps: float = 0.2  # these are shares of what a large network had
    l1: float = 0.25
    dense_steps: float = 0.5
    dense_rate: float = 0.7


@dataclass(frozen=True)
class Config:
    feature_selection: FeatureSelectionConfig = FeatureSelectionConfig()
    distill: DistillConfig = DistillConfig()
    evolve: EvolveConfig = EvolveConfig()
    prune: PruneConfig = PruneConfig()
    select: SelectConfig = SelectConfig()
    refit: RefitConfig = RefitConfig()
    full_effort_evaluations: int = 400  # a smaller `max_evals` also shortens the other stages
    min_effort: float = 0.1
    min_gpu_cells: int = 20_000_000  # a fit is many tiny operations, so "auto" keeps less on the CPU

    def changed(self, values: Mapping[str, Any]) -> Self:
        """A copy with other values, named by their paths, as in {"prune.enabled": False}."""
        config = self
        for path, value in values.items():
            config = _replaced(config, path, value)
        return config


def _replaced(group: Any, path: str, value: Any) -> Any:
    name, _, rest = path.partition(".")
    return replace(group, **{name: _replaced(getattr(group, name), rest, value) if rest else value})
