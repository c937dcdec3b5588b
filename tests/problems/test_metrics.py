import numpy as np
import pytest
from pymoo.indicators.hv import HV

from pdd_nn import FunctionProblem, InputError, get_problem, hypervolume, igd, igd_plus, minimize
from pdd_nn.errors import PddWarning


def sphere(rng, n, n_obj):
    points = np.abs(rng.standard_normal((n, n_obj)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(30))
def test_hypervolume_follows_dominance_for_any_signs(seed):
    rng = np.random.default_rng(seed)
    n_obj = rng.integers(2, 5)
    offset = np.append(rng.choice([-100, -1.5, -0.3]), rng.choice([-100, -1, -0.5, 0, 3], n_obj - 1))
    reference = sphere(rng, rng.choice([1, 50]), n_obj) + offset - 1 * (seed % 2)
    reference[0, 0] = min(reference[0, 0], -0.01)
    worse = reference + rng.uniform(-0.3, 0.3, reference.shape)
    better = np.vstack(
        [worse - rng.uniform(0, 0.2, worse.shape), reference.min(0) - [9, *[-0.9] * (n_obj - 1)]]
    )
    volumes = [hypervolume(F, reference) for F in (worse[:1], worse, better)]
    assert np.diff(volumes).min() >= -1e-12
    assert hypervolume(reference, reference) > hypervolume(reference + 1e-3, reference) > 0


@pytest.mark.parametrize("n_obj", [2, 3, 4])
def test_the_plain_volume_is_pymoos(n_obj):
    F, point = 7 * sphere(np.random.default_rng(0), 30, n_obj) - 4, np.arange(n_obj) + 1.5
    assert hypervolume(F, point=point) == pytest.approx(HV(ref_point=point)(F))
    assert hypervolume(-F, point=-point, maximize=True) == hypervolume(F, point=point)
    assert hypervolume(F, point=point - 99) == 0
    with pytest.raises(InputError, match="or as `point`"):
        hypervolume(F, F, point=point)


@pytest.mark.parametrize("name", ["zdt1", "zdt3", "wfg4", "iris"])
def test_a_better_or_larger_set_never_scores_less_and_pymoo_agrees(name):
    reference, rng = get_problem(name).pareto_front().numpy(), np.random.default_rng(0)
    low = np.minimum(reference.min(0), 0)
    sides = 1.1 * (reference.max(0) - low)
    for _ in range(20):
        F = low + sides * rng.uniform(-0.5, 1.2, (12, len(low)))  # some lie beyond each end of the box
        better = F - sides * rng.uniform(0, 0.3, F.shape) * (rng.random(F.shape) < 0.3)
        sets = [F[:1], F[:4], F, better]
        volumes = [hypervolume(points, reference) for points in sets]
        assert np.diff(volumes).min() >= -1e-12
        assert volumes == pytest.approx([HV(ref_point=low + sides)(points) / sides.prod() for points in sets])


def test_only_platemos_shift_puts_a_part_of_zdt3_above_the_whole():
    whole = get_problem("zdt3").pareto_front()
    part = whole[whole[:, 0] < 0.5]
    assert hypervolume(part, whole) < hypervolume(whole, whole)
    shifted = [hypervolume(F, whole, platemo_shift=True) for F in (part, whole)]
    assert shifted == pytest.approx([0.779, 0.601], abs=1e-3)
    with pytest.raises(InputError, match="platemo_shift"):
        hypervolume(whole, point=[1, 1], platemo_shift=True)


@pytest.mark.parametrize(("name", "metric"), [("igd", igd), ("igd+", igd_plus), ("hv", hypervolume)])
def test_metrics_of_maximised_objectives(name, metric):
    true = np.linspace([0, 2], [1, 3], 50)
    problem = FunctionProblem(
        lambda X: (X[:, 0], 2 + X[:, 0] - X[:, 1]), 0, 1, 2, n_var=2, maximize=[1], reference_front=true
    )
    result = minimize(problem, "nsga2", pop_size=20, max_evals=200, seed=0, track=[name])
    expected = pytest.approx(metric(result.F.numpy() * [1, -1], true * [1, -1]))
    assert metric(result, true) == expected
    assert metric(result.F, true, maximize=[1]) == expected
    assert result.history[-1][name] == expected
    with pytest.warns(PddWarning, match="give maximize="):
        metric(result.F, true)
