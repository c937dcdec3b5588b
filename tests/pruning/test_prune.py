"""`prune` as its users call it."""

import copy
import io

import numpy as np
import pytest
import torch
from sklearn.datasets import load_digits
from torch import nn
from torch.nn.functional import cross_entropy
from torch.nn.utils import parametrizations

from pdd_nn import InputError, ModuleProblem, minimize, prune

PIXELS, LABELS = map(torch.tensor, load_digits(return_X_y=True))
PIXELS = PIXELS.float() / 16


def loss(net):
    rows = torch.randint(1200, (64,))
    return cross_entropy(net(PIXELS[rows]), LABELS[rows])


def error(net, rows=slice(1200, 1500)):
    return (net(PIXELS[rows]).argmax(1) != LABELS[rows]).float().mean().item()


def density(net):
    weights = [w for w in net.parameters() if w.ndim > 1 and w.requires_grad]
    return sum(int(w.count_nonzero()) for w in weights) / sum(w.numel() for w in weights)


def seeded(make):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return make()


def perceptron():
    return nn.Sequential(nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 10))


@pytest.fixture(scope="module")
def trained():
    def train():
        adam = torch.optim.Adam((net := perceptron()).parameters(), 0.01)
        for _ in range(300):
            adam.zero_grad()
            loss(net).backward()
            adam.step()
        return net

    return seeded(train)


def same_weights(a, b):
    return all(
        torch.equal(x, y) for x, y in zip(a.state_dict().values(), b.state_dict().values(), strict=True)
    )


def test_the_front_beats_magnitude_pruning_and_leaves_the_module_alone(trained):
    before, rng = copy.deepcopy(trained), torch.get_rng_state()
    front = prune(trained, loss, validation=error, max_steps=900, seed=0)
    assert same_weights(trained, before)
    assert torch.equal(rng, torch.get_rng_state())
    for network in front.networks:
        net = network.build()
        assert (density(net), error(net)) == (network.density, network.score)

    cut = torch.cat([before[i].weight.detach().abs().flatten() for i in (0, 2)]).quantile(0.9)
    for i in (0, 2):
        before[i].weight.data *= before[i].weight.abs() > cut
    test = slice(1500, None)
    assert error(front.select(density=0.1), test) < min(0.17, error(before, test) / 2)


@pytest.mark.parametrize("validation", [error, None])
@pytest.mark.parametrize("max_steps", [60, 137])
def test_the_loss_is_called_no_more_than_allowed(trained, validation, max_steps):
    calls = []
    counted = lambda net: (calls.append(1), loss(net))[1]  # noqa: E731
    front = prune(trained, counted, validation=validation, densities=[0.3, 0.1], max_steps=max_steps, seed=0)
    assert 0.85 * max_steps < len(calls) <= front.n_steps <= max_steps
    assert (front.stopped, density(front.select(density=0.1)) <= 0.1) == ("budget", True)


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.gru, self.head = nn.GRU(8, 24, batch_first=True), nn.Linear(24, 10)

    def forward(self, x):
        return self.head(self.gru(x.view(-1, 8, 8))[0][:, -1])


def with_frozen_layer():
    net = perceptron()
    net[0].requires_grad_(False)
    return nn.Sequential(*net[:2], nn.Linear(32, 48), nn.ReLU(), nn.Linear(48, 10))


def with_zero_head():
    net = perceptron()
    nn.init.zeros_(net[2].weight)
    return net


UNTRAINED = {
    "batch norm, given in eval mode": lambda: nn.Sequential(
        nn.Linear(64, 32), nn.BatchNorm1d(32), nn.ReLU(), nn.Dropout(0.1), nn.Linear(32, 10)
    ).eval(),
    "recurrent": Recurrent,
    "weight norm": lambda: nn.Sequential(parametrizations.weight_norm(nn.Linear(64, 32)), *perceptron()[1:]),
    "orthogonal": lambda: nn.Sequential(parametrizations.orthogonal(nn.Linear(64, 32)), *perceptron()[1:]),
    "lazy": lambda: nn.Sequential(nn.LazyLinear(32), nn.ReLU(), nn.LazyLinear(10)),
    "frozen layer": with_frozen_layer,
    "zero head": with_zero_head,
}


@pytest.mark.parametrize("kind", UNTRAINED)
def test_an_untrained_module_of_any_kind_is_trained_and_pruned(kind):
    module = seeded(UNTRAINED[kind])
    front = prune(module, loss, validation=error, densities=[0.2], max_steps=300, seed=0)
    net = front.select(density=0.2)
    assert (type(net), net.training) == (type(module), False)
    assert 0.18 < density(net) <= 0.2
    assert error(net) == min(n.score for n in front.networks if n.density <= 0.2) < 0.25
    if kind == "frozen layer":
        assert torch.equal(net[0].weight, module[0].weight)
    if kind.startswith("batch norm"):
        assert net[1].running_mean.any()


