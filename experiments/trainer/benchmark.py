"""The trainer beside rivals of equal size, and beside large models.

    PDD_NN_DATA=DIR python experiments/trainer/benchmark.py classification regression everyday unseen

Each finished run is stored at once in results/SUITE.csv, and is not repeated. Needs the `bench` extra.
"""

import argparse
import time
from functools import partial
from itertools import product
from pathlib import Path

import boosted_rivals
import large_rivals
import numpy as np
import pandas as pd
import small_rivals
import torch
from filelock import FileLock
from sets import SUITES, is_regression, split
from summary import ANY_SIZE, summary
from threadpoolctl import threadpool_limits

from pdd_nn.data import Encoder
from pdd_nn.files import write_atomically
from pdd_nn.training import SparseNetClassifier, SparseNetRegressor

RESULTS = Path(__file__).with_name("results")
LIMITS = {"small": (8, 16, 32, 64, 128), "columns": (4, 8)}
SIZES = (8, 32, 128, 512)
FIRST_SEEDS = {"everyday": 10, "unseen": 10}
"""Development used the splits from 100 on."""


def trainer(X, y, X_test, limits, seed, **parameters):
    """Its network for any size is the last of the front, which validation alone has judged."""
    kind = SparseNetRegressor if small_rivals.is_continuous(y) else SparseNetClassifier
    fitted = kind(random_state=seed, **parameters).fit(X, y)
    selected = {limit: fitted.select(max_weights=limit or 10**9) for limit in (*limits, ANY_SIZE)}
    predict = kind.predict if kind is SparseNetRegressor else kind.predict_proba
    return {limit: (model.network_.n_weights, predict(model, X_test)) for limit, model in selected.items()}


def trainer_on_few_columns(X, y, X_test, limits, seed):
    return {limit: trainer(X, y, X_test, (), seed, max_columns=limit)[ANY_SIZE] for limit in limits}


def small(rival, X, y, X_test, limits, seed):
    encoder = Encoder.fit(X)
    return rival(encoder.transform(X), y, encoder.transform(X_test), limits, seed)


def large(rival, X, y, X_test, limits, seed):
    encoder = Encoder.fit(X)
    return {ANY_SIZE: rival(encoder.transform(X), y, encoder.transform(X_test), seed)}


def few_columns(ranking, X, y, X_test, limits, seed):
    encoder = Encoder.fit(X)
    columns = pd.factorize(pd.Series([item.column for item in encoder.inputs]))[0]
    inputs, test_inputs = encoder.transform(X), encoder.transform(X_test)
    return large_rivals.refitted_on_top_columns(ranking, inputs, y, test_inputs, columns, limits, seed)


def methods(suite):
    if suite == "columns":
        return {
            "lassonet": partial(few_columns, large_rivals.lassonet_ranking),
            "forest": partial(few_columns, large_rivals.forest_ranking),
            "trainer": trainer_on_few_columns,
        }
    boosted = {
        "lightgbm": partial(large, boosted_rivals.whole),
        "cut-lightgbm": partial(small, boosted_rivals.cut),
    }
    if suite in ("everyday", "unseen"):
        return boosted | {"trainer": trainer}
    found = {"l1": partial(small, small_rivals.l1), "pruning": partial(small, small_rivals.pruning)}
    if suite == "small":
        return found | {"trainer": trainer, "pdd-rewire": partial(trainer, optimizer="pdd-rewire")}
    found["long-pruning"] = partial(small, small_rivals.long_pruning)
    found["boosting"] = partial(large, large_rivals.boosting)
    if suite == "classification":
        found["extra-trees"] = partial(large, large_rivals.extra_trees)
        found["svm"] = partial(large, large_rivals.rbf_svm)
        found["dense"] = partial(large, large_rivals.dense_network)
    return found | boosted | {"trainer": trainer}


def measure(suite, name, seed, method):
    """A row for each limit: the share of test rows that are wrong, or the RMSE; and any log-loss."""
    X, X_test, y, y_test = split(name, seed)
    center, scale = (y.mean(), y.std()) if is_regression(name) else (0, 1)
    if is_regression(name) and method != "trainer":
        y, y_test = (((values - center) / scale).astype(np.float32) for values in (y, y_test))
    else:
        scale = 1
    started = time.process_time()
    answers = methods(suite)[method](X, y, X_test, LIMITS.get(suite, SIZES), seed)
    run = {"set": name, "seed": seed, "method": method, "seconds": round(time.process_time() - started, 2)}
    for limit, (size, predicted) in answers.items():
        scores = {}
        if predicted.ndim == 2:  # probabilities
            log_loss = -np.log(predicted[np.arange(len(y_test)), y_test].clip(1e-15)).mean()
            scores, predicted = {"log_loss": float(f"{log_loss:.5g}")}, predicted.argmax(1)
        squares = (predicted - y_test) ** 2
        error = scale * np.sqrt(squares.mean()) if is_regression(name) else np.mean(squares > 0)
        yield run | {"limit": limit, "size": size, "error": float(f"{error:.5g}")} | scores


def stored(path):
    return pd.read_csv(path).to_dict("records") if path.exists() else []


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--only", help="some of the methods, with commas")
    parser.add_argument("--skip", default="", help="methods to leave out, with commas")
    parser.add_argument("--splits", type=int, default=3)
    options = parser.parse_args()
    torch.set_num_threads(1)
    threadpool_limits(1)
    for suite in options.suites:
        path = RESULTS / f"{suite}.csv"
        seeds = range(first := FIRST_SEEDS.get(suite, 0), first + options.splits)
        wanted = [name for name in methods(suite) if name in (options.only or name).split(",")]
        wanted = [name for name in wanted if name not in options.skip.split(",")]
        for seed, name, method in product(seeds, SUITES[suite].split(), wanted):
            if (name, seed, method) not in {(run["set"], run["seed"], run["method"]) for run in stored(path)}:
                rows = list(measure(suite, name, seed, method))
                with FileLock(RESULTS / ".lock"):  # several processes may share the work
                    write_atomically(path, pd.DataFrame(stored(path) + rows).to_csv(index=False))
        print(summary(suite, pd.DataFrame(stored(path))))


if __name__ == "__main__":
    main()
