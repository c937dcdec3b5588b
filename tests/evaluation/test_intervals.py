import numpy as np
import pytest
from scipy.stats import binomtest, chi2

from pdd_nn.evaluation.intervals import UnitLosses, rate_interval, rmse_interval

TRIALS = 400  # a coverage of 95% then shows as 92% or more, at three standard errors


def wilson(wrong, n):
    return tuple(binomtest(wrong, n).proportion_ci(method="wilson"))


def coverage(interval, draw, truth):
    rng = np.random.default_rng(0)
    ends = np.array([interval(UnitLosses.of(*draw(rng))) for _ in range(TRIALS)])
    return np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1]))


@pytest.mark.parametrize("wrong", [0, 1, 7, 20])
def test_rows_and_uniform_groups_get_wilsons_interval(wrong):
    losses = (np.arange(20) < wrong).astype(float)
    assert rate_interval(UnitLosses.of(losses, np.ones(20), None)) == pytest.approx(wilson(wrong, 20))
    copies = UnitLosses.of(losses.repeat(6), np.full(120, 0.3), np.arange(20).repeat(6))
    assert rate_interval(copies) == pytest.approx(wilson(wrong, 20))


def test_rows_without_weight_do_not_count():
    losses, weights = np.array([1.0, 0, 0, 0, 1, 1]), np.array([2.0, 2, 2, 2, 0, 0])
    assert rate_interval(UnitLosses.of(losses, weights, None)) == pytest.approx(wilson(1, 4))


def test_groups_that_are_alike_narrow_the_interval():
    alike = UnitLosses.of(np.tile([1.0, 0, 0, 0, 0], 40), np.ones(200), np.arange(40).repeat(5))
    assert np.ptp(rate_interval(alike)) < 0.5 * np.ptp(wilson(8, 40))


@pytest.mark.parametrize("n_groups", [8, 40])
@pytest.mark.parametrize(
    ("rates", "truth"),
    [
        (lambda rng, n: rng.random(n) < 0.3, 0.3),
        (lambda rng, n: rng.beta(0.5, 2, n), 0.2),
        (lambda rng, n: np.where(rng.random(n) < 0.05, 1, 0.02), 0.069),
    ],
    ids=["all or nothing", "mixed", "a rare bad group"],
)
def test_coverage_with_uneven_groups(rates, truth, n_groups):
    def draw(rng):
        groups = np.arange(n_groups).repeat(rng.geometric(0.1, n_groups))
        return 1.0 * (rng.random(len(groups)) < rates(rng, n_groups)[groups]), np.ones(len(groups)), groups

    assert coverage(rate_interval, draw, truth) >= 0.92
    assert coverage(rate_interval, lambda rng: (*draw(rng)[:2], None), truth) < 0.75


def test_coverage_when_the_heavy_rows_are_the_hard_ones():
    def draw(rng):
        heavy = rng.random(200) < 0.1
        return 1.0 * (rng.random(200) < np.where(heavy, 0.5, 0.05)), np.where(heavy, 9.0, 1.0), None

    assert 0.92 <= coverage(rate_interval, draw, 0.275) < 0.99


def test_normal_errors_get_the_chi_square_interval():
    squares = np.random.default_rng(0).normal(0, 3, 5_000) ** 2
    exact = np.sqrt(squares.sum() / chi2.ppf([0.975, 0.025], 5_000))
    assert rmse_interval(UnitLosses.of(squares, np.ones(5_000), None)) == pytest.approx(exact, rel=2e-3)
    assert rmse_interval(UnitLosses.of(squares, np.ones(5_000), np.zeros(5_000, int))) is None


def test_coverage_of_the_rmse():
    def grouped(rng):
        groups = np.arange(30).repeat(rng.geometric(0.1, 30))
        errors = 0.8 * rng.normal(size=30)[groups] + 0.6 * rng.normal(size=len(groups))
        return errors**2, np.ones(len(groups)), groups

    assert 0.9 <= coverage(rmse_interval, grouped, 1) < 0.99
    assert (
        0.9
        <= coverage(rmse_interval, lambda rng: (rng.laplace(size=100) ** 2, np.ones(100), None), 2**0.5)
        < 0.99
    )
