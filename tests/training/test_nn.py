"""The hand-written passes and steps, against autograd and scipy."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from pdd_nn.models.network import Layer, Network
from pdd_nn.training.config import LocalSearchConfig
from pdd_nn.training.evolution.local_search import LocalSearch
from pdd_nn.training.nn.adam import BETA1, BETA2, Adam, train_with_adam
from pdd_nn.training.nn.backprop import ForwardPass, TrimmedBatch
from pdd_nn.training.nn.layout import Layout, sizes
from pdd_nn.training.nn.losses import (
    LOG_LOSS_WEIGHT,
    Examples,
    Spherical,
    deviance_gradient,
    inverse_link,
    training_loss,
)
from pdd_nn.training.nn.single_network import SingleNetwork
from pdd_nn.training.time_budget import TimeBudget

LIKE = torch.empty(0, dtype=torch.float64)
LAYOUTS = [
    Layout(5, (4,), 1, "tanh"),
    Layout(5, (4, 3), 3, "relu"),
    Layout(5, (3, 2, 2), 1, "elu"),
    Layout(5, (), 4, "tanh"),
]
layouts = pytest.mark.parametrize("layout", LAYOUTS, ids=str)


def synthetic(layout, density=0.7, n=40):
    rng = np.random.default_rng(0)
    targets = rng.dirichlet(np.ones(max(2, layout.n_outputs)), n)
    examples = Examples.of(rng.normal(size=(n, layout.n_inputs)), targets, rng.uniform(0.5, 2, n), LIKE)
    W = rng.normal(size=(6, *layout.shape)) * (rng.random((6, *layout.shape)) < density)
    return torch.tensor(W) * layout.allowed(LIKE), examples


def plain_logits(layout, matrix, inputs):
    """One network, unit by unit: (classes, rows)."""
    values = [*inputs]
    for row in matrix[: layout.n_units]:
        values.append(
            getattr(torch.nn.functional, layout.activation)(row[: len(values)] @ torch.stack(values))
        )
    logits = matrix[layout.n_units :] @ torch.stack(values)
    return torch.cat([torch.zeros_like(logits), logits]) if layout.n_outputs == 1 else logits


def plain_loss(layout, matrix, examples, kind="spherical"):
    p, t = plain_logits(layout, matrix, examples.inputs).softmax(0), examples.targets
    t = torch.cat([1 - t, t]) if layout.n_outputs == 1 else t
    losses = 1 - (t * p).sum(0) / p.norm(dim=0) if kind == "spherical" else -(t * p.log()).sum(0)
    return losses @ examples.weights[0, 0]


@layouts
@pytest.mark.parametrize("kind", ["spherical", "cross-entropy"])
def test_gradient_matches_autograd(layout, kind):
    W, examples = synthetic(layout)
    forward = ForwardPass(layout, W, examples.inputs)
    spherical = Spherical(forward.logits, examples)
    slope = spherical.gradient() if kind == "spherical" else deviance_gradient(forward.logits, examples)
    gradient, allowed = forward.gradient(slope), layout.allowed(LIKE)
    for i, matrix in enumerate(W):
        leaf = matrix.clone().requires_grad_()
        (expected,) = torch.autograd.grad(plain_loss(layout, leaf, examples, kind), leaf)
        torch.testing.assert_close(gradient[i] * allowed, expected * allowed, atol=1e-5, rtol=1e-5)
        assert float(spherical.loss()[i]) == pytest.approx(
            float(plain_loss(layout, matrix, examples)), abs=1e-6
        )


@layouts
@pytest.mark.parametrize("has_direct_connections", [False, True])
def test_a_single_network_has_the_gradient_that_autograd_finds(layout, has_direct_connections):
    W, examples = synthetic(layout)
    if layout.hidden and not has_direct_connections:
        W[:, layout.n_units :, 1 : layout.first_unit] = 0
    network, leaf = SingleNetwork(layout, W[:1], examples), W[0].clone().requires_grad_()
    network.differentiate_(np.random.default_rng(0))
    loss = plain_loss(layout, leaf, examples) + LOG_LOSS_WEIGHT * plain_loss(layout, leaf, examples, "log")
    expected = torch.autograd.grad(loss, leaf)[0].flatten()[network.places]
    torch.testing.assert_close(network.gradient, expected, atol=1e-5, rtol=1e-5)
    assert torch.equal(network.as_matrix(network.weights), W[:1])


@layouts
def test_curvature_is_the_hessian_of_a_network_that_fits(layout):
    W, examples = synthetic(layout, n=12)
    W = W[:1] / 2
    targets = plain_logits(layout, W[0], examples.inputs).softmax(0)[-layout.n_outputs :]
    examples = Examples(examples.inputs, targets, examples.weights)
    edges = W.flatten().nonzero().T
    forward = ForwardPass(layout, W, examples.inputs)
    fit = Spherical(forward.logits, examples)
    every_sign = torch.cartesian_prod(*[LIKE.new_tensor([-1, 1])] * layout.n_outputs).view(
        -1, layout.n_outputs
    )
    ours = torch.cat(
        [forward.curvature(edges, fit.curvature_root(s[:, None].expand(-1, 12))) for s in every_sign]
    )
    hessian = torch.autograd.functional.hessian(
        lambda w: plain_loss(layout, w.view(layout.shape), examples), W.flatten()
    )
    torch.testing.assert_close(ours.mean(0), hessian[edges[0]][:, edges[0]])


@layouts
@pytest.mark.parametrize("density", [0.0, 0.15, 0.4])
def test_every_form_of_a_network_computes_the_same(layout, density):
    W, examples = synthetic(layout, density)
    for matrix in W:  # constant units are folded into biases
        expected = plain_logits(layout, matrix, examples.inputs).T
        network = layout.network(matrix.numpy())
        np.testing.assert_allclose(network.logits(examples.inputs[1:].T.numpy()), expected, atol=1e-5)
        np.testing.assert_allclose(network.to_module()(examples.inputs[1:].T).detach(), expected, atol=1e-5)
    before, W = ForwardPass(layout, W, examples.inputs).logits, layout.without_dead_units(W)
    torch.testing.assert_close(ForwardPass(layout, W, examples.inputs).logits, before)
    assert sizes(W).tolist() == [layout.network(matrix.numpy()).n_weights for matrix in W]
    stack = TrimmedBatch(layout, W, examples)
    assert torch.equal(stack.widened(stack.W), W)
    cut_down = ForwardPass(stack.layout, stack.W, stack.examples.inputs).logits
    torch.testing.assert_close(cut_down, ForwardPass(layout, W, examples.inputs).logits)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_losses_on_numbers_match_autograd(link):
    layout, rng = LAYOUTS[0], np.random.default_rng(0)
    W, _ = synthetic(layout)
    W, edges = W[:1] / 3, W[:1].flatten().nonzero().T
    examples = Examples.of(
        rng.normal(size=(30, 5)), rng.exponential(size=(30, 1)), rng.random(30), LIKE, link
    )

    def loss(matrix, targets):
        z = plain_logits(layout, matrix.view(layout.shape), examples.inputs)[1]
        terms = (z - targets) ** 2 / 2 if link == "identity" else z.exp() - targets * (1 + z - targets.log())
        return terms @ examples.weights[0, 0]

    forward, flat = ForwardPass(layout, W, examples.inputs), W.flatten().clone().requires_grad_()
    fit, value = training_loss(forward.logits, examples), loss(flat, examples.targets[0])
    torch.testing.assert_close(fit.loss()[0], value.detach())
    ours = forward.gradient(fit.gradient()).flatten()
    torch.testing.assert_close(ours[edges], torch.autograd.grad(value, flat)[0][edges])
    exact = inverse_link(forward.logits, link)[0, 0]
    hessian = torch.autograd.functional.hessian(lambda matrix: loss(matrix, exact), flat)
    curvature = forward.curvature(edges, fit.curvature_root(examples.targets))[0]
    torch.testing.assert_close(curvature, hessian[edges[0]][:, edges[0]])


def test_weights_without_a_path_are_not_counted():
    hidden = Layer(np.array([[0, 2.0, 0], [3.0, 0, 0], [0, 0, 0]]), np.array([1.0, 1.0, 0.5]))
    output = Layer(np.array([[4.0, 0, 2.0]]), np.zeros(1))
    network = Network.compacted([hidden, output], None, "relu")
    assert (network.inputs.tolist(), network.n_units, network.n_weights) == ([1], 1, 4)
    assert network.layers[-1].bias.tolist() == [1.0]


def test_pruning_by_strength_keeps_whole_paths():
    W = torch.tensor([[[0, 9.0, 5, 0, 0], [0, 7, 8, 0, 0], [0, 0, 0, 0.5, 0.1]]])
    kept = Layout(2, (2,), 1, "tanh").pruned_by_magnitude(W, torch.tensor([2]))
    assert kept.tolist() == [[[0, 9, 0, 0, 0], [0, 0, 0, 0, 0], [0, 0, 0, 0.5, 0]]]


def linear_task(inputs, coefficients):
    rng = np.random.default_rng(1)
    codes = (rng.logistic(size=len(inputs)) < inputs @ coefficients).astype(int)
    examples = Examples.of(inputs, np.eye(2)[codes], np.ones(len(codes)), LIKE)
    return LocalSearch(
        Layout(inputs.shape[1], (), 1, "tanh"),
        examples,
        n_real_rows=len(codes),
        noise=1,
        config=LocalSearchConfig(),
        rng=rng,
        schedule=TimeBudget().schedule,
        is_late=lambda: False,
    )


def test_levenberg_marquardt_reaches_the_optimum_that_scipy_finds():
    search = linear_task(np.random.default_rng(0).normal(size=(5000, 3)), np.array([1.0, -2.0, 0.5]))

    def loss(w):
        return (
            float(plain_loss(search.layout, torch.tensor(w[None]), search.examples))
            + search.config.ridge / 1e4 * w @ w
        )

    settled = search.fine_tune(search.fine_tune(LIKE.new_full((1, 1, 4), 0.01)))
    np.testing.assert_allclose(settled.flatten(), minimize(loss, np.zeros(4), tol=1e-9).x, atol=1e-3)


def test_pruning_drops_a_large_redundant_weight_before_a_small_needed_one():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 4000))
    search = linear_task(np.column_stack([a, a + 0.01 * noise, b]), np.array([1.0, 1.0, 0.5]))
    W, loss = search.improve(LIKE.new_tensor([[[0, 1.0, 1.0, 0.5]]]), torch.tensor([2]))
    assert sizes(W) == 2
    assert W[0, 0, 3] == pytest.approx(0.5, abs=0.15)
    assert W[0, 0, 1:3].sum() == pytest.approx(2, abs=0.2)
    assert float(loss) == pytest.approx(float(plain_loss(search.layout, W[0], search.examples)), abs=1e-4)


def test_the_growth_score_points_at_the_missing_input():
    search = linear_task(np.random.default_rng(0).normal(size=(1000, 6)), np.array([1.0, 0, 0, 0, 1.0, 0]))
    assert search.growth_scores(LIKE.new_tensor([[[0, 1.0, 0, 0, 0, 0, 0]]])).argmax() == 5


def test_adam_learns_and_keeps_zeros():
    layout, rng = LAYOUTS[2], np.random.default_rng(0)
    _, examples = synthetic(layout)
    W = layout.without_dead_units(
        layout.pruned_by_magnitude(layout.random(3, rng, LIKE), torch.tensor([30, 40, 50]))
    )
    learned = train_with_adam(layout, W, examples, rng, TimeBudget().schedule(50), rate=0.05)
    assert torch.equal(learned != 0, W != 0)
    for before, after in zip(W, learned, strict=True):
        assert plain_loss(layout, after, examples, "log") < plain_loss(layout, before, examples, "log")


def test_adams_steps_are_those_of_torchs_adamw():
    gradients = torch.tensor(np.random.default_rng(0).normal(size=(20, 5)))
    ours, theirs = Adam(LIKE.new_ones(5)), LIKE.new_ones(5).requires_grad_()
    adamw = torch.optim.AdamW([theirs], 0.1, (BETA1, BETA2), eps=0)
    for step, gradient in enumerate(gradients, 1):
        rate = 0.1 * (1 - BETA2**step) ** 0.5 / (1 - BETA1**step)
        ours.step_(gradient.clone(), rate, 0.1 * 0.01 / rate)
        theirs.grad = gradient
        adamw.step()
    torch.testing.assert_close(ours.weights, theirs.detach())
