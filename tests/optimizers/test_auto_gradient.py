"""`auto` on differentiable problems."""

import contextlib
import math

import moocore
import numpy as np
import pytest
import torch
from sklearn.datasets import load_diabetes, load_digits
from torch import nn
from torch.nn.functional import cross_entropy

from pdd_nn import FunctionProblem, InputError, ModuleProblem, ask_tell, igd, minimize
from pdd_nn.core.problem import WeightMatrix
from pdd_nn.errors import PddWarning
from pdd_nn.optimizers.auto.gradient.reinitialization import DeadUnitTracker
from pdd_nn.optimizers.auto.gradient.scalarization import Scalarization
from pdd_nn.optimizers.auto.gradient.search import interpolations
from pdd_nn.optimizers.auto.gradient.soap import Preconditioner
from pdd_nn.persist.serialization import decode, encode

ANGLES = torch.linspace(0, math.pi / 2, 200)
ARC = torch.stack([ANGLES.cos(), ANGLES.sin()], 1)
PIXELS, LABELS = (torch.tensor(part[:200]) for part in load_digits(return_X_y=True))
PIXELS = PIXELS.float() / 16


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def arc(X):
    """A concave front, of which weighted sums find only the ends."""
    angle, radius = X[:, 0] * math.pi / 2, 1 + (X[:, 1:] - 0.3).square().sum(1)
    return radius[:, None] * torch.stack([angle.cos(), angle.sin()], 1)


def smooth(function, n_var=200, **options):
    return FunctionProblem(function, 0, 1, 2, n_var=n_var, differentiable=True, **options)


def loss_and_norm(net, rows=slice(None)):
    return cross_entropy(net(PIXELS[rows]), LABELS[rows]), sum(p.square().sum() for p in net.parameters())


def on_mini_batches(net):
    return loss_and_norm(net, torch.randint(len(PIXELS), (20,)))


@pytest.mark.parametrize("units", [(1.0, 1.0), (1e-6, 1e12), (-1.0, 1.0)])
def test_a_concave_front_is_found_in_any_units(units):
    units = torch.tensor(units)
    problem = smooth(lambda X: arc(X) * units, maximize=[0] if units[0] < 0 else None)
    result = minimize(problem, max_evals=2000, seed=0)
    assert result.n_evals == 2000
    assert igd(result.F / units, ARC) < 0.02


def test_infinite_gradients_on_a_bound_and_undefined_values_do_not_stop_it():
    def zdt1(X):
        g = 1 + 9 * X[:, 1:].mean(1) + 0 * (0.99 - X[:, 1]).log()
        return X[:, 0], g * (1 - (X[:, 0] / g).sqrt())

    with pytest.warns(PddWarning, match="NaN"):
        result = minimize(smooth(zdt1), max_evals=2000, seed=0, initial=[[0.5] * 200, [1.0] * 200])
    f = torch.linspace(0, 1, 100)
    assert igd(result.F, torch.stack([f, 1 - f.sqrt()], 1)) < 0.02


def test_guides_slide_along_a_constraint():
    """The constraint holds each of many variables away from its optimum, and no random point meets it."""
    problem = smooth(arc, 101, constraints=lambda X: X[:, 1:].mean(1) - 0.25)
    result = minimize(problem, max_evals=3000, seed=0)
    assert result.feasible and igd(result.F, 1.25 * ARC) < 0.04


def test_a_flat_constraint_is_met_by_descending_the_objectives():
    problem = smooth(arc, constraints=lambda X: (arc(X).norm(dim=1) > 1.5).float())
    result = minimize(problem, max_evals=2000, seed=0)
    assert result.feasible and igd(result.F, ARC) < 0.04


def test_the_front_of_a_linear_model_is_that_of_ridge_regression():
    rows, target = map(torch.tensor, load_diabetes(return_X_y=True))
    rows, target = rows / rows.std(0), (target - target.mean()) / target.std()

    def objectives(net):
        return (net(rows)[:, 0] - target).square().mean(), net.weight.square().sum()

    problem = ModuleProblem(nn.Linear(10, 1, bias=False).double(), objectives, 2)
    moments = rows.T @ rows / len(rows), rows.T @ target / len(rows)
    ridge = [torch.linalg.solve(moments[0] + p * torch.eye(10), moments[1]) for p in np.logspace(-3, 3, 200)]
    fronts = minimize(problem, max_evals=1500, seed=0).F, problem.evaluate(torch.stack(ridge))
    ours, exact = (moocore.hypervolume(F.numpy(), ref=[1, 0.5]) for F in fronts)
    assert ours > 0.99 * exact


