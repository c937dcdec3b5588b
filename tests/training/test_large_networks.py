"""SOAP, the layer of thresholds, boosting in the teacher, and the loss that ranks networks."""

from unittest.mock import Mock

import numpy as np
import pytest
import torch
from scipy.special import softmax
from sklearn.metrics import log_loss, root_mean_squared_error

from pdd_nn import SparseNetClassifier, SparseNetRegressor
from pdd_nn.data.samples import Samples
from pdd_nn.runtime.prefetch import Prefetcher
from pdd_nn.training.config import Config, ThresholdsConfig
from pdd_nn.training.context import FitContext
from pdd_nn.training.distillation.stage import distill
from pdd_nn.training.nn.backprop import ForwardPass
from pdd_nn.training.nn.gradual_pruning import Student
from pdd_nn.training.nn.layout import Layout, NetworkBatch
from pdd_nn.training.nn.losses import LOG_LOSS_WEIGHT, Examples
from pdd_nn.training.parameters import FitParameters
from pdd_nn.training.pruning import stage
from pdd_nn.training.pruning.split_points import threshold_layer
from pdd_nn.training.samples import TaskSamples
from pdd_nn.training.tasks import Classification

LIKE = torch.zeros(1)


def schedule(steps):
    return np.arange(steps) / steps


def staircase(n, rng):
    """Twelve steps of random heights in the first of three inputs."""
    X = rng.uniform(-1.7, 1.7, (n, 3)).astype(np.float32)
    return X, np.random.default_rng(0).normal(size=12)[((X[:, 0] + 1.7) / 3.41 * 12).astype(int)]


def samples_of(X, y):
    return Samples(X, y[:, None].astype(np.float32), np.ones(len(y)), np.arange(len(y)))


def test_soap_solves_least_squares_on_inputs_too_correlated_for_adam():
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(256, 1)) + 0.01 * rng.normal(size=(256, 6))).astype(np.float32)
    y = X @ np.array([3.0, -3, 2, -2, 1, -1])
    layout, examples = Layout(6, (), 1, "tanh"), Examples.of(X, y[:, None], np.ones(256), LIKE, "identity")
    start = Student.starting_at(layout, layout.random(1, rng, LIKE), rng, None)
    exact = np.linalg.lstsq(np.c_[np.ones(256), X], y)[0]
    by_soap = start.trained_dense(examples, schedule(500), 0.05, 0).W.flatten().numpy()
    by_adam = start.trained(examples, schedule(500), 7, 0.05, 0).W.flatten().numpy()
    assert np.abs(by_soap - exact).max() < 0.02 < 1 < np.abs(by_adam - exact).max()


def test_steep_units_sit_at_the_steps():
    rng = np.random.default_rng(1)
    X = rng.uniform(-2, 2, (1000, 2)).astype(np.float32)
    layer = threshold_layer(samples_of(X, 1.0 * (X[:, 1] > 0.7)), ThresholdsConfig(), rng)
    steep = layer.slopes > ThresholdsConfig().gentle_slope
    assert set(layer.reads[~steep]) == {0, 1}
    assert np.abs(-layer.biases / layer.slopes - 0.7)[steep & (layer.reads == 1)].min() < 0.01


def test_inputs_of_two_values_need_no_thresholds():
    X = np.random.default_rng(0).integers(2, size=(200, 3)).astype(np.float32)
    assert threshold_layer(samples_of(X, X[:, 0]), ThresholdsConfig(), np.random.default_rng(0)) is None


@pytest.mark.parametrize("size", [2, 9, 40, 150])
def test_every_constant_of_the_thresholds_counts_and_the_network_is_the_student(size):
    rng = np.random.default_rng(size)
    X, y = staircase(400, rng)
    layer = threshold_layer(samples_of(X, y), ThresholdsConfig(units=24), rng)
    examples = layer.applied(Examples.of(X, y[:, None], np.ones(400), LIKE, "identity"))
    layout = Layout(len(layer), (8, 4), 1, "tanh")
    W = layout.random(1, rng, LIKE)
    W[:, layout.n_units :, 1 : layout.first_unit] = 0
    student = Student.starting_at(layout, W, rng, layer).trained_dense(examples, schedule(40), 0.02, 0)
    student = student.trained(examples, schedule(60), size, 0.01, 0)

    (network,) = NetworkBatch(layout, student.W, np.arange(3), layer).compacted()
    stored = sum(np.count_nonzero(weight) + np.count_nonzero(bias) for weight, bias in network.layers)
    assert stored == network.n_weights <= student.size <= size
    learned = ForwardPass(layout, student.W, examples.inputs).logits.flatten().numpy()
    np.testing.assert_allclose(network.outputs(X)[:, 0], learned, atol=1e-4)