def test_weights_that_a_hook_holds_stay_as_they_are(trained):
    module, free = copy.deepcopy(trained), torch.arange(32)[:, None] >= 2
    module[0].weight.register_hook(lambda gradient: gradient * free)
    net = prune(module, loss, validation=error, densities=[0.2], max_steps=100, seed=0).select(density=0.2)
    assert torch.equal(net[0].weight[:2], module[0].weight[:2])
    assert density(net) <= 0.2


def test_a_network_needs_nothing_of_this_package(trained):
    net = prune(trained, loss, densities=[0.3], max_steps=60, seed=0).select(density=0.3)
    torch.save(net, file := io.BytesIO())
    assert b"pdd_nn" not in file.getvalue()
    assert net.state_dict().keys() == trained.state_dict().keys()


def test_the_units_of_the_layers_and_of_the_loss_change_nothing(trained):
    rescaled = copy.deepcopy(trained)
    with torch.no_grad():
        for weights in rescaled[2].parameters():
            weights *= 1 / 256
        rescaled[2].bias *= 256

    class Undone(nn.Module):
        def __init__(self):
            super().__init__()
            self.net = rescaled

        def forward(self, x):
            return nn.functional.linear(self.net[:2](x), 256 * self.net[2].weight, self.net[2].bias)

    options = {"validation": error, "densities": [0.1], "max_steps": 300, "seed": 0}
    plain, scaled = prune(trained, loss, **options), prune(Undone(), lambda net: loss(net) / 1024, **options)
    kept = [front.to_frame().iloc[0, -1] for front in (plain, scaled)]
    assert kept[0] == pytest.approx(kept[1], rel=0.15)
    assert scaled.networks[0].score == pytest.approx(plain.networks[0].score, abs=0.04)


def test_an_attempt_that_breaks_down_is_made_again(trained):
    lengths = [0]  # the steps before each score

    def counted(net):
        lengths[-1] += 1
        return loss(net)

    def spoiled_once(net):
        lengths.append(0)
        is_first_long_attempt = lengths[-2] > 100 and max(lengths[:-2]) <= 100
        return 0.9 if is_first_long_attempt else error(net)

    front = prune(trained, counted, validation=spoiled_once, densities=[0.1, 0.05], max_steps=800, seed=0)
    assert sum(length > 100 for length in lengths) == 3
    assert error(front.select(density=0.1)) < 0.12


def test_a_network_that_the_first_rate_would_wreck_gets_a_lower_one(trained):
    class Fragile(nn.Module):
        """All that it knows is in small differences between large weights."""

        def __init__(self):
            super().__init__()
            self.net = copy.deepcopy(trained)
            self.net[2].weight.data += 30
            self.spare = nn.Parameter(torch.ones(100, 100))  # all that has to go

        def forward(self, x):
            return self.net(x)

    def few_rows(net):  # too few to learn it all again
        return cross_entropy(net(PIXELS[:30]), LABELS[:30])

    front = prune(Fragile(), few_rows, validation=error, densities=[0.5], max_steps=100, seed=0)
    assert error(front.select(density=0.5)) < error(trained) + 0.05


def test_weights_that_have_far_to_go_get_a_higher_rate():
    X, truth = seeded(lambda: torch.randn(200, 20)), 20.0 * (torch.arange(20) < 2)[None]
    squares = lambda net: (net(X) - X @ truth.T).square().mean()  # noqa: E731
    front = prune(seeded(lambda: nn.Linear(20, 1)), squares, densities=[0.1], max_steps=300, seed=0)
    torch.testing.assert_close(front.select(density=0.1).weight, truth, atol=2, rtol=0)


def test_overlapping_views_of_one_weight_are_counted_as_they_end_up():
    net = seeded(lambda: nn.Sequential(*perceptron()[:2], nn.Linear(32, 16), nn.ReLU(), nn.Linear(16, 10)))
    net[2].weight = nn.Parameter(net[0].weight.data[:16, 8:40])
    network = prune(net, loss, validation=error, densities=[0.2], max_steps=100, seed=0).networks[0]
    assert 0.19 < density(network.build()) == network.density <= 0.2


class Interrupted:
    """A loss that raises KeyboardInterrupt at one call."""

    def __init__(self, at):
        self.left = at

    def __call__(self, net):
        self.left -= 1
        if not self.left:
            raise KeyboardInterrupt
        return loss(net)


