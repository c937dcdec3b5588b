"""Vectorised selection against pymoo and against one-at-a-time versions of the same rules."""

from collections import Counter

import numpy as np
import pytest
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting
from pymoo.util.ref_dirs import get_reference_directions
from scipy.spatial.distance import cdist

from pdd_nn.operators.dominance import crowding, distinct, ranks, tournament
from pdd_nn.operators.niching import intercepts, select_by_angle, select_by_niche
from pdd_nn.operators.survival import select_crowded, thin_by_crowding, thin_by_distance
from pdd_nn.operators.vectors import kmeans, representatives, simplex_lattice, unit


@pytest.fixture(params=[(seed, n_obj) for seed in range(3) for n_obj in (2, 3, 5)])
def cloud(request):
    seed, n_obj = request.param
    return np.random.default_rng(seed).random((60, n_obj))


def test_ranks_and_crowding_match_pymoo(cloud):
    rank = ranks(cloud)
    distance = crowding(cloud, rank)
    for level, front in enumerate(NonDominatedSorting().do(cloud)):
        assert (rank[front] == level).all()
        expected = calc_crowding_distance(cloud[front]) * cloud.shape[1] if len(front) > 2 else np.inf
        np.testing.assert_allclose(distance[front], expected)


def test_crowded_selection_takes_the_best_by_front_then_crowding(cloud):
    rank = ranks(cloud)
    expected = np.lexsort((-crowding(cloud, rank), rank))[:25]
    survivors, fitness = select_crowded(cloud, 25)
    assert survivors[fitness.argsort(kind="stable")].tolist() == expected.tolist()


def test_tournament_odds():
    winners = tournament(np.random.default_rng(0), np.array([2.0, 0.0, 1.0]), 20_000)
    np.testing.assert_allclose(np.bincount(winners) / 20_000, np.array([1, 5, 3]) / 9, atol=0.015)


def test_distinct_keeps_the_first_copy_in_lexicographic_order():
    assert distinct(np.array([[1.0, 2], [0, 5], [1, 2], [1, 1], [0, 5]])).tolist() == [1, 3, 0]


@pytest.mark.parametrize("decimals", [1, 9])
def test_thinning_by_distance(cloud, decimals):
    points, alive = cloud.round(decimals), list(range(len(cloud)))
    while len(alive) > 20:
        lists = np.sort(cdist(points[alive], points[alive])).tolist()
        del alive[lists.index(min(lists))]
    assert thin_by_distance(points, 20).tolist() == alive


def test_thinning_by_crowding(cloud):
    points, alive = unit(cloud), list(range(len(cloud)))
    while len(alive) > 20:
        del alive[crowding(points[alive], np.zeros(len(alive), dtype=int)).argmin()]
    assert thin_by_crowding(points, 20).tolist() == alive


@pytest.mark.parametrize(
    ("n", "n_obj", "size"),
    [(150, 2, 150), (200, 3, 190), (100, 3, 91), (10, 3, 10), (275, 10, 275), (2, 4, 4)],
)
def test_lattice_sizes(n, n_obj, size):
    assert simplex_lattice(n, n_obj).shape == (size, n_obj)


def test_lattice_matches_pymoo():
    expected = get_reference_directions("das-dennis", 3, n_partitions=12)
    np.testing.assert_allclose(simplex_lattice(100, 3), expected, atol=2e-6)


def test_angle_penalised_selection(cloud):
    n_obj = cloud.shape[1]
    vectors = simplex_lattice(15, n_obj)
    theta = np.arccos(1 - cdist(cloud, vectors, "cosine"))
    gamma = np.sort(np.arccos(1 - cdist(vectors, vectors, "cosine")))[:, 1]
    apd = (1 + n_obj * 0.7**2 * theta / gamma) * np.linalg.norm(cloud, axis=1)[:, None]
    owner = theta.argmin(1)
    expected = [np.where(owner == v, apd[:, v], np.inf).argmin() for v in set(owner)]
    assert select_by_angle(cloud, 15, 0.7).tolist() == sorted(expected)


def test_intercepts():
    np.testing.assert_allclose(intercepts(np.array([[2.0, 0], [1, 1], [0, 5]])), [2, 5])
    assert intercepts(np.array([[1.0, 1], [2, 2]])) is None


def test_niching_fills_empty_niches_with_their_nearest_and_then_at_random():
    f1 = np.array([0, 1, 0.34, 0.30, 0.38, 0.02])  # four niches, at 0, 1/3, 2/3 (empty) and 1
    scores, rng = np.column_stack([f1, 1 - f1]), np.random.default_rng(0)
    outcomes = Counter(tuple(select_by_niche(rng, scores, np.zeros(2), 4)) for _ in range(600))
    shares = [outcomes[0, 1, 2, extra] / 600 for extra in (3, 4, 5)]
    np.testing.assert_allclose(shares, [0.25, 0.25, 0.5], atol=0.06)


def test_kmeans_finds_separate_clusters():
    rng, centres = np.random.default_rng(0), np.array([[0.0, 0], [0, 9], [9, 0]])
    points = centres.repeat(30, 0) + rng.normal(0, 0.1, (90, 2))
    assert cdist(centres, kmeans(rng, points, 3)).min(1).max() < 0.1


def test_an_empty_target_takes_the_best_unused_member():
    fallback = np.array([[0, 0, 0], [0, 1, 0], [0, 2, 0], [0, 3, 0.0]])
    assert representatives(np.array([0, 0, 0, 2]), np.array([1, 2, 3, 4]), fallback).tolist() == [0, 1, 3]
