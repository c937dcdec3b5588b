"""Seconds of a default fit on some of the trainer's benchmark sets, on one core and on two.

    python experiments/speed/fit_time.py [SET ...] [--against CHECKOUT] [--repeats 1]

Each fit is the first of a new process, so that two cores pay for starting their worker. They are timed on
tables of 5,000 rows or more. Another checkout's fits, on one core, are timed in turn with these.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path
from statistics import geometric_mean, median

HERE = Path(__file__).resolve()
SETS = "breast-cancer vehicle concrete hypothyroid optdigits nursery ccpp letter casp"
ROWS_FOR_TWO_CORES = 5000


def fit(name, n_jobs):
    from sets import is_regression, split

    from pdd_nn import SparseNetClassifier, SparseNetRegressor

    warnings.simplefilter("ignore")
    X, _, y, _ = split(name, seed=0)
    estimator = (SparseNetRegressor if is_regression(name) else SparseNetClassifier)(
        n_jobs=n_jobs, random_state=0
    )
    started = time.perf_counter()
    estimator.fit(X, y)
    print(len(y), time.perf_counter() - started)


def timed(checkout, name, n_jobs):
    """The rows and the seconds."""
    path = os.pathsep.join(map(str, [checkout.resolve(), HERE.parent, HERE.parents[1] / "trainer"]))
    command = [sys.executable, "-P", "-c", f"from {HERE.stem} import fit; fit({name!r}, {n_jobs})"]
    rows, seconds = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}).split()
    return int(rows), float(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=SETS.split())
    parser.add_argument("--against", type=Path, help="the folder of another checkout")
    parser.add_argument("--repeats", type=int, default=1, help="the median counts")
    options, gains = parser.parse_args(), {}
    for name in options.sets:
        times = {"one": [], "other": [], "two": []}
        for _ in range(options.repeats):
            rows, seconds = timed(HERE.parents[2], name, 1)
            times["one"].append(seconds)
            if options.against:
                times["other"].append(timed(options.against, name, 1)[1])
            if rows >= ROWS_FOR_TWO_CORES:
                times["two"].append(timed(HERE.parents[2], name, 2)[1])
        seconds, other, shared = (median(own) if own else None for own in times.values())
        line = f"{name}: {rows:,} rows, {seconds:.1f} s"
        if other:
            gains.setdefault("over the other checkout", []).append(other / seconds)
            line += f"; the other checkout {other:.1f} s ({other / seconds:.2f})"
        if shared:
            gains.setdefault("from a second core", []).append(seconds / shared)
            line += f"; two cores {shared:.1f} s ({seconds / shared:.2f})"
        print(line, flush=True)
    for what, ratios in gains.items():
        print(f"speed-up {what}: {geometric_mean(ratios):.2f} (geometric mean)")


if __name__ == "__main__":
    main()
