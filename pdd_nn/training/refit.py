"""Stage 5, refit: each network of the front trains on with the validation rows, its connections fixed."""

from dataclasses import replace
from functools import partial

import numpy as np

from pdd_nn.training.calibration import calibrated
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.stage import Distilled
from pdd_nn.training.evolution.stage import Evolved, fine_tuned_small
from pdd_nn.training.nn.gradual_pruning import Student
from pdd_nn.training.nn.layout import NetworkBatch
from pdd_nn.training.pruning.plan import Job, PruningPlan, TrainingSet
from pdd_nn.training.pruning.stage import Pruned
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.selection import Front
from pdd_nn.training.time_budget import TimeBudget


class Refit:
    """It has random streams of its own, so a large network comes out the same whenever it is refitted."""

    def __init__(
        self, distilled: Distilled, validation: TaskSamples, plan: PruningPlan | None, context: FitContext
    ) -> None:
        self._distilled, self._validation, self._plan = distilled, validation, plan
        self._context, self._for_teacher, self._for_large = context.spawned(3)
        self._config = context.config.refit
        self._is_wanted = self._config.enabled and context.parameters.refit
        self._wider: Distilled | None = None
        self._examples: TrainingSet | None = None

    def expect(self, position: int, student: Student) -> None:
        """Offers a core that is idle the refit of a large network that may make the front."""
        budget = self._context.budget
        if self._is_wanted and self._plan and self._plan.prefetcher.has_worker and budget.deadline == np.inf:
            self._plan.prefetcher.offer({position: self._job(self._plan, position, student, budget, 1)})

    def of(self, front: Front, evolved: Evolved, pruned: Pruned, train: TaskSamples) -> Front | None:
        """The front with its final networks, or None if they stay as they are."""
        if not self._is_wanted:
            return None
        context, n_small = self._context, len(evolved.networks)
        is_small = front.positions < n_small
        students = {i: pruned.students[i] for i in (front.positions[~is_small] - n_small).tolist()}
        small = evolved.networks.take(front.positions[is_small])
        with context.budget.part(self._config.time_share) as budget:
            if budget.expired:
                return None
            wider = self._with_validation_rows(budget)
            if self._plan:
                self._plan.prefetcher.withdraw()
            for position, student in reversed(students.items()):
                self.expect(position, student)
            with budget.part(self._config.small_time_share if students else 1) as own:
                small = fine_tuned_small(small, wider, context, own)
            large = [
                self._large(*pair, budget, 1 / (len(students) - done))
                for done, pair in enumerate(students.items())
            ]
        of_small, of_large = iter(small.compacted()), (batch.compacted()[0] for batch in large)
        networks = [next(of_small if own else of_large) for own in is_small]
        networks = calibrated(networks, context.config.select, train, self._validation)
        return replace(front, networks=tuple(networks))

    def _with_validation_rows(self, budget: TimeBudget) -> Distilled:
        self._wider = self._wider or self._distilled.with_rows(self._validation, self._for_teacher, budget)
        return self._wider

    def _large(self, position: int, student: Student, budget: TimeBudget, share: float) -> NetworkBatch:
        plan = self._plan
        assert plan is not None
        return plan.network(plan.fetched(position, self._job(plan, position, student, budget, share), budget))

    def _job(self, plan: PruningPlan, position: int, old: Student, budget: TimeBudget, share: float) -> Job:
        wider, config, recipe = self._with_validation_rows(budget), self._config, plan.recipe_of(old)
        self._examples = self._examples or plan.examples_with(wider, self._for_large, budget)
        rng = np.random.default_rng([plan.seed, 2, position])
        student = Student.starting_at(old.layout, old.W, rng, old.first_layer)
        if old.is_dense:
            steps, rate = config.dense_steps * plan.soap_steps, config.dense_rate * recipe.soap_rate
            train = partial(student.trained_dense, self._examples.of(student), rate=rate, decay=recipe.decay)
        else:
            steps = config.steps * recipe.sparse_steps * plan.adam_steps
            rate, l1 = plan.rate_factor * recipe.refit_rate, plan.l1(student.size) * config.l1
            train = partial(student.trained, self._examples.of(student), size=student.size, rate=rate, l1=l1)
        return plan.job(train, steps, budget, share)