def test_thresholds_follow_a_staircase_more_closely():
    rng = np.random.default_rng(2)
    (X, y), (X_test, y_test) = staircase(1500, rng), staircase(1000, rng)

    def rmse(enabled):
        model = SparseNetRegressor(max_evals=120, random_state=0)
        model._config = Config().changed({"prune.thresholds.enabled": enabled})
        return root_mean_squared_error(y_test, model.fit(X, y).select(10**6).predict(X_test))

    assert rmse(True) < 0.8 * rmse(False)


def test_a_teacher_of_boosted_trees_alone_ranks_the_inputs():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(600, 40)).astype(np.float32)
    y = ((X[:, 38] > 0.5) & (X[:, 39] > -1)).astype(int)
    others = ("penalized_networks", "extra_trees", "kernel_ridge")
    config = Config().changed({f"distill.{name}.enabled": False for name in others})
    samples = TaskSamples(X, y, np.ones(600), np.arange(600), Classification(2), np.arange(40))
    parameters = FitParameters.checked(SparseNetClassifier().get_params(), 0, None)
    distilled = distill(samples, FitContext.of(parameters, config, 0))
    assert distilled.teacher.tree_share == pytest.approx(1)
    assert np.argsort(-distilled.teacher.importance)[:2].tolist() == [38, 39]
    assert {38, 39} <= set(distilled.large_inputs)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_networks_are_ranked_by_the_spherical_loss_and_the_log_loss(n_classes):
    rng, task = np.random.default_rng(4), Classification(n_classes)
    outputs, y = 3 * rng.normal(size=(50, task.n_outputs)), rng.integers(n_classes, size=50)
    p = softmax(np.c_[np.zeros(50), outputs] if n_classes == 2 else outputs, axis=1)
    spherical = 1 - p[np.arange(50), y] / np.linalg.norm(p, axis=1)
    expected = spherical.mean() + LOG_LOSS_WEIGHT * log_loss(y, p)
    assert task.losses(outputs, y).loss.mean() == pytest.approx(expected, rel=1e-5)

    means = rng.dirichlet(np.ones(n_classes), 50)
    by_class = np.array([task.losses(outputs, np.full(50, label)).loss for label in range(n_classes)])
    np.testing.assert_allclose(task.soft_losses(outputs, means), (by_class.T * means).sum(1), rtol=1e-5)


@pytest.mark.parametrize(("loss_with_thresholds", "thresholds_are_pruned"), [(0.99, False), (0.9, True)])
def test_thresholds_must_beat_the_best_plain_shape_to_be_pruned(
    monkeypatch, loss_with_thresholds, thresholds_are_pruned
):
    config, plain_losses = Config(), {(64,): 3.0, (96, 48): 1.3, (160, 80): 1.0}

    def trained(plan, architecture, budget):
        loss = loss_with_thresholds if architecture.has_thresholds else plain_losses[architecture.hidden]
        return Mock(size=100, loss=loss)

    monkeypatch.setattr(stage, "_dense_job", trained)
    monkeypatch.setattr(stage, "_pruning_job", lambda plan, student, *_: student)
    plan = Mock(config=config.prune, prefetcher=Prefetcher(), validation_loss=lambda student: student.loss)
    plan.fetched = Mock(side_effect=lambda name, student, budget: student)
    plan.context = Mock(config=config, parameters=Mock(hidden=None, max_weights=None))
    plan.distilled.samples, plan.recipe_of = range(20_000), lambda student: config.prune.for_classes
    list(stage._steps(plan, lambda size: 5.0, Mock(expired=False)))
    assert plan.fetched.call_args.args[0] == (((160, 80), thresholds_are_pruned), 32)
