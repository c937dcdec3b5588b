"""Stage 4, select: which networks make the front, and which of those predicts.

The choice follows the one-standard-error rule of Breiman, Friedman, Olshen and Stone, Classification and
Regression Trees, 1984.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdd_nn.arrays import Array
from pdd_nn.models.network import Network
from pdd_nn.training.calibration import calibrated
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.stage import Distilled
from pdd_nn.training.nn.layout import NetworkBatch
from pdd_nn.training.samples import TaskSamples


@dataclass(frozen=True, eq=False)
class Front:
    """The networks that beat all smaller ones, from the smallest, with their validation scores."""

    networks: tuple[Network, ...]
    positions: Array
    """Among the candidates."""
    errors: Array
    deviances: Array
    within_one_se: Array
    """Whether each is as good as the last, within one standard error."""
    n_validation_rows: int
    scored: tuple[Network, ...]
    """The networks as they were scored, before any refit."""

    @property
    def sizes(self) -> Array:
        return np.array([network.n_weights for network in self.networks])

    def table(self, learned: TaskSamples) -> tuple[pd.DataFrame, int]:
        """A row for each network, and the row to predict with."""
        errors = learned.for_each(self.networks, lambda network: learned.errors_of(network) @ learned.shares)
        table = pd.DataFrame(
            {
                "n_weights": self.sizes,
                "train_error": learned.task.reported(np.array(errors)),
                "val_error": self.errors,
                "val_loss": self.deviances,
                "n_inputs": [len(network.inputs) for network in self.networks],
                "n_columns": [len(set(learned.columns[network.inputs])) for network in self.networks],
                "n_units": [network.n_units for network in self.networks],
            }
        )
        # Among more inputs than there are validation rows, some network is flawless by luck.
        can_tell = self.n_validation_rows > len(learned.columns)
        flawless = (table.train_error == 0) & (table.val_error == 0) & can_tell
        return table, int(np.argmax(self.within_one_se | flawless))


@dataclass(frozen=True)
class FitResult:
    """What a protocol returns."""

    front: Front
    n_evals: int
    stopped: str
    is_refitted: bool = False
    """Whether the networks have learned from the validation rows since they were scored on them."""
    limit: str = ""
    """What kept the search from trying larger networks, if anything did."""


def select(
    candidates: Sequence[NetworkBatch],
    distilled: Distilled,
    train: TaskSamples,
    validation: TaskSamples,
    context: FitContext,
) -> Front:
    config = context.config.select
    networks = calibrated([network for batch in candidates for network in batch.compacted()], config, train)
    if not config.enabled:
        front = validation_front(networks, validation)
        return replace(front, within_one_se=np.arange(len(front.networks)) == len(front.networks) - 1)
    if not (config.teacher_estimate and context.parameters.independent_rows and distilled.can_augment):
        return validation_front(networks, validation)
    doublings = np.log2([1 + network.n_weights for network in networks])
    optimism = 1 + config.optimism * doublings / len(train) ** 0.5
    estimates = _losses_against_teacher(networks, distilled, context) * optimism
    rows = _effective_rows(validation)
    weight = rows / (rows + config.teacher_rows)
    return validation_front(networks, validation, estimates, weight, len(train))


def validation_front(
    networks: Sequence[Network],
    validation: TaskSamples,
    estimates: Array | float = 0.0,
    weight: float = 1.0,
    n_train: int = 1,
) -> Front:
    """Ranks networks by their validation loss, which has this `weight` beside other `estimates` of it.

    A few dozen validation rows alone would pick among close networks by luck. The estimates may be off by a
    constant, and count as being as precise as `n_train` rows.
    """
    shares = validation.shares
    error, deviance, by_row = np.stack(validation.for_each(networks, validation.losses_of), 1)
    loss = weight * (by_row @ shares) + (1 - weight) * estimates
    order = np.lexsort((loss, [network.n_weights for network in networks]))
    front = order[np.append(True, np.diff(np.minimum.accumulate(loss[order])) < 0)]

    excess = by_row[front] - by_row[front[-1]]
    group = np.unique(validation.groups, return_inverse=True)[1]
    variance = np.array(
        [np.square(np.bincount(group, (own - own @ shares) * shares)).sum() for own in excess]
    )
    standard_error = np.sqrt(variance * (weight**2 + (1 - weight) ** 2 * len(shares) / n_train))
    return Front(
        networks=tuple(networks[i] for i in front),
        positions=front,
        errors=validation.task.reported(error[front] @ shares),
        deviances=deviance[front] @ shares,
        within_one_se=loss[front] - loss[front[-1]] <= standard_error,
        n_validation_rows=len(shares),
        scored=tuple(networks[i] for i in front),
    )


def _effective_rows(samples: TaskSamples) -> float:
    """Rare classes tell networks apart only as well as fewer rows of equal classes: Gini impurity's ratio."""
    if samples.task.link != "logit":
        return len(samples)
    shares = samples.hard_targets.mean(0)
    return len(samples) * float(1 - shares @ shares) / (1 - 1 / len(shares))


def _losses_against_teacher(networks: Sequence[Network], distilled: Distilled, context: FitContext) -> Array:
    """On synthetic rows that no network has learned from."""
    config, task = context.config.select, distilled.task
    fresh = distilled.synthetic(np.arange(config.synthetic_rows), config.min_spread, context.rng)
    losses = np.array(
        [task.soft_losses(network.outputs(fresh.inputs), fresh.targets) for network in networks]
    )
    # Against probabilities, the loss has the labels' noise in it already.
    return losses @ fresh.shares + (0 if task.link == "logit" else distilled.noise / 2)
