"""Stage 5, refit: each network of the front trains on with the validation rows, its connections fixed."""

from dataclasses import replace

from pdd_nn.training.calibration import calibrated
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.stage import Distilled
from pdd_nn.training.evolution.stage import Evolved, fine_tuned_small
from pdd_nn.training.pruning.stage import Pruned, fine_tuned_large
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.selection import Front


def refit(
    front: Front,
    distilled: Distilled,
    evolved: Evolved,
    pruned: Pruned,
    train: TaskSamples,
    validation: TaskSamples,
    context: FitContext,
) -> Front | None:
    """The front with its final networks, or None if they stay as they are."""
    config, n_small = context.config.refit, len(evolved.networks)
    if not (config.enabled and context.parameters.refit):
        return None
    is_small = front.positions < n_small
    with context.budget.part(config.time_share) as budget:
        if budget.expired:
            return None
        wider = distilled.with_rows(validation, context, budget)
        with budget.part(1 if is_small.all() else config.small_time_share) as own:
            small = fine_tuned_small(evolved.networks.take(front.positions[is_small]), wider, context, own)
        large = fine_tuned_large(pruned, front.positions[~is_small] - n_small, wider, budget)
    of_small, of_large = iter(small.compacted()), (batch.compacted()[0] for batch in large)
    networks = [next(of_small if own else of_large) for own in is_small]
    return replace(front, networks=tuple(calibrated(networks, context.config.select, train, validation)))
