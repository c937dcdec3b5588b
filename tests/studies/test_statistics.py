from itertools import combinations

import numpy as np
import pytest

from pdd_nn.studies.analysis.rank_tests import can_be_significant, friedman, holm, rank_sum


@pytest.mark.parametrize("seed", range(5))
def test_rank_sum_matches_counting_every_arrangement(seed):
    rng = np.random.default_rng(seed)
    ours, theirs = rng.normal(seed - 2, 1, 5), rng.normal(0, 1, 6)
    observed = (np.concatenate([ours, theirs]).argsort().argsort()[:5]).sum() - 25
    sums = np.array([sum(ranks) - 25 for ranks in combinations(range(11), 5)])
    assert rank_sum(ours, theirs) == (pytest.approx(np.mean(abs(sums) >= abs(observed))), observed < 0)


def test_rank_sum_on_ties_single_runs_and_infeasible_runs():
    assert rank_sum(np.zeros(9), np.zeros(9)) == (1, False)
    assert np.isnan(rank_sum(np.zeros(1), np.ones(9))[0])
    p_value, better = rank_sum(np.arange(6.0), np.full(6, np.nan))
    assert p_value < 0.01 and better
    assert (can_be_significant(3, 3), can_be_significant(4, 4)) == (False, True)
    assert not can_be_significant(4, 4, family=2)


def test_holm_steps_down_and_skips_what_was_not_tested():
    adjusted = holm(np.array([0.01, np.nan, 0.04, 0.03, 0.005, 0.9]))
    np.testing.assert_allclose(adjusted, [0.04, np.nan, 0.09, 0.09, 0.025, 0.9])


def test_friedman_by_hand():
    ranking = friedman(np.array([[1, 2, 3], [1, 2, np.nan], [5, 9, 7], [0, 1, 2]]))
    np.testing.assert_allclose(ranking.mean_ranks, [1, 2.25, 2.75])
    assert ranking.p_value == pytest.approx(np.exp(-6.5 / 2))  # χ² = 6.5 with two degrees of freedom
    tied = friedman(np.ones((4, 3)))
    assert list(tied.mean_ranks) == [2, 2, 2] and np.isnan(tied.p_value)
