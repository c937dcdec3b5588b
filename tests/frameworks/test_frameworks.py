from dataclasses import dataclass

import numpy as np
import pytest
import torch

from pdd_nn import FunctionProblem, InputError, ask_tell, get_optimizer, get_problem, igd, minimize
from pdd_nn.core.parameters import param
from pdd_nn.frameworks.lsmof import _waves
from pdd_nn.frameworks.wof import Transform
from pdd_nn.operators.variation import distinct_others
from pdd_nn.optimizers import OPTIMIZERS
from pdd_nn.optimizers.nsga2 import NSGA2


def batches(problem, name, **settings):
    """Each batch of a run, with the progress and the state from which it was made."""
    search = ask_tell(problem, name, seed=0, **settings)
    while not search.done:
        X = search.ask()
        yield search.run.progress, X, search.snapshot and search.snapshot.state
        search.tell(*problem.assess(X))


def test_pdd_schedules():
    pdd = get_optimizer("pdd-nsga2")
    assert [pdd.trigger(t) for t in (0, 0.32, 0.66, 1)] == pytest.approx([0.8, 0.8, 0.62, 0.44])
    assert [pdd.stage(t) for t in (0, 0.449, 0.451, 0.599, 0.6)] == [1, 1, 2, 2, 3]


@pytest.mark.parametrize(("settings", "coarse"), [("", 210), (":keep_drift=false", 110), (":s=2", 90)])
def test_pdd_adds_its_particles_by_stage(settings, coarse):
    run = list(batches(get_problem("zdt1"), "pdd-nsga2" + settings, pop_size=40, max_evals=12_000))[1:-1]
    assert {len(X) - 40 for progress, X, _ in run if progress < 0.6} == {0, coarse}
    assert {len(X) - 40 for progress, X, _ in run if progress >= 0.6} == {0, 10}


@pytest.mark.parametrize(("builtin", "unit"), [(True, 1), (False, 2000 / 10)])
def test_pdd_diffuses_by_the_stage_width(builtin, unit):
    own = FunctionProblem(lambda X: (X[:, 0], -X[:, 0]), -1000, 1000, 2, n_var=100)
    problem, widest = get_problem("lsmop1", n_obj=2, n_var=100) if builtin else own, {}
    pdd = get_optimizer("pdd-nsga2:trigger_start=1:trigger_end=1:s=0")
    for progress, X, state in list(batches(problem, pdd, pop_size=20, max_evals=600))[1:-1]:
        guides = state.population.X[pdd.choose_guides(state.population.scores, state.centres, progress)]
        widest[pdd.stage(progress)] = float((X[20:] - guides).abs().max())
    assert widest == pytest.approx({1: 0.75 * unit, 2: 0.375 * unit, 3: 0.1875 * unit}, rel=0.02)


def test_guides_trade_angle_for_distance_as_time_goes():
    pdd, centres = get_optimizer("pdd-nsga2"), np.eye(2)
    scores = np.array([[1.0, 0], [0.7, 0.5], [0, 1]])
    assert pdd.choose_guides(scores, centres, 0).tolist() == [0, 2]
    assert pdd.choose_guides(scores, centres, 1).tolist() == [1, 2]


def test_particles_keep_their_guides_masks():
    problem = FunctionProblem(lambda X: (X.abs().sum(1), (X - 1).square().sum(1)), -1, 1, 2, n_var=12)
    name = "pdd-mskea:trigger_start=1"
    _, X, state = next(step for step in batches(problem, name, pop_size=20, max_evals=2000) if step[2])
    masks = state.population.traits["mask"]
    assert len(X) == 230
    assert ((X[20:, None] != 0) == masks).all(2).any(1).all()


def test_pdd_particles_are_what_a_step_adds_to_the_offspring():
    pdd = get_optimizer("pdd-nsga2", trigger_start=1)
    search = ask_tell("zdt1", pdd, pop_size=20, seed=0)
    search.tell(search.problem.evaluate(search.ask()))
    state, run = search.snapshot.state, search.run
    offspring = search.ask()
    run.rng.bit_generator.state = search.snapshot.rng
    run.rng.random()  # the draw for the trigger
    alone = next(pdd.inner.step(run, state.inner)) + pdd.particles(run, state)
    assert torch.equal(offspring, alone.X)


