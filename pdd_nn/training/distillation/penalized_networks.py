"""Small networks under L1 and L2 penalties, for shapes that are nearly linear or have few inputs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pdd_nn.arrays import Array
from pdd_nn.core.tensors import to_device, to_host, to_index
from pdd_nn.training.config import PenalizedNetworksConfig
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.base_learner import Folds
from pdd_nn.training.nn.adam import train_with_adam
from pdd_nn.training.nn.backprop import predictions
from pdd_nn.training.nn.layout import Layout
from pdd_nn.training.nn.losses import Examples
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget


class PenalizedNetworks:
    """A network for each penalty and fold, all trained as one batch."""

    def __init__(
        self,
        samples: TaskSamples,
        folds: Folds,
        config: PenalizedNetworksConfig,
        context: FitContext,
        budget: TimeBudget,
    ) -> None:
        self._config, self._context, self._link = config, context, samples.task.link
        like, n_variants, n_folds = context.like, len(config.penalties), len(folds.train)
        # Each fold screens for itself. Inputs chosen on all rows would make noise look like signal.
        screened = [samples.take(own).top_inputs(config.max_inputs) for own in folds.train]
        self._inputs, hidden = np.unique(screened), (config.units,) if config.units else ()
        self._layout = Layout(len(self._inputs), hidden, samples.task.n_outputs, "relu")
        reads = np.tile([np.isin(self._inputs, own) for own in screened], (n_variants, 1))
        weights = np.array([np.bincount(own, samples.weights[own], len(samples)) for own in folds.train])
        shares = np.tile(weights / weights.sum(1, keepdims=True), (n_variants, 1))

        W = self._layout.random(len(reads), context.rng, like)
        W[:, :, 1 : self._layout.first_unit] *= to_device(reads[:, None], like)
        self._penalties = to_device(np.repeat(config.penalties, n_folds, axis=0).T, like)[:, :, None, None]
        examples = replace(self._examples(samples), weights=to_device(shares[:, None], like))
        schedule = budget.schedule(
            config.steps * (2 if n_folds == 1 else 1) * context.effort, config.time_share
        )
        self._of_folds = self._trained(W, self._penalties, examples, schedule, config.rate)
        pairs = zip(self._of_folds.unflatten(0, (n_variants, -1)).unbind(1), folds.test, strict=True)
        self.out_of_fold = np.concatenate([self._each(W, samples.inputs[own]) for W, own in pairs], 1)

    def fit(self, samples: TaskSamples, weights: Array, budget: TimeBudget) -> None:
        config, shares = self._config, np.repeat(weights, len(self._of_folds) // len(weights))
        chosen, self._shares = (
            to_index(np.flatnonzero(shares), self._of_folds),
            shares[shares > 0] / shares.sum(),
        )
        schedule = budget.schedule(config.steps // 3 * self._context.effort, config.final_time_share)
        self._W = self._trained(
            self._of_folds[chosen],
            self._penalties[:, chosen],
            self._examples(samples),
            schedule,
            config.final_rate,
        )
        sensitivity = self._shares @ to_host(self._layout.sensitivity(self._W))
        self.importance = np.bincount(self._inputs, sensitivity, samples.inputs.shape[1])

    def predict(self, inputs: Array) -> Array:
        return np.einsum("m,mrc->rc", self._shares.astype(np.float32), self._each(self._W, inputs))

    def _examples(self, samples: TaskSamples) -> Examples:
        inputs = samples.inputs[:, self._inputs]
        return Examples.of(inputs, samples.hard_targets, samples.weights, self._context.like, self._link)

    def _trained(
        self, W: Tensor, penalties: Tensor, examples: Examples, schedule: Iterator[float], rate: float
    ) -> Tensor:
        l1, l2 = penalties
        return train_with_adam(
            self._layout, W, examples, self._context.rng, schedule, rate=rate, l1=l1, l2=l2
        )

    def _each(self, W: Tensor, inputs: Array) -> Array:
        """(networks, rows, classes or 1)."""
        found = predictions(self._layout, W, inputs[:, self._inputs], self._link)
        is_binary = self._link == "logit" and self._layout.n_outputs == 1
        return to_host((torch.cat([1 - found, found], 1) if is_binary else found).mT)
