"""The default protocol: from encoded rows to a front of networks, in five stages."""

from dataclasses import replace

import torch

from pdd_nn.runtime.threads import OwnThreads
from pdd_nn.training.context import FitContext, ProgressReporter
from pdd_nn.training.distillation.stage import distill
from pdd_nn.training.evolution.stage import evolve, optimizer_for
from pdd_nn.training.feature_selection import select_features
from pdd_nn.training.pruning.stage import Pruned, planned_pruning, prune, warm_up_pruning
from pdd_nn.training.refit import Refit
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.selection import FitResult, Front, select


def default_protocol(train: TaskSamples, validation: TaskSamples, context: FitContext) -> FitResult:
    optimizer_for(context)  # so that a wrong name is refused before any work
    warm_up_pruning(train, context)
    with OwnThreads(context.parameters.threads), torch.inference_mode():
        inputs = select_features(train, context)
        result = _run_stages(train.select_inputs(inputs), validation.select_inputs(inputs), context)
    # The stages saw only the selected inputs.
    networks, scored = (
        tuple(replace(network, inputs=inputs[network.inputs]) for network in part)
        for part in (result.front.networks, result.front.scored)
    )
    return replace(result, front=replace(result.front, networks=networks, scored=scored))


def _run_stages(train: TaskSamples, validation: TaskSamples, context: FitContext) -> FitResult:
    distilled = distill(train, context)
    with planned_pruning(distilled, validation, context) as plan:
        reporter = ProgressReporter(context.parameters, 0.5 if plan else 1.0)
        refit = Refit(distilled, validation, plan, context)
        evolved = evolve(distilled, context, reporter, before_pruning=plan is not None)
        pruned = prune(plan, evolved, reporter, refit.expect) if plan else Pruned()
        front = select([evolved.networks, *pruned.networks], distilled, train, validation, context)

        stopped, refitted = pruned.stopped or evolved.stopped, None
        if stopped != "interrupt":
            try:
                refitted = refit.of(front, evolved, pruned, train)
            except KeyboardInterrupt:
                stopped = "interrupt"
    if stopped == "budget" and context.budget.missed_deadlines:
        stopped = "time"
    limit = _binding_limit(front, pruned, stopped, context)
    return FitResult(refitted or front, evolved.n_evals, stopped, refitted is not None, limit)


def _binding_limit(front: Front, pruned: Pruned, stopped: str, context: FitContext) -> str:
    """The limit that ended a front which was still falling."""
    parameters, sizes, share = context.parameters, front.sizes, context.config.select.clearly_smaller
    if front.within_one_se[sizes <= share * sizes[-1]].any():
        return ""
    if parameters.max_weights is not None and sizes[-1] > share * parameters.max_weights:
        return f"max_weights={parameters.max_weights}"
    if pruned.outgrown_size is not None and sizes[-1] > share**2 * pruned.outgrown_size:
        return f"hidden={parameters.hidden or context.config.prune.shapes[-1]}"
    return f"max_seconds={parameters.max_seconds:g}" if stopped == "time" and pruned.networks else ""
