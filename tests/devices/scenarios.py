"""What test_devices.py runs in the process that has the stand-in device."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from sklearn.datasets import load_iris
from torch import nn
from torch.nn.functional import cross_entropy

from pdd_nn import (
    FunctionProblem,
    ModuleProblem,
    SparseNetClassifier,
    SparseNetRegressor,
    compare,
    get_problem,
    minimize,
    prune,
)
from pdd_nn.catalog import optimizer_names
from pdd_nn.operators.cma import Strategies
from pdd_nn.problems import BENCHMARKS, NetworkProblem
from pdd_nn.runtime import kernels
from pdd_nn.training.nn.backprop import mean_losses
from pdd_nn.training.nn.gradual_pruning import Student
from pdd_nn.training.nn.layout import Layout
from pdd_nn.training.nn.levenberg_marquardt import LevenbergMarquardt
from pdd_nn.training.nn.losses import Examples
from tests.devices.standin import DEVICE, tally, traffic

SCENARIOS = []
FEATURES, LABELS = load_iris(return_X_y=True)


def scenario(function):
    SCENARIOS.append(function)
    return function


def there(values, dtype=None):
    return torch.as_tensor(values, dtype=dtype).to(DEVICE)


def network():
    torch.manual_seed(0)
    layers = nn.Linear(4, 8), nn.BatchNorm1d(8), nn.ReLU(), nn.Dropout(0.1), nn.Linear(8, 3)
    return nn.Sequential(*layers).to(DEVICE)


def loss(net, noise=0.0):
    rows = there(FEATURES, torch.float32)
    return cross_entropy(net(rows + noise * torch.randn_like(rows) if noise else rows), there(LABELS))


def loss_and_norm(net, noise=0.0):
    return loss(net, noise), net[0].weight.square().sum()


def bowls(X):
    return torch.stack([X.square().sum(1), (X - 3).square().sum(1)], 1)


@scenario
def the_device_refuses_a_stray_tensor_and_counts_waits():
    with pytest.raises(RuntimeError, match="same device"):
        there([1.0, 2.0]) + torch.ones(2)
    tally()
    there([1.0, 2.0]).sum().item()
    assert traffic()[1:] == (1, 1)


@scenario
def every_optimizer_stays_on_the_device():
    shorter = {"wof": ":plain_evals=8:weight_evals=20", "s3": ":spread_rounds=2:sweep_steps=3:samples=4"}
    for name in [*optimizer_names(), "almoea:variant=platemo"]:
        name += "".join(settings for key, settings in shorter.items() if key in name)
        problem = get_problem("zdt1", n_var=4, device=DEVICE)
        result = minimize(problem, name, pop_size=40, max_evals=900 if "-" in name else 400, seed=0)
        assert result.X.device.type == result.F.device.type == DEVICE, name
        torch.testing.assert_close(result.F.cpu(), get_problem("zdt1", n_var=4).evaluate(result.X.cpu()))


@scenario
def log_scales_noise_and_pymoo_stay_on_the_device():
    def function(X):
        return X[:, 0] + 0.01 * torch.randn_like(X[:, 0]), X[:, 1] / X[:, 0]

    for name in ("auto", "pymoo:nsga2"):
        options = {"log": True, "noisy": True, "differentiable": True, "device": DEVICE}
        problem = FunctionProblem(function, [0.01, 1], [1, 100], 2, **options)
        result = minimize(problem, name, pop_size=10, max_evals=200, seed=0, initial=[[0.5, 2]])
        assert result.X.device.type == result.F.device.type == DEVICE, name


@scenario
def problems_give_the_same_as_on_the_cpu():
    for name, offset in [*((name, 0) for name in [*BENCHMARKS, "iris", "breast-cancer"]), ("iris", 0.01)]:
        options = {"mirror": 1} if name in BENCHMARKS else {"hidden": 3}
        here = get_problem(name, **options)
        X = here.sample(5, np.random.default_rng(0)).add_(offset)
        F = get_problem(name, device=DEVICE, **options).assess(there(X)).F
        torch.testing.assert_close(F.cpu(), here.evaluate(X), rtol=1e-4, atol=1e-4)


@scenario
def sparse_problems_are_searched_there():
    for name, options in (("smop1", {"n_var": 30}), ("wine", {"task": "features"})):
        result = minimize(get_problem(name, **options, device=DEVICE), pop_size=10, max_evals=160, seed=0)
        assert result.X.device.type == DEVICE
        torch.testing.assert_close(result.F.cpu(), get_problem(name, **options).evaluate(result.X.cpu()))


@scenario
def auto_on_a_network_problem_seldom_waits():
    problem = get_problem("iris", hidden=5, device=DEVICE)
    tally()
    minimize(problem, pop_size=50, max_evals=1500, seed=0, history_points=0)
    _, waits, uploads = traffic(per=15)
    assert waits < 55 and uploads < 80  # another processor rounds otherwise, and so takes another path


@scenario
def problems_take_their_arguments_as_tensors():
    options = {"integer": there([True, False, True]), "maximize": there([1]), "device": DEVICE}
    problem = FunctionProblem(bowls, there([0.0] * 3), there([5.0] * 3), 2, **options)
    assert problem.integer.tolist() == [True, False, True] and problem.maximize.tolist() == [False, True]
    X = minimize(problem, initial=there([[1.0, 1.0, 1.0]]), max_evals=100, seed=0).X.cpu()
    assert torch.equal(X[:, ::2], X[:, ::2].round())
    assert (
        NetworkProblem(there(FEATURES), there(LABELS)).identity()
        == NetworkProblem(FEATURES, LABELS).identity()
    )


@scenario
def a_classifier_trains_there_on_tensors():
    X, y, weights = there(FEATURES).requires_grad_(), there(LABELS), there(np.ones(len(LABELS)))
    tally()
    classifier = SparseNetClassifier(device=DEVICE, max_weights=12, random_state=0).fit(X, y, weights)
    assert traffic().kernels > 1000
    assert classifier.score(X, y, weights) == classifier.score(FEATURES, LABELS) > 0.9
    np.testing.assert_array_equal(classifier.predict_proba(X), classifier.predict_proba(FEATURES))
    assert (classifier.predict(X.bfloat16()) == classifier.predict(X)).mean() > 0.95


@scenario
def a_regressor_trains_there_on_tensors():
    X, y = there(FEATURES[:, :3]), there(FEATURES[:, 3])
    regressor = SparseNetRegressor(device=DEVICE, max_weights=12, random_state=0).fit(X, y)
    assert regressor.score(X, y) > 0.9
    assert regressor.predict_interval(X).shape == (len(y), 2)


@scenario
def a_large_network_is_trained_and_pruned_there():
    def outcome(device, activation):
        rng, like, layout = (
            np.random.default_rng(0),
            torch.zeros(1).to(device),
            Layout(4, (6, 5), 3, activation),
        )
        examples = Examples.of(FEATURES - FEATURES.mean(0), np.eye(3)[LABELS], np.ones(len(LABELS)), like)
        student, schedule = (
            Student.starting_at(layout, layout.random(1, rng, like), rng, None),
            np.arange(90) / 90,
        )
        student = student.trained_dense(examples, schedule, 0.05, 0).trained(examples, schedule, 30, 0.02, 0)
        return student.size, float(mean_losses(layout, student.W, examples))

    for activation in ("tanh", "relu", "elu"):
        size, final_loss = outcome(DEVICE, activation)
        assert (size <= 30, final_loss < 0.05) == (True, True)


@scenario
def a_module_trains_there():
    for noise, validation in ((0.0, loss_and_norm), (0.1, None)):
        problem = ModuleProblem(
            network(), lambda net, s=noise: loss_and_norm(net, s), 2, validation=validation
        )
        result = minimize(problem, max_evals=600, seed=0)
        assert problem.noisy == bool(noise)
        assert loss(problem.module(result.X[result.F[:, 0].argmin()])) < 0.5


@scenario
def a_module_is_pruned_as_on_the_cpu():
    def pruned(structured):
        options = {"structured": True, "example": there(FEATURES, torch.float32)} if structured else {}
        front = prune(network(), loss, validation=loss, densities=[0.5], max_steps=100, seed=0, **options)
        net = front.select(density=0.5)
        assert net[0].weight.device.type == DEVICE and len(front.to_frame())
        return net.cpu().state_dict()

    for structured in (False, True):
        with patch(f"{__name__}.DEVICE", "cpu"):
            expected = pruned(structured)
        torch.testing.assert_close(pruned(structured), expected, rtol=1e-2, atol=1e-2)


@scenario
def a_checkpoint_resumes_there_and_on_the_cpu():
    def problems(device):
        yield get_problem("iris", hidden=3, device=device)
        yield FunctionProblem(bowls, 0, 5, 2, n_var=8, differentiable=True, device=device)

    for problem, on_cpu in zip(problems(DEVICE), problems("cpu"), strict=True):
        with tempfile.TemporaryDirectory() as folder:
            settings = {"max_evals": 500, "seed": 0, "checkpoint": Path(folder, "run")}
            minimize(problem, **settings, callback=lambda search: search.n_evals > 250)
            resumed = minimize(problem, **settings)
            assert torch.equal(resumed.X.cpu(), minimize(problem, max_evals=500, seed=0).X.cpu())
            assert minimize(on_cpu, **settings | {"max_evals": 600}).n_evals == 600


@scenario
def a_study_runs_there():
    problems = ["zdt1", ModuleProblem(network(), loss_and_norm, 2, name="module")]
    with tempfile.TemporaryDirectory() as folder:
        settings = {"runs": 2, "max_evals": 100, "workers": 1, "device": DEVICE, "out": Path(folder, "study")}
        runs = compare(problems=problems, optimizers=["auto"], **settings)
    assert len(runs) == 4 and runs.failure.isna().all(), runs.failure.tolist()


@scenario
def a_device_without_eigh_or_cholesky_borrows_the_cpu():
    def work(device):
        strategies = Strategies.around(torch.zeros(2, 3).to(device), 1.0)
        root = strategies.updated(torch.linspace(-1, 2, 24).view(2, 4, 3).sin().to(device)).root
        rng, layout = np.random.default_rng(0), Layout(3, (2,), 1, "tanh")
        examples = Examples.of(rng.normal(size=(30, 3)), rng.random((30, 1)), np.ones(30), root, "logit")
        W = layout.random(2, rng, root)
        optimizer = LevenbergMarquardt(layout, W, examples, 0.01, root.new_ones(1, 30), 1e-3)
        optimizer.prune(torch.tensor([8, 9]).to(device))
        return root.cpu(), optimizer.finish()[0].cpu()

    def solves_there():
        tally()
        torch.testing.assert_close(work(DEVICE), work("cpu"), rtol=1e-3, atol=1e-4)
        return any("eigh" in name or "cholesky" in name for name in tally())

    assert solves_there()
    with patch.object(kernels, "_WITHOUT_LINALG", (DEVICE,)):
        assert not solves_there()
