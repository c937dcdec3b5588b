"""`auto` against the paper's best results, and against its peers.

    python experiments/auto/benchmark.py [PART ...] [--runs 3] [--baseline-runs 5] [--objectives 2 3]

Each part keeps its runs in the store, so that it can be resumed, and writes PART.csv beside this file.
The design was developed on seeds and mirrors from 100 up.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import volumes
from joblib import Memory
from other_problems import curved, rotated
from pymoo.problems import get_problem as pymoo_problem
from scipy.stats import gmean

from pdd_nn import compare
from pdd_nn.studies.paper.printed import printed_cells

BUDGETS = {2: {"pop_size": 150, "max_evals": 300_000}, 3: {"pop_size": 200, "max_evals": 500_000}}
LSMOP = [(f"lsmop{k}", n_obj) for n_obj in (2, 3) for k in range(1, 10)]
WFG_ZDT = [(f"wfg{k}", n_obj) for n_obj in (2, 3) for k in range(1, 10)] + [(f"zdt{k}", 2) for k in "12346"]


def large(cells, options, **more):
    chosen = [(name, n_obj) for name, n_obj in cells if n_obj in options.objectives]
    return [{"name": name, "n_obj": n_obj, "n_var": 1000, **BUDGETS[n_obj], **more} for name, n_obj in chosen]


def from_pymoo(name, *arguments, **options):
    return {"name": pymoo_problem(name, *arguments, **options), "label": name}


def study(problems, optimizers, runs, store):
    return compare(problems=problems, optimizers=optimizers, runs=runs, out=store, workers=1)


def means(runs):
    return runs.pivot_table("igd", ["problem", "M"], "algorithm")


def against_printed(cells, options, store):
    ours = means(study(large(cells, options), ["auto"], options.runs, store))
    tables = (printed_cells(f"table-{number}") for number in ("iii", "iv", "v", "vi", "vii"))
    printed = [cell for table in tables for cell in table if cell.row.D == 1000]
    best = [min(c.mean for c in printed if (c.row.problem, c.row.M) == cell) for cell in ours.index]
    return ours.assign(best_printed=best, ratio=ours["auto"] / best)


def mirrored(options, store):
    """With no baseline runs, the baselines' columns stay as they are in the file."""
    problems, baselines = large(LSMOP, options, mirror=1), ["pdd-nsga2", "pdd-lmocso"]
    ours = means(study(problems, ["auto"], options.runs, store))
    if runs := options.baseline_runs:
        theirs = means(study(problems, baselines, runs, store))
    else:
        theirs = pd.read_csv(Path(__file__).with_name("mirrored.csv"), index_col=[0, 1])[sorted(baselines)]
    return ours.join(theirs, how="outer").assign(ratio=ours["auto"] / theirs.min(axis=1))


def small(options, store):
    """IGD is to the true front where pdd-nn has it, and else to the best points of all runs."""
    problems = [f"zdt{k}" for k in "12346"] + [f"wfg{k}:n_obj={2 + k % 2}:n_var=24" for k in range(1, 10)]
    problems += [from_pymoo(f"dtlz{k}", n_var=12) for k in (1, 2, 3, 4, 6, 7)]
    problems += [{"name": curved(30)}, {"name": rotated(20)}]
    constrained = ("c2dtlz2", "c3dtlz4", "mw1", "mw2", "mw3", "mw5", "mw7", "mw9", "mw11", "mw14")
    problems += [*map(from_pymoo, constrained), from_pymoo("ctp2", n_var=10), from_pymoo("dascmop1", 1)]
    runs = study(problems, ["auto", "nsga2"], options.runs, store)
    samples = runs.fillna({"igd": np.inf}).pivot(
        index=["problem", "M", "seed"], columns="algorithm", values="igd"
    )
    cells = samples.groupby(["problem", "M"])
    medians = cells.median()
    return medians.assign(ratio=medians["auto"] / medians["nsga2"])


def with_cache(part, options, store):
    """The part gets its seeds, and a way to call a function once for each set of arguments."""
    stored = Memory(store, verbose=0).cache(_call, ignore=["function"])
    return part(range(options.runs), lambda function, *given: stored(function, function.__name__, given))


def _call(function, name, arguments):
    return function(*arguments)


PARTS = {
    "lsmop": lambda *given: against_printed(LSMOP, *given),
    "mirrored": mirrored,
    "wfg-zdt": lambda *given: against_printed(WFG_ZDT, *given),
    "small": small,
    "many-objectives": partial(with_cache, volumes.many_objectives),
    "small-budgets": partial(with_cache, volumes.small_budgets),
    "constrained": partial(with_cache, volumes.constrained),
    "network": partial(with_cache, volumes.network),
    "coco": partial(with_cache, volumes.coco),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--baseline-runs", type=int, default=5, help="of PDD on the mirrored problems")
    parser.add_argument("--objectives", type=int, nargs="+", default=[2, 3], help="of the large problems")
    parser.add_argument("--store", type=Path, default=Path("runs/auto"))
    options = parser.parse_args()
    for part in options.parts:
        table = PARTS[part](options, options.store / part)
        table.to_csv(Path(__file__).with_name(f"{part}.csv"), float_format="%.4g")
        ratios = table[["ratio"]].dropna()
        summary = pd.DataFrame(
            {"geometric mean": ratios.apply(gmean), "least": ratios.min(), "most": ratios.max()}
        )
        print(part, table.to_string(float_format="%.4g"), summary.to_string(), sep="\n\n", flush=True)


if __name__ == "__main__":
    main()
