"""Evaluating sets of columns, beside a loop over scikit-learn's classifier. CPU time, on one thread.

python experiments/sparse/feature_speed.py sonar digits madelon.csv.gz
"""

import sys
import time

import numpy as np
from sklearn.neighbors import KNeighborsClassifier
from threadpoolctl import threadpool_limits

from pdd_nn import get_problem

POPULATION, FEW_COLUMNS = 50, 10


def with_scikit_learn(problem, subsets):
    train, validation = problem.train, problem.validation
    fitted = (KNeighborsClassifier(3).fit(train.inputs[:, subset], train.targets) for subset in subsets)
    return np.array(
        [
            (model.predict(validation.inputs[:, subset]) != validation.targets).mean()
            for model, subset in zip(fitted, subsets, strict=True)
        ]
    )


def batched(problem, subsets):
    return problem.evaluate(subsets)[:, 1].numpy()


def timed(method, problem, subsets):
    seconds = []
    for _ in range(3):
        started = time.process_time()
        errors = method(problem, subsets)
        seconds.append(time.process_time() - started)
    return errors, 1000 * np.median(seconds) / len(subsets)


if __name__ == "__main__":
    print("| Data | Columns | scikit-learn, ms | Batched, ms | Ratio | Equal errors |\n" + "|---" * 6 + "|")
    with threadpool_limits(1):
        for source in sys.argv[1:]:
            problem = get_problem(source, task="features", dtype="float64")
            places = np.random.default_rng(0).random((POPULATION, problem.n_var)).argsort(1)
            for size in (FEW_COLUMNS, problem.n_var // 2):
                (theirs, slow), (ours, fast) = (
                    timed(method, problem, places < size) for method in (with_scikit_learn, batched)
                )
                equal = f"{(theirs == ours).sum()} of {POPULATION}"
                print(f"| {problem.name} | {size} | {slow:.2f} | {fast:.2f} | {slow / fast:.1f} | {equal} |")
