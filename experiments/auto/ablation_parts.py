"""The parts of `auto`: how each is turned off, and the families of problems on which it can act."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

from pdd_nn.optimizers.auto import Auto, optimizer, state, variation
from pdd_nn.optimizers.auto.gradient import descent, optimizer_state, schedule, search, weight_decay
from pdd_nn.optimizers.auto.gradient.soap import Preconditioner
from pdd_nn.optimizers.auto.local_search import finite_differences, line_search
from pdd_nn.optimizers.auto.local_search.guides import Guides
from pdd_nn.optimizers.auto.sparse import coordinate_search, momentum
from pdd_nn.optimizers.auto.sparse import search as sparse_search
from pdd_nn.optimizers.auto.sparse import variation as sparse_variation
from pdd_nn.optimizers.auto.sparse.evaluation import SuccessCounts

GUIDED = ("LSMOP", "WFG and ZDT", "other functions", "constrained")
BLACK_BOXES = (*GUIDED, "small budgets", "integers")
NETWORKS = ("networks", "validated")
DIFFERENTIABLE = ("functions", *NETWORKS)
SPARSE = ("SMOP", "regression", "sparse networks", "features")


def around(owner, name, wrapper):
    """`wrapper` is called in the function's place, with the function before its arguments."""
    original = getattr(owner, name)
    return patch.object(owner, name, lambda *given: wrapper(original, *given))


def constant(owner, name, value):
    return patch.object(owner, name, lambda *given: value)


def at_once(value):
    """An exchange that evaluates nothing."""
    yield from ()
    return value


def no_basin_hopping(neighbourhood, guides):
    return at_once(replace(guides, step_size=guides.step_size * ~guides.converged()))


def no_direction(column):
    return patch.object(line_search, "_TRIALS", line_search._TRIALS * (np.arange(4) != column))


def no_plateaus(original, neighbourhood, guides):
    return original(neighbourhood, replace(guides, min_step_size=0.0))


def no_operator(removed):
    return patch.object(Auto, "operators", tuple(op for op in variation.OPERATORS if op is not removed))


def any_members(pool, members, n):
    return pool.run.rng.integers(len(pool.population), size=(n, len(members)))


def no_stage(stage, left):
    """The other stages share its evaluations."""

    def laid_out(original, start, evals, shares):
        kept = np.where(np.arange(len(shares)) == stage, left, shares)
        return original(start, evals, kept * sum(shares) / kept.sum())

    return around(schedule, "_round", laid_out)


def weighted_sums(original, *given):
    """With weights that favour the objectives in which the gap is low."""
    tchebycheff = original(*given)
    return replace(tchebycheff, sharpness=1e-3, bias=tchebycheff.bias / 4)


def no_decay(original, self, gradient, span, lr_schedule):
    return original(self, gradient, span, min(1, (self.n_steps + 1) / optimizer_state._WARM_UP_STEPS))


def fixed_weight_decay(original, X, is_trained, decay, scalarization):
    return decay, (yield from original(X, is_trained, None, scalarization))[1]


def fixed_scales(original, self, run):
    after, found = yield from original(replace(self, stage=schedule.GAPS), run)
    return replace(after, stage=self.stage), found


def fresh_compromise(original, self, run, stage, starts):
    forgetful = replace(self, last_compromise=None) if stage == schedule.COMPROMISE else self
    return original(forgetful, run, stage, starts)


def no_sparse_operator(removed):
    kept = np.array([op is not removed for op in sparse_variation.OPERATORS])
    return around(sparse_variation.SparseMatingPool, "usable", lambda original, pool: original(pool) * kept)


Adam, Stages = optimizer_state.OptimizerState, search.GradientSearch

BLACK_BOX_PARTS = {
    "guides": (BLACK_BOXES, patch.object(Auto, "guide_share", 0)),
    "line search": (GUIDED, patch.object(line_search, "_TRIALS", 0 * line_search._TRIALS)),
    "parabolas": (GUIDED, no_direction(0)),
    "better probes": (GUIDED, no_direction(1)),
    "last drift": (("LSMOP",), no_direction(2)),
    "L-BFGS": (GUIDED, no_direction(3)),
    "wider steps on plateaus": (
        (*GUIDED, "plateaus", "noisy"),
        around(optimizer, "line_search", no_plateaus),
    ),
    "held position variables": (
        GUIDED,
        patch.object(Guides, "movable", lambda self: np.ones(self.drift.shape, bool)),
    ),
    "basin hopping": (
        (*GUIDED, "long runs", "many objectives"),
        patch.object(optimizer, "basin_hopping", no_basin_hopping),
    ),
    "restarts": (
        (*GUIDED, "long runs", "many objectives"),
        patch.object(optimizer, "restarted", lambda run, seen, guides, _: at_once(guides)),
    ),
    "probes as candidates": (GUIDED, constant(finite_differences.Neighbourhood, "_keep_best", None)),
    "re-evaluated guides": (("noisy",), patch.object(optimizer, "reevaluated", at_once)),
    "guides that ignore constraints": (
        ("constrained",),
        patch.object(Guides, "respects_constraints", lambda self: np.ones(len(self.members), bool)),
    ),
    "infeasible archive": (
        ("constrained", "small budgets", "integers"),
        constant(state, "_infeasible_archive", None),
    ),
    "small generations": (("small budgets",), patch.object(state, "_GENERATIONS", 1)),
    "operator selection": (BLACK_BOXES, patch.object(Auto, "uniform_share", 1)),
    **{op.__name__: (BLACK_BOXES, no_operator(op)) for op in variation.OPERATORS},
    "neighbours as mates": (BLACK_BOXES, patch.object(variation.MatingPool, "neighbours", any_members)),
}

