"""The names that checkpoints have for `auto`'s records and fields. The format fixes them."""

from pdd_nn.optimizers.auto.gradient.descent import ParallelDescent
from pdd_nn.optimizers.auto.gradient.optimizer_state import OptimizerState, StepOptions
from pdd_nn.optimizers.auto.gradient.reinitialization import DeadUnitTracker
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization
from pdd_nn.optimizers.auto.gradient.search import GradientSearch
from pdd_nn.optimizers.auto.local_search.guides import Guides
from pdd_nn.optimizers.auto.local_search.lbfgs import LBFGS
from pdd_nn.optimizers.auto.sparse.coordinate_search import CoordinateSearch
from pdd_nn.optimizers.auto.sparse.evaluation import SuccessCounts
from pdd_nn.optimizers.auto.sparse.momentum import Trajectories
from pdd_nn.optimizers.auto.sparse.search import SparseSearch
from pdd_nn.optimizers.auto.state import AutoState
from pdd_nn.persist.serialization import stored_as

stored_as(
    AutoState,
    "AutoState",
    ["idle"],
    operator_quality="credit",
    strategy="specialist",
    infeasible_archive="scouts",
    hashes="evaluated",
)

stored_as(Guides, "Guides", step_size="width", lbfgs="secants", min_step_size="plateau")
stored_as(LBFGS, "Secants", jacobian="slopes", steps="moves", gradient_changes="changes")

stored_as(
    GradientSearch,
    "Descent",
    descent="round",
    archive="settled",
    payoff_table="scouts",
    compromises="trunks",
    initial_distance="distance",
    without_gradient="flat",
)
stored_as(
    ParallelDescent, "Round", ["generalization_gap"], scalarization="aims", optimizer="stride", start="began"
)
stored_as(Scalarization, "Aims")
stored_as(
    OptimizerState,
    "Stride",
    initial_X="origin",
    last_finite_X="safe",
    exp_avg="mean",
    exp_avg_sq="square",
    gradient_sum="pull",
    distance_numerator="gain",
    options="manner",
    dead_units="silence",
    n_steps="count",
    rprop_sizes="sizes",
    rprop_signs="signs",
)
stored_as(StepOptions, "Manner", lr_factor="rate", reinitializes="revives")
stored_as(DeadUnitTracker, "Silence", zero_steps="steps", n_dormant="suspects")

stored_as(
    SparseSearch,
    "Sparse",
    usefulness="uses",
    operator_quality="credit",
    hashes="evaluated",
    trajectories="chains",
    coordinate_search="polish",
    local_search_evals="converging_evals",
)
stored_as(Trajectories, "Chains", stalled_iterations="idle")
stored_as(CoordinateSearch, "Polish", trade_offs="trades", stalled_evals="idle")
stored_as(SuccessCounts, "Tally", successes="hits")
