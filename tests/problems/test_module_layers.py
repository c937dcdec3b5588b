"""Over real layers and torch's utilities, a problem does what a plain training loop does with the module.

The independent answer is always the user's own module, which no copy has touched.
"""

import warnings

import cloudpickle
import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy, linear
from torch.nn.utils import parameters_to_vector, parametrizations, prune
from torch.utils.checkpoint import checkpoint

from pdd_nn import ModuleProblem, minimize
from pdd_nn.engine.gradients import differentiate
from pdd_nn.errors import PddWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore:.*may have overfitted"
)

ROWS = torch.randn(48, 4, generator=torch.Generator().manual_seed(0))
MASK = torch.eye(4)


def objectives(net):
    scores = net(ROWS)
    return cross_entropy(scores, (ROWS[:, 0] > 0).long()), cross_entropy(scores, (ROWS[:, 1] > 0).long())


class Wrapped(nn.Module):
    """A layer with a forward pass of `call(self, rows)`."""

    def __init__(self, layer, call):
        super().__init__()
        self.layer, self.call = layer, call

    def forward(self, rows):
        return self.call(self, rows)


class RunningMean(nn.Module):
    """Replaces its buffer, where batch norm writes into its own."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(4))

    def forward(self, rows):
        if self.training:
            self.mean = 0.9 * self.mean + 0.1 * rows.mean(0).detach()
        return rows - self.mean


def dense():
    return nn.Linear(4, 4)


def two():
    return nn.Sequential(dense(), nn.Tanh(), dense())


def tied(how):
    pair = two()
    pair[2].weight = how(pair[0].weight)
    return pair


def with_view():
    part = Wrapped(dense(), lambda self, rows: linear(self.layer(rows), self.transposed))
    part.transposed = part.layer.weight.t()
    return part


def hooked(register):
    register(layer := dense())
    return layer


def masked():
    layer = hooked(lambda layer: layer.weight.register_hook(lambda gradient: gradient * MASK))
    layer.weight.data *= MASK
    return layer


def halve_gradient(weights):
    weights.grad.div_(2)


def recurrent(cell):
    return Wrapped(cell, lambda self, rows: self.layer(rows.view(-1, 2, 2).transpose(0, 1))[0][-1])


def embedding(**options):
    return Wrapped(
        nn.Embedding(2, 4, **options), lambda self, rows: rows * self.layer((rows[:, 0] > 0).long())
    )


def transformer(dropout):
    encoder = nn.TransformerEncoder(nn.TransformerEncoderLayer(4, 2, 4, dropout, batch_first=True), 1)
    padding = torch.arange(3) > (torch.arange(48) % 3)[:, None]

    def call(self, rows):
        return self.layer(torch.stack([rows, -rows, rows.exp()], 1), src_key_padding_mask=padding).mean(1)

    return Wrapped(encoder, call)


def convolution(norm):
    return nn.Sequential(nn.Unflatten(1, (1, 2, 2)), nn.Conv2d(1, 1, 3, padding=1), norm, nn.Flatten())


def already_run(part):
    part(ROWS)
    return part


def keep(self, rows):
    self.kept = {"activations": [self.layer(rows)]}
    return self.kept["activations"][0]


LAYERS = {
    "dropout": nn.Dropout,
    "batch norm": lambda: nn.BatchNorm1d(4),
    "cumulative batch norm": lambda: nn.BatchNorm1d(4, momentum=None),
    "batch norm in evaluation mode": lambda: nn.BatchNorm1d(4).eval(),
    "frozen batch norm": lambda: nn.BatchNorm1d(4).requires_grad_(False),
    "convolution": lambda: convolution(nn.BatchNorm2d(1)),
    "instance norm": lambda: convolution(nn.InstanceNorm2d(1, track_running_stats=True)),
    "layer norm": lambda: nn.LayerNorm(4),
    "own buffer": RunningMean,
    "frozen": lambda: dense().requires_grad_(False),
    "checkpoint": lambda: Wrapped(two(), lambda self, x: checkpoint(self.layer, x, use_reentrant=False)),
    "reentrant checkpoint": lambda: Wrapped(
        two(), lambda self, x: checkpoint(self.layer, x, use_reentrant=True)
    ),
    "spectral norm": lambda: parametrizations.spectral_norm(dense()),
    "spectral norm by hook": lambda: nn.utils.spectral_norm(dense()),
    "weight norm": lambda: parametrizations.weight_norm(dense()),
    "weight norm by hook": lambda: nn.utils.weight_norm(dense()),
    "orthogonal": lambda: parametrizations.orthogonal(dense()),
    "pruned": lambda: prune.l1_unstructured(dense(), "weight", 0.5),
    "gradient mask": masked,
    "hook after accumulation": lambda: hooked(
        lambda d: d.bias.register_post_accumulate_grad_hook(halve_gradient)
    ),
    "backward hook": lambda: hooked(
        lambda d: d.register_full_backward_hook(lambda _, into, out: (-into[0],))
    ),
    "tied": lambda: tied(lambda weights: weights),
    "tied by transpose": lambda: tied(lambda weights: nn.Parameter(weights.t())),
    "tied and frozen": lambda: tied(lambda weights: nn.Parameter(weights.t(), requires_grad=False)),
    "view of a weight": with_view,
    "embedding with a norm": lambda: embedding(max_norm=1.0),
    "sparse embedding": lambda: embedding(sparse=True),
    "lstm": lambda: recurrent(nn.LSTM(2, 4, 2, dropout=0.3)),
    "gru": lambda: recurrent(nn.GRU(2, 4)),
    "normed lstm": lambda: already_run(
        recurrent(parametrizations.weight_norm(nn.LSTM(2, 4), "weight_hh_l0"))
    ),
    "padded transformer": lambda: transformer(0.0),
    "transformer with dropout": lambda: transformer(0.1),
    "script": lambda: torch.jit.script(nn.Sequential(dense(), nn.BatchNorm1d(4))),
    "kept activation": lambda: already_run(Wrapped(dense(), keep)),
}


def around(layer):
    torch.manual_seed(0)
    return nn.Sequential(dense(), layer(), nn.Tanh(), nn.Linear(4, 2))


def snapshot(module):
    return {name: values.clone() for name, values in module.state_dict().items()}


@pytest.mark.parametrize("name", [name for name in LAYERS if name != "embedding with a norm"])
def test_gradient_steps_are_those_of_a_plain_loop(name):
    module = around(LAYERS[name])
    before, problem = snapshot(module), ModuleProblem(module, objectives, 2, noisy=True)
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    sgd = torch.optim.SGD(module.parameters(), lr=0.5)
    X = problem.initial.repeat(2, 1)
    for step in range(3):
        torch.manual_seed(step)
        evaluation, gradient = differentiate(problem, X, lambda rows, values: values * 0 + [1, 2])
        X = (X if evaluation.X is None else evaluation.X) - 0.5 * gradient

        torch.manual_seed(step)
        first, second = objectives(module)
        sgd.zero_grad()
        (first + 2 * second).backward()
        sgd.step()
        torch.testing.assert_close(evaluation.F, torch.stack([first, second]).expand(2, 2))
    torch.testing.assert_close(
        problem.evaluate(X)[1], torch.stack(objectives(module.eval())), atol=1e-4, rtol=0
    )
    torch.testing.assert_close(problem.module(X[1]).state_dict(), module.state_dict())


@pytest.mark.parametrize("name", LAYERS)
def test_the_networks_of_a_run_have_its_values(name):
    module = around(LAYERS[name])
    before, problem = snapshot(module), ModuleProblem(module, objectives, 2)
    assert problem.differentiable and not problem.noisy
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=PddWarning)
        warnings.filterwarnings("ignore", ".*may have overfitted")
        result = minimize(problem, pop_size=6, max_evals=120, seed=0)
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    assert module.training and all(weights.grad is None for weights in module.parameters())
    for x, F in zip(result.X, result.F, strict=True):
        module.load_state_dict(problem.module(x).state_dict())
        torch.testing.assert_close(torch.stack(objectives(module.eval())), F, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["batch norm", "gradient mask", "tied by transpose", "view of a weight"])
def test_a_problem_is_the_same_in_a_worker(name):
    problem = ModuleProblem(around(LAYERS[name]), objectives, 2)
    first, second = (
        differentiate(one, problem.initial + 0.1, lambda rows, values: values)
        for one in (problem, cloudpickle.loads(cloudpickle.dumps(problem)))
    )
    torch.testing.assert_close(first, second, rtol=0, atol=0)


@pytest.mark.parametrize("optimizer", ["auto", "nsga2"])
def test_masked_weights_stay_zero(optimizer):
    problem = ModuleProblem(around(masked), objectives, 2)
    for x in minimize(problem, pop_size=6, max_evals=120, seed=0).X:
        assert torch.equal(problem.module(x)[1].weight != 0, MASK.bool())


def test_a_pruned_weight_is_current_before_any_forward_pass():
    problem = ModuleProblem(
        around(LAYERS["pruned"]), lambda net: (net[1].weight.sum(), objectives(net)[0]), 2
    )
    x = torch.full((problem.n_var,), 2.0)
    assert problem.module(x)[1].weight.sum() == problem.evaluate(x[None])[0, 0] == 2 * 8


@pytest.mark.parametrize("name", ["spectral norm", "spectral norm by hook"])
def test_spectral_norm_holds_or_the_run_warns(name):
    problem = ModuleProblem(around(LAYERS[name]), objectives, 2)
    for optimizer in ("auto", "nsga2"):
        for x in minimize(problem, optimizer, pop_size=10, max_evals=300, seed=0).X:
            assert torch.linalg.matrix_norm(problem.module(x)[1].weight, 2) < 1.2
    with pytest.warns(PddWarning, match="spectral norm has not held 1.weight"):
        minimize(ModuleProblem(around(LAYERS[name]).eval(), objectives, 2), max_evals=600, seed=0)


def test_an_embedding_is_renormalised_before_its_gradient_is_taken():
    problem = ModuleProblem(module := around(LAYERS["embedding with a norm"]), objectives, 2)
    gradient = differentiate(problem, problem.initial, lambda rows, values: values * 0 + 1)[1]
    sum(objectives(module)).backward()
    torch.testing.assert_close(gradient[0], parameters_to_vector(p.grad for p in module.parameters()))


def test_a_buffer_that_changes_only_later_is_pointed_out():
    def call(self, rows):
        self.layer.mean += self.layer.bias.detach().mean() > 5
        return self.layer(rows)

    def late():
        (layer := dense()).register_buffer("mean", torch.zeros(()))
        return Wrapped(layer, call)

    problem = ModuleProblem(around(late), objectives, 2)
    with pytest.warns(PddWarning, match="changed 1.layer.mean"):
        differentiate(problem, problem.initial + 9, lambda rows, values: values)


def test_lazy_layers_take_their_shapes_in_the_copy():
    module = nn.Sequential(nn.LazyLinear(3), nn.LazyBatchNorm1d(), nn.Linear(3, 2))
    problem = ModuleProblem(module, objectives, 2)
    assert (problem.n_var, problem.n_state) == (15 + 6 + 8 + 7, 7)
    assert module[0].has_uninitialized_params() and module[1].has_uninitialized_params()


def test_objectives_may_choose_the_mode_themselves():
    module = around(LAYERS["batch norm"])
    assert ModuleProblem(module, lambda net: objectives(net.eval()), 2).n_state == 0
    problem = ModuleProblem(module.eval(), lambda net: objectives(net.train()), 2)
    updated = differentiate(problem, problem.initial, lambda rows, values: values)[0].X
    objectives(module.train())
    torch.testing.assert_close(problem.module(updated[0]).state_dict(), module.state_dict())
