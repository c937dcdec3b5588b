import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pdd_nn.operators.spacing import select_evenly


def test_spaces_a_curved_front_despite_an_outlier_and_copies():
    turn = np.random.default_rng(0).random(600) ** 2 * np.pi / 2
    arc = np.column_stack([np.cos(turn), 50 * np.sin(turn)])
    scores = np.vstack([arc, arc[:50], [[-1e-4, 8000]]])
    *kept, end = select_evenly(scores, 31)[0]
    assert end == len(scores) - 1
    assert len(set(turn[kept])) == 30
    circle = arc / [1, 50]
    ideal = np.linspace(0, np.pi / 2, 1000)
    misses = cdist(np.column_stack([np.cos(ideal), np.sin(ideal)]), circle[kept]).min(1)
    assert misses.mean() < 1.35 * (np.pi / 2) / 30 / 4  # a quarter of a gap is the least possible


@pytest.mark.parametrize("n_obj", [2, 3, 4, 9])
def test_fills_every_place_and_keeps_the_best_of_each_objective(n_obj):
    rng = np.random.default_rng(n_obj)
    for _ in range(60):
        size = rng.integers(1, 60)
        scores = (rng.dirichlet(np.ones(n_obj), size) ** rng.uniform(0.5, 3)).round(rng.integers(1, 5))
        n = rng.integers(2, 30)
        kept = select_evenly(scores, n)[0]
        assert len(set(kept)) == len(kept) == min(n, size)
        if n >= n_obj:
            np.testing.assert_array_equal(scores[kept].min(0), scores.min(0))


def test_a_lead_by_rounding_makes_no_end():
    t = np.linspace(0, 1, 20)
    scores = np.vstack([np.column_stack([t, 1 - t]), [[-1e-17, 500]]])
    assert select_evenly(scores, 10)[0].max() == 19


def test_with_many_objectives_prefers_points_on_the_front_to_lonely_ones_behind_it():
    directions = np.random.default_rng(0).dirichlet(np.full(10, 0.3), 200) ** 0.5
    kept = select_evenly(directions * np.repeat([1, 1.5], 100)[:, None], 50)[0]
    assert (kept < 100).mean() > 0.65  # plain distances would prefer the others