def test_weights_have_no_bounds():
    def far_away(net):
        return (net.weight - 50).square().mean(), (net.weight - 60).square().mean()

    result = minimize(ModuleProblem(nn.Linear(3, 1, bias=False), far_away, 2), max_evals=1500, seed=0)
    assert (result.F.min(0).values < 0.5).all()


def test_a_front_from_mini_batches_holds_on_all_rows():
    problem = ModuleProblem(nn.Linear(64, 10), on_mini_batches, 2)
    result = minimize(problem, max_evals=2000, seed=0)
    with torch.no_grad():
        true = torch.tensor([loss_and_norm(problem.module(x)) for x in result.X])
    assert len(true) > 5 and true[:, 0].min() < 0.1
    torch.testing.assert_close(result.F.float(), true, rtol=0.1, atol=0.05)


def test_an_error_rate_falls_with_the_loss_beside_it():
    def objectives(net):
        return *loss_and_norm(net), (net(PIXELS).argmax(1) != LABELS).float().mean()

    result = minimize(ModuleProblem(nn.Linear(64, 10), objectives, 3), max_evals=1000, seed=0)
    assert result.F[:, 2].min() == 0 and result.F[:, 1].min() < 1


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda X: arc(X).detach(), pytest.raises(InputError, match="has no gradient")),
        (lambda X: X.numpy()[:, :2], pytest.raises(InputError, match="has no gradient")),
        (lambda X: arc(X).round(), pytest.warns(PddWarning, match="no gradient in objective 1 or 2")),
        (lambda X: (X[:, 0], arc(X)[:, 0].detach()), pytest.warns(PddWarning, match="in objective 2,")),
        (lambda X: ((X - 0.9).square().sum(1), (X.mean(1) - 0.7).relu()), contextlib.nullcontext()),
    ],
)
@pytest.mark.filterwarnings("error::pdd_nn.errors.PddWarning")
def test_a_missing_gradient_is_pointed_out(function, expected):
    with expected:
        assert minimize(smooth(function), max_evals=600, seed=0).n_evals == 600


@pytest.mark.parametrize("max_evals", [1, 2, 5, 9, 30, 101])
@pytest.mark.parametrize("objectives", [loss_and_norm, on_mini_batches])
@pytest.mark.filterwarnings("ignore:.*lucky draws")
def test_a_small_budget_is_kept(objectives, max_evals):
    result = minimize(ModuleProblem(nn.Linear(64, 10), objectives, 2), max_evals=max_evals, seed=0)
    assert len(result.F) and result.n_evals == max_evals


def test_every_gradient_is_paid_for():
    cost = 0

    def counted(X):
        nonlocal cost
        cost += len(X) * (3 if X.requires_grad else 1)
        return arc(X)

    assert minimize(smooth(counted), max_evals=700, seed=0).n_evals == cost


def test_ask_and_tell_gives_the_same_front():
    search = ask_tell(smooth(arc), max_evals=400, seed=0)
    while not search.done:
        search.tell(arc(search.ask()))
    assert torch.equal(search.result().X, minimize(smooth(arc), max_evals=400, seed=0).X)


@pytest.mark.parametrize("objectives", [loss_and_norm, on_mini_batches])
@pytest.mark.filterwarnings("ignore:.*lucky draws")
def test_a_run_resumes_from_any_stage_and_takes_a_larger_budget(tmp_path, objectives):
    problem = ModuleProblem(nn.Linear(64, 10), objectives, 2)
    whole, settings = minimize(problem, max_evals=500, seed=0), {"seed": 0, "checkpoint": tmp_path / "run"}
    for stop in (30, 150, 250, 400):
        minimize(problem, max_evals=500, callback=lambda search, stop=stop: search.n_evals > stop, **settings)
    assert torch.equal(minimize(problem, max_evals=500, **settings).X, whole.X)
    assert minimize(problem, max_evals=1500, **settings).F[:, 0].min() < 0.8 * whole.F[:, 0].min()


