"""The fast operators against their plain formulas."""

import numpy as np
import pytest
import torch
from scipy import stats

from pdd_nn import Problem, ask_tell
from pdd_nn.operators.masks import cross_masks_, mutate_masks_
from pdd_nn.operators.rays import CornerRays
from pdd_nn.operators.variation import (
    differential,
    distinct_others,
    mutate_,
    one_child,
    polynomial,
    sites,
    two_children,
    without_duplicates,
)


def new_run(n_var, lower=-1.0, upper=3.0):
    return ask_tell(Problem(np.full(n_var, lower), upper, 2, dtype="float64"), "nsga2", seed=0).run


def plain_beta(rng, size, index, copy_rate):
    r = rng.random(size)
    beta = np.where(r <= 0.5, (2 * r) ** (1 / (index + 1)), (2 - 2 * r) ** (-1 / (index + 1)))
    return np.where(rng.random(size) < copy_rate, 1, beta * rng.choice([-1, 1], size))


@pytest.mark.parametrize(("index", "copy_rate"), [(20, 0.5), (20, 0.1), (2, 0.5)])
def test_sbx_has_the_plain_distribution(index, copy_rate):
    run = new_run(200, -1e9, 1e9)
    parents = torch.tensor([[1.0], [-1.0]], dtype=torch.float64).repeat(1, 200)
    first, second = two_children(run, parents, np.repeat([0, 1], 100), index, copy_rate=copy_rate).chunk(2)
    assert torch.allclose(first, -second)
    beta = first.numpy()  # with parents at ±1, the first child is β itself
    assert stats.ks_2samp(beta.ravel(), plain_beta(run.rng, 200_000, index, copy_rate)).pvalue > 0.01
    assert (beta == 1).mean() == pytest.approx(copy_rate, abs=0.015)
    assert abs(stats.spearmanr(beta[:, 1:].ravel(), beta[:, :-1].ravel()).statistic) < 0.03
    assert abs(stats.spearmanr(beta[1:].ravel(), beta[:-1].ravel()).statistic) < 0.03


def test_an_uncrossed_pair_is_copied_exactly():
    run = new_run(50)
    X = run.sample(2)
    children = one_child(run, X, np.zeros(2000, dtype=int), np.ones(2000, dtype=int), 20, pair_rate=0.9)
    assert (children == X[0]).all(1).double().mean() == pytest.approx(0.1, abs=0.02)


def test_polynomial_mutation_equals_the_formula():
    rng = np.random.default_rng(0)
    x, r = rng.uniform(-1, 3, 1000), rng.random(1000)
    down = (2 * r + (1 - 2 * r) * (1 - (x + 1) / 4) ** 21) ** (1 / 21) - 1
    up = 1 - (2 * (1 - r) + (2 * r - 1) * (1 - (3 - x) / 4) ** 21) ** (1 / 21)
    expected = x + 4 * np.where(r <= 0.5, down, up)
    np.testing.assert_allclose(
        polynomial(x, np.full(1000, -1.0), np.full(1000, 3.0), r, 20), expected, atol=1e-12
    )


@pytest.mark.parametrize("n_var", [1, 4, 300])
def test_each_variable_mutates_by_its_own_coin(n_var):
    changed = (mutate_(new_run(n_var), torch.zeros(6000, n_var, dtype=torch.float64), 20) != 0).numpy()
    per_row = np.bincount(changed.sum(1), minlength=4)[:4] / 6000
    np.testing.assert_allclose(per_row, stats.binom.pmf(range(4), n_var, 1 / n_var), atol=0.02)
    assert n_var == 1 or stats.chisquare(changed.sum(0)).pvalue > 0.01


def test_mutation_can_be_limited_to_some_rows():
    X = mutate_(new_run(1), torch.zeros(5, 1, dtype=torch.float64), 20, among=np.array([1, 4]))
    assert X.nonzero()[:, 0].tolist() == [1, 4]
    assert len(sites(np.random.default_rng(0), 0, 0.5)) == 0


@pytest.mark.parametrize(
    ("kind", "law"),
    [("uniform", stats.uniform()), ("centred", stats.uniform(-0.5)), ("normal", stats.norm())],
)
def test_noise_has_its_distribution_down_columns_and_along_rows(kind, law):
    noise = getattr(new_run(3).noise, kind)
    assert stats.kstest(noise(5000, 3)[:, 1], law.cdf).pvalue > 0.01
    assert stats.kstest(noise(1, 200_000)[0], law.cdf).pvalue > 0.01


def test_differential_step():
    ones = torch.ones(100, 100, dtype=torch.float64)
    children = differential(new_run(100), ones, 5 * ones, ones, scale=0.5, crossover_rate=0.3)
    assert set(children.unique().tolist()) == {1, 3}
    assert (children == 3).double().mean() == pytest.approx(0.3, abs=0.02)


def test_distinct_others_are_distinct_and_uniform():
    rng = np.random.default_rng(0)
    draws = np.stack([distinct_others(rng, 5, 3) for _ in range(600)])
    assert all(len({i, *draw[:, i]}) == 4 for draw in draws for i in range(5))
    assert stats.chisquare(np.bincount(draws[:, 2, 0])[1:]).pvalue > 0.01


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_only_true_duplicates_are_removed(dtype):
    X = torch.tensor([[1, 2, 0], [2, 1, 0], [1, 2, 0], [-1, -2, 0], [1, 2, 1e-30]], dtype=dtype)
    assert torch.equal(without_duplicates(X), X[[0, 1, 3, 4]])


def test_rays_run_from_both_corners_through_the_point():
    problem = new_run(2, 0.0, 10.0).problem
    points = torch.tensor([[3.0, 4.0], [0.0, 0.0]], dtype=torch.float64)
    distances = np.array([[[10, 1], [85**0.5, 50]]])
    expected = [[6, 8], [0, 0], [3, 4], [0, 0]]
    np.testing.assert_allclose(CornerRays(problem, points).at(distances), expected)
    expected[1] = [10, 10]
    np.testing.assert_allclose(CornerRays(problem, points, lost_to_upper=True).at(distances), expected)


def test_mask_operators_change_one_bit_by_tournament():
    rng, n, score = np.random.default_rng(0), 8000, np.arange(6.0)
    parent = torch.tensor([1, 1, 1, 0, 0, 0], dtype=torch.bool).repeat(n, 1)
    mask = parent.clone()
    cross_masks_(rng, mask, torch.tensor([0, 0, 1, 1, 1, 0], dtype=torch.bool).repeat(n, 1), score)
    np.testing.assert_allclose((mask != parent).double().mean(0), np.array([1, 3, 0, 3, 1, 0]) / 8, atol=0.02)
    mask = parent.clone()
    mutate_masks_(rng, mask, score)
    assert ((mask != parent).sum(1) == 1).all()
    np.testing.assert_allclose(
        (mask != parent).double().mean(0), np.array([1, 3, 5, 5, 3, 1]) / 18, atol=0.02
    )
    mask = parent.clone()
    cross_masks_(rng, mask, parent, score)
    assert torch.equal(mask, parent)
