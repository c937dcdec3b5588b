"""Probability matching, against values worked out from its formulas."""

import numpy as np

from pdd_nn.optimizers.auto.operator_selection import offspring_counts, updated_quality


def test_chances_match_quality_above_a_floor_and_skip_unusable_operators():
    quality, usable = np.array([3.0, 1, 0, 9]), np.array([True, True, True, False])
    counts = offspring_counts(np.random.default_rng(0), quality, usable, 10**6, uniform_share=0.3)
    assert counts.sum() == 10**6 and counts[3] == 0
    np.testing.assert_allclose(counts[:3] / 10**6, [0.625, 0.275, 0.1], atol=0.002)


def test_a_duplicate_has_no_reward_and_an_unused_operator_keeps_its_quality():
    """The second offspring is a duplicate, and the last reward is for a point that a framework added."""
    quality = updated_quality(np.ones(3), np.array([2, 0, 1]), np.array([0, 2]), np.array([4.0, 6, 99]))
    np.testing.assert_allclose(quality, [0.8 + 0.2 * 2, 1, 0.8 + 0.2 * 6])
