"""The coverage and width of 90% prediction intervals on the regression suite's test rows.

    python experiments/trainer/intervals.py

Needs the `bench` extra. Every run is kept in results/intervals.csv.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sets import SUITES, split

from pdd_nn import SparseNetRegressor

COVERAGE, SEEDS = 0.9, range(3)


def measured(name, seed):
    X, X_test, y, y_test = split(name, seed)
    with warnings.catch_warnings(action="ignore"):
        fitted = SparseNetRegressor(random_state=seed).fit(X, y)
    low, high = fitted.predict_interval(X_test, COVERAGE).T
    small_low, small_high = fitted.select(max_weights=8).predict_interval(X_test, COVERAGE).T
    is_covered, widths = (low <= y_test) & (y_test <= high), high - low
    is_wide = widths > np.median(widths)
    return {
        "table": name,
        "test rows": len(y_test),
        "covered": is_covered.mean(),
        "narrower half": is_covered[~is_wide].mean(),
        "wider half": is_covered[is_wide].mean(),
        "wider over narrower": widths[is_wide].mean() / widths[~is_wide].mean(),
        "covered with 8 weights": ((small_low <= y_test) & (y_test <= small_high)).mean(),
    }


if __name__ == "__main__":
    runs = pd.DataFrame([measured(name, seed) for name in SUITES["regression"].split() for seed in SEEDS])
    runs.round(4).to_csv(Path(__file__).parent / "results" / "intervals.csv", index=False)
    print(runs.groupby("table", sort=False).mean().round(3).to_string())
