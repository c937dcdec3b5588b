"""The teacher's parts, against scikit-learn and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_ridge import KernelRidge

from pdd_nn import SparseNetClassifier
from pdd_nn.models.response import Response
from pdd_nn.training.config import AugmentationConfig, Config, KernelRidgeConfig
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.augmentation import Augmenter
from pdd_nn.training.distillation.kernel_ridge import KernelMachine, Metric
from pdd_nn.training.distillation.stacking import stack
from pdd_nn.training.distillation.stage import distill
from pdd_nn.training.parameters import FitParameters
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.tasks import Classification, Regression

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.normal(size=(150, 4)).astype(np.float32), RNG.uniform(0.5, 2, 150)
ROWS = TaskSamples(
    X, np.sin(X[:, 0] + X[:, 1]), WEIGHTS, np.arange(150), Regression(Response(0, 1, -9, 9)), np.arange(4)
)
SCALES = np.array([1, 2, 0.5, 1], dtype=np.float32)


def context():
    parameters = FitParameters.checked(
        SparseNetClassifier(max_evals=120, random_state=0).get_params(), 0, None
    )
    return FitContext.of(parameters, Config(), 0)


def test_the_machine_is_kernel_ridge_regression():
    machine, new = KernelMachine(ROWS, Metric(SCALES, SCALES), KernelRidgeConfig()), X[:20] + 0.3
    kernel, mean = Matern(3**0.5 * machine._unit / SCALES, nu=1.5), ROWS.shares @ ROWS.targets
    theirs = KernelRidge(alpha=0.05, kernel="precomputed").fit(
        kernel(X), ROWS.targets - mean, WEIGHTS / WEIGHTS.mean()
    )
    ours = machine.scores(new, *machine.coefficients((0.05,)))[:, 0]
    np.testing.assert_allclose(ours, theirs.predict(kernel(new, X)) + mean, atol=2e-3)


def test_importance_is_the_mean_squared_slope():
    machine = KernelMachine(ROWS, Metric(SCALES, SCALES), KernelRidgeConfig())
    (coefficients,) = machine.coefficients((0.05,))
    slopes = [
        machine.scores(X + h, coefficients) - machine.scores(X - h, coefficients) for h in 0.02 * np.eye(4)
    ]
    expected, importance = np.square(slopes).sum((1, 2)), machine.next_metric(coefficients).importance
    np.testing.assert_allclose(importance / importance.sum(), expected / expected.sum(), atol=0.005)


def test_synthetic_rows_keep_their_categories_whole():
    rng = np.random.default_rng(1)
    inputs = np.column_stack([rng.normal(size=300), np.eye(3)[rng.integers(3, size=300)]]).astype(np.float32)
    samples = replace(ROWS, inputs=inputs, columns=np.array([0, 1, 1, 1]))
    rows = Augmenter(samples, AugmentationConfig()).near(inputs, rng, 1.0)
    np.testing.assert_array_equal(np.sort(rows[:, 1:]), np.tile([0, 0, 1], (300, 1)))
    assert 0.03 < (rows[:, 1:] != inputs[:, 1:]).any(1).mean() < 0.25
    assert (rows[:, 0] != inputs[:, 0]).mean() > 0.95


def test_the_stack_scores_itself_on_groups_that_it_has_not_seen():
    rng = np.random.default_rng(2)
    who = rng.permutation(np.arange(240) % 60)
    inputs = (rng.normal(size=(60, 6))[who] + 0.01 * rng.normal(size=(240, 6))).astype(np.float32)

    def loss(groups):
        rows = TaskSamples(inputs, who % 2, np.ones(240), groups, Classification(2), np.arange(6))
        with torch.inference_mode():
            return stack(rows, own := context(), own.budget).scores.loss

    assert loss(np.arange(240)) < 0.2
    assert loss(who) == pytest.approx(np.log(2), abs=0.1)


@torch.inference_mode()
def test_more_rows_make_another_teacher_and_leave_the_first_alone():
    first = distill(ROWS.take(slice(100)), own := context())
    before = first.teacher.predict(X)
    wider = first.with_rows(ROWS.take(slice(100, None)), own, own.budget)
    np.testing.assert_array_equal(first.teacher.predict(X), before)
    errors = [abs(d.teacher.predict(X)[100:, 0] - ROWS.targets[100:]).mean() for d in (first, wider)]
    assert (len(first.samples), len(wider.samples), errors[1] < errors[0]) == (100, 150, True)
