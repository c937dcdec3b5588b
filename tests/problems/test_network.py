import numpy as np
import pandas as pd
import pytest
import torch

from pdd_nn import InputError, ask_tell, get_problem
from pdd_nn.errors import PddWarning
from pdd_nn.problems import NetworkProblem, network_step


def random_problem(n_classes, **options):
    rng = np.random.default_rng(0)
    return NetworkProblem(rng.normal(size=(50, 4)), rng.integers(n_classes, size=50), hidden=5, **options)


def outputs(problem, w, rows):
    inner, inner_bias, outer, outer_bias = problem.layers(w)
    return torch.sigmoid(torch.tanh(rows.inputs[1:].T @ inner.T + inner_bias) @ outer.T + outer_bias)


def error(problem, w, rows):
    o = outputs(problem, w, rows)
    predicted = o.argmax(1) if o.shape[1] > 1 else (o[:, 0] < 0.5).long()
    return float((predicted != rows.classes).double().mean())


@pytest.mark.parametrize("chunk", [1, 600, 2**18])
@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("density", [[1] * 8, [1, 0, 0.03, 0.5, 0.1, 0.1, 0.2, 0.05]])
def test_the_step_matches_autograd_in_any_chunks(density, n_classes, chunk, monkeypatch):
    monkeypatch.setattr(network_step, "_CPU_CHUNK", chunk)
    problem, rng = random_problem(n_classes, dtype="float64"), np.random.default_rng(1)
    density = np.array(density)[:, None]
    W = torch.from_numpy(rng.uniform(-2, 2, (8, problem.n_var)) * (rng.random((8, problem.n_var)) < density))
    before = W.clone()
    F, _, stepped = problem.assess(W)
    assert torch.equal(W, before)
    for w, ours, objectives in zip(W, stepped, F, strict=True):
        w = w.clone().requires_grad_()
        ((outputs(problem, w, problem.train) - problem.train.targets.T).square().sum(1).mean() / 2).backward()
        expected = (w - w.grad).detach()
        torch.testing.assert_close(ours, expected, rtol=0, atol=1e-12)
        assert objectives.tolist() == pytest.approx(
            [float((expected != 0).double().mean()), error(problem, ours, problem.train)]
        )
    assert problem.held_out(stepped)[:, 1].tolist() == pytest.approx(
        [error(problem, w, problem.test) for w in stepped]
    )


def test_a_tiny_weight_is_not_a_zero():
    problem = random_problem(2)
    w = torch.zeros(1, problem.n_var)
    w[0, 1] = 1e-12
    assert problem.assess(w).X.nonzero()[:, 1].tolist() == [1, 25, 26]


def test_sizes_and_first_population():
    problem = get_problem("digits", hidden=256)
    assert problem.n_var == 19_210
    assert len(problem.test.classes.unique()) == 10
    W = problem.sample(4, np.random.default_rng(0))
    assert (W == 0).double().mean() == pytest.approx(0.5, abs=0.01)
    with pytest.raises(InputError, match="96050 probes"):
        ask_tell(problem, "mskea", max_evals=10_000)
    assert ask_tell(problem, "mskea", max_evals=100_000).ask().numel() <= 2**20


def test_mskea_draws_every_gene():
    problem = random_problem(2)
    search = ask_tell(problem, "mskea", pop_size=10, seed=0)
    assert (search.ask().diagonal() != 0).all()
    while search.snapshot is None:
        search.tell(*problem.assess(search.ask()))
    assert (search.snapshot.state.population.traits["genes"] != 0).all()


def test_a_files_held_out_rows_do_not_affect_its_encoding(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(5, 3, 50).round(3), "colour": rng.choice(["red", "green"], 50)})
    table["label"] = rng.permutation(["a"] * 40 + ["b"] * 10)

    def posed():
        table.to_csv(tmp_path / "table.csv", index=False)
        return get_problem(str(tmp_path / "table.csv"), target="label")

    before = posed()
    assert before.test.classes.bincount().tolist() == [8, 2]
    # Scaling keeps the order of x, which tells where each row went.
    scaled = torch.cat([before.train.inputs[1], before.test.inputs[1]])
    held_out = table["x"].argsort().to_numpy()[scaled.argsort().numpy() >= 40]
    table.loc[held_out, "x"] += 100
    table.loc[held_out[:5], "colour"] = "blue"
    after = posed()
    assert torch.equal(after.train.inputs, before.train.inputs)
    assert (after.test.inputs[1] > before.test.inputs[1]).all()


def dated_table(path):
    rows, days = np.arange(120), pd.date_range("2021-01-01", periods=120, freq="3D")
    columns = {
        "day": days.strftime("%Y-%m-%d"),
        "month": days.strftime("%b-%y"),
        "version": np.where(rows % 7, "1.20.35", "14.40.22"),
        "tick": np.where(rows % 3, 1, np.nan),
        "size": np.where(rows % 11, rows * 7 % 13, np.nan),
        "label": np.where(rows % 5 < 2, "p", "q"),
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    return str(path)


@pytest.mark.parametrize(
    ("options", "digest"),
    [
        ({"split": "paper"}, "0f8fe674062883e2"),
        ({"split": 1}, "2f2c2dc841830166"),
        ({"task": "features"}, "2006f8e09af6cd09"),
    ],
)
def test_a_table_with_dates_and_missing_numbers_keeps_its_released_digest(options, digest, tmp_path):
    """These digests were printed by commit 256ac4a."""
    with pytest.warns(PddWarning, match="left out 'day', 'version', 'tick'"):
        assert get_problem(dated_table(tmp_path / "t.csv"), **options).identity()["data"] == digest
