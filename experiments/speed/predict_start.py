"""The time of `pdd-nn predict` on a small file, beside that of importing torch and scikit-learn.

    python experiments/speed/predict_start.py

Each is a process of its own, and the quickest of several counts. Exits with 1 if the target is missed.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

ROOT = Path(__file__).parents[2]
REPEATS, TARGET = 5, 0.4


def seconds(code: str, *arguments: object) -> tuple[float, float]:
    """By the clock, and of CPU."""
    cpu, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    subprocess.run([sys.executable, "-c", code, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def main() -> None:
    command, data = "from pdd_nn.cli.main import main; main()", ROOT / "datasets" / "machines.csv"
    with TemporaryDirectory() as folder:
        seconds(command, "train", data, "--target", "status", "--max-evals", 200, "--out", folder)
        runs = [
            (seconds(command, "predict", folder, data), seconds("import torch, sklearn"))
            for _ in range(REPEATS)
        ]
    predict, imports = np.min(runs, axis=0)
    for kind, ours, theirs in zip(["clock", "CPU"], predict, imports, strict=True):
        print(f"{kind}: predict {ours:.2f} s, the imports {theirs:.2f} s, ratio {ours / theirs:.2f}")
    sys.exit(int(predict[0] > TARGET * imports[0]))


if __name__ == "__main__":
    main()
