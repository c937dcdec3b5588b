"""The parts of `pdd-nn train breast-cancer`, in turn with another checkout.

    python experiments/speed/train_start.py OTHER_CHECKOUT [--repeats 3]

"libraries" is the time inside imports of torch, scikit-learn and pandas, or of the NumPy, SciPy and PyArrow
that they load, wherever the command makes them. The rest is all but that and the fit. CPU times leave out any
workers of the fit. Each part's median counts, after a run of each side that caches its bytecode.
"""

import argparse
import atexit
import builtins
import json
import os
import resource
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[2]
LIBRARIES = ("torch", "sklearn", "pandas", "numpy", "scipy", "pyarrow")
PARTS = ("libraries", "fit", "before the fit", "after the fit", "exit")


def children_cpu():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def child(folder):
    """Runs the command, and records when it enters each part, by the clock and in CPU time."""
    marks, current = [], "before the fit"

    def enter(part):
        nonlocal current
        current = part
        marks.append((part, time.time(), time.process_time()))

    @contextmanager
    def during(part, then):
        enter(part)
        try:
            yield
        finally:
            enter(then)

    def timed_import(name, globals=None, locals=None, fromlist=(), level=0, plain=builtins.__import__):
        if level or current in ("libraries", "fit") or name.partition(".")[0] not in LIBRARIES:
            return plain(name, globals, locals, fromlist, level)
        with during("libraries", then=current):
            return plain(name, globals, locals, fromlist, level)

    # The first handler runs last, when any workers have been reaped.
    atexit.register(lambda: Path(folder, "marks.json").write_text(json.dumps([marks, children_cpu()])))
    builtins.__import__ = timed_import
    from pdd_nn.cli import main, train

    train._fit = during("fit", then="after the fit")(train._fit)
    with suppress(SystemExit):
        main.main(["train", "breast-cancer", "--out", f"{folder}/model", "--overwrite"])
    enter("exit")


def measure(checkout, folder):
    """For each part, its seconds by the clock and of CPU."""

    environment = {"PYTHONPYCACHEPREFIX": f"{folder}/bytecode", **os.environ, "PYTHONPATH": str(checkout)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command, cpu, began = [sys.executable, __file__, "--child", folder], children_cpu(), time.time()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    ended, (marks, workers) = time.time(), json.loads(Path(folder, "marks.json").read_text())
    marks = [("before the fit", began, 0), *marks, (None, ended, children_cpu() - cpu - workers)]
    assert any(part == "after the fit" for part, *_ in marks), "the command failed"
    seconds = {part: [0.0, 0.0] for part in PARTS}
    for (part, *start), (_, *stop) in pairwise(marks):
        seconds[part] = [so_far + b - a for so_far, a, b in zip(seconds[part], start, stop, strict=True)]
    return list(seconds.values())


def main():
    import numpy as np  # not at the top, where the child would get it for free

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        sides = (options.other.resolve(), ROOT.resolve())
        runs = [[measure(side, folder) for side in sides] for _ in range(1 + options.repeats)]
    medians = np.median(runs[1:], axis=0).transpose(1, 2, 0)  # part, kind of time, side
    rows = dict(zip(PARTS, medians, strict=True))
    rows |= {"the rest": medians[2:].sum(0), "the rest without exit": medians[2:-1].sum(0)}
    print("| seconds | clock, other | clock, here | ratio | CPU, other | CPU, here | ratio |")
    print("|---|---|---|---|---|---|---|")
    for name, row in (rows | {"all": medians.sum(0)}).items():
        print(f"| {name} |", *(f"{other:.2f} | {here:.2f} | {here / other:.2f} |" for other, here in row))


if __name__ == "__main__":
    child(sys.argv[2]) if sys.argv[1:2] == ["--child"] else main()
