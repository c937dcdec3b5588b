"""The teacher's parts, against scikit-learn and finite differences."""

import numpy as np
import pytest
import torch
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_ridge import KernelRidge

from pdd_nn.models.response import Response
from pdd_nn.training.learning.pace import Pace
from pdd_nn.training.learning.rows import Rows
from pdd_nn.training.learning.tasks import Classification, Regression
from pdd_nn.training.learning.teacher import Committee
from pdd_nn.training.learning.teacher.kernel_machine import Machine, Metric
from pdd_nn.training.learning.teacher.made_up import Inventor

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.normal(size=(150, 4)).astype(np.float32), RNG.uniform(0.5, 2, 150)
ROWS = Rows(Regression(Response(0, 1, -9, 9)), X, np.sin(X[:, 0] + X[:, 1]), WEIGHTS, np.arange(150))
SCALES = np.array([1, 2, 0.5, 1], dtype=np.float32)


def test_the_machine_is_kernel_ridge_regression():
    machine, new = Machine(ROWS, Metric(SCALES, SCALES)), X[:20] + 0.3
    kernel, mean = Matern(3**0.5 * machine._unit / SCALES, nu=1.5), ROWS.shares @ ROWS.targets
    theirs = KernelRidge(alpha=0.05, kernel="precomputed").fit(
        kernel(X), ROWS.targets - mean, WEIGHTS / WEIGHTS.mean()
    )
    ours = machine.scores(new, *machine.coefficients((0.05,)))[:, 0]
    np.testing.assert_allclose(ours, theirs.predict(kernel(new, X)) + mean, atol=2e-3)


def test_relevance_is_the_mean_squared_slope():
    machine = Machine(ROWS, Metric(SCALES, SCALES))
    (coefficients,) = machine.coefficients((0.05,))
    slopes = [
        machine.scores(X + h, coefficients) - machine.scores(X - h, coefficients) for h in 0.02 * np.eye(4)
    ]
    expected, relevance = np.square(slopes).sum((1, 2)), machine.next_metric(coefficients).relevance
    np.testing.assert_allclose(relevance / relevance.sum(), expected / expected.sum(), atol=0.005)


def test_made_up_rows_keep_their_categories_whole():
    rng = np.random.default_rng(1)
    inputs = np.column_stack([rng.normal(size=300), np.eye(3)[rng.integers(3, size=300)]]).astype(np.float32)
    rows = Inventor(inputs, np.array([0, 1, 1, 1])).near(inputs, rng, 1.0)
    np.testing.assert_array_equal(np.sort(rows[:, 1:]), np.tile([0, 0, 1], (300, 1)))
    assert 0.03 < (rows[:, 1:] != inputs[:, 1:]).any(1).mean() < 0.25
    assert (rows[:, 0] != inputs[:, 0]).mean() > 0.95


def test_the_committee_judges_itself_on_groups_that_it_has_not_seen():
    rng = np.random.default_rng(2)
    who = rng.permutation(np.arange(240) % 60)
    inputs = (rng.normal(size=(60, 6))[who] + 0.01 * rng.normal(size=(240, 6))).astype(np.float32)

    def loss(groups):
        rows = Rows(Classification(2), inputs, who % 2, np.ones(240), groups)
        with torch.inference_mode():
            return Committee(rows, True, rng, torch.empty(0), Pace(0.3)).loss

    assert loss(np.arange(240)) < 0.2
    assert loss(who) == pytest.approx(np.log(2), abs=0.1)