DESCENT_PARTS = {
    "payoff table": (DIFFERENTIABLE, patch.object(schedule, "_PAYOFF_STEPS", 0)),
    "rescaling in the compromise": (DIFFERENTIABLE, around(Stages, "_descend", fixed_scales)),
    "ideal point": (DIFFERENTIABLE, patch.object(schedule, "_SCALE_TOLERANCE", -2)),
    "resumed compromise": (DIFFERENTIABLE, around(Stages, "_begin_stage", fresh_compromise)),
    "extremes": (DIFFERENTIABLE, no_stage(schedule.EXTREMES, 0)),
    "gaps": (DIFFERENTIABLE, no_stage(schedule.GAPS, 1e-6)),  # a round has to end with this stage
    "Tchebycheff in gaps": (DIFFERENTIABLE, around(schedule, "towards_gaps", weighted_sums)),
    "interpolation": (DIFFERENTIABLE, constant(schedule, "n_interpolations", 0)),
    "kept iterates": (("functions", "networks"), patch.object(descent, "_thinned", lambda X, scale: X[:0])),
    "generations between rounds": (("functions",), constant(Stages, "is_due", True)),
    "derivative-free finish": (("functions",), constant(schedule, "has_converged", False)),
    "Prodigy": (
        DIFFERENTIABLE,
        around(Adam, "_adam", lambda step, self, *given: replace(step(self, *given), distance=self.distance)),
    ),
    "learning-rate decay": (DIFFERENTIABLE, around(Adam, "_adam", no_decay)),
    "Rprop": (("functions", "networks"), patch.object(optimizer_state, "_RPROP_FROM", np.inf)),
    "margin at bounds": (("functions",), patch.object(optimizer_state, "_MARGIN", 0)),
    "SOAP": (NETWORKS, constant(Preconditioner, "initial", None)),
    "reinitialization": (
        (*NETWORKS, "narrow ReLU"),
        around(
            schedule, "step_options", lambda options, *given: replace(options(*given), reinitializes=False)
        ),
    ),
    "averaged iterates": (
        NETWORKS,
        patch.multiple(optimizer_state, _LATEST_ITERATE_WEIGHT=1, _WEIGHT_IF_NOT_VALIDATED=1),
    ),
    "weight decay": (("validated",), constant(weight_decay, "initial", None)),
    "adapted weight decay": (("validated",), around(weight_decay, "validate_and_adapt", fixed_weight_decay)),
    "early stopping": (("validated",), patch.object(descent, "_PATIENCE", np.inf)),
}

_SPARSE_FAMILIES = {
    sparse_variation.gaussian_mutation: SPARSE[:3],
    sparse_variation.differential_mutation: SPARSE[:3],
    sparse_variation.position_mutation: SPARSE[:2],
    sparse_variation.guide_crossover: SPARSE[:2],
}
SPARSE_PARTS = {
    "momentum": (("sparse networks",), constant(momentum.Trajectories, "initial", None)),
    "restarts of momentum": (("sparse networks",), patch.object(momentum, "_PATIENCE", np.inf)),
    "coordinate search": (SPARSE[:2], constant(sparse_search, "CoordinateSearch", None)),
    "changes of guide": (
        SPARSE[:2],
        patch.object(coordinate_search, "_with_guide", lambda evaluator, search, front: search),
    ),
    "thinned first points": (
        SPARSE,
        patch.object(sparse_search, "_initial_points", lambda run, zero: run.sample(state.n_offspring(run))),
    ),
    "success counts": (
        SPARSE,
        patch.object(SuccessCounts, "sampling_weights", lambda self: np.ones(len(self.trials))),
    ),
    "operator selection": (
        SPARSE,
        around(sparse_search, "offspring_counts", lambda counts, *given: counts(*given, 1)),
    ),
    **{
        op.__name__: (_SPARSE_FAMILIES.get(op, SPARSE), no_sparse_operator(op))
        for op in sparse_variation.OPERATORS
    },
}

PARTS = {"black box": BLACK_BOX_PARTS, "descent": DESCENT_PARTS, "sparse": SPARSE_PARTS}
