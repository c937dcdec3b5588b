import contextlib
import copy
import shutil
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy
from torch.nn.utils import parameters_to_vector, parametrizations, prune
from torch.utils.data import DataLoader, TensorDataset

from pdd_nn import InputError, ModuleProblem, ask_tell, minimize
from pdd_nn.catalog import optimizer_names
from pdd_nn.engine.gradients import differentiate
from pdd_nn.errors import PddWarning
from pdd_nn.persist.fingerprint import parts_of
from pdd_nn.runtime.seeding import seeded_globals
from tests.core.released_runs import RUNS, SETTINGS

ROWS = torch.randn(40, 4, generator=torch.Generator().manual_seed(0))
LABELS = (ROWS[:, 0] * ROWS[:, 1] > 0).long()


pytestmark = pytest.mark.filterwarnings("ignore:.*may have overfitted")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def mlp(*middle):
    return nn.Sequential(nn.Linear(4, 4), *middle, nn.Tanh(), nn.Linear(4, 2))


def loss(net, rows=slice(None)):
    return cross_entropy(net(ROWS[rows].to(next(net.parameters()).dtype)), LABELS[rows])


def norm(net):
    return sum(p.square().sum() for p in net.parameters())


def loss_and_norm(net):
    return loss(net), norm(net)


def frozen():
    net = mlp()
    net[0].weight.requires_grad_(False)
    return net


def tied():
    net = mlp(nn.Linear(4, 4))
    net[1].weight = net[0].weight
    return net


def pruned():
    return mlp(prune.l1_unstructured(nn.Linear(4, 4), "weight", 0.5))


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell = nn.LSTM(1, 2, batch_first=True)

    def forward(self, rows):
        return self.cell(rows[..., None])[0][:, -1]


def in_training(net):
    return loss(net.train()), norm(net)


def input_slope(net):
    rows = ROWS.clone().requires_grad_()
    return loss(net), torch.autograd.grad(net(rows).sum(), rows, create_graph=True)[0].square().mean()


def sharpness(net):
    slopes = torch.autograd.grad(value := loss(net), list(net.parameters()), create_graph=True)
    return value, sum(slope.square().sum() for slope in slopes)


CASES = {
    "plain": (mlp, loss_and_norm, True),
    "pruned": (pruned, loss_and_norm, True),
    "evaluation mode": (lambda: mlp(nn.Dropout().eval(), nn.BatchNorm1d(4).eval()), loss_and_norm, True),
    "batch statistics": (lambda: mlp(nn.BatchNorm1d(4)), in_training, False),
    "float64": (lambda: mlp().double(), loss_and_norm, True),
    "submodule": (mlp, lambda net: torch.stack([loss(net), net[0](ROWS).abs().mean()]), True),
    "error rate": (mlp, lambda net: [loss(net), (net(ROWS).argmax(1) != LABELS).float().mean()], True),
    "item": (mlp, lambda net: (loss(net), norm(net).item()), False),
    "branch": (mlp, lambda net: (loss(net), norm(net) if norm(net) > 1 else -norm(net)), False),
    "input slope": (mlp, input_slope, False),
    "sharpness": (mlp, sharpness, False),
}


@pytest.mark.parametrize(("build", "objectives", "is_batched"), CASES.values(), ids=CASES)
def test_values_and_gradients_are_those_of_the_module_itself(build, objectives, is_batched):
    module = build()
    before = copy.deepcopy(module.state_dict())
    problem = ModuleProblem(module, objectives, 2)
    assert is_batched in (None, problem.most_traced > 1)
    assert problem.differentiable and not problem.noisy
    X = 3 * problem.sample(3, np.random.default_rng(0))
    F = problem.evaluate(X)
    (traced, *_), gradient = differentiate(problem, X, lambda rows, values: values * 0 + [1, 2])
    for i, x in enumerate(X):
        net = problem.module(x)
        first, second = objectives(net)
        torch.testing.assert_close(
            F[i], torch.tensor([first.item(), float(torch.as_tensor(second).item())]).to(F)
        )
        slopes = torch.autograd.grad(first + 2 * second, [p for p in net.parameters() if p.requires_grad])
        torch.testing.assert_close(
            gradient[i, : problem.n_var - problem.n_state],
            parameters_to_vector(s.contiguous() for s in slopes),
            atol=1e-4,
            rtol=1e-4,
        )
    torch.testing.assert_close(traced, F)
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    assert module.training and all(p.grad is None for p in module.parameters())


