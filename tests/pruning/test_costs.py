"""Multiplications, against counts made by hand."""

import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.nn.utils.parametrizations import weight_norm

from pdd_nn.pruning.costs import latency, multiplications


class Formula(nn.Module):
    def __init__(self, formula):
        super().__init__()
        self.weight, self.formula = nn.Parameter(torch.rand(5, 3) + 1), formula

    def forward(self, x):
        return self.formula(x, self.weight)


def on(*shape):
    return lambda net: net(torch.ones(shape))


LAYERS = {
    "linear": (lambda: nn.Linear(3, 5), (2, 7, 3), 14 * 15),
    "one row": (lambda: nn.Linear(3, 5, bias=False), (3,), 15),
    "strided": (lambda: nn.Conv1d(2, 4, 3, stride=2), (2, 2, 9), 2 * 4 * 24),
    "grouped": (lambda: nn.Conv2d(4, 6, 3, padding=1, groups=2), (1, 4, 5, 5), 25 * 6 * 2 * 9),
    "unbatched": (lambda: nn.Conv2d(2, 3, 2), (2, 4, 4), 9 * 24),
    "transposed": (lambda: nn.ConvTranspose2d(4, 6, 2, 2, groups=2), (3, 4, 5, 5), 75 * 4 * 3 * 4),
    "lstm": (lambda: nn.LSTM(3, 4), (6, 2, 3), 12 * 16 * (3 + 4)),
    "gru": (lambda: nn.GRU(3, 4, bidirectional=True, batch_first=True), (2, 6, 3), 2 * 12 * 12 * (3 + 4)),
    "cell": (lambda: nn.RNNCell(3, 4), (2, 3), 2 * 4 * (3 + 4)),
    "functional": (lambda: Formula(functional.linear), (4, 3), 60),
    "on the left": (lambda: Formula(lambda x, w: w @ x), (2, 3, 4), 8 * 15),
    "einsum": (lambda: Formula(lambda x, w: torch.einsum("bti,oi->bot", x, w)), (2, 4, 3), 8 * 15),
    "scaled and cast": (lambda: Formula(lambda x, w: x.double() @ (2 * w).double().T), (4, 3), 60),
    "used twice": (lambda: Formula(lambda x, w: x @ w.T @ w), (4, 3), 120),
    "weight norm": (lambda: weight_norm(nn.Linear(3, 5)), (4, 3), 60),
}


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("name", LAYERS)
def test_every_product_is_charged_to_a_parameter(name, mode):
    make, shape, expected = LAYERS[name]
    count = multiplications(make(), mode()(on(*shape)))
    assert (count.total, count.other) == (expected, 0)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_transformer_layer_is_counted_despite_its_fast_path(mode):
    layer = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True).eval()
    count = multiplications(layer, mode()(on(3, 5, 8)))
    sizes = {"self_attn.in_proj_weight": 192, "self_attn.out_proj.weight": 64}
    sizes |= {"linear1.weight": 128, "linear2.weight": 128}
    assert count.by_parameter == {name: 15 * size for name, size in sizes.items()}
    assert count.other == 2 * 3 * 5 * 5 * 8
    assert torch.backends.mha.get_fastpath_enabled() and torch.backends.mkldnn.enabled


def test_each_slice_of_a_packed_weight_has_its_own_rows():
    attention = nn.MultiheadAttention(4, 2)
    attention.in_proj_weight.data[:4] = 0
    queries, keys = torch.ones(2, 1, 4), torch.ones(7, 1, 4)
    for nonzero, expected in ((False, 2 * 16 + 7 * 32), (True, 7 * 32)):
        count = multiplications(attention, lambda net: net(queries, keys, keys), nonzero=nonzero)
        assert count.by_parameter["in_proj_weight"] == expected


def test_zero_weights_are_free_where_asked_but_zero_inputs_are_not():
    net = nn.Sequential(nn.Conv1d(1, 2, 3), nn.Flatten(), nn.Linear(8, 2))
    net[0].weight.data[0], net[2].weight.data[:, :5] = 0, 0
    counts = [multiplications(net, lambda net: net(torch.zeros(1, 1, 6)), nonzero=n) for n in (False, True)]
    assert [list(count.by_parameter.values()) for count in counts] == [[24, 16], [12, 6]]


def test_an_embedding_multiplies_nothing_and_a_bilinear_layer_does():
    net = nn.Sequential(nn.Embedding(100, 4), nn.Linear(4, 2))
    assert multiplications(net, lambda net: net(torch.tensor([1, 2, 3]))).by_parameter == {"1.weight": 24}
    assert multiplications(net, lambda net: net(torch.tensor(1))).by_parameter == {"1.weight": 8}
    pair = torch.ones(5, 2), torch.ones(5, 3)
    assert multiplications(nn.Bilinear(2, 3, 4), lambda net: net(*pair)).by_parameter == {"weight": 120}


@pytest.mark.parametrize("measure", [multiplications, latency])
def test_measuring_changes_nothing(measure):
    net = nn.Sequential(nn.Linear(3, 3), nn.BatchNorm1d(3), nn.Dropout().eval())
    net[0].bias.requires_grad_(False)
    random = torch.get_rng_state()
    measure(net, lambda net: net(torch.randn(4, 3)))
    assert [layer.training for layer in net] == [True, True, False]
    assert [parameter.requires_grad for parameter in net.parameters()] == [True, False, True, True]
    assert net[1].num_batches_tracked == 0 and torch.equal(torch.get_rng_state(), random)