@pytest.mark.parametrize("ideal", [None, np.zeros(3)])
def test_a_scalarizations_weights_point_along_its_gradient(ideal):
    rng = np.random.default_rng(0)
    scalarization, F = (
        Scalarization(rng.random(3) + 0.5, 4.0, rng.random((1, 3)), ideal),
        rng.random((1, 3)) + 2,
    )
    slopes = (scalarization.losses(F + 1e-6 * np.eye(3)) - scalarization.losses(F - 1e-6 * np.eye(3)))[0]
    weights = scalarization.gradient_weights(slice(None), F)[0]
    np.testing.assert_allclose(weights / weights.sum(), slopes / slopes.sum(), atol=1e-6)


def test_interpolations_lie_evenly_between_neighbours():
    F = np.array([[0.0, 4], [4, 0], [1, 3]])
    first, second, share = interpolations(F, np.ones(2), 4)
    places = F[first, 0] + share * (F[second, 0] - F[first, 0])
    np.testing.assert_allclose(np.sort(places), [0.5, 1.5, 2.5, 3.5])


@pytest.mark.parametrize(("woken", "reinitialized"), [(0, 9), (5, 0)])
def test_dead_weights_are_reinitialized_unless_many_wake_by_themselves(woken, reinitialized):
    tracker, X = DeadUnitTracker(torch.zeros(1, 10), torch.zeros(1, 1)), torch.ones(1, 10)
    for count in range(1, 25):
        gradient = (torch.arange(10) <= (woken if count == 20 else 0))[None].float()
        tracker, X = tracker.step(gradient, X, torch.zeros(1, 10), count)
    assert (X == 0).sum() == reinitialized


def both_ways(net, rows=slice(100)):
    transposed = PIXELS[rows].view(-1, 8, 8).mT.flatten(1)
    return cross_entropy(net(PIXELS[rows]), LABELS[rows]), cross_entropy(net(transposed), LABELS[rows])


def on_other_rows(net):
    return both_ways(net, slice(100, 150))


def volume(problem, result, rows):
    with torch.no_grad():
        F = np.array([[float(f) for f in both_ways(problem.module(x), rows)] for x in result.X])
    return moocore.hypervolume(F, ref=[2.3, 2.3]) / 2.3**2


def narrow(*middle):
    return nn.Sequential(nn.Linear(64, 6), *middle, nn.Tanh(), nn.Linear(6, 10))


@pytest.mark.filterwarnings("ignore:.*overfitted")
def test_validation_gives_networks_that_hold_on_a_third_set_of_rows():
    module, volumes = narrow(), []
    for validation in (on_other_rows, None):
        problem = ModuleProblem(module, both_ways, 2, validation=validation)
        volumes.append(volume(problem, minimize(problem, max_evals=1500, seed=0), slice(150, None)))
    assert volumes[0] > max(0.4, 1.2 * volumes[1])


def test_validation_takes_weight_decay_away_where_large_weights_are_right():
    def far_away(net):
        return (net.weight - 50).square().mean(), (net.weight - 60).square().mean()

    problem = ModuleProblem(nn.Linear(3, 1, bias=False), far_away, 2, validation=far_away)
    assert (minimize(problem, max_evals=3000, seed=0).F.min(0).values < 1).all()


def test_weight_decay_spares_masked_weights_and_batch_norms_statistics():
    """The inputs of the first layer never change, so its statistics are those of the rows."""
    module = nn.Sequential(nn.BatchNorm1d(64, momentum=1.0), nn.Linear(64, 10))
    module[1].weight.register_hook(lambda gradient: gradient * (torch.arange(64) != 20))

    def objectives(net):
        return loss_and_norm(net, slice(100))

    problem = ModuleProblem(
        module, objectives, 2, validation=lambda net: loss_and_norm(net, slice(100, None))
    )
    result = minimize(problem, max_evals=600, seed=0)
    net = problem.module(result.X[0])
    torch.testing.assert_close(net[0].running_mean, PIXELS[:100].mean(0))
    torch.testing.assert_close(net[1].weight[:, 20], module[1].weight[:, 20])


@pytest.mark.parametrize("as_number", [False, True])
@pytest.mark.filterwarnings("ignore:.*overfitted")
def test_a_constraint_without_a_gradient_does_not_stop_training(as_number):
    def objectives(net):
        accuracy = (net(PIXELS[:100]).argmax(1) == LABELS[:100]).float().mean()
        return {"F": both_ways(net), "G": 0.9 - accuracy if as_number else accuracy >= 0.9}

    assert minimize(ModuleProblem(narrow(), objectives, 2), max_evals=700, seed=0).feasible