@pytest.mark.parametrize("build", [tied, pruned, Recurrent])
def test_a_problem_that_has_run_can_travel_to_a_worker(build):
    problem = ModuleProblem(build(), loss_and_norm, 2)
    F = problem.evaluate(X := problem.sample(3, np.random.default_rng(0)))
    assert torch.equal(cloudpickle.loads(cloudpickle.dumps(problem)).evaluate(X), F)


def test_frozen_and_tied_weights_stay_so():
    problem = ModuleProblem(module := frozen(), loss_and_norm, 2)
    assert problem.n_var == 30 - 16
    assert torch.equal(problem.module(np.zeros(14))[0].weight, module[0].weight)
    problem = ModuleProblem(tied(), loss_and_norm, 2)
    net = problem.module(torch.arange(30.0 + 4))
    assert net[1].weight is net[0].weight


def test_later_changes_to_the_module_or_a_solution_do_not_reach_the_problem():
    problem = ModuleProblem(module := mlp(), loss_and_norm, 2)
    x, expected = problem.initial[0], torch.stack(loss_and_norm(module)).detach()
    for net in (module, problem.module(x)):
        nn.init.zeros_(net[0].weight)
    torch.testing.assert_close(problem.evaluate(x[None])[0], expected)


LOADER = DataLoader(TensorDataset(torch.arange(40)), batch_size=8, shuffle=True)
DRAWS = {
    "torch": lambda: torch.randint(40, (8,)),
    "numpy": lambda: np.random.choice(40, 8),  # noqa: NPY002
    "loader": lambda: next(iter(LOADER))[0],
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_a_batch_of_points_shares_its_mini_batch_and_a_seed_repeats_the_run(draw):
    module = mlp()
    together = ModuleProblem(module, lambda net: (loss(net, draw()), norm(net)), 2)
    singly = ModuleProblem(module, lambda net: (loss(net, draw()), norm(net).item()), 2)
    assert together.noisy and singly.noisy
    X, values = together.sample(3, np.random.default_rng(0)), []
    for problem in (together, singly):
        with seeded_globals(5, problem.device):
            values.append(problem.evaluate(X))
    torch.testing.assert_close(*values)
    first, second = (minimize(together, pop_size=10, max_evals=200, seed=1) for _ in range(2))
    assert torch.equal(first.X, second.X)


def test_noise_is_told_from_a_shuffled_pass():
    own = torch.Generator()
    assert ModuleProblem(
        mlp(), lambda net: (loss(net, torch.randint(40, (8,), generator=own)), norm(net)), 2
    ).noisy
    problem = ModuleProblem(mlp(), lambda net: (sum(loss(net, rows) for (rows,) in LOADER), norm(net)), 2)
    X = problem.sample(5, np.random.default_rng(0))
    assert not problem.noisy and torch.equal(problem.evaluate(X), problem.evaluate(X))


@pytest.mark.filterwarnings("ignore::pdd_nn.errors.PddWarning")
@pytest.mark.parametrize("name", optimizer_names())
def test_every_optimizer_runs_on_a_module(name):
    problem = ModuleProblem(mlp(), loss_and_norm, 2)
    result = minimize(problem, name, pop_size=12, max_evals=200, seed=0)
    torch.testing.assert_close(result.F, problem.evaluate(result.X))


@pytest.mark.parametrize("mode", [contextlib.nullcontext, torch.no_grad, torch.inference_mode])
def test_constraints_hold_in_any_mode(mode):
    module = mlp()
    with mode():
        problem = ModuleProblem(module, lambda net: {"F": loss_and_norm(net), "G": 2 - norm(net)}, 2)
        result = minimize(problem, pop_size=10, max_evals=300, seed=0)
    assert problem.differentiable and result.feasible and result.F[:, 1].min() >= 2


def test_signs_are_kept_and_a_true_constraint_is_met():
    def objectives(net):
        return {"F": (-loss(net), norm(net)), "G": norm(net) > 2}

    problem = ModuleProblem(mlp(), objectives, 2, maximize=[0])
    result = minimize(problem, pop_size=10, max_evals=300, seed=0)
    assert result.F[:, 0].max() > problem.evaluate(problem.initial)[0, 0] and result.F[:, 1].min() > 2


def test_a_study_tells_modules_apart_by_their_weights_but_not_by_their_past():
    problem = ModuleProblem(module := pruned(), loss_and_norm, 2)
    before = parts_of(problem)
    minimize(problem, max_evals=30)
    assert before == parts_of(problem) == parts_of(ModuleProblem(module, loss_and_norm, 2))
    assert before != parts_of(ModuleProblem(pruned(), loss_and_norm, 2))


@pytest.mark.parametrize("cut", [torch.Tensor.item, torch.Tensor.numpy])
def test_objectives_without_any_gradient_are_pointed_out(cut):
    with pytest.warns(PddWarning, match="no gradient"):
        problem = ModuleProblem(mlp(), lambda net: [cut(value) for value in loss_and_norm(net)], 2)
    assert minimize(problem, pop_size=10, max_evals=50).n_evals == 50


def test_an_error_from_autograd_is_shown():
    def overwrites(net):
        scores = net(ROWS).sigmoid()
        return scores.mul_(2).mean(), norm(net)

    with pytest.raises(RuntimeError, match="inplace operation"):
        ModuleProblem(mlp(), overwrites, 2)
    assert ModuleProblem(mlp(), overwrites, 2, differentiable=False).evaluate(torch.zeros(1, 30))[0, 0] == 1


def test_constraints_without_a_gradient_are_reported():
    def objectives(net):
        return {"F": loss_and_norm(net), "G": [norm(net) - 9, loss(net) < 1, loss(net).item() - 1]}

    assert ModuleProblem(mlp(), objectives, 2).constraints_without_gradient == (1, 2)


def test_another_network_in_the_objectives_gets_no_gradient():
    module = mlp()
    problem = ModuleProblem(module, lambda net: (loss(net), (net(ROWS) - module(ROWS)).square().mean()), 2)
    minimize(problem, max_evals=60, seed=0)
    assert all(p.grad is None for p in module.parameters())


@pytest.mark.parametrize("draws", [False, True])
def test_runs_that_share_a_problem_end_as_they_would_alone(draws):
    def objectives(net):
        time.sleep(1e-4)  # lets the other thread in
        return loss(net, DRAWS["torch"]() if draws else slice(None)), norm(net)

    def run(seed):
        return minimize(problem, pop_size=10, max_evals=150, seed=seed).X

    problem = ModuleProblem(mlp(), objectives, 2)
    with ThreadPoolExecutor(2) as pool:
        assert all(map(torch.equal, pool.map(run, (0, 1)), [run(0), run(1)]))


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e3)])
def test_noise_is_judged_in_any_units(unit, origin):
    def problem(rows):
        return ModuleProblem(mlp(), lambda net: (unit * loss(net, rows()) + origin, norm(net)), 2)

    assert problem(lambda: torch.randint(40, (8,))).noisy
    assert not problem(lambda: torch.randperm(40)).noisy


