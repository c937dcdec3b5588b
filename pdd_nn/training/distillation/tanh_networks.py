"""An ensemble of dense tanh networks fitted by Levenberg-Marquardt, for numbers that follow a smooth law."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from torch import Tensor

from pdd_nn.arrays import Array
from pdd_nn.core.tensors import to_device, to_host
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.base_learner import Folds
from pdd_nn.training.nn.adam import train_with_adam
from pdd_nn.training.nn.backprop import predictions
from pdd_nn.training.nn.layout import Layout
from pdd_nn.training.nn.levenberg_marquardt import LevenbergMarquardt
from pdd_nn.training.nn.losses import Examples
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.time_budget import TimeBudget


class TanhNetworks:
    def __init__(
        self, samples: TaskSamples, folds: Folds, noise: float, context: FitContext, budget: TimeBudget
    ) -> None:
        """`noise` is the variance that the other base learners leave unexplained."""
        self._config = config = context.config.distill.tanh_networks
        self._context, self._link, self._noise = context, samples.task.link, noise
        width, each = samples.inputs.shape[1], config.networks // max(2, len(folds.train))
        units = min(config.weights // (width + 2), len(samples) // config.rows_per_unit + 1)
        self._layout = layout = Layout(width, (units,), 1, "tanh")
        weights = np.array([np.bincount(own, samples.weights[own], len(samples)) for own in folds.train])
        weights = weights[:, : config.max_rows]
        shares = (weights / weights.sum(1, keepdims=True)).repeat(each, axis=0)
        examples = replace(self._examples(samples), weights=to_device(shares[:, None], context.like))

        W = layout.random(len(shares), context.rng, context.like)
        schedule = budget.schedule(config.adam_steps * context.effort, config.adam_time_share)
        W = train_with_adam(
            layout, W, examples, context.rng, schedule, rate=config.adam_rate, l2=config.adam_l2
        )
        schedule = budget.schedule(config.second_order_steps * context.effort, config.second_order_time_share)
        self._W = self._trained(W, examples, schedule)
        pairs = zip(self._W.split(each), folds.test, strict=True)
        self.out_of_fold = np.concatenate([self._mean(W, samples.inputs[own]) for W, own in pairs])[None]

    def fit(self, samples: TaskSamples, weights: Array, budget: TimeBudget) -> None:
        steps = self._config.second_order_steps // 2 * self._context.effort
        schedule = budget.schedule(steps, self._config.final_time_share)
        self._W = self._trained(self._W, self._examples(samples), schedule)
        self.importance = to_host(self._layout.sensitivity(self._W).mean(0))

    def predict(self, inputs: Array) -> Array:
        return self._mean(self._W, inputs)

    def _examples(self, samples: TaskSamples) -> Examples:
        first = samples.take(slice(self._config.max_rows))
        return Examples.of(first.inputs, first.hard_targets, first.weights, self._context.like, self._link)

    def _trained(self, W: Tensor, examples: Examples, schedule: Iterator[float]) -> Tensor:
        ridge, damping = self._config.ridge * self._noise / len(examples), self._config.damping * self._noise
        optimizer = LevenbergMarquardt(self._layout, W, examples, ridge, examples.inputs[:1], damping)
        for _ in schedule:
            optimizer.step(1)
        return optimizer.finish()[0]

    def _mean(self, W: Tensor, inputs: Array) -> Array:
        return to_host(predictions(self._layout, W, inputs, self._link).mean(0).T)
