"""How much faster is a study with two workers than with one?

    python experiments/speed/workers.py [--runs N] [--repeats N]

Times the whole `pdd-nn compare` command, with its start-up, reports and plots. Needs two idle cores.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

STUDY = "--problems lsmop1,lsmop5 --optimizers nsga2,pdd-nsga2 --n-obj 2 --n-var 1000"
BUDGET = "--pop-size 150 --max-evals 300000"


def timed_study(workers: int, runs: int) -> tuple[float, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-c",
            "from pdd_nn.cli.main import main; main()",
            "compare",
            "--out",
            folder,
        ]
        command += f"{STUDY} {BUDGET} --runs {runs} --workers {workers}".split()
        started = time.perf_counter()
        ended = subprocess.run(command, capture_output=True, text=True)
        seconds = time.perf_counter() - started
        if ended.returncode:
            sys.exit(ended.stderr)
        return seconds, pd.read_csv(Path(folder, "runs.csv"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=6, help="runs per cell; there are four cells")
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    speed_ups = []
    for _ in range(options.repeats):
        (alone, first), (together, second) = (timed_study(workers, options.runs) for workers in (1, 2))
        if not first["igd"].equals(second["igd"]):
            sys.exit("the results depend on the number of workers")
        speed_ups.append(alone / together)
        print(
            f"{len(first)} runs: one worker {alone:.1f} s ({alone - first['seconds'].sum():.1f} s outside "
            f"the searches), two workers {together:.1f} s, the same IGDs"
        )
    print(f"speed-up: {statistics.median(speed_ups):.2f}")


if __name__ == "__main__":
    main()