@pytest.mark.parametrize("noisy", [None, False, True])
def test_a_rare_augmentation_is_drawn_as_often_as_it_should_be(noisy):
    drawn = []

    def objectives(net):
        drawn.append(np.random.rand() < 0.2)  # noqa: NPY002
        return cross_entropy(net(ROWS + drawn[-1]), LABELS), norm(net)

    problem = ModuleProblem(mlp(), objectives, 2, noisy=noisy)
    assert problem.noisy is (noisy is not False)
    drawn.clear()
    with warnings.catch_warnings(action="ignore" if noisy is False else "error"):
        warnings.filterwarnings("ignore", ".*may have overfitted")
        minimize(problem, max_evals=900, seed=0)
    assert np.mean(drawn) == pytest.approx(0.2, abs=0.1)


def test_a_run_warns_if_its_networks_do_not_have_its_values():
    calls = []

    def drifts(net):
        calls.append(None)
        return loss(net) + (len(calls) > 40) * len(calls) / 100, norm(net)

    with pytest.warns(PddWarning, match="result.F has .* remembers"):
        minimize(ModuleProblem(mlp(), drifts, 2), max_evals=300, seed=0)


def test_a_check_that_fails_does_not_cost_the_result():
    def objectives(net):
        if ended:
            raise StopIteration
        return loss_and_norm(net)

    ended = []
    with pytest.warns(PddWarning, match="could not be checked.*StopIteration"):
        result = minimize(ModuleProblem(mlp(), objectives, 2), callback=lambda _: ended.append(1) or True)
    assert len(result.F)


