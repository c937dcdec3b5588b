"""`prune(structured=True)`, from the user's side."""

import copy
import pickle
import sys

import pytest
import torch
from torch import nn
from torch.nn.functional import mse_loss

from pdd_nn import InputError, prune
from pdd_nn.errors import PddWarning
from pdd_nn.optimizers.auto.pruning.muon import orthogonalised

pytest.importorskip("torch_pruning")

from pdd_nn.pruning.structured.problem import StructuredProblem

X = torch.randn(64, 4, generator=torch.Generator().manual_seed(0))
Y = X[:, :1].abs()


def loss(net):
    return mse_loss(net(X), Y)


def perceptron():
    torch.manual_seed(0)
    first, second = [nn.Linear(4, 16), nn.BatchNorm1d(16)], [nn.Linear(16, 12), nn.LayerNorm(12)]
    return nn.Sequential(*first, nn.ReLU(), *second, nn.ReLU(), nn.Linear(12, 1))


def weights_of(net):
    """A perceptron multiplies once by each."""
    return sum(layer.in_features * layer.out_features for layer in net if isinstance(layer, nn.Linear))


def pruned(module, loss=loss, **options):
    options = {"densities": [0.5], "max_steps": 40, "seed": 0, "example": X[:8]} | options
    return prune(module, loss, structured=True, **options)


def test_networks_are_smaller_plain_modules_with_the_score_that_is_reported():
    module, calls = perceptron(), []
    before = copy.deepcopy(module.state_dict())

    def counted(net):
        calls.append(1)
        return loss(net)

    front = pruned(module, counted, validation=loss, densities=[0.5, 0.2], max_steps=300)
    assert len(calls) <= 300 and front.structured
    for network in front.networks:
        net = network.build()
        assert network.density == pytest.approx(weights_of(net) / weights_of(module))
        assert network.score == pytest.approx(loss(net).item())
        assert b"pdd_nn" not in (saved := pickle.dumps(net)) and b"torch_pruning" not in saved
    small = front.select(density=0.2)
    assert 0.15 < weights_of(small) / weights_of(module) <= 0.2 and loss(small) < 0.1 * Y.var()
    assert front.to_frame()["multiplications_per_row"][0] == weights_of(front.networks[0].build())
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    torch.testing.assert_close(front.dense().state_dict(), before, rtol=0, atol=0)


def test_gradients_and_statistics_are_those_of_the_shrunk_module():
    problem = StructuredProblem(perceptron(), loss, None, X)
    x = problem.working.initial_point(problem.dtype)
    x = x * problem.sparsity.kept(torch.rand_like(x), 0.3)
    evaluation, gradient = problem.gradients(x[None], None)

    net = problem.module(x).train()
    loss(net).backward()
    expected = torch.cat([weights.grad.flatten() for weights in net.parameters()])
    torch.testing.assert_close(gradient[gradient != 0], expected[expected != 0])
    torch.testing.assert_close(problem.module(evaluation.X[0]).state_dict(), net.state_dict())


def test_of_equally_salient_channels_the_costly_ones_go():
    module = nn.Sequential(nn.Linear(4, 8), nn.Linear(8, 8), nn.Linear(8, 100))
    problem = StructuredProblem(module, lambda net: net(X).square().mean(), None, X)
    x = problem.working.initial_point(problem.dtype)
    saliency = torch.cat([torch.full((w.numel(),), float(w.ndim == 1)) for w in module.parameters()])
    net = problem.module(x * problem.sparsity.kept(saliency, 0.52))
    assert [layer.out_features for layer in net] == [8, 4, 100]


def test_the_units_that_matter_stay():
    module = nn.Sequential(nn.Linear(4, 8, bias=False), nn.ReLU(), nn.Linear(8, 1, bias=False))
    with torch.no_grad():
        for weights in module.parameters():
            weights.fill_(0.01)
        module[0].weight[[2, 5], 0], module[2].weight[0, [2, 5]] = torch.tensor([1.0, -1.0]), 1.0
    net = pruned(module, validation=loss, densities=[0.25], max_steps=60).select(density=0.25)
    assert net[0].out_features == 2 and loss(net) < 0.01


def test_a_layer_whose_width_the_loss_relies_on_is_left_whole_and_named():
    def with_hidden_target(net):
        return loss(net) + (net[0](X) @ torch.ones(16)).square().mean()

    with pytest.warns(PddWarning, match=r"keep all their outputs:\n- 0: with fewer channels") as caught:
        net = pruned(perceptron(), with_hidden_target, validation=loss).select(density=0.5)
    assert caught[0].filename == __file__
    assert net[0].out_features == 16 and net[3].out_features < 12


def test_a_density_out_of_reach_gives_a_warning_and_the_narrowest_network():
    with pytest.warns(PddWarning, match="out of reach"):
        front = pruned(perceptron(), densities=[0.001])
    assert weights_of(front.networks[0].build()) == 4 + 1 + 1


def test_the_same_front_comes_from_a_checkpoint(tmp_path):
    calls = iter(range(10**6))

    def interrupted(net):
        if next(calls) == 25:
            raise KeyboardInterrupt
        return loss(net)

    options = {"validation": loss, "checkpoint": tmp_path / "run", "trust_checkpoint": True}
    with pytest.raises(KeyboardInterrupt):
        pruned(perceptron(), interrupted, **options)
    resumed, straight = pruned(perceptron(), **options), pruned(perceptron(), validation=loss)
    states = (front.select(density=0.5).state_dict() for front in (resumed, straight))
    torch.testing.assert_close(*states, rtol=0, atol=0)


def test_a_module_with_some_zeros_goes_on_to_a_larger_budget(tmp_path):
    module = perceptron()
    module[0].weight.data[0, :3] = 0
    options = {"validation": loss, "checkpoint": tmp_path / "run"}
    first, further = pruned(module, **options), pruned(module, max_steps=240, **options)
    assert loss(further.select(density=0.5)) < loss(first.select(density=0.5))


@pytest.mark.parametrize(
    ("module", "example", "message"),
    [
        (perceptron(), None, "needs example"),
        (perceptron(), X[:, :3], "example must be an input of the module"),
        (nn.Linear(4, 1), X, "no channels that can be removed"),
    ],
)
def test_bad_input_is_refused(module, example, message):
    with pytest.raises(InputError, match=message):
        pruned(module, example=example)


def test_the_missing_extra_is_named(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("pdd_nn.pruning.structured.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "torch_pruning", None)
    with pytest.raises(InputError, match=r"pdd-nn\[prune\]"):
        pruned(perceptron())


@pytest.mark.parametrize("shape", [(9, 4), (4, 9)])
def test_muon_keeps_the_singular_vectors_and_evens_out_the_values(shape):
    momentum = 1e-25 * torch.randn(shape, generator=torch.Generator().manual_seed(0))
    kept = torch.ones(shape, dtype=torch.bool)
    kept[0], kept[:, 0] = False, False
    U, _, Vh = torch.linalg.svd(momentum[1:, 1:].double(), full_matrices=False)
    values = U.T @ orthogonalised(momentum, kept).double() @ Vh.T / 8**0.5
    torch.testing.assert_close(values, values.diag().clamp(0.65, 1.25).diag(), atol=1e-3, rtol=0)