def test_pdd_helps_on_a_large_problem():
    problem = get_problem("lsmop1", n_obj=2, n_var=300)
    plain, wrapped = (minimize(problem, name, max_evals=8000, seed=0).F for name in ("nsga2", "pdd-nsga2"))
    assert igd(wrapped, problem.pareto_front()) < igd(plain, problem.pareto_front()) / 3


def test_fdv_snaps_to_tenths_then_hundredths_then_not_at_all():
    problem = get_problem("zdt4")
    for progress, X, _ in list(batches(problem, "fdv-nsga2", pop_size=50, max_evals=2000))[1:]:
        shares = (X.double() - problem.lower) / (problem.upper - problem.lower)
        on_grid = [bool(((shares * k).round() - shares * k).abs().max() < 1e-3) for k in (10, 100)]
        assert on_grid == [progress <= 0.6, progress <= 0.8]


def test_lsmof_round_costs_what_the_formula_says():
    run = batches(get_problem("zdt1"), "lsmof-nsga2", pop_size=20, max_evals=24_000)
    states = [(progress, state) for progress, _, state in run if state]
    after_one_round = next(progress for progress, state in states if state is not states[0][1])
    assert round(after_one_round * 24_000) == 20 + 600 * 3


def test_lsmof_waves_put_each_trial_after_its_earlier_donors():
    donors = distinct_others(np.random.default_rng(0), 30, 3)
    wave_of = {int(i): level for level, wave in enumerate(_waves(donors)) for i in wave}
    assert len(wave_of) == 30
    assert all(wave_of[j] < wave_of[i] for i in range(30) for j in donors[:, i] if j < i)


def test_wof_transform():
    problem = FunctionProblem(print, 0, 10, 2, n_var=5)
    pivot, weights = torch.tensor([8.0, 2, 6, 4, 9]), torch.tensor([0.5, 1.5])
    transform = Transform(problem, pivot, groups=2)
    assert transform.of_pivot(weights[None]).tolist() == [[9, 1, 8, 2, 9.5]]
    assert transform.of_all(torch.full((1, 5), 4.0), weights).tolist() == [[7, 2, 7, 2, 7]]


def test_parameters_reach_the_framework_or_the_optimizer_inside():
    optimizer = get_optimizer("PDD-nsga2:rate=0.4", mutation_index=5)
    assert (optimizer.rate, optimizer.inner.mutation_index) == (0.4, 5.0)
    assert get_optimizer(optimizer.label(), **optimizer.parameters()) == optimizer


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("pdd-nsag2", "Did you mean 'pdd-nsga2'"),
        ("wof-smpso", "unknown optimizer"),
        ("pdd-nsga2:rat=0.4", "Did you mean 'rate'"),
        ("pdd-nsga2:rate=high", "rate must be a number"),
        ("pdd-nsga2:rate=nan", r"rate must lie in \[0, 1\]"),
        ("pdd-nsga2:s=1.5", "s must be a whole number"),
        ("pdd-nsga2:keep_drift=1", "true or false"),
        ("pdd-nsga2:units=relativ", "Did you mean 'relative'"),
        ("pdd-nsga2:rate", "NAME=VALUE"),
    ],
)
def test_bad_specs(spec, message):
    with pytest.raises(InputError, match=message):
        get_optimizer(spec)


def test_an_inner_parameter_with_the_frameworks_name(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Mine(NSGA2):
        name = "mine"
        rate: float = param(0.1, "its own")

    monkeypatch.setitem(OPTIMIZERS, "mine", Mine)
    optimizer = get_optimizer("pdd-mine:rate=0.4:inner.rate=7")
    assert (optimizer.rate, optimizer.inner.rate) == (0.4, 7)
    assert get_optimizer("pdd-mine", **optimizer.parameters()) == optimizer
