"""CPU time and peak memory of `pdd-nn train`, with its defaults, at 10,000 and 100,000 rows of 100 columns.

    python experiments/speed/train_scale.py

Each run is a process of its own on one thread, measured from start to end: imports, reading the CSV file, the
search, the baselines and the report. Exits with 1 if a target is missed. Needs Linux or macOS.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

SMALL, LARGE = 10_000, 100_000
MOST_BYTES = 2e9
BLOCK_ROWS = 5_000


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int
    output: bytes


def write_table(path: Path, rows: int) -> None:
    """90 numeric columns with 1% gaps, 10 of four categories each, and a noisy, non-linear label."""
    rng = np.random.default_rng(0)
    for start in range(0, rows, BLOCK_ROWS):  # in blocks, since a child's peak starts from its parent's
        x = rng.normal(size=(BLOCK_ROWS, 90))
        kinds = rng.choice(["north", "east", "south", "west"], size=(BLOCK_ROWS, 10))
        score = x[:, 0] * x[:, 1] + np.abs(x[:, 2]) + x[:, 3:8].sum(1) / 2 + (kinds[:, 0] == "north")
        label = np.where(score + rng.normal(0, 0.3, BLOCK_ROWS) > 1, "yes", "no")
        x[rng.random(x.shape) < 0.01] = np.nan
        block = pd.DataFrame(x.round(6)).add_prefix("n").join(pd.DataFrame(kinds).add_prefix("c"))
        block.assign(label=label).to_csv(path, mode="a", header=start == 0, index=False)


def measure(*arguments: object) -> Usage:
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | one_thread) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit, output)


def train(rows: int) -> Usage:
    with TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        write_table(table, rows)
        options = ("--out", Path(folder, "model"), "--device", "cpu", "--json")
        return measure("-c", "from pdd_nn.cli.main import main; main()", "train", table, *options)


def main() -> int:
    idle = measure("-c", "import pdd_nn.reports.model.html")
    runs = {rows: train(rows) for rows in (SMALL, LARGE)}
    print(
        "| rows × 100 columns | CPU seconds | peak MB | chosen weights | test error | logistic regression |"
    )
    print("|---|---|---|---|---|---|")
    print(f"| imports alone | {idle.seconds:.1f} | {idle.peak_bytes / 1e6:.0f} | | | |")
    for rows, usage in runs.items():
        record = json.loads(usage.output)
        chosen, logistic = record["chosen"], record["baselines"][0]
        print(
            f"| {rows:,} | {usage.seconds:.1f} | {usage.peak_bytes / 1e6:.0f} | {chosen['n_weights']} "
            f"| {chosen['test_error']:.1%} | {logistic['error']:.1%} |"
        )

    # The fixed cost of imports would flatter the growth, so it is taken off both sides.
    small, large = runs[SMALL], runs[LARGE]
    time = (large.seconds - idle.seconds) / (small.seconds - idle.seconds)
    memory = (large.peak_bytes - idle.peak_bytes) / (small.peak_bytes - idle.peak_bytes)
    print(f"\nNet of imports, {LARGE // SMALL} times the rows take {time:.1f} times the time", end=" ")
    print(f"and {memory:.1f} times the memory.")
    return int(large.peak_bytes > MOST_BYTES or max(time, memory) > LARGE / SMALL)


if __name__ == "__main__":
    sys.exit(main())
