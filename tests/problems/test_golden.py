"""Against values from PlatEMO v4.5 in double precision. golden/README.md defines the inputs."""

import csv
from functools import cache, partial
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
import torch

from pdd_nn import get_problem, hypervolume, igd
from pdd_nn.problems import BENCHMARKS

pytestmark = pytest.mark.filterwarnings("error:.*cannot be compiled")


def golden(name):
    with (Path(__file__).parent / "golden" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def by(rows, *keys):
    groups = groupby(rows, lambda row: "-".join(row[key] for key in keys))
    return [pytest.param(list(group), id=name) for name, group in groups]


def matches(*values):
    return pytest.approx([float(value) for value in values], rel=1e-9, abs=1e-9)


def shares(k, n_var):
    return (np.arange(1, n_var + 1) * 0.6180339887498949 + (k + 1) * 0.7548776662466927) % 1


@pytest.mark.parametrize("rows", by(golden("objectives"), "problem", "M", "D"))
def test_objectives(rows, kernels):
    name, n_obj, asked = rows[0]["problem"], int(rows[0]["M"]), int(rows[0]["D_asked"])
    problem = get_problem(name, n_obj=n_obj, n_var=asked, dtype=torch.float64)
    assert problem.n_var == int(rows[0]["D"])
    corners = {6: np.zeros(problem.n_var), 7: np.ones(problem.n_var)}
    where = np.array([corners.get(int(row["k"]), shares(int(row["k"]), problem.n_var)) for row in rows])
    X = problem.lower + torch.from_numpy(where) * (problem.upper - problem.lower)
    expected = [row[f"f{m + 1}"] for row in rows for m in range(n_obj)]
    assert problem.evaluate(X).flatten().tolist() == matches(*expected)

    single = get_problem(name, n_obj=n_obj, n_var=asked).evaluate(X[:6])
    assert single.dtype == torch.float32
    np.testing.assert_allclose(single, problem.evaluate(X[:6]), rtol=2e-4, atol=2e-4)


@pytest.mark.parametrize("row", golden("metrics"), ids=lambda row: f"{row['problem']}-{row['M']}")
def test_fronts_and_metrics(row):
    name, n_obj = row["problem"], int(row["M"])
    problem = get_problem(name, n_obj=n_obj) if name in BENCHMARKS else get_problem("iris")
    front = problem.pareto_front()
    assert len(front) == int(row["front_size"])
    assert front.amax(0).tolist() == matches(*(row[f"max{m + 1}"] for m in range(n_obj)))
    assert front.mean(0).tolist() == matches(*(row[f"mean{m + 1}"] for m in range(n_obj)))

    i = np.arange(1, 31)[:, None]
    v = (i * np.array([0.6180339887498949, 0.7548776662466927, 0.5698402909980532])[:n_obj]) % 1
    points = (0.7 + 0.7 * ((i * 0.8191725133961645) % 1)) * v / np.linalg.norm(v, axis=1, keepdims=True)
    scale = 2.0 * np.arange(1, n_obj + 1) if name.startswith("wfg") else np.ones(n_obj)
    if name == "lsmop9":
        scale[-1] = 2 * n_obj
    metrics = igd, partial(hypervolume, platemo_shift=True)
    ours = [metric(scale * (points - shift), front) for shift in (0, 0.2) for metric in metrics]
    assert ours == matches(row["igd"], row["hv"], row["igd_shifted"], row["hv_shifted"])


@cache
def network(name, folder):
    return get_problem(name, data=folder, dtype=torch.float64)


@pytest.mark.parametrize("rows", by(golden("network"), "problem"))
def test_networks(rows, paper_data, kernels):
    problem = network(rows[0]["problem"], paper_data)
    assert problem.n_var == int(rows[0]["D"])
    j = np.arange(1, problem.n_var + 1)
    W = [
        (2 * shares(k, problem.n_var) - 1) * ((j * 0.5698402909980532 + (k + 1) * 0.1) % 1 < density)
        for k, density in ((int(row["k"]), float(row["density"])) for row in rows)
    ]
    W = torch.from_numpy(np.array(W))
    after, _, stepped = problem.assess(W)
    ours = torch.column_stack([problem.score(W), after, stepped.sum(1), stepped.square().sum(1)])
    columns = ("complexity", "error", "complexity_after", "error_after", "sum_after", "sum_squares_after")
    assert ours.flatten().tolist() == matches(*(row[column] for row in rows for column in columns))
    np.testing.assert_allclose(get_problem(problem.name, data=paper_data).evaluate(W), after, atol=1e-6)