@pytest.mark.parametrize("validation", [None, on_other_rows])
@pytest.mark.filterwarnings("ignore:.*overfitted")
def test_a_run_that_is_stopped_has_what_its_evaluations_give_as_a_budget(validation):
    problem = ModuleProblem(narrow(), both_ways, 2, validation=validation)
    stopped = minimize(problem, seed=0, max_seconds=1e6, callback=lambda search: search.n_evals > 700)
    planned = minimize(problem, seed=0, max_evals=stopped.n_evals)
    assert volume(problem, stopped, slice(100)) > 0.98 * volume(problem, planned, slice(100))


@pytest.mark.parametrize("n_evals", [500, 1100])
def test_so_has_a_run_on_a_bounded_function(n_evals):
    stopped = minimize(smooth(arc), seed=0, callback=lambda search: search.n_evals > n_evals)
    planned = minimize(smooth(arc), seed=0, max_evals=stopped.n_evals)
    volumes = [moocore.hypervolume(result.F.numpy(), ref=[1.1, 1.1]) for result in (stopped, planned)]
    assert volumes[0] >= 0.98 * volumes[1] > 0


def test_extensions_that_are_smaller_than_a_batch_of_interpolations_get_past_it(tmp_path):
    for max_evals in range(560, 1101, 60):
        extended = minimize(smooth(arc), max_evals=max_evals, seed=0, checkpoint=tmp_path / "run")
    planned = minimize(smooth(arc), max_evals=1100, seed=0)
    assert igd(extended.F, ARC) < 1.5 * igd(planned.F, ARC)


def test_the_preconditioner_rotates_each_matrix_into_its_gradients_singular_vectors():
    gradient, matrices = torch.randn(1, 2 + 12 + 3), (WeightMatrix(2, 3, 4),)
    preconditioner = Preconditioner.initial(matrices, gradient).updated(gradient)
    rotated = preconditioner.rotate_(gradient.clone())
    expected = torch.zeros(3, 4)
    expected[:, 1:] = torch.linalg.svdvals(gradient[0, 2:14].view(3, 4)).flip(0).diag()
    torch.testing.assert_close(rotated[0, 2:14].view(3, 4).abs(), expected)
    assert torch.equal(rotated[0, [0, 1, 14, 15, 16]], gradient[0, [0, 1, 14, 15, 16]])
    torch.testing.assert_close(preconditioner.rotate_(rotated, back=True), gradient)


def test_weights_that_a_hook_or_shared_memory_ties_are_not_rotated():
    net = nn.Sequential(nn.Linear(3, 3), nn.Linear(3, 2), nn.Linear(2, 3), nn.Linear(3, 4))
    net[0].weight.register_hook(lambda gradient: gradient + gradient.T)
    net[2].weight = nn.Parameter(net[1].weight.T)
    problem = ModuleProblem(net, lambda net: net(torch.eye(3)).square().sum(0)[:2].unbind(), 2)
    assert problem.weight_matrices == (WeightMatrix(12 + 8 + 9, 4, 3),)


@pytest.mark.filterwarnings("ignore:.*overfitted")
def test_a_run_on_mini_batches_can_be_extended_in_small_steps(tmp_path):
    problem = ModuleProblem(narrow(), lambda net: both_ways(net, torch.randint(100, (32,))), 2)
    for max_evals in range(300, 1001, 100):
        extended = minimize(problem, max_evals=max_evals, seed=0, checkpoint=tmp_path / "run")
    planned = minimize(problem, max_evals=1000, seed=0)
    assert volume(problem, extended, slice(100)) > 0.95 * volume(problem, planned, slice(100))


def test_a_stored_descent_opens_with_a_field_that_has_been_removed():
    search = ask_tell(smooth(arc, 5), max_evals=100, seed=0)
    while not search.done:
        search.tell(arc(search.ask()))
    descent, arrays = search.snapshot.state.strategy.descent, {}
    stored = encode(descent, arrays)
    stored["fields"]["generalization_gap"] = encode(np.ones((2, 2)), arrays)
    assert torch.equal(decode(stored, arrays, torch.device("cpu")).optimizer.X, descent.optimizer.X)
