"""Evolving the small networks."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdd_nn.catalog import get_optimizer
from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.parameters import parse_assignments
from pdd_nn.data.splits import stratified_sample
from pdd_nn.errors import unknown
from pdd_nn.frameworks.pdd import PDD
from pdd_nn.training.config import EvolveConfig
from pdd_nn.training.context import FitContext, ProgressReporter, run_loop
from pdd_nn.training.distillation.stage import Distilled
from pdd_nn.training.evolution.local_search import LocalSearch
from pdd_nn.training.evolution.problem import TrainingProblem
from pdd_nn.training.evolution.rewire import Rewire
from pdd_nn.training.nn.layout import Layout, NetworkBatch
from pdd_nn.training.nn.losses import Examples
from pdd_nn.training.time_budget import TimeBudget

# Tuned: PDD's settings round `Rewire`. The paper's 210 particles would outnumber its children three to one.
_FEW_PARTICLES: dict[str, Any] = {"guides": 3, "s": 1, "keep_drift": False}


@dataclass(frozen=True)
class Evolved:
    networks: NetworkBatch
    """The front of size against training loss."""
    n_evals: int
    stopped: str


def evolve(
    distilled: Distilled, context: FitContext, reporter: ProgressReporter, *, before_pruning: bool
) -> Evolved:
    config, parameters, optimizer = context.config.evolve, context.parameters, optimizer_for(context)
    hidden = (config.units,) if parameters.hidden is None else parameters.hidden
    layout = Layout(
        len(distilled.small_inputs), hidden, distilled.task.n_outputs, parameters.activation or "tanh"
    )
    n_rows, most = _scoring_rows(layout, config), config.max_weights if hidden else math.prod(layout.shape)

    time_share = config.time_share_before_pruning if before_pruning else config.time_share
    with context.budget.part(time_share) as budget:
        with_grace = replace(budget, deadline=budget.deadline + config.grace_seconds)
        local_search = _local_search(layout, distilled, n_rows, context, with_grace)
        is_sampled = len(distilled.samples) > n_rows
        for_paths = (
            _examples(distilled, config.paths.max_rows, context) if is_sampled else local_search.examples
        )
        problem = TrainingProblem(
            local_search, for_paths, min(parameters.max_weights or most, most), context, budget
        )

        evals = round(config.evaluations * _share_of_evaluations(len(distilled.samples), layout, config))
        n_first = len(config.paths.penalties) * len(problem.ladder)
        pop_size = parameters.pop_size or min(n_first, max(2, parameters.max_evals or evals))
        # SparseEA and MSKEA try every variable alone before they start.
        probes = int(optimizer.parameters().get("probe_rounds", 0)) * problem.n_var
        result = run_loop(
            problem,
            optimizer,
            pop_size=pop_size,
            max_evals=(parameters.max_evals or evals + probes) if config.enabled else pop_size + probes,
            seed=parameters.seed,
            seconds=budget.seconds_left,
            reporter=reporter,
        )
        W = problem.matrices(result.X)
        if distilled.task.link != "logit" and result.stopped == "budget":  # numbers need precision
            W = local_search.fine_tune(W)
    return Evolved(NetworkBatch(layout, W, distilled.small_inputs), result.n_evals, result.stopped)


def fine_tuned_small(
    networks: NetworkBatch, wider: Distilled, context: FitContext, budget: TimeBudget
) -> NetworkBatch:
    """The networks, trained on with more rows."""
    n_rows = context.config.refit.row_factor * _scoring_rows(networks.layout, context.config.evolve)
    return replace(
        networks, W=_local_search(networks.layout, wider, n_rows, context, budget).fine_tune(networks.W)
    )


def optimizer_for(context: FitContext) -> Optimizer[Any]:
    if isinstance(asked := context.parameters.optimizer, Optimizer):
        return asked
    spec = "rewire" if asked is None else asked
    name, *assignments = str(spec).strip().lower().split(":")
    if name not in ("rewire", "pdd-rewire"):
        return get_optimizer(spec)
    values: dict[str, Any] = parse_assignments(assignments)
    own = Rewire().parameters()
    known = own if name == "rewire" else PDD(inner=Rewire()).parameters()
    if strange := [key for key in values if key not in known]:
        raise unknown(f"parameter of {name}", strange[0], known)
    inner = Rewire(**{key: values.pop(key) for key in own if key in values})
    return inner if name == "rewire" else PDD(inner=inner, **_FEW_PARTICLES | values)


def _scoring_rows(layout: Layout, config: EvolveConfig) -> int:
    return int(np.clip(config.max_cells // layout.n_outputs, config.min_rows, config.max_rows))


def _share_of_evaluations(n_rows: int, layout: Layout, config: EvolveConfig) -> float:
    """Few rows cannot tell many structures apart, and with many classes each candidate is dear."""
    by_rows = np.clip((n_rows / config.rows_for_all_evaluations) ** 0.5, 0.5, 1)
    return float(by_rows * min(1, config.max_cells / _scoring_rows(layout, config) / layout.n_outputs))


def _local_search(
    layout: Layout, distilled: Distilled, n_rows: int, context: FitContext, budget: TimeBudget
) -> LocalSearch:
    return LocalSearch(
        layout,
        _examples(distilled, n_rows, context),
        n_real_rows=len(distilled.samples),
        noise=distilled.noise,
        config=context.config.evolve.local_search,
        rng=context.rng,
        schedule=lambda steps: budget.schedule(steps * context.effort),
        is_late=lambda: budget.expired,
    )


def _examples(distilled: Distilled, most: int, context: FitContext) -> Examples:
    """At most about this many rows, among which rare classes get more than their share."""
    rng, least, rows = context.rng, context.config.evolve.min_rows, distilled.real()
    if len(rows) > most:
        chosen, stands_for = stratified_sample(distilled.samples.strata, most, rng)
        rows = rows.take(chosen)
        rows = replace(rows, weights=rows.weights * stands_for)
    rows = rows.select_inputs(distilled.small_inputs)
    if distilled.can_augment and len(distilled.samples) < least:
        more = distilled.synthetic(np.arange(len(rows), least), 1.0, rng).select_inputs(
            distilled.small_inputs
        )
        # The less noise the real rows have, the less they need the help.
        weight = np.clip(distilled.noise / context.config.distill.default_noise, 0.1, 1)
        rows += replace(more, weights=more.weights * weight)
    return distilled.as_examples(rows.shuffled(rng), context.like)