def test_a_loss_near_zero_warns_of_overfitting_but_a_penalty_does_not():
    def easy(net):
        return cross_entropy(net(ROWS), (ROWS[:, 0] > 0).long()), norm(net)

    F = np.array([[1e-3, 50], [0.7, 1e-6]])
    problem = ModuleProblem(mlp(), easy, 2)
    assert "objective 1 fell to 0.001" in problem.doubts(X := problem.initial.expand(2, -1), F)[-1]
    assert "overfitted" not in " ".join(problem.doubts(X, F + np.array([0.3, 0])))
    assert "overfitted" not in " ".join(ModuleProblem(mlp(), easy, 2, validation=easy).doubts(X, F))


def test_validation_has_its_own_rows_and_its_own_noise():
    def on(rows):
        return lambda net: (loss(net, rows()), norm(net))

    batch, rest = on(lambda: torch.randint(20, (8,))), on(lambda: slice(20, None))
    problem = ModuleProblem(module := mlp(nn.Dropout()), batch, 2, validation=rest)
    assert (problem.noisy, problem.has_validation, problem.validation_is_noisy) == (True, True, False)
    torch.testing.assert_close(problem.validate(problem.initial).F[0], torch.stack(rest(module.eval())))
    assert ModuleProblem(module, rest, 2, validation=batch).validation_is_noisy
    assert parts_of(problem) != parts_of(ModuleProblem(module.train(), batch, 2))


def test_a_checkpoint_without_validation_does_not_go_on_with_it(tmp_path):
    settings = {"max_evals": 30, "checkpoint": tmp_path / "run", "trust_checkpoint": True}
    minimize(ModuleProblem(module := mlp(), loss_and_norm, 2), **settings)
    with pytest.raises(InputError, match="validation"):
        minimize(ModuleProblem(module, loss_and_norm, 2, validation=loss_and_norm), **settings)


def test_a_released_run_with_batch_norm_goes_on_in_evaluation_mode(tmp_path):
    file = shutil.copy(Path(__file__).parents[1] / "core/checkpoints-v2/auto-batch-norm.ckpt", tmp_path)
    problem = RUNS["auto-batch-norm"][0]()
    for max_evals in (900, 1000):
        with pytest.warns(PddWarning, match="begun with the module in evaluation mode"):
            result = minimize(
                problem, **SETTINGS | {"max_evals": max_evals}, checkpoint=file, trust_checkpoint=True
            )
        assert result.X.shape[1] == problem.n_var == 19 + 7
        torch.testing.assert_close(problem.evaluate(result.X), result.F)


def test_weights_alone_get_the_buffers_of_the_module():
    problem = ModuleProblem(module := mlp(nn.BatchNorm1d(4)), loss_and_norm, 2)
    weights = parameters_to_vector(module.parameters()).detach()
    torch.testing.assert_close(problem.module(weights).state_dict(), module.state_dict())
    assert torch.equal(ask_tell(problem, "nsga2", initial=weights).ask()[0], problem.initial[0])


def test_a_parametrized_module_is_recognised():
    first, second = (mlp(parametrizations.weight_norm(nn.Linear(4, 4))) for _ in range(2))
    parts = [parts_of(ModuleProblem(module, loss_and_norm, 2)) for module in (first, first, second)]
    assert parts[0] == parts[1] != parts[2]


ORIGINAL = mlp()


@pytest.mark.parametrize(
    ("module", "objectives", "message"),
    [
        (loss, loss_and_norm, "must be a torch.nn.Module"),
        (mlp(), None, "must be a function"),
        (mlp().requires_grad_(False), loss_and_norm, "no trainable weights"),
        (mlp(), loss, "returned 1 numbers, but n_obj is 2"),
        (mlp(), lambda net: (net(ROWS)[:, 0], norm(net)), "one scalar for each"),
        (mlp(), lambda net: None, "must return numbers"),
        (mlp(), lambda net: {"loss": loss(net), "norm": norm(net)}, "keys"),
        (ORIGINAL, lambda net: (loss(net), norm(ORIGINAL)), "objective 2 .* original module"),
    ],
)
def test_mistakes_are_named(module, objectives, message):
    with pytest.raises(InputError, match=message):
        ModuleProblem(module, objectives, 2)
