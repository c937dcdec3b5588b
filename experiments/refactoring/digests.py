"""Digests of seeded fits and runs, to show that a change of the code has changed no result.

    python experiments/refactoring/digests.py record before.json    # on the earlier commit
    python experiments/refactoring/digests.py compare before.json   # on this one; exits with 1 if any differ

Further arguments pick cases by the start of their names, such as `fit` or `run-auto`. Only public names are
used, so the file runs against any commit. Rounding differs between machines, so no digest is stored here.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sklearn import datasets
from torch import nn

import pdd_nn
from pdd_nn import FunctionProblem, ModuleProblem, SparseNetClassifier, SparseNetRegressor, get_problem


def digest(*arrays):
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()[
        :16
    ]


def fit(kind, table, **parameters):
    X, y, arguments = table()
    model = kind(random_state=0, **parameters).fit(X, y, **arguments)
    weights = [values for network in model.networks_ for layer in network.layers for values in layer]
    inputs = [network.inputs for network in model.networks_]
    return digest(model.front_.to_numpy(float), model.chosen_, model.n_evals_, *weights, *inputs)


def run(problem, optimizer, max_evals, interrupt_at=None, **settings):
    """With `interrupt_at`, the run is stopped there and resumed from its checkpoint."""
    minimize = partial(pdd_nn.minimize, optimizer=optimizer, max_evals=max_evals, seed=0, **settings)
    with tempfile.TemporaryDirectory() as folder:
        if interrupt_at:
            minimize = partial(minimize, checkpoint=Path(folder, "run"))
            minimize(problem(), callback=lambda search: search.n_evals >= interrupt_at)
        result = minimize(problem())
    history = [[row["n_evals"], row["front_size"], row["best_f1"]] for row in result.history]
    return digest(result.X, result.F, result.violation, result.n_evals, history) + " " + result.stopped


def bundled(name):
    return lambda: (*getattr(datasets, f"load_{name}")(return_X_y=True), {})


def made_up(n_rows, n_columns, target, **arguments):
    def table():
        rng = np.random.default_rng(0)
        X = rng.normal(size=(n_rows, n_columns))
        return X, target(X, rng), {name: make(rng, n_rows) for name, make in arguments.items()}

    return table


def mixed_frame():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(500, 6)), columns=list("abcdef")).assign(
        kind=rng.choice(list("uvw"), 500)
    )
    y = 2 * X.a + X.b * X.kind.map({"u": 1.5, "v": -1.5, "w": 0})
    return X.mask(rng.random(X.shape) < 0.03), y, {}


def with_validation_rows():
    X, y = datasets.load_wine(return_X_y=True)
    return X[::2], y[::2], {"X_val": X[1::2], "y_val": y[1::2]}


def smooth(X, rng):
    return np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.1 * rng.normal(size=len(X))


def skewed_with_codes(X, rng):
    return np.where(np.arange(len(X)) % 150 == 0, 1e7, rng.poisson(np.exp(1.3 * X[:, 0] + 1)))


def rule(X, rng):
    return X[:, 0] * X[:, 1] > 0


def noisy_rule(X, rng):
    return X[:, :3].sum(1) + rng.logistic(size=len(X)) > 0


def two_bowls(X):
    return X.square().sum(1), (X - 1).square().sum(1)


def bowls(n_var=6, **options):
    return FunctionProblem(two_bowls, -4, 4, 2, n_var=n_var, **options)


def one_point_at_a_time():
    return FunctionProblem(lambda x: (x @ x, abs(x - 1).sum()), -2, 2, 2, n_var=3, batched=False, numpy=True)


def module(batch=None):
    torch.manual_seed(0)
    X, network = torch.randn(64, 3), nn.Sequential(nn.Linear(3, 5), nn.ReLU(), nn.Linear(5, 1))

    def objectives(net):
        x = X if batch is None else X[torch.randint(64, (batch,))]
        return (net(x)[:, 0] - x[:, 0]).square().mean(), (net(x)[:, 0] - x[:, 1].abs()).square().mean()

    return ModuleProblem(network, objectives, 2)


classes, numbers = partial(fit, SparseNetClassifier), partial(fit, SparseNetRegressor)
GROUPS = {
    "groups": lambda rng, n: rng.integers(40, size=n),
    "sample_weight": lambda rng, n: 1 + rng.random(n),
}
CASES = {
    "fit-binary": partial(classes, bundled("breast_cancer")),
    "fit-large-networks": partial(classes, bundled("digits"), max_evals=120),
    "fit-two-jobs": partial(numbers, made_up(1400, 4, smooth), max_evals=100, n_jobs=2),
    "fit-numbers": partial(numbers, bundled("diabetes"), max_evals=400),
    "fit-log-link": partial(numbers, made_up(600, 3, skewed_with_codes), max_evals=150),
    "fit-few-columns": partial(numbers, mixed_frame, max_columns=3, max_weights=24, max_evals=150),
    "fit-clean-rule": partial(classes, made_up(800, 4, rule), max_evals=100, max_weights=140),
    "fit-wide": partial(classes, made_up(120, 400, noisy_rule), max_evals=100),
    "fit-long": partial(classes, made_up(22_000, 40, noisy_rule), max_evals=50, max_weights=40),
    "fit-groups": partial(
        classes, made_up(300, 5, noisy_rule, **GROUPS), max_evals=100, class_weight="balanced"
    ),
    "fit-times": partial(
        numbers, made_up(300, 4, smooth, times=lambda _, n: np.arange(n)), max_evals=80, hidden=()
    ),
    "fit-own-validation": partial(classes, with_validation_rows, max_evals=250, optimizer="pdd-rewire"),
    "fit-paper": partial(classes, bundled("iris"), protocol="paper", max_evals=2000, hidden=4),
    "run-nsga2": partial(run, partial(get_problem, "zdt1"), "nsga2", 2000),
    "run-pdd": partial(run, partial(get_problem, "lsmop2", n_var=200), "pdd-nsga3", 3000, 1500),
    "run-stalled": partial(run, partial(bowls, 2), "smpso", 20_000, 400, patience=300, pop_size=20),
    "run-point-by-point": partial(run, one_point_at_a_time, "nsga2", 205, 90, pop_size=10, initial=[1, 1, 1]),
    "run-exhausted": partial(run, partial(bowls, 2, integer=True), "nsga2", 500, pop_size=10),
    "run-auto": partial(run, partial(get_problem, "zdt4"), "auto", 6000, 2500),
    "run-auto-constrained": partial(
        run, partial(bowls, constraints=lambda X: 0.7 - X[:, 0]), "auto", 2000, 900
    ),
    "run-auto-integers": partial(run, partial(bowls, integer=[0, 1, 2], maximize=[1]), "auto", 1500, 700),
    "run-auto-sparse": partial(run, partial(get_problem, "smop1", n_var=50), "auto", 2000, 900),
    "run-auto-network": partial(run, partial(get_problem, "wine", hidden=4), "auto", 1500, 700),
    "run-auto-features": partial(run, partial(get_problem, "wine", task="features"), "auto", 400),
    "run-auto-gradients": partial(run, partial(bowls, differentiable=True), "auto", 2000, 500),
    "run-auto-module": partial(run, module, "auto", 1200, 500),
    "run-auto-noisy-module": partial(run, partial(module, 16), "auto", 1200, 1100),
}


def main(action, file, *prefixes):
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    found = {name: case() for name, case in CASES.items() if name.startswith(prefixes or "")}
    if action == "record":
        Path(file).write_text(json.dumps(found, indent=1))
        return 0
    recorded = json.loads(Path(file).read_text())
    changed = [name for name in found if found[name] != recorded[name]]
    print(
        f"{len(found) - len(changed)} of {len(found)} unchanged, in {Path(pdd_nn.__file__).parent}", *changed
    )
    return 1 if changed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