@pytest.mark.parametrize("at", [9, 130])
def test_ctrl_c_keeps_the_front_and_the_run_resumes_to_the_same_end(trained, tmp_path, at):
    options = {"validation": error, "densities": [0.3, 0.1], "max_steps": 200, "seed": 3}
    with pytest.raises(KeyboardInterrupt) as caught:
        prune(trained, Interrupted(at), checkpoint=tmp_path / "run", **options)
    assert caught.value.result.stopped == "interrupt"
    assert error(caught.value.result.select()) <= error(trained)

    resumed = prune(trained, Interrupted(-1), checkpoint=tmp_path / "run", trust_checkpoint=True, **options)
    assert same_weights(resumed.select(density=0.1), prune(trained, loss, **options).select(density=0.1))


def test_a_finished_run_is_read_back_or_extended(trained, tmp_path):
    options = {"validation": error, "densities": [0.05], "checkpoint": tmp_path / "run"}
    short = prune(trained, loss, max_steps=60, seed=0, **options)
    assert same_weights(
        prune(trained, loss, max_steps=60, **options).select(density=0.05), short.select(density=0.05)
    )
    longer = prune(trained, loss, max_steps=400, **options)
    assert longer.networks[0].score < 0.7 * short.networks[0].score
    with pytest.raises(InputError, match="densities"):
        prune(trained, loss, max_steps=400, **options | {"densities": [0.5]})


def test_a_time_limit_shortens_the_schedule_and_not_the_ladder(trained, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("pdd_nn.engine.termination.time.perf_counter", lambda: now[0])

    def slow(net):
        now[0] += 1
        return loss(net)

    front = prune(trained, slow, validation=error, densities=[0.3, 0.1], max_seconds=300, seed=0)
    assert (front.stopped, 270 < front.n_steps < 305) == ("time", True)
    assert error(front.select(density=0.1)) < 0.15


def test_the_bar_shows_when_asked(trained, capsys):
    prune(trained, loss, densities=[0.5], max_steps=40)
    assert not capsys.readouterr().err
    prune(trained, loss, densities=[0.5], max_steps=40, progress=True)
    assert "100/100" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"module": error}, "torch.nn.Module"),
        ({"module": nn.LayerNorm(64)}, "nothing to prune"),
        ({"loss": nn.CrossEntropyLoss()}, "takes the network"),
        ({"loss": lambda net: loss(net).item()}, "no gradient"),
        ({"loss": lambda net: net(PIXELS[:3]).sum(1)}, "one number"),
        ({"validation": lambda net: None}, "validation must return numbers"),
        ({"densities": [10, 5]}, "between 0 and 1"),
        ({"densities": []}, "between 0 and 1"),
        ({"max_steps": 5}, "max_steps"),
    ],
)
def test_bad_input_is_refused(trained, changes, message):
    with pytest.raises(InputError, match=message):
        prune(**{"module": trained, "loss": loss} | changes)


@pytest.mark.parametrize("validated", [False, True])
def test_auto_prunes_a_sparse_module_problem(trained, validated):
    def objectives(net, rows=slice(600)):
        return cross_entropy(net(PIXELS[rows]), LABELS[rows]), (net[0].weight != 0).float().mean()

    judge = (lambda net: objectives(net, slice(1200, 1500))) if validated else objectives
    problem = ModuleProblem(trained, objectives, 2, sparse=True, validation=judge if validated else None)
    result = minimize(problem, max_evals=3000, seed=0)
    networks = [problem.module(x) for x in result.X]
    np.testing.assert_allclose([[v.item() for v in judge(net)] for net in networks], result.F, atol=1e-5)
    assert min(error(net) for net in networks if density(net) <= 0.1) < 0.15


def test_a_sparse_module_problem_needs_an_objective_that_counts(trained):
    with pytest.raises(InputError, match="counts the non-zeros"):
        ModuleProblem(trained, lambda net: (loss(net), net[0].weight.abs().sum()), 2, sparse=True)


@pytest.mark.parametrize("optimizer", ["mskea", "pdd-mskea"])
def test_sparse_optimizers_mask_no_buffer(optimizer):
    def objectives(net):
        return net(PIXELS[:50, 20:23]).square().mean() - net[0].weight.sum(), (net[0].weight != 0).sum()

    module = seeded(lambda: nn.Sequential(nn.Linear(3, 2), nn.BatchNorm1d(2)))
    problem = ModuleProblem(module, objectives, 2, sparse=True)
    result = minimize(problem, optimizer, pop_size=10, max_evals=400, seed=0)
    assert len(result.X) > 1
    assert all(problem.module(x)[1].running_var.tolist() == [1, 1] for x in result.X)
