"""Lets the fits of one split share every piece of work that their settings cannot change.

Each piece draws from a random stream of its own, so a variant differs from the default only where it acts.
"""

import copy
import time
import zlib
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np

from pdd_nn.training import pipeline, refit
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation import stacking
from pdd_nn.training.distillation.stage import Distilled
from pdd_nn.training.nn.gradual_pruning import Student
from pdd_nn.training.pruning import plan, stage

SAME_TARGETS = 0.005
"""A teacher whose answers are this close to the default's, in the root mean square, counts as the same."""


class SharedWork(ExitStack):
    """The first fit inside must be the default one. Before each fit, set `changes` to its variant."""

    def __init__(self, seed):
        super().__init__()
        self.seed, self.changes, self.distilled = seed, None, None
        self._done, self._saved = {}, 0.0

    def clock(self):
        """CPU seconds, with shared work counted each time that it is used."""
        return time.process_time() + self._saved

    def __enter__(self):
        for learner in ("PenalizedNetworks", "ExtraTrees", "GradientBoosting", "KernelRidge", "TanhNetworks"):
            self._share_learner(getattr(stacking, learner))
        self._share(pipeline, "distill", lambda _, context: context.config.distill)
        self._wrap(pipeline, "distill", self._unless_the_same)
        self._share(pipeline, "evolve", self._evolution)
        self._share(plan, "_synthetic_rows", lambda distilled, *_: distilled)
        self._share(plan, "_thresholds", lambda distilled, own: (distilled, own.config.prune.thresholds))
        self._share(plan, "_examples", lambda distilled, *_: distilled)
        self._share_job(stage, "_dense_job", lambda own, shape, _: (own.distilled, shape, self._if("dense")))
        self._share_job(stage, "_pruning_job", lambda _, old, size, *__: (old, size, self._if("sparse")))
        self._share(Distilled, "with_rows", lambda own, _, context, __: (own, context.config.refit))
        self._share(pipeline, "select", None)
        self._share(refit, "fine_tuned_small", self._small_networks)
        self._share_job(refit.Refit, "_job", lambda own, _, __, old, *___: (old, own._wider))
        return self

    def _if(self, piece):
        return self.changes if self.changes and piece in self.changes.redoes else None

    def _wrap(self, owner, name, wrapper):
        inner = getattr(owner, name)
        self.enter_context(patch.object(owner, name, lambda *given, **named: wrapper(inner, *given, **named)))

    def _share(self, owner, name, key):
        def shared(inner, *given, **named):
            def work():
                return inner(*(self._reseeded(one, name) for one in given), **named)

            return self._once((name, key(*given)), work) if key else work()

        self._wrap(owner, name, shared)

    def _share_job(self, owner, name, key):
        def shared(inner, *given):
            job = inner(*(self._reseeded(one, name) for one in given))
            return partial(self._once, (name, key(*given)), job)

        self._wrap(owner, name, shared)

    def _share_learner(self, kind):
        def shared(inner, learner, samples, folds, *given):
            def work():
                inner(learner, samples, folds, *(self._reseeded(one, kind.__name__) for one in given))
                return vars(learner).copy()

            settings = [str(one) for one in given if not isinstance(one, FitContext | stacking.TimeBudget)]
            found = self._once((kind, *settings, self._if(kind.__name__)), work)
            vars(learner).update(copy.deepcopy(found))

        self._wrap(kind, "__init__", shared)

    def _once(self, key, work):
        if key in self._done:
            self._saved += self._done[key][1]
        else:
            started = self.clock()
            self._done[key] = work(), self.clock() - started
        return self._done[key][0]

    def _reseeded(self, value, name):
        if isinstance(value, FitContext):
            return replace(value, rng=np.random.default_rng([self.seed, zlib.crc32(name.encode())]))
        if isinstance(value, Student):
            return replace(value, rng=np.random.default_rng([self.seed, value.steps]))
        return value

    def _unless_the_same(self, distill, *given):
        found = distill(*given)
        self.distilled = default = self.distilled or found
        pairs = zip(_lessons(found), _lessons(default), strict=True)
        same = all(a.shape == b.shape and np.sqrt(np.mean((a - b) ** 2)) < SAME_TARGETS for a, b in pairs)
        return default if same else found

    @staticmethod
    def _evolution(distilled, context, *_):
        return distilled, context.config.evolve, context.parameters.optimizer

    @staticmethod
    def _small_networks(networks, wider, context, _):
        return networks.W.numpy().tobytes(), wider, context.config.evolve


def _lessons(distilled):
    """What the later stages take from the first."""
    rows = distilled.real()
    if distilled.can_augment:
        rows = distilled.synthetic(np.arange(256), 0.0, np.random.default_rng(0))
    return distilled.soft_targets, distilled.large_inputs, rows.inputs, rows.targets
