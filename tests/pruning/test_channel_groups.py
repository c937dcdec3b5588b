"""Which channels can be removed from modules of many kinds, and what removing them does."""

import math

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional
from torch.nn.utils.parametrizations import weight_norm
from torch.nn.utils.rnn import pack_padded_sequence

from pdd_nn.problems.module.template import Template, attribute
from pdd_nn.pruning.costs import multiplications

pytest.importorskip("torch_pruning")

from pdd_nn.pruning.structured.groups import masks, shrink
from pdd_nn.pruning.structured.sparsity import CostModel
from pdd_nn.pruning.structured.trials import Trials

ROWS, IMAGES, SEQUENCES = (5, 6), (5, 3, 4, 4), (5, 7, 6)


class Net(nn.Module):
    def __init__(self, forward, **parts):
        super().__init__()
        self.function = forward
        for name, part in parts.items():
            setattr(self, name, part)

    def forward(self, x):
        return self.function(self, x)


class Attention(nn.Module):
    """In the manner of Hugging Face's models, which keep their own count of heads."""

    def __init__(self, num_heads=4, num_key_value_heads=4):
        super().__init__()
        self.num_heads, self.num_key_value_heads, self.head_dim = num_heads, num_key_value_heads, 3
        self.q, self.out = nn.Linear(6, 3 * num_heads), nn.Linear(3 * num_heads, 6)
        self.k, self.v = nn.Linear(6, 3 * num_key_value_heads), nn.Linear(6, 3 * num_key_value_heads)

    def forward(self, x):
        def heads(values, count):
            values = values.view(*x.shape[:2], count, self.head_dim).transpose(1, 2)
            return values.repeat_interleave(self.num_heads // count, 1)

        k, v = heads(self.k(x), self.num_key_value_heads), heads(self.v(x), self.num_key_value_heads)
        weights = (heads(self.q(x), self.num_heads) @ k.mT / math.sqrt(self.head_dim)).softmax(-1)
        return self.out((weights @ v).transpose(1, 2).flatten(2))


def fused_attention(net, x):
    q, k, v = net.qkv(x).reshape(*x.shape[:2], 3, net.num_heads, 2).permute(2, 0, 3, 1, 4).unbind(0)
    return net.out(functional.scaled_dot_product_attention(q, k, v).transpose(1, 2).flatten(2))


def convolutions(*middle):
    return nn.Sequential(nn.Conv2d(3, 8, 1), *middle, nn.ReLU(), nn.Flatten(), nn.Linear(8 * 16, 2))


def last_states(net, x):
    states = net.rnn(pack_padded_sequence(x, [7, 6, 5, 3, 2], batch_first=True))[1]
    return net.out(torch.cat([states[-2], states[-1]], 1))


def from_zeros(net, x):
    start = x.new_zeros(1, len(x), net.hidden_size)
    return net.out(net.rnn(x, (start, start))[0][:, -1])


def transformer():
    net = Net(
        lambda net, x: net.out(net.block(net.embed(x) + net.positions + net.table).mean(1)),
        embed=nn.Linear(6, 8),
        positions=nn.Parameter(torch.randn(7, 8)),
        block=nn.TransformerEncoderLayer(8, 2, 10, batch_first=True),
        out=nn.Linear(8, 2),
    )
    net.register_buffer("table", torch.randn(1, 7, 8))
    return net


def language_model():
    net = Net(
        lambda net, x: net.out(net.norm(net.mix(tokens := net.embed(x.argmax(1))) + tokens)),
        embed=nn.Embedding(6, 8),
        mix=nn.Linear(8, 8),
        norm=nn.RMSNorm(8),
        out=nn.Linear(8, 6),
    )
    net.out.weight = net.embed.weight
    return net


# The module, the shape of its input, and the width of each group under the name of its first layer.
REMOVABLE = {
    "batch norm": (lambda: convolutions(nn.BatchNorm2d(8), nn.PReLU(8)), IMAGES, {"0": 8}),
    "grouped": (lambda: convolutions(nn.Conv2d(8, 8, 3, padding=1, groups=2)), IMAGES, {"0": 4, "1": 4}),
    "depthwise": (lambda: convolutions(nn.Conv2d(8, 8, 3, padding=1, groups=8)), IMAGES, {"0": 8}),
    "transposed": (lambda: convolutions(nn.ConvTranspose2d(8, 8, 1, groups=4)), IMAGES, {"0": 2, "1": 2}),
    "concatenated": (
        lambda: Net(
            lambda net, x: net.out(torch.cat([a := net.a(x), net.b(a.relu()), a + net.c(x)], 1)),
            a=nn.Linear(6, 4), b=nn.Linear(4, 5), c=nn.Linear(6, 4), out=nn.Linear(13, 2),
        ),
        ROWS,
        {"a": 4, "b": 5},
    ),
    "gated": (lambda: nn.Sequential(nn.Linear(6, 10), nn.GLU(), nn.Linear(5, 2)), ROWS, {"0": 5}),
    "stacked GRU": (
        lambda: Net(last_states, rnn=nn.GRU(6, 4, 2, bidirectional=True), out=nn.Linear(8, 2)),
        SEQUENCES,
        {"rnn": 4},
    ),
    "LSTM": (
        lambda: Net(from_zeros, rnn=nn.LSTM(6, 5, batch_first=True), out=nn.Linear(5, 2), hidden_size=5),
        SEQUENCES,
        {"rnn": 5},
    ),
    "heads": (Attention, SEQUENCES, {"q": 4}),
    "grouped queries": (lambda: Attention(4, 2), SEQUENCES, {"q": 2}),
    "fused heads": (
        lambda: Net(fused_attention, qkv=nn.Linear(6, 24), out=nn.Linear(8, 2), num_heads=4),
        SEQUENCES,
        {"qkv": 4},
    ),
}  # fmt: skip
NORMALISED = {
    "group norm": (lambda: convolutions(nn.GroupNorm(2, 8)), IMAGES, {"0": 4}),
    "transformer": (transformer, SEQUENCES, {"embed": 4, "block.linear1": 10}),
    "tied embedding": (language_model, ROWS, {"embed": 8}),
    "norms without weights": (
        lambda: convolutions(nn.InstanceNorm2d(8), nn.GroupNorm(2, 8, affine=False)), IMAGES, {"0": 4}
    ),
    "layer norm without weights": (
        lambda: nn.Sequential(nn.Linear(6, 8), nn.LayerNorm(8, elementwise_affine=False), nn.Linear(8, 2)),
        ROWS,
        {"0": 8},
    ),
}  # fmt: skip


def tried(make, shape):
    torch.manual_seed(0)
    template, x = Template(make()), torch.randn(shape)
    return template, x, Trials(template, lambda net: net(x))


def some_units(groups):
    """About half of each group, chosen at random."""
    return [(group, group.ranked(torch.rand(group.n_units))[: (group.width + 1) // 2]) for group in groups]


@pytest.mark.parametrize("kind", REMOVABLE | NORMALISED)
def test_groups_are_found_and_their_cost_is_known(kind):
    make, shape, widths = (REMOVABLE | NORMALISED)[kind]
    template, x, trials = tried(make, shape)
    assert ({group.layers[0]: group.width for group in trials.groups}, trials.left_whole) == (widths, {})

    selection = some_units(trials.groups)
    costs = CostModel(template, lambda net: net(x), trials.groups)
    count = multiplications(shrink(template.copy(), selection), lambda net: net(x)).total
    lost = np.array([1 - len(units) / group.width for group, units in selection])
    assert count < costs.total and costs.density(lost) == pytest.approx(count / costs.total)


@pytest.mark.parametrize("kind", REMOVABLE)
def test_removing_channels_equals_setting_them_to_zero(kind):
    template, x, trials = tried(*REMOVABLE[kind][:2])
    selection, zeroed = some_units(trials.groups), template.copy().eval()
    for name, mask in masks(selection).items():
        attribute(zeroed, name).data.mul_(mask)
    torch.testing.assert_close(shrink(template.copy(), selection).eval()(x), zeroed(x))


def test_a_shrunk_layer_equals_one_that_was_made_at_that_size():
    template, _, trials = tried(transformer, SEQUENCES)
    block = shrink(template.copy(), some_units(trials.groups)).block.eval()
    fresh, x = nn.TransformerEncoderLayer(4, 2, 5, batch_first=True).eval(), torch.randn(5, 7, 4)
    fresh.load_state_dict(block.state_dict())
    assert repr(block) == repr(fresh)
    with torch.no_grad():  # the fused kernel
        torch.testing.assert_close(block(x), fresh(x))


def test_tied_weights_stay_tied():
    template, _, trials = tried(language_model, ROWS)
    net = shrink(template.copy(), some_units(trials.groups))
    assert net.out.weight is net.embed.weight and net.out.in_features == net.embed.embedding_dim == 4


def between(function, first=None, **parts):
    """The outputs of `first` pass through `function`. Those of `second` can always be removed."""
    return Net(
        lambda net, x: net.out(net.second(function(net, net.first(x))).relu()),
        first=first or nn.Linear(6, 8), second=nn.Linear(8, 4), out=nn.Linear(4, 2), **parts,
    )  # fmt: skip


def only_in_training(net, h):
    return h + net.extra(h).sum() if net.training else h


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: between(lambda net, h: h.view(-1, 8)), "with fewer channels"),
        (lambda: between(lambda net, h: h.flip(1)), "order of its channels"),
        (lambda: between(lambda net, h: h.cumsum(1)), "order of its channels"),
        (lambda: between(only_in_training, extra=nn.Linear(8, 1)), "with fewer channels"),
        (lambda: between(lambda net, h: h, weight_norm(nn.Linear(6, 8))), "computed from other parameters"),
        (lambda: between(lambda net, h: h, nn.Linear(6, 8).requires_grad_(False)), "frozen"),
        (
            lambda: between(
                lambda net, h: h, Net(lambda net, x: x @ net.w, w=nn.Parameter(torch.randn(6, 8)))
            ),
            "does not know it as a layer",
        ),
    ],
)
def test_a_layer_that_cannot_shrink_is_left_whole_with_the_reason(make, reason):
    trials = tried(make, ROWS)[2]
    assert [group.layers for group in trials.groups] == [("second",)]
    assert list(trials.left_whole) == ["first"] and reason in trials.left_whole["first"]


def test_a_group_keeps_two_channels_if_one_would_be_squeezed_away():
    trials = tried(lambda: between(lambda net, h: h.squeeze()), ROWS)[2]
    assert [group.least_width for group in trials.groups] == [2, 1]
